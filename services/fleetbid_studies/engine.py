"""Holds in memory, for a backtest, what the services keep in their tables."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import groupby, repeat

import numpy as np

from fleetbid.forecasts import Forecast
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order, Position, describe_refusals
from fleetbid.pools import MeterValue, Offer, Pool, Schedule, SetPoint
from fleetbid.series.history import MarketData
from fleetbid.time import (
    DAY,
    END_OF_TIME,
    Floats,
    days_between,
    delivery_day,
    quarter_hour_at,
)
from fleetbid_aggregator.core.contributions import by_owner, contributions, tally_after
from fleetbid_aggregator.core.delivery import Step, meter
from fleetbid_aggregator.core.fade import Use, health_of, lost_mwh, use_after
from fleetbid_aggregator.core.fleet import Charge, Fleet, contracts_of
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_aggregator.core.reliability import Reliability
from fleetbid_aggregator.core.simulation import simulate
from fleetbid_aggregator.core.sites import SiteState, serve_sites
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.strategies import find_strategy
from fleetbid_dispatch.core.schedule import plan_schedule
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.check import check_orders
from fleetbid_execution.core.holdings import Holdings
from fleetbid_execution.core.paper import clear
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_settlement.core.delivery import due_for_day
from fleetbid_settlement.core.ledger import Entry, book_fills
from fleetbid_settlement.core.payouts import Payout, Share, parts_of, payouts, share_out
from fleetbid_settlement.core.statement import statement
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.results import Record, Submission

_MOST_DAYS_FROM_GATE_TO_DELIVERY = 22
_MOST_VALUES_AT_ONCE = 1_000_000
"""Bounds the memory of metering: batteries times quarter hours."""


def results_seen_at(gate: Gate) -> datetime:
    return quarter_hour_at(gate.results_at - timedelta.resolution).end


class BacktestEngine:
    def __init__(self, config: BacktestConfig, pool: Pool, forecaster: Forecaster) -> None:
        self.pool, self.rules, self.forecaster = pool, config.request.rules, forecaster
        self.strategy = find_strategy(pool.strategy)
        self.market = MarketData(config.request.dataset.series.values(), self.rules)
        self.fleet = Fleet(config.request.batteries)
        self.charge: Charge = self.fleet.first_charge(pool.starts_at)
        self.hindsight = self.market.as_of(END_OF_TIME)
        self.use = Use.none(self.fleet)
        self.use_at_the_start_of: dict[date, Use] = defaultdict(lambda: Use.none(self.fleet))
        self.contracts = contracts_of(config.request.batteries)
        self.reliability: Reliability | None = None
        self.tally: Floats | None = None
        self.given: dict[date, Floats] = {}
        """By owner."""
        self.sites: tuple[SiteState, ...] = ()
        self.unmetered: list[Step] = []
        self.groupings: dict[date, Grouping] = {}
        self.offers: dict[date, Offer] = {}
        self.schedules: dict[date, Schedule] = {}
        self.fills: dict[date, list[Fill]] = defaultdict(list)
        """By every day that their gate sold."""
        self.all_fills: list[Fill] = []
        self.holdings = Holdings()
        self.meter_values: dict[date, list[MeterValue]] = defaultdict(list)
        self.submissions: list[Submission] = []
        self.gate_notes: list[tuple[str, str]] = []
        self.forecasts: list[tuple[Gate, Forecast]] = []

    def bid(self, gate: Gate) -> list[Order]:
        """From the forecast to the orders that pass the check. A trial has no other gate before this one's results."""
        pool, rules = self.pool, self.rules
        expected = self.forecaster.forecast(gate, pool, view := self.market.as_of(gate.bids_at))
        self.forecasts.append((gate, expected))
        offer = self._offer(gate)
        today = delivery_day(gate.bids_at)
        held = {fill.id: fill for day in self.fills if day >= today for fill in self.fills[day]}
        situation = Situation(gate, pool, expected, offer, Position.of(held.values()), rules)
        bids = bid(situation, self.strategy)
        refusals = check_orders(bids.orders, Account(pool, rules, view, situation.snapshot, self.holdings), gate)
        if note := bids.skipped or describe_refusals(refusals, len(bids.orders)):
            self.gate_notes.append((gate.id, note))
        refused = {refusal.order_id for refusal in refusals}
        orders = sorted((order for order in bids.orders if order.id not in refused), key=lambda order: order.id)
        self.submissions += [Submission(gate.bids_at, order) for order in orders]
        return orders

    def clear(self, gate: Gate, orders: Sequence[Order]) -> None:
        fills = clear(gate, orders, self.market.as_of(results_seen_at(gate)), self.pool.fee_eur_mwh)
        if fills is None:
            raise LookupError(f"the results of {gate.id} are not known at their publication time")
        self.keep(fills)
        for day in gate.days if fills else ():
            self.fills[day] += fills
            self.schedules.pop(day, None)

    def keep(self, fills: Sequence[Fill]) -> None:
        self.all_fills += fills
        self.holdings = self.holdings.after(fills)

    def _offer(self, gate: Gate) -> Offer:
        for day in days_between(delivery_day(self.charge.at), gate.day - DAY):
            self.schedule(day)
        pool, groupings = self.pool, self.groupings
        lost = lost_mwh(self.fleet, self.use_at_the_start_of[delivery_day(gate.bids_at)])
        offer, grouping = make_offer(
            gate, self.fleet, self.charge, groupings, self.schedules, self.rules, pool, lost, self.reliability
        )
        for day in gate.days:
            groupings.setdefault(day, grouping)
            if day in self.offers and self.offers[day].groups != offer.groups:
                self.schedules.pop(day, None)
            self.offers[day] = replace(offer, day=day)
        return offer

    def schedule(self, day: date) -> Schedule | None:
        """Follows from the day's last offer and its fills, so it is planned only when it is needed."""
        if day not in self.schedules and self.fills.get(day):
            self.schedules[day] = plan_schedule(self.offers[day], Position.of(self.fills[day]), self.rules)
        return self.schedules.get(day)

    def deliver_until(self, moment: datetime) -> None:
        while (at := self.charge.at) < moment:
            schedule = self.schedule(delivery_day(at))
            self.deliver(schedule.at(at) if schedule else SetPoint(quarter_hour_at(at)))

    def deliver(self, set_point: SetPoint, fills: Sequence[Fill] = ()) -> None:
        pool, fleet, day = self.pool, self.fleet, delivery_day(self.charge.at)
        grouping = self.groupings.get(day)
        step, self.reliability = simulate(
            pool, fleet, self.charge, grouping, self.reliability, set_point, fills, self.hindsight, self.rules
        )
        self.charge = step.after
        if day >= pool.first_day:
            steps = self.unmetered
            if steps and (steps[0].grouping is not step.grouping or len(steps) * len(fleet) > _MOST_VALUES_AT_ONCE):
                self._meter(day)
            self.unmetered.append(step)
            self.tally = tally_after(fleet, self.tally, step) if fleet.has_owners else None
        if delivery_day(step.after.at) != day:
            self._end(day)

    def _meter(self, day: date) -> None:
        """Metering many steps at once is faster, and no decision waits for it."""
        steps, self.unmetered = self.unmetered, []
        self.meter_values[day] += (values := meter(self.fleet, steps[0].grouping, steps, self.rules))
        self.use = use_after(self.fleet, self.use, steps, values)

    def _end(self, day: date) -> None:
        if self.unmetered:
            self._meter(day)
        if day >= self.pool.first_day:
            view = self.market.as_of(self.charge.at)
            self.sites, site_eur = serve_sites(self.pool, self.fleet, self.sites, day, view)
            if self.tally is not None:
                self.given[day], self.tally = by_owner(self.fleet, day, np.vstack([self.tally, site_eur])), None
        self.use_at_the_start_of[day + DAY] = self.use
        self.use_at_the_start_of.pop(day - _MOST_DAYS_FROM_GATE_TO_DELIVERY * DAY, None)
        self.groupings.pop(day - DAY, None)
        self.schedules.pop(day, None)
        self.offers.pop(day, None)

    def settle(self, days: list[date]) -> Record:
        pool_id, statements = self.pool.id, []
        entries: dict[date, list[Entry]] = defaultdict(list)
        for entry in book_fills(self.all_fills):
            entries[entry.day].append(entry)
        for day in days:
            awards = [fill for fill in self.fills[day] if fill.product.market.is_reserve]
            due = due_for_day(pool_id, day, self.meter_values[day], awards, self.hindsight)
            entries[day] = sorted([*entries[day], *due.lines], key=lambda entry: entry.id)
            statements.append(statement(pool_id, [day], entries[day], self.meter_values[day], due.provisional))
        return Record(
            submissions=self.submissions,
            fills=self.all_fills,
            meter_values=[value for day in days for value in self.meter_values[day]],
            ledger=[entry for day in days for entry in entries[day]],
            statements=statements,
            gate_notes=self.gate_notes,
            health=health_of(self.fleet, self.use),
            forecasts=self.forecasts,
            sites=self.sites,
            payouts=list(self._payouts(entries)),
        )

    def _payouts(self, entries: Mapping[date, Sequence[Entry]]) -> Iterator[Payout]:
        for _, days in groupby(self.given, lambda day: day.month):
            shares: list[Share] = []
            for day in days:
                given = contributions(self.fleet, self.given[day], self.contracts)
                shares += map(Share, repeat(day), given, share_out(parts_of(entries[day]), given))
            yield from payouts(self.pool.id, shares)
