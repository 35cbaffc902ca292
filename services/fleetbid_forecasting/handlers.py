"""A gate falls due; a forecast goes out. The gate clears; what the forecast earned is kept beside it."""

from collections.abc import Iterator
from functools import lru_cache
from threading import Lock

from sqlmodel import col, select

from fleetbid.events import Event, ForecastIssued, GateCleared, GateDue, IntradayModelFitted, SteeredDayBegan
from fleetbid.markets.rules import RuleBook
from fleetbid.runtime.service import Service, Work
from fleetbid.runtime.stored_series import ChunkRow
from fleetbid.time import local_moment
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_forecasting.core.intraday import fit_intraday
from fleetbid_forecasting.core.scores import earnings_by_series
from fleetbid_forecasting.core.training import training_day
from fleetbid_forecasting.store import ForecastRow, StoredShelf

service = Service("forecasting")

_one_at_a_time = Lock()


@service.on(GateDue)
def issue_forecast(event: GateDue, work: Work) -> Iterator[Event]:
    gate, last_training = event.gate, local_moment(training_day(event.moment))
    known_then = select(ChunkRow.digest).where(ChunkRow.first_known_at <= last_training).order_by(col(ChunkRow.number))
    with _one_at_a_time:
        forecaster = _forecaster(work.rules, tuple(work.session.exec(known_then)))
        issued = forecaster.forecast(gate, event.pool, work.market, StoredShelf(work.session))
    work.session.add(ForecastRow(pool_id=event.pool_id, gate_id=gate.id, day=gate.day, gate=gate, forecast=issued))
    yield ForecastIssued(pool_id=event.pool_id, moment=event.moment, gate=gate, forecast=issued)


@service.on(SteeredDayBegan)
def fit_intraday_model(event: SteeredDayBegan, work: Work) -> Iterator[Event]:
    yield IntradayModelFitted(pool_id=event.pool_id, moment=event.moment, model=fit_intraday(work.market))


@service.on(GateCleared)
def keep_earnings(event: GateCleared, work: Work) -> None:
    if row := work.session.get(ForecastRow, (event.pool_id, event.gate.id)):
        row.earned_eur = earnings_by_series(event.fills)


@lru_cache(maxsize=3)
def _forecaster(rules: RuleBook, _training_data: tuple[str, ...]) -> Forecaster:
    """A forecaster remembers the history that it has read, so history that is imported later needs a new one."""
    return Forecaster(rules)
