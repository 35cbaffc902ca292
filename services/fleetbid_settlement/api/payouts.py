"""Routes for the owners' money."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, Field

from fleetbid.runtime.access import STAFF, Role, allow
from fleetbid.runtime.web import Calling, Page, Paging, Reading
from fleetbid_settlement.core.export import FILE_RESPONSES, MEDIA_TYPES, Format
from fleetbid_settlement.core.owner_statement import OwnerStatement, export_statement, total
from fleetbid_settlement.core.payouts import Payout
from fleetbid_settlement.store.payouts import payouts_of, statement_for

router = APIRouter(tags=["payouts"])

Month = Annotated[str, Path(pattern=r"^\d{4}-\d{2}$", examples=["2026-06"])]


class PoolPayouts(BaseModel):
    result_eur: Decimal = Field(description="The profit of the month's settled days")
    payouts_eur: Decimal
    fee_eur: Decimal = Field(description="What is left for the aggregator")
    owners: Page[Payout]


@router.get("/pools/{pool_id}/payouts/{month}")
@allow(*STAFF)
def list_payouts(pool_id: str, month: Month, paging: Paging) -> PoolPayouts:
    """A pool in which no battery has an owner has none."""
    lines = payouts_of(paging.session, pool_id, month)
    result, paid, fee = (total(lines, name) for name in ("result_eur", "payout_eur", "fee_eur"))
    owners = Page[Payout](**vars(paging.part_of(lines)))
    return PoolPayouts(result_eur=result, payouts_eur=paid, fee_eur=fee, owners=owners)


@router.get("/owners/{owner_id}/statements/{month}", response_model=OwnerStatement, responses=FILE_RESPONSES)
@allow(*STAFF, Role.OWNER)
def download_owner_statement(
    owner_id: str,
    month: Month,
    caller: Calling,
    session: Reading,
    kind: Annotated[Format, Query(alias="format")] = "json",
    replays: Annotated[bool, Query(description="Of the replayed pools in place of the live ones")] = False,
) -> Response:
    """What the owner's batteries gave and earned on the month's settled days, and what the contract makes of it."""
    statement = statement_for(session, caller.organisation, owner_id, month, replays=replays)
    return Response(export_statement(statement, kind), media_type=MEDIA_TYPES[kind])
