"""Routes for the owners' money."""

from decimal import Decimal
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, Field

from fleetbid.runtime.access import STAFF, Role, allow
from fleetbid.runtime.web import Calling, Page, Paging, Reading, Running
from fleetbid.time import delivery_day
from fleetbid_settlement.core.owner_files import MEDIA_TYPES, OwnerFormat, export_statement
from fleetbid_settlement.core.owner_statement import OwnerStatement, total
from fleetbid_settlement.core.payouts import Payout
from fleetbid_settlement.store.payouts import payouts_of, statement_for

router = APIRouter(tags=["payouts"])

Month = Annotated[str, Path(pattern=r"^\d{4}-\d{2}$", examples=["2026-06"])]
_FILES: dict[int | str, Any] = {200: {"content": {kind: {} for name, kind in MEDIA_TYPES.items() if name != "json"}}}


class PoolPayouts(BaseModel):
    result_eur: Decimal = Field(description="The profit of the month's settled days")
    payouts_eur: Decimal
    fee_eur: Decimal = Field(description="What is left for the aggregator")
    owners: Page[Payout]
    amount_due_eur: Decimal = Field(description="To all owners: the payouts, the wear set aside, and VAT")
    simulated: bool = Field(description="It is paper money")
    provisional: bool


@router.get("/pools/{pool_id}/payouts/{month}")
@allow(*STAFF)
def list_payouts(pool_id: str, month: Month, paging: Paging) -> PoolPayouts:
    """A pool in which no battery has an owner has none."""
    lines = payouts_of(paging.session, pool_id, month)
    return PoolPayouts(
        **{name: total(lines, name) for name in ("result_eur", "fee_eur", "amount_due_eur")},
        payouts_eur=total(lines, "payout_eur"),
        owners=Page[Payout](**vars(paging.part_of(lines))),
        simulated=any(line.simulated for line in lines),
        provisional=any(line.provisional for line in lines),
    )


@router.get("/owners/{owner_id}/statements/{month}", response_model=OwnerStatement, responses=_FILES)
@allow(*STAFF, Role.OWNER)
def download_owner_statement(
    owner_id: str,
    month: Month,
    caller: Calling,
    session: Reading,
    runtime: Running,
    kind: Annotated[OwnerFormat, Query(alias="format", description="`html` is a credit note to print")] = "json",
    replays: Annotated[bool, Query(description="Of the replayed pools in place of the live ones")] = False,
    by_battery: Annotated[bool, Query(description="CSV gets a row for each battery. The others have both.")] = False,
) -> Response:
    """What the owner's batteries gave and earned on the month's settled days, and what the contract makes of it."""
    statement = statement_for(session, caller.organisation, owner_id, month, replays=replays)
    content = export_statement(statement, kind, delivery_day(runtime.clock()), by_battery=by_battery)
    return Response(content, media_type=MEDIA_TYPES[kind])
