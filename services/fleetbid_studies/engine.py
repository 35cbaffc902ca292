"""Holds in memory, for a backtest, what the services keep in their tables."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from itertools import groupby, repeat

import numpy as np

from fleetbid.flexibility import Flexibility
from fleetbid.forecasts import Forecast
from fleetbid.intraday import IntradayModel
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order, Position, describe_refusals, merged, passed
from fleetbid.pools import MeterValue, Offer, Pool, Schedule, SetPoint
from fleetbid.series.history import MarketData
from fleetbid.time import DAY, END_OF_TIME, Floats, days_between, delivery_day
from fleetbid_aggregator.core.budgets import Budgets
from fleetbid_aggregator.core.contributions import by_owner, contributions, tally_after
from fleetbid_aggregator.core.delivery import Step, meter
from fleetbid_aggregator.core.fade import Use, health_of, lost_mwh, use_after
from fleetbid_aggregator.core.fleet import Charge, Fleet, contracts_of
from fleetbid_aggregator.core.groups import Grouping
from fleetbid_aggregator.core.link import PoolState
from fleetbid_aggregator.core.offer import has_news, make_offer, revised_offers
from fleetbid_aggregator.core.reliability import Reliability
from fleetbid_aggregator.core.sites import SiteState, serve_sites
from fleetbid_aggregator.devices.simulated import SimulatedBatteries
from fleetbid_bidding.core.bid import bid
from fleetbid_bidding.core.quotes import quote
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.strategies import find_strategy
from fleetbid_dispatch.core.positions import Positions, Trades, with_fills
from fleetbid_dispatch.core.rolling import DAYS_AHEAD, Dispatch, dispatch
from fleetbid_dispatch.core.schedule import plan_schedule
from fleetbid_execution.core.account import Account
from fleetbid_execution.core.blotter import Blotter
from fleetbid_execution.core.check import check_orders, without_claims
from fleetbid_execution.core.controls import PAPER
from fleetbid_execution.core.fills import collect_executions, new_fills
from fleetbid_execution.core.holdings import Holdings
from fleetbid_execution.core.ports import Executions
from fleetbid_execution.core.quoting import place_quotes
from fleetbid_execution.venues.paper import paper_venues
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_forecasting.core.intraday import fit_intraday
from fleetbid_settlement.core.delivery import due_for_day
from fleetbid_settlement.core.ledger import Entry, book_fills
from fleetbid_settlement.core.payouts import Payout, Share, parts_of, payouts, share_out
from fleetbid_settlement.core.statement import statement
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.results import Record, Submission

_MOST_VALUES_AT_ONCE = 1_000_000
"""Bounds the memory of metering: batteries times quarter hours."""


class BacktestEngine:
    def __init__(self, config: BacktestConfig, pool: Pool, forecaster: Forecaster) -> None:
        self.pool, self.rules, self.forecaster = pool, config.request.rules, forecaster
        self.strategy = find_strategy(pool.strategy)
        self.market = MarketData(config.request.dataset.series.values(), self.rules)
        self.fleet = Fleet(config.request.batteries)
        self.charge: Charge = self.fleet.first_charge(pool.starts_at)
        self.hindsight = self.market.as_of(END_OF_TIME)
        self.venues = paper_venues(self.hindsight, self.rules)
        self.batteries = SimulatedBatteries(self.hindsight, self.rules)
        self.model, self.blotter = IntradayModel(date.min), Blotter()
        self.open_gates: list[tuple[Gate, list[Order]]] = []
        self.trades: dict[date, Trades] = {}
        self.use = Use.none(self.fleet)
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
        self.fills_by_order: dict[str, list[Fill]] = defaultdict(list)
        self.holdings = Holdings()
        self.meter_values: dict[date, list[MeterValue]] = defaultdict(list)
        self.submissions: list[Submission] = []
        self.gate_notes: list[tuple[str, str]] = []
        self.forecasts: list[tuple[Gate, Forecast]] = []

    @property
    def state(self) -> PoolState:
        grouping = self.groupings.get(delivery_day(self.charge.at))
        return PoolState(self.pool, self.fleet, self.charge, grouping, self.reliability)

    def dispatch(self, now: datetime) -> Dispatch:
        """A schedule that is not needed yet is not planned, because the day's next gate would replace it."""
        view, day, is_rolling = self.market.as_of(now), delivery_day(now), self.pool.has_rolling_dispatch
        if is_rolling and self.model.day < day:
            self.model = fit_intraday(view)
        if has_news(self.fleet, now):
            self._revise_offers()
        if is_rolling and day not in self.groupings:
            self.groupings[day] = self.state.new_grouping(self.use, view)
        days = days_between(day, day + is_rolling * DAYS_AHEAD * DAY)
        positions = Positions({one: self.schedule(one) for one in days}, self.trades)
        return dispatch(self.pool, self.state.groups(), positions, self.model, view, self.rules)

    def _revise_offers(self) -> None:
        schedules = {day: schedule for day in list(self.offers) if (schedule := self.schedule(day))}
        plans = dict(self.groupings), schedules
        for offer, grouping in revised_offers(self.pool, self.fleet, self.charge, *plans, self.rules, self.reliability):
            self.groupings[offer.day], self.offers[offer.day] = grouping, offer
            self.schedules.pop(offer.day, None)

    def quote(self, flexibility: Flexibility, now: datetime) -> None:
        account = Account(self.pool, self.rules, self.market.as_of(now), flexibility.basis, self.holdings)
        placing = place_quotes(self.blotter, quote(self.pool, flexibility, now, self.rules), account)
        self.blotter = placing.blotter
        self.submissions += [Submission(now, order) for order in passed(placing.new, placing.refusals)]

    def bid(self, gate: Gate) -> None:
        """From the forecast to the orders that pass the check. No other gate is open meanwhile."""
        pool, rules = self.pool, self.rules
        expected = self.forecaster.forecast(gate, pool, view := self.market.as_of(gate.bids_at))
        self.forecasts.append((gate, expected))
        offer, today = self._offer(gate), delivery_day(gate.bids_at)
        held = merged((), (fill for day, fills in self.fills.items() if day >= today for fill in fills))
        bids = bid(Situation(gate, pool, expected, offer, Position.of(held), rules), self.strategy)
        orders = without_claims(bids.orders)
        refusals = check_orders(orders, Account(pool, rules, view, bids.snapshot, self.holdings, gate))
        if note := bids.skipped or describe_refusals(refusals, len(orders)):
            self.gate_notes.append((gate.id, note))
        self.open_gates.append((gate, sent := passed(orders, refusals)))
        self.submissions += [Submission(gate.bids_at, order) for order in sent]

    def collect_fills(self, now: datetime) -> list[Fill]:
        """Returns those of what is traded by the quarter hour."""
        while self.open_gates and self.open_gates[0][0].results_at <= now:
            gate, orders = self.open_gates.pop(0)
            executions = self.venues.auction(self.pool.id, PAPER).executions(self.pool.id, gate, orders, now)
            if len(executions.ended) < len(orders):
                raise LookupError(f"the results of {gate.id} are not known at their publication time")
            for day in gate.days if (fills := self._book(executions, now)) else ():
                self.fills[day] += fills
                self.schedules.pop(day, None)
        if not self.blotter.working and not self.blotter.taken:
            return []
        fills = self._book(executions := collect_executions(self.pool, self.blotter, self.venues, now), now)
        self.blotter = self.blotter.after(fills, executions.ended, executions.taken, now)
        self.trades |= with_fills(self.trades, fills)
        return fills

    def _book(self, executions: Executions, now: datetime) -> list[Fill]:
        for fill in (fills := new_fills(self.pool, executions.trades, self.fills_by_order, now)):
            self.fills_by_order[fill.order_id].append(fill)
        self.holdings = self.holdings.after(fills)
        return fills

    def _offer(self, gate: Gate) -> Offer:
        for day in days_between(delivery_day(self.charge.at), gate.day - DAY):
            self.schedule(day)
        pool, groupings = self.pool, self.groupings
        lost, budgets = lost_mwh(self.fleet, self.use), Budgets(pool, self.use, self.market.as_of(gate.bids_at))
        offer, grouping = make_offer(
            gate, self.fleet, self.charge, groupings, self.schedules, self.rules, pool, lost, self.reliability, budgets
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

    def deliver(self, set_point: SetPoint, fills: Sequence[Fill]) -> None:
        pool, fleet, day = self.pool, self.fleet, delivery_day(self.charge.at)
        step, self.reliability = self.batteries.deliver(self.state, set_point, fills)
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
        self.groupings.pop(day - DAY, None)
        self.schedules.pop(day, None)
        self.offers.pop(day, None)

    def settle(self, days: list[date]) -> Record:
        pool_id, statements = self.pool.id, []
        entries: dict[date, list[Entry]] = defaultdict(list)
        fills = [fill for of_order in self.fills_by_order.values() for fill in of_order]
        for entry in book_fills(fills):
            entries[entry.day].append(entry)
        for day in days:
            awards = [fill for fill in self.fills[day] if fill.product.market.is_reserve]
            due = due_for_day(pool_id, day, self.meter_values[day], awards, self.hindsight)
            entries[day] = sorted([*entries[day], *due.lines], key=lambda entry: entry.id)
            statements.append(statement(pool_id, [day], entries[day], self.meter_values[day], due.provisional))
        return Record(
            submissions=self.submissions,
            fills=fills,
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
