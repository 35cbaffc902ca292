"""What a pool would have earned, knowing at each gate only what was known then.

It calls the services' own `core` functions in the order in which their events would, so it books the same ledger as
a replay.
"""

from collections import defaultdict
from datetime import date, datetime, timedelta

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Position, describe_refusals
from fleetbid.pools import MeterValue, Pool, Schedule, SetPoint
from fleetbid.series.history import MarketData
from fleetbid.time import days_of, delivery_day, quarter_hour_at
from fleetbid_aggregator.core.delivery import deliver
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_bidding.core.bid import bid
from fleetbid_dispatch.core.schedule import plan_schedule
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.paper import clear
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_settlement.core.ledger import book_fills, book_wear
from fleetbid_settlement.core.statement import statement
from fleetbid_studies.results import Progress, Record, Submission
from fleetbid_studies.trial import Trial


def backtest(trial: Trial, pool: Pool, progress: Progress = lambda _: None) -> Record:
    desk, gates = _Desk(trial, pool), trial.gates()
    for done, gate in enumerate(gates, 1):
        desk.deliver_until(gate.bids_at)
        desk.trade(gate)
        progress(done / len(gates))
    desk.deliver_until(trial.span.end)
    return desk.settle(days_of(trial.span))


class _Desk:
    """Holds in memory what the services keep in their tables."""

    def __init__(self, trial: Trial, pool: Pool) -> None:
        self.pool, self.rules = pool, trial.request.rules
        self.market = MarketData(trial.request.dataset.series.values(), self.rules)
        self.forecaster = Forecaster(self.rules)
        self.fleet = Fleet(trial.request.batteries)
        self.charge = self.fleet.first_charge(pool.starts_at)
        self.groupings: dict[date, Grouping] = {}
        self.schedules: dict[date, Schedule] = {}
        self.fills: dict[date, list[Fill]] = defaultdict(list)
        self.meter_values: dict[date, list[MeterValue]] = defaultdict(list)
        self.submissions: list[Submission] = []
        self.gate_notes: list[tuple[str, str]] = []

    def trade(self, gate: Gate) -> None:
        """From the forecast to the new schedule. A trial has no other gate before this one's results."""
        pool, rules, fills = self.pool, self.rules, self.fills[gate.day]
        expected = self.forecaster.forecast(gate, pool, self.market.as_of(gate.bids_at))
        offer, self.groupings[gate.day] = make_offer(
            gate, self.fleet, self.charge, self.groupings, self.schedules, rules
        )
        held = [fill for day, of_day in self.fills.items() if day >= gate.day for fill in of_day]
        bids = bid(gate, pool, expected, offer, Position.of(held), rules)
        refusals = check_orders(gate, bids.orders, gate.bids_at)
        if note := bids.skipped or describe_refusals(refusals, len(bids.orders)):
            self.gate_notes.append((gate.id, note))
        refused = {refusal.order_id for refusal in refusals}
        orders = sorted((order for order in bids.orders if order.id not in refused), key=lambda order: order.id)
        self.submissions += [Submission(gate.bids_at, order) for order in orders]

        results_seen_at = quarter_hour_at(gate.results_at - timedelta.resolution).end
        cleared = clear(gate, orders, self.market.as_of(results_seen_at), pool.fee_eur_mwh)
        if cleared is None:
            raise LookupError(f"the results of {gate.id} are not known at their publication time")
        if cleared:
            fills += cleared
            self.schedules[gate.day] = plan_schedule(offer, Position.of(fills), rules)

    def deliver_until(self, moment: datetime) -> None:
        while self.charge.at < moment:
            at = self.charge.at
            schedule = self.schedules.get(day := delivery_day(at))
            set_point = schedule.at(at) if schedule else SetPoint(quarter_hour_at(at))
            self.charge, meter_value = deliver(self.fleet, self.charge, self.groupings.get(day), set_point, self.rules)
            self.meter_values[day].append(meter_value)

    def settle(self, days: list[date]) -> Record:
        entries = {
            day: sorted(
                [*book_fills(self.fills[day]), *book_wear(self.pool.id, day, self.meter_values[day])],
                key=lambda entry: entry.id,
            )
            for day in days
        }
        return Record(
            submissions=self.submissions,
            fills=[fill for day in days for fill in self.fills[day]],
            meter_values=[value for day in days for value in self.meter_values[day]],
            ledger=[entry for day in days for entry in entries[day]],
            statements=[statement(self.pool.id, day, entries[day], self.meter_values[day]) for day in days],
            gate_notes=self.gate_notes,
        )
