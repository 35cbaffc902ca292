"""A forecast and an offer come in; orders go out."""

from collections.abc import Iterator

import structlog

from fleetbid.events import Event, ForecastIssued, GateCleared, OfferMade, OrdersProposed, OrdersRefused
from fleetbid.markets.orders import Position, describe_refusals
from fleetbid.runtime.service import NotYetError, Service, Work
from fleetbid.time import delivery_day, format_utc
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.store import RunState, run_of, runs_with_orders

service = Service("bidding")
log = structlog.get_logger()


@service.on(ForecastIssued)
def keep_forecast(event: ForecastIssued, work: Work) -> None:
    run = run_of(work.session, event.pool_id, event.gate)
    if run.state == RunState.DUE:
        run.forecast = event.forecast


@service.on(OfferMade)
def answer_gate(event: OfferMade, work: Work) -> Iterator[Event]:
    gate = event.gate
    run = run_of(work.session, event.pool_id, gate)
    forecast, run.forecast = run.forecast, None
    if work.now >= gate.closes_at:
        run.state, run.reason = (
            RunState.MISSED,
            f"the gate closed at {format_utc(gate.closes_at)}, before the bids were made",
        )
        return
    if forecast is None:
        raise NotYetError(f"the forecast for {gate.id}")
    bids = bid(gate, event.pool, forecast, event.offer, _position(event, work), work.rules)
    run.state = RunState.SKIPPED if bids.skipped else RunState.DONE
    run.reason, run.order_count = bids.skipped, len(bids.orders)
    log.info("gate answered", gate=gate.id, orders=len(bids.orders), skipped=bids.skipped)
    if bids.orders:
        yield OrdersProposed(pool_id=event.pool_id, moment=event.moment, gate=gate, pool=event.pool, orders=bids.orders)


def _position(event: OfferMade, work: Work) -> Position:
    """No bid is made while an earlier order for a day not yet delivered may still be filled."""
    runs = runs_with_orders(work.session, event.pool_id, delivery_day(event.moment))
    for run in runs:
        if run.fills is None:
            raise NotYetError(f"the results of {run.gate_id}")
    return Position.of(fill for run in runs for fill in run.fills or ())


@service.on(OrdersRefused)
def note_refusals(event: OrdersRefused, work: Work) -> None:
    run = run_of(work.session, event.pool_id, event.gate)
    run.reason = describe_refusals(event.refusals, run.order_count)
    if len(event.refusals) == run.order_count:
        run.state = RunState.MISSED


@service.on(GateCleared)
def keep_fills(event: GateCleared, work: Work) -> None:
    run_of(work.session, event.pool_id, event.gate).fills = event.fills
