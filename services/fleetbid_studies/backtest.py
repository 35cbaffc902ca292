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
from fleetbid_aggregator.core.attendance import standing
from fleetbid_aggregator.core.fade import lost_mwh
from fleetbid_aggregator.core.margins import groups_for, offered_groups
from fleetbid_bidding.core.quotes import quote
from fleetbid_dispatch.core.commitments import Commitments
from fleetbid_dispatch.core.steering import DAYS_AHEAD, steer
from fleetbid_dispatch.core.trades import Trades, with_fills
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.paper_intraday import trade_until
from fleetbid_execution.core.working import Blotter, place_quotes
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_forecasting.core.intraday import fit_intraday
from fleetbid_studies.desk import Desk, results_seen_at
from fleetbid_studies.results import Progress, Record, Submission
from fleetbid_studies.trial import Trial


def backtest(
    trial: Trial, pool: Pool, progress: Progress = lambda _: None, forecaster: Forecaster | None = None
) -> Record:
    """Backtests on the same data may share a `forecaster`, and with it the models that it has trained."""
    desk = Desk(trial, pool, forecaster or Forecaster(trial.request.rules))
    (_by_quarter_hours if pool.is_steered else _by_gates)(desk, trial, progress)
    return desk.settle(days_of(trial.span))


def _by_gates(desk: Desk, trial: Trial, progress: Progress) -> None:
    """Batteries that only follow schedules do just what a projection expects of them.

    So a day is delivered as soon as no gate can change it any more, and later gates need not project it again. That
    does not hold where they fail: a gate must not know of it beforehand.
    """
    gates = trial.gates()
    to_come = {gate.id: gate for gate in sorted(gates, key=lambda gate: gate.day)}
    for done, gate in enumerate(gates, 1):
        desk.deliver_until(gate.bids_at if desk.pool.silent_share else next(iter(to_come.values())).delivery.start)
        del to_come[gate.id]
        desk.clear(gate, desk.bid(gate))
        progress(done / len(gates))
    desk.deliver_until(trial.span.end)


def _by_quarter_hours(desk: Desk, trial: Trial, progress: Progress) -> None:
    pool, rules, fleet, hindsight = desk.pool, desk.rules, desk.fleet, desk.hindsight
    gates = {gate.bids_at: gate for gate in trial.gates()}
    awaited: dict[datetime, list[tuple[Gate, list[Order]]]] = defaultdict(list)
    trades: dict[date, Trades] = {}
    blotter, model, now = Blotter(), IntradayModel(date.min), pool.starts_at
    while now < trial.span.end:
        view, day = desk.market.as_of(now), delivery_day(now)
        if model.day < day:
            model = fit_intraday(view)
            progress((now - pool.starts_at) / (trial.span.end - pool.starts_at))
        if day not in desk.groupings:
            desk.groupings[day] = groups_for(
                pool, [day], fleet, desk.charge, lost_mwh(fleet, desk.use), desk.attendance
            )
        grouping, days = desk.groupings[day], (day + ahead * DAY for ahead in range(DAYS_AHEAD + 1))
        commitments = Commitments({one: desk.schedule(one) for one in days}, trades)
        groups = offered_groups(pool, fleet, desk.charge, standing(fleet, desk.charge, grouping, desk.attendance))
        steering = steer(pool, groups, commitments, model, view, rules)

        account = Account(pool, rules, view, steering.leeway.basis, desk.holdings)
        placing = place_quotes(blotter, quote(pool, steering.leeway, now, rules), account)
        refused = {refusal.order_id for refusal in placing.refusals}
        desk.submissions += [Submission(now, order) for order in placing.new if order.id not in refused]
        if gate := gates.get(now):
            awaited[results_seen_at(gate)].append((gate, desk.bid(gate)))

        now += QUARTER_HOUR
        for gate, orders in awaited.pop(now, ()):
            desk.clear(gate, orders)
        blotter, changes = trade_until(now, placing.blotter, pool, hindsight, rules)
        fills = [fill for change in changes for fill in change.fills]
        desk.keep(fills)
        trades |= with_fills(trades, fills)
        desk.deliver(steering.set_point, fills)
