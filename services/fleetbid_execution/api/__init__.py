"""Routes for orders, proposals and a pool's controls."""

from fastapi import APIRouter

from fleetbid_execution.api import controls, orders, proposals

router = APIRouter(routes=[*orders.router.routes, *proposals.router.routes, *controls.router.routes])
