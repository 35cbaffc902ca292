"""Polls the feeds, and watches that a live pool's gates are answered on fresh prices.

Series are too big for events, so the other services read them in place. Only their arrival is told.
"""

from fleetbid.events import GateDue
from fleetbid.markets.products import clearing_series
from fleetbid.runtime.alerts import AlertKind, raise_alert
from fleetbid.runtime.service import Runtime, Service, Work
from fleetbid.time import DAY, day_period
from fleetbid_market_data.actions.polling import poll
from fleetbid_market_data.feeds.settings import FeedSettings

service = Service("market_data")


@service.periodic
def poll_feeds(runtime: Runtime) -> None:
    poll(runtime, FeedSettings.load())


@service.on(GateDue)
def check_freshness(event: GateDue, work: Work) -> None:
    if event.pool.replayed:
        return
    gate = event.gate
    for name in (clearing_series(gate.market, direction) for direction in gate.market.directions):
        day_before = day_period(gate.day - DAY)
        if work.market.read(name, day_before).gaps(day_before):
            message = f"{name} is missing for {gate.day - DAY}, so the bids for {gate.id} rest on older prices or none"
            raise_alert(
                work.session,
                AlertKind.STALE_DATA,
                f"{name}/{gate.day - DAY}",
                message,
                work.now,
                until=gate.closes_at + DAY,
            )
