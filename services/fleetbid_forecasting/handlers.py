"""A gate falls due; a forecast goes out. The gate clears; what the forecast earned is kept beside it."""

from collections.abc import Iterator
from functools import lru_cache, partial
from threading import Lock

from fleetbid.events import Event, ForecastIssued, GateCleared, GateDue, IntradayModelFitted, SteeredDayBegan
from fleetbid.forecasts import Forecast
from fleetbid.markets.rules import RuleBook
from fleetbid.runtime.service import Runtime, Service, Work
from fleetbid.series.history import MarketView
from fleetbid.time import local_moment
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_forecasting.core.intraday import fit_intraday
from fleetbid_forecasting.core.scores import earnings_by_series
from fleetbid_forecasting.core.training import training_day
from fleetbid_forecasting.store import DatabaseModelStore, ForecastRow, digests_known_at

service = Service("forecasting")

_one_at_a_time = Lock()


@service.on(GateDue)
def issue_forecast(event: GateDue, work: Work) -> Iterator[Event]:
    gate, issued = event.gate, work.solve("the forecast", partial(_forecast, event, work.runtime, work.market))
    work.session.add(ForecastRow(pool_id=event.pool_id, gate_id=gate.id, day=gate.day, gate=gate, forecast=issued))
    yield ForecastIssued(pool_id=event.pool_id, moment=event.moment, gate=gate, forecast=issued)


@service.on(SteeredDayBegan)
def fit_intraday_model(event: SteeredDayBegan, work: Work) -> Iterator[Event]:
    model = work.solve("the model", partial(fit_intraday, work.market))
    yield IntradayModelFitted(pool_id=event.pool_id, moment=event.moment, model=model)


@service.on(GateCleared)
def keep_earnings(event: GateCleared, work: Work) -> None:
    if row := work.session.get(ForecastRow, (event.pool_id, event.gate.id)):
        row.earned_eur = earnings_by_series(event.fills)


def _forecast(event: GateDue, runtime: Runtime, view: MarketView) -> Forecast:
    with _one_at_a_time, runtime.database.reading() as session:
        forecaster = _forecaster(runtime.rules, digests_known_at(session, local_moment(training_day(event.moment))))
        return forecaster.forecast(event.gate, event.pool, view, DatabaseModelStore(session, runtime.database))


@lru_cache(maxsize=3)
def _forecaster(rules: RuleBook, _training_data: tuple[str, ...]) -> Forecaster:
    """A forecaster remembers the history that it has read, so history that is imported later needs a new one."""
    return Forecaster(rules)
