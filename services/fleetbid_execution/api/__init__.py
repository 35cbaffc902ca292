"""Routes for orders, trades made elsewhere, proposals and a pool's controls."""

from fastapi import APIRouter

from fleetbid_execution.api import controls, orders, proposals, trades

router = APIRouter(
    routes=[*orders.router.routes, *trades.router.routes, *proposals.router.routes, *controls.router.routes]
)
