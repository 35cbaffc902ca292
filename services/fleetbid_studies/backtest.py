"""What a pool would have earned, knowing at each gate only what was known then.

It calls the services' own `core` functions in the order in which their events would, so it books the same ledger as
a replay.
"""

from collections import defaultdict
from datetime import date, datetime

from fleetbid.intraday import IntradayModel
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order
from fleetbid.pools import Pool
from fleetbid.time import DAY, QUARTER_HOUR, days_of, delivery_day
from fleetbid_aggregator.core.fade import lost_mwh
from fleetbid_aggregator.core.margins import groups_for, offered_groups
from fleetbid_aggregator.core.reliability import standing
from fleetbid_bidding.core.quotes import quote
from fleetbid_dispatch.core.commitments import Positions
from fleetbid_dispatch.core.rolling import DAYS_AHEAD, plan_rolling
from fleetbid_dispatch.core.trades import Trades, with_fills
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.blotter import Blotter, place_quotes
from fleetbid_execution.core.paper_intraday import trade_until
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_forecasting.core.intraday import fit_intraday
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.engine import BacktestEngine, results_seen_at
from fleetbid_studies.results import Progress, Record, Submission


def backtest(
    config: BacktestConfig, pool: Pool, progress: Progress = lambda _: None, forecaster: Forecaster | None = None
) -> Record:
    """Backtests on the same data may share a `forecaster`, and with it the models that it has trained."""
    engine = BacktestEngine(config, pool, forecaster or Forecaster(config.request.rules))
    (_by_quarter_hours if pool.has_rolling_dispatch else _by_gates)(engine, config, progress)
    return engine.settle(days_of(config.span))


def _by_gates(engine: BacktestEngine, config: BacktestConfig, progress: Progress) -> None:
    """Batteries that only follow schedules do just what a projection expects of them.

    So a day is delivered as soon as no gate can change it any more, and later gates need not project it again. That
    does not hold where they fail: a gate must not know of it beforehand.
    """
    gates = config.gates()
    to_come = {gate.id: gate for gate in sorted(gates, key=lambda gate: gate.day)}
    for done, gate in enumerate(gates, 1):
        engine.deliver_until(gate.bids_at if engine.pool.silent_share else next(iter(to_come.values())).delivery.start)
        del to_come[gate.id]
        engine.clear(gate, engine.bid(gate))
        progress(done / len(gates))
    engine.deliver_until(config.span.end)


def _by_quarter_hours(engine: BacktestEngine, config: BacktestConfig, progress: Progress) -> None:
    pool, rules, fleet, hindsight = engine.pool, engine.rules, engine.fleet, engine.hindsight
    gates = {gate.bids_at: gate for gate in config.gates()}
    awaited: dict[datetime, list[tuple[Gate, list[Order]]]] = defaultdict(list)
    trades: dict[date, Trades] = {}
    blotter, model, now = Blotter(), IntradayModel(date.min), pool.starts_at
    while now < config.span.end:
        view, day = engine.market.as_of(now), delivery_day(now)
        if model.day < day:
            model = fit_intraday(view)
            progress((now - pool.starts_at) / (config.span.end - pool.starts_at))
        if day not in engine.groupings:
            engine.groupings[day] = groups_for(
                pool, [day], fleet, engine.charge, lost_mwh(fleet, engine.use), engine.reliability
            )
        grouping, days = engine.groupings[day], (day + ahead * DAY for ahead in range(DAYS_AHEAD + 1))
        positions = Positions({one: engine.schedule(one) for one in days}, trades)
        groups = offered_groups(
            pool, fleet, engine.charge, standing(fleet, engine.charge, grouping, engine.reliability)
        )
        dispatched = plan_rolling(pool, groups, positions, model, view, rules)

        account = Account(pool, rules, view, dispatched.flexibility.basis, engine.holdings)
        placing = place_quotes(blotter, quote(pool, dispatched.flexibility, now, rules), account)
        refused = {refusal.order_id for refusal in placing.refusals}
        engine.submissions += [Submission(now, order) for order in placing.new if order.id not in refused]
        if gate := gates.get(now):
            awaited[results_seen_at(gate)].append((gate, engine.bid(gate)))

        now += QUARTER_HOUR
        for gate, orders in awaited.pop(now, ()):
            engine.clear(gate, orders)
        blotter, changes = trade_until(now, placing.blotter, pool, hindsight, rules)
        fills = [fill for change in changes for fill in change.fills]
        engine.keep(fills)
        trades |= with_fills(trades, fills)
        engine.deliver(dispatched.set_point, fills)
