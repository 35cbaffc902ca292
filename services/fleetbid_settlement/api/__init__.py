"""Routes for statements, the ledger and payouts."""

from fastapi import APIRouter

from fleetbid_settlement.api import payouts, statements

router = APIRouter(routes=[*statements.router.routes, *payouts.router.routes])
