"""What a pool would have earned, knowing at each moment only what was known then.

Each quarter hour takes the steps that the services' chain of events takes, through the same functions and the same
paper adapters. So it books the same ledger as a replay.
"""

from fleetbid.pools import Pool
from fleetbid.time import DAY, QUARTER_HOUR, days_of
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.engine import BacktestEngine
from fleetbid_studies.results import Progress, Record


def backtest(
    config: BacktestConfig, pool: Pool, progress: Progress = lambda _: None, forecaster: Forecaster | None = None
) -> Record:
    """Backtests on the same data may share a `forecaster`, and with it the models that it has trained."""
    engine, now = BacktestEngine(config, pool, forecaster or Forecaster(config.request.rules)), pool.starts_at
    gates = {gate.bids_at: gate for gate in config.gates()}
    while now < config.span.end:
        planned = engine.dispatch(now)
        if planned.flexibility:
            engine.quote(planned.flexibility, now)
        if now in gates:
            engine.bid(gates[now])
        now += QUARTER_HOUR
        engine.deliver(planned.set_point, engine.collect_fills(now))
        if not (now - pool.starts_at) % DAY:
            progress((now - pool.starts_at) / (config.span.end - pool.starts_at))
    return engine.settle(days_of(config.span))
