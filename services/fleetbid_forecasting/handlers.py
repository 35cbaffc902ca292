"""A gate falls due; a forecast goes out."""

from collections.abc import Iterator

from fleetbid.events import Event, ForecastIssued, GateDue
from fleetbid.runtime.service import Service, Work
from fleetbid_forecasting.core.forecast import forecast
from fleetbid_forecasting.store import ForecastRow

service = Service("forecasting")


@service.on(GateDue)
def issue_forecast(event: GateDue, work: Work) -> Iterator[Event]:
    issued = forecast(event.gate, event.pool.markets, work.market, work.rules)
    work.session.add(ForecastRow(pool_id=event.pool_id, gate_id=event.gate.id, day=event.gate.day, forecast=issued))
    yield ForecastIssued(pool_id=event.pool_id, moment=event.moment, gate=event.gate, forecast=issued)
