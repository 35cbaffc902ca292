"""Routes for trades made elsewhere."""

from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response, status
from pydantic import BaseModel, Field
from sqlmodel import Session, col, select

from fleetbid.errors import InputError
from fleetbid.runtime import web
from fleetbid.runtime.access import STAFF, TRADERS, Caller, allow
from fleetbid.runtime.uploads import UPLOAD_BODY, Uploads
from fleetbid.tables import ReadOptions
from fleetbid.time import to_utc
from fleetbid_execution.actions.order_manager import managing
from fleetbid_execution.actions.outside_trades import Booking, book_trades, take_back_trade
from fleetbid_execution.api.shapes import Amount, Words
from fleetbid_execution.core.outside_trades import MARKETS, MOST_REFERENCE_CHARACTERS, OutsideTrade
from fleetbid_execution.core.trades_file import MOST_ROWS, StatedTrade, read_trades_file
from fleetbid_execution.store import TradeRow

router = APIRouter(tags=["trades"])

_EXAMPLE = {
    "pool_id": "north",
    "reference": "deal-4711",
    "market": "otc",
    "start": "2026-06-02T18:00:00+02:00",
    "end": "2026-06-02T20:00:00+02:00",
    "mw": "2",
    "price": "135.50",
}


class NewTrade(BaseModel):
    model_config = web.strict_body(_EXAMPLE)

    pool_id: web.PoolId
    reference: str = Field(min_length=1, max_length=MOST_REFERENCE_CHARACTERS, description="Your own name for it")
    market: str = Field(json_schema_extra={"enum": list(MARKETS)})
    start: web.Time
    end: web.Time
    mw: Amount = Field(description="Positive sells and negative buys")
    price: Amount = Field(description="EUR/MWh")


class TradeView(BaseModel):
    id: str = Field(description="The `order_id` of its lines in statements")
    pool_id: str
    reference: str
    market: str
    start: datetime
    end: datetime
    mw: Decimal
    price: Decimal
    booked_at: datetime
    taken_back_at: datetime | None
    taken_back_by: str | None


class BookedTrade(TradeView):
    warnings: list[str]


class ImportedTrades(BaseModel):
    new: int
    known: int = Field(description="Rows that were booked before")
    warnings: list[str]


def _view(row: TradeRow) -> TradeView:
    return TradeView.model_validate(vars(row) | vars(row.terms))


def _booked(booking: Booking) -> BookedTrade:
    return BookedTrade(**vars(_view(booking.rows[0])), warnings=booking.warnings)


def _find(session: Session, caller: Caller, trade_id: str) -> TradeRow:
    if (row := session.get(TradeRow, trade_id)) is None or not caller.has_pool(session, row.pool_id):
        raise web.not_found(f"trade {trade_id}")
    return row


@router.post(
    "/trades", status_code=status.HTTP_201_CREATED, responses={200: {"model": BookedTrade, "description": "Known"}}
)
@allow(*TRADERS)
def book_trade(
    new: NewTrade, caller: web.Calling, session: web.Reading, runtime: web.Running, response: Response
) -> BookedTrade:
    """Once for each `reference` of a pool: the same again is 200, and other terms are 409.

    It is booked even if the pool cannot deliver it, with a warning and an alert.
    """
    web.require_pool(session, caller, new.pool_id)
    trade = OutsideTrade(new.reference.strip(), new.market, to_utc(new.start), to_utc(new.end), new.mw, new.price)
    if not (booking := book_trades(runtime, [StatedTrade(new.pool_id, trade)])).new:
        response.status_code = status.HTTP_200_OK
    return _booked(booking)


@router.post("/trade-imports", status_code=status.HTTP_201_CREATED, openapi_extra=UPLOAD_BODY)
@allow(*TRADERS)
def import_trades(
    files: Uploads,
    caller: web.Calling,
    session: web.Reading,
    runtime: web.Running,
    pool_id: Annotated[web.PoolId | None, Query(description="For files without that column")] = None,
    read_as: Annotated[list[str] | None, Query(description="Settles a doubt about a file")] = None,
) -> ImportedTrades:
    """CSV or XLSX files with the fields of a trade as columns, all or nothing."""
    read = [read_trades_file(content, name, ReadOptions.parse(read_as or ()), pool_id) for content, name in files]
    if len(stated := [one for own, _ in read for one in own]) > MOST_ROWS:
        raise InputError(f"the files have {len(stated):,} trades; send at most {MOST_ROWS:,} at once")
    for name, one in {one.pool_id: one for one in reversed(stated)}.items():
        if not caller.has_pool(session, name):
            raise InputError(f"{one.place}: there is no pool {name[:64]!r}")
    booking = book_trades(runtime, stated)
    warnings = [*(warning for _, own in read for warning in own), *booking.warnings]
    return ImportedTrades(new=booking.new, known=len(stated) - booking.new, warnings=warnings)


@router.get("/trades")
@allow(*STAFF, lookup=True)
def list_trades(wanted: web.PoolAndDay, paging: web.Paging, reference: Words | None = None) -> web.Page[TradeView]:
    """In the order of booking, with those that were taken back. A trade is found by each of its days."""
    query = select(TradeRow).where(
        wanted.caller.sees(TradeRow.pool_id), *TradeRow.on(wanted.first_day, wanted.last_day)
    )
    query = web.matching(query, pool_id=wanted.pool_id, reference=reference)
    return paging.page(query.order_by(col(TradeRow.booked_at), col(TradeRow.first_day), TradeRow.id), _view)


@router.get("/trades/{trade_id}")
@allow(*STAFF, lookup=True)
def read_trade(trade_id: str, caller: web.Calling, session: web.Reading) -> TradeView:
    return _view(_find(session, caller, trade_id))


@router.delete("/trades/{trade_id}")
@allow(*TRADERS)
def take_back(trade_id: str, caller: web.Calling, session: web.Reading, runtime: web.Running) -> BookedTrade:
    """For a mistake. The ledger gets the opposite entries, and the reference is free for the right terms."""
    pool_id = _find(session, caller, trade_id).pool_id
    return _booked(managing(runtime, pool_id, partial(take_back_trade, trade_id=trade_id, by=caller.name)))
