"""What a pool would have earned, knowing at each gate only what was known then.

It calls the services' own `core` functions in the order in which their events would, so it books the same ledger as
a replay.
"""

from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime, timedelta

from fleetbid.forecasts import Forecast
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Position, describe_refusals
from fleetbid.pools import MeterValue, Offer, Pool, Schedule, SetPoint
from fleetbid.series.history import MarketData
from fleetbid.time import DAY, QUARTER_HOUR, Period, day_period, days_between, days_of, delivery_day, quarter_hour_at
from fleetbid_aggregator.core.delivery import follow, meter
from fleetbid_aggregator.core.fleet import Charge, Fleet
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.strategies import find_strategy
from fleetbid_dispatch.core.schedule import plan_schedule
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.paper import clear
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_settlement.core.ledger import Entry, book_fills, book_wear
from fleetbid_settlement.core.statement import statement
from fleetbid_studies.results import Progress, Record, Submission
from fleetbid_studies.trial import Trial

_MOST_VALUES_AT_ONCE = 1_000_000
"""Bounds the memory of metering: batteries times quarter hours."""


def backtest(
    trial: Trial, pool: Pool, progress: Progress = lambda _: None, forecaster: Forecaster | None = None
) -> Record:
    """Backtests on the same data may share a `forecaster`, and with it the models that it has trained."""
    desk, gates = _Desk(trial, pool, forecaster or Forecaster(trial.request.rules)), trial.gates()
    for done, gate in enumerate(gates, 1):
        desk.trade(gate)
        progress(done / len(gates))
    desk.deliver_until(trial.span.end)
    return desk.settle(days_of(trial.span))


class _Desk:
    """Holds in memory what the services keep in their tables.

    Simulated batteries do just what a projection expects of them. So a day is delivered as soon as no gate can change
    its schedule any more, and the gates that follow need not project it again.
    """

    def __init__(self, trial: Trial, pool: Pool, forecaster: Forecaster) -> None:
        self.pool, self.rules, self.forecaster = pool, trial.request.rules, forecaster
        self.strategy = find_strategy(pool.strategy)
        self.market = MarketData(trial.request.dataset.series.values(), self.rules)
        self.fleet = Fleet(trial.request.batteries)
        self.charge: Charge = self.fleet.first_charge(pool.starts_at)
        self.gates_to_come = {gate.id: gate for gate in sorted(trial.gates(), key=lambda gate: gate.day)}
        self.groupings: dict[date, Grouping] = {}
        self.offers: dict[date, Offer] = {}
        self.schedules: dict[date, Schedule] = {}
        self.fills: dict[date, list[Fill]] = defaultdict(list)
        """By every day that their gate sold."""
        self.cleared: list[tuple[Gate, tuple[Fill, ...]]] = []
        self.meter_values: dict[date, list[MeterValue]] = defaultdict(list)
        self.submissions: list[Submission] = []
        self.gate_notes: list[tuple[str, str]] = []
        self.forecasts: list[tuple[Gate, Forecast]] = []

    def trade(self, gate: Gate) -> None:
        """From the forecast to the fills. A trial has no other gate before this one's results."""
        pool, rules = self.pool, self.rules
        self.deliver_until(next(iter(self.gates_to_come.values())).delivery.start)
        del self.gates_to_come[gate.id]
        expected = self.forecaster.forecast(gate, pool, self.market.as_of(gate.bids_at))
        self.forecasts.append((gate, expected))
        offer = self._offer(gate)
        today = delivery_day(gate.bids_at)
        held = {fill.id: fill for day in self.fills if day >= today for fill in self.fills[day]}
        bids = bid(Situation(gate, pool, expected, offer, Position.of(held.values()), rules), self.strategy)
        refusals = check_orders(gate, bids.orders, gate.bids_at)
        if note := bids.skipped or describe_refusals(refusals, len(bids.orders)):
            self.gate_notes.append((gate.id, note))
        refused = {refusal.order_id for refusal in refusals}
        orders = sorted((order for order in bids.orders if order.id not in refused), key=lambda order: order.id)
        self.submissions += [Submission(gate.bids_at, order) for order in orders]

        results_seen_at = quarter_hour_at(gate.results_at - timedelta.resolution).end
        fills = clear(gate, orders, self.market.as_of(results_seen_at), pool.fee_eur_mwh)
        if fills is None:
            raise LookupError(f"the results of {gate.id} are not known at their publication time")
        self.cleared.append((gate, fills))
        for day in gate.days:
            self.fills[day] += fills
            self.schedules.pop(day, None)

    def _offer(self, gate: Gate) -> Offer:
        for day in days_between(delivery_day(self.charge.at), gate.day - DAY):
            self._schedule(day)
        pool, groupings = self.pool, self.groupings
        offer, grouping = make_offer(gate, self.fleet, self.charge, groupings, self.schedules, self.rules, pool.markets)
        for day in gate.days:
            groupings.setdefault(day, grouping)
            self.offers[day] = replace(offer, day=day)
        return offer

    def _schedule(self, day: date) -> Schedule | None:
        """Follows from the day's last offer and its fills, so it is planned only when it is needed."""
        if day not in self.schedules and self.fills.get(day):
            self.schedules[day] = plan_schedule(self.offers[day], Position.of(self.fills[day]), self.rules)
        return self.schedules.get(day)

    def deliver_until(self, midnight: datetime) -> None:
        while self.charge.at < midnight:
            day = delivery_day(self.charge.at)
            schedule, grouping = self._schedule(day), self.groupings.get(day)
            rest, steps = Period(self.charge.at, day_period(day).end), []
            for set_point in schedule.set_points if schedule else map(SetPoint, rest.split(QUARTER_HOUR)):
                steps.append(follow(self.fleet, self.charge, grouping, set_point, self.rules))
                self.charge = steps[-1].after
                if self.charge.at == rest.end or len(steps) * len(self.fleet) > _MOST_VALUES_AT_ONCE:
                    self.meter_values[day] += meter(self.fleet, grouping, steps, self.rules)
                    steps = []
            self.schedules.pop(day, None)
            self.groupings.pop(day - DAY, None)

    def settle(self, days: list[date]) -> Record:
        fills = [fill for _, of_gate in sorted(self.cleared, key=lambda pair: pair[0].day) for fill in of_gate]
        entries: dict[date, list[Entry]] = {
            day: [*book_wear(self.pool.id, day, self.meter_values[day])] for day in days
        }
        for entry in book_fills(fills):
            entries[entry.day].append(entry)
        for of_day in entries.values():
            of_day.sort(key=lambda entry: entry.id)
        return Record(
            submissions=self.submissions,
            fills=fills,
            meter_values=[value for day in days for value in self.meter_values[day]],
            ledger=[entry for day in days for entry in entries[day]],
            statements=[statement(self.pool.id, day, entries[day], self.meter_values[day]) for day in days],
            gate_notes=self.gate_notes,
            forecasts=self.forecasts,
        )
