"""Changes to the register. Each stores all that it was given, or raises an error that lists all that is wrong."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

from sqlmodel import Session, col

from fleetbid.assets import NO_TERMS, Battery, Terms
from fleetbid.contracts import Contract, require_name
from fleetbid.errors import ConflictError, InputError
from fleetbid.events import PoolRegistered
from fleetbid.markets.products import Market
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.restrictions import outage_of
from fleetbid.runtime.access import OPERATOR, assign_pool
from fleetbid.runtime.database import lock
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.outbox import publish
from fleetbid.runtime.service import Runtime
from fleetbid.time import DAY, delivery_day, quarter_hour_at
from fleetbid_aggregator.actions.availability import announce as announce_limits
from fleetbid_aggregator.actions.connections import check_connections
from fleetbid_aggregator.actions.pools import check_members, require_rules, set_terms
from fleetbid_aggregator.core.editions import Edition, data_of, edited, edition_on
from fleetbid_aggregator.core.eligibility import objection, require_one_pool
from fleetbid_aggregator.core.entries import Entry, Problems, check_contracts
from fleetbid_aggregator.core.fleet import contracts_of
from fleetbid_aggregator.core.groups import form_groups
from fleetbid_aggregator.core.margins import offered_groups
from fleetbid_aggregator.store import register as store
from fleetbid_aggregator.store.pools import (
    SERVICE,
    PoolRow,
    add_members,
    add_pool,
    carry_records,
    first_free_day,
    load_fleet,
)
from fleetbid_aggregator.store.register import StayRow, in_parts

Change = Callable[[Battery], Battery]


def announce(session: Session, row: PoolRow, organisation: str, now: datetime) -> None:
    """Starts a new pool, which has its members."""
    pool = row.pool
    assign_pool(session, pool.id, organisation)
    fleet, charge = load_fleet(session, row), row.charge()
    groups = offered_groups(None, fleet.as_of(charge.at), charge, form_groups(fleet, charge))
    registered = PoolRegistered(pool_id=pool.id, moment=pool.starts_at, pool=pool, groups=groups)
    publish(session, [registered], now, replayed=pool.replayed)


def require_new_pool(session: Session, pool_id: str) -> None:
    lock_pool(session, SERVICE, pool_id)
    if session.get(PoolRow, pool_id):
        raise InputError(f"there is already a pool named {pool_id}")


def live_pool(pool_id: str, markets: tuple[Market, ...], now: datetime, rules: RuleBook, **choices: Any) -> Pool:
    """Starts now, and delivers from tomorrow."""
    pool = Pool(pool_id, markets, quarter_hour_at(now).start, delivery_day(now) + DAY, **choices)
    require_rules(pool, rules, now)
    return pool


def warnings_about(pool: Pool) -> list[str]:
    """A new pool has no venue yet."""
    on_paper = (
        f"Pool {pool.id} has real devices and trades on paper, so its set points are marked simulated. "
        "A battery that follows them causes real imbalance."
    )
    return [on_paper] * pool.devices


@dataclass(frozen=True)
class Outcome:
    added: int
    changed: int
    moved: int
    """Joined a pool, left one, or both."""
    first_day: date | None
    """From which those moves hold."""
    new_pools: tuple[str, ...]
    changed_from: date | None = None
    """The day from which the batteries' new data hold."""
    changed_pools: dict[str, date] = field(default_factory=dict)
    """Those with new markets, each with the first delivery day for which they hold."""


@dataclass(frozen=True)
class _Move:
    place: str
    number: int
    battery: Battery
    pool_id: str | None


@dataclass
class Register:
    """One organisation's, within one transaction, which must be undone after an error."""

    session: Session
    organisation: str
    now: datetime
    problems: Problems = field(default_factory=Problems)
    _pools: dict[str, PoolRow | None] = field(default_factory=dict)
    _new_pools: list[PoolRow] = field(default_factory=list)
    _changed_pools: list[PoolRow] = field(default_factory=list)
    _touched: set[str] = field(default_factory=set)
    """The ids of the batteries that are new, changed or moved."""

    def __post_init__(self) -> None:
        lock(self.session, f"register {self.organisation}")
        self._today = delivery_day(self.now)

    def enter(
        self, entries: Sequence[Entry], first_day: date | None = None, new_pool: Callable[[str], Pool] | None = None
    ) -> Outcome:
        """Adds the batteries that are new, brings the others up to date, and moves each to the pool that it names.

        A pool that does not exist is made by `new_pool`. Moves and new data hold from `first_day`, or once they can.
        """
        check_contracts(entries, self.problems)
        places: dict[str, str] = {}
        entries = [entry for entry in entries if self._is_well_named(entry, places)]
        known = store.find_batteries(self.session, self.organisation, (entry.battery.id for entry in entries))
        new = [entry.battery for entry in entries if entry.battery.id not in known]
        numbers = {name: number for name, (number, _) in known.items()}
        numbers |= zip((one.id for one in new), store.add_batteries(self.session, self.organisation, new), strict=True)
        moves = [_Move(one.place, numbers[one.battery.id], one.battery, one.pool_id) for one in entries]
        self._touched.update(one.id for one in new)
        again = [entry for entry in entries if entry.battery.id in known]
        stated = {entry.battery.id: self._restate(entry, known[entry.battery.id][1]) for entry in again}
        changes = {name: change for name, change in stated.items() if change}
        changed_from = self._edit(changes, first_day)
        moved, day = self._move([move for move in moves if move.pool_id], first_day, new_pool)
        self._check_stays([move for move in moves if move.battery.id in changes])
        changed = len({*changes, *self._add_outages(again, known)})
        contracts = contracts_of([entry.battery for entry in entries])
        in_force = store.contracts_on(self.session, self.organisation, date.max, contracts)
        self.agree({o: one for o, one in contracts.items() if in_force.get(o) != one}, first_day)
        return replace(self._finish(len(new), changed, moved, day), changed_from=changed_from)

    def set_markets(self, runtime: Runtime, markets: Mapping[str, tuple[Market, ...]]) -> None:
        """Of those pools that exist. Their members are checked by the `enter` that follows."""
        for pool_id, own in sorted(markets.items()):
            row = self._pool(pool_id) if pool_id.isprintable() else None
            if row and row.register_name == self.organisation and row.pool.markets != own:
                try:
                    set_terms(self.session, runtime, row, {"markets": own})
                    self._changed_pools.append(row)
                except (InputError, ConflictError) as error:
                    self.problems.add(f"pool_markets of {pool_id}", error)

    def change(self, battery_id: str, change: Change, first_day: date | None) -> date | None:
        """Changes a registered battery's data from that day, or as soon as it can. Returns the day."""
        known, place = self._find([battery_id]), f"battery {battery_id!r}"
        self.problems.refuse()
        number, before = known[battery_id]
        day, newest = self._edit({battery_id: change}, first_day), change(before)
        self._check_stays([_Move(place, number, newest, None)])
        self._add_outages([Entry(place, newest)], known)
        self._finish(0, 1, 0, None)
        return day

    def move(self, ids: Iterable[str], pool_id: str | None, first_day: date | None, new: Pool | None = None) -> Outcome:
        """To that pool, which may be `new`, or out of any."""
        if new:
            require_new_pool(self.session, new.id)
        moves = [_Move(f"battery {name!r}", *found, pool_id) for name, found in self._find(ids).items()]
        return self._finish(0, 0, *self._move(moves, first_day, (lambda _: new) if new else None))

    def agree(self, contracts: Mapping[str, Contract], first_day: date | None) -> date:
        """By default from tomorrow. A day that has begun keeps its contract."""
        if contracts and first_day and first_day <= self._today:
            self.problems.add("the first day", f"a contract can begin on {self._today + DAY} at the earliest")
        store.add_owners(self.session, self.organisation, set(contracts))
        store.set_contracts(self.session, self.organisation, contracts, day := first_day or self._today + DAY)
        return day

    def _finish(self, added: int, changed: int, moved: int, day: date | None) -> Outcome:
        for row in self._changed_pools:
            check_members(self.session, row, self.problems)
        check_connections(self.session, self.organisation, self._touched, self._today, self.problems)
        self.problems.refuse()
        for row in self._new_pools:
            announce(self.session, row, self.organisation, self.now)
        new, others = tuple(row.pool_id for row in self._new_pools), self._changed_pools
        return Outcome(added, changed, moved, day, new, None, {row.pool_id: row.pool.terms_from for row in others})

    def _is_well_named(self, entry: Entry, places: dict[str, str]) -> bool:
        try:
            require_name("id", name := entry.battery.id)
            if name in places:
                raise InputError(f"the id {name!r} is already used in {places[name]}")
            places[name] = entry.place
        except InputError as error:
            self.problems.add(entry.place, error)
            return False
        return True

    def _find(self, ids: Iterable[str]) -> dict[str, tuple[int, Battery]]:
        found = store.find_batteries(self.session, self.organisation, wanted := dict.fromkeys(ids))
        for name in (name for name in wanted if name not in found):
            self.problems.add(f"battery {name!r}", "it is not in the register")
        return found

    def _pool(self, pool_id: str) -> PoolRow | None:
        """Locked, so that no gate commits one of its days meanwhile."""
        if pool_id not in self._pools:
            lock_pool(self.session, SERVICE, pool_id)
            self._pools[pool_id] = self.session.get(PoolRow, pool_id)
        return self._pools[pool_id]

    def _own_pool(self, pool_id: str) -> PoolRow:
        if (row := self._pool(pool_id)) is None or row.register_name != self.organisation:
            raise InputError(f"there is no pool named {pool_id[:70]!r} that takes batteries from this register")
        return row

    def _restate(self, entry: Entry, known: Battery) -> Change | None:
        """The charge and the failure rate are measured once a battery is registered, so a file cannot set them."""
        terms, before = entry.battery.terms or NO_TERMS, known.terms or NO_TERMS
        if terms.owner != before.owner:
            cause = "if it has changed hands, send its new owner to PATCH /v1/batteries/ID"
            self.problems.add(entry.place, f"{known.id!r} is registered with another owner; {cause}")
            return None
        stated = replace(entry.battery, soc=known.soc, terms=replace(terms, failure_rate=before.failure_rate))
        return None if data_of(stated) == data_of(known) else lambda _: stated

    def _add_outages(self, entries: Sequence[Entry], known: Mapping[str, tuple[int, Battery]]) -> set[str]:
        """Returns the ids of those that have new ones."""
        limits = [
            (entry.place, outage_of(entry.battery.id, period))
            for entry in entries
            for period in sorted((entry.battery.terms or NO_TERMS).outages)
            if period not in (known[entry.battery.id][1].terms or NO_TERMS).outages
        ]
        if limits:
            announce_limits(self.session, self.organisation, limits, self.now)
        return {limit.id for _, limit in limits}

    def _edit(self, changes: Mapping[str, Change], first_day: date | None) -> date | None:
        """By the battery's id. Returns the day from which they hold."""
        if not changes:
            return None
        found = store.find_editions(self.session, self.organisation, changes)
        numbers = [number for number, _ in found.values()]
        day = self._first_day(
            {stay.pool_id for stay in store.stays_after(self.session, numbers, self._today)}, first_day
        )
        editions = {number: edited(own, day, changes[name]) for name, (number, own) in found.items()}
        store.set_editions(self.session, self.organisation, editions)
        for pool_id in sorted(store.pools_of(self.session, numbers)):
            self._own_pool(pool_id).revise()
        self._touched.update(changes)
        return day

    def _check_stays(self, moves: Sequence[_Move]) -> None:
        """Of batteries that have new data."""
        by_number = {move.number: move for move in moves}
        for stay in store.stays_after(self.session, by_number, self._today):
            move, row = by_number[stay.battery], self._own_pool(stay.pool_id)
            if stay.end_day == date.max and (cause := self._objection(move.battery.terms or NO_TERMS, row)):
                self.problems.add(move.place, f"it cannot stay in pool {row.pool_id}: {cause}")

    def _objection(self, terms: Terms, row: PoolRow) -> str | None:
        """A pool with new markets is checked as a whole at the end."""
        is_changed = any(row is one for one in self._changed_pools)
        return None if is_changed else objection(terms, row.pool.markets, row.control_area)

    def _first_day(self, pool_ids: Iterable[str], wanted: date | None) -> date:
        """On which the members of those pools can change."""
        free = {one: first_free_day(self.session, self._own_pool(one), self._today) for one in sorted(pool_ids)}
        day = wanted or max(free.values(), default=self._today)
        for pool_id in (pool_id for pool_id in free if day < free[pool_id]):
            cause = f"its members are promised or at work before {free[pool_id]}; choose that day or a later one"
            self.problems.add(f"pool {pool_id}", cause)
        if day < self._today and not free:
            self.problems.add("the first day", f"the past keeps its values; choose {self._today} or a later day")
        return day

    def _move(
        self, moves: Sequence[_Move], first_day: date | None, new_pool: Callable[[str], Pool] | None
    ) -> tuple[int, date | None]:
        stays = store.stays_after(self.session, (move.number for move in moves), self._today)
        final = {stay.battery: stay.pool_id for stay in stays if stay.end_day == date.max}
        moves = [one for one in moves if final.get(one.number) != one.pool_id and self._may_join(one, new_pool)]
        if not moves:
            return 0, None
        numbers = {move.number for move in moves}
        stays = [stay for stay in stays if stay.battery in numbers]
        touched = {stay.pool_id for stay in stays} | {move.pool_id for move in moves if move.pool_id}
        day = self._first_day(touched, first_day)
        for pool_id in sorted({stay.pool_id for stay in stays}):
            carry_records(self.session, self._own_pool(pool_id), [stay for stay in stays if stay.pool_id == pool_id])
        for part in in_parts(numbers):
            store.end_stays(self.session, col(StayRow.battery).in_(part), day)
        earlier = store.earlier_editions(self.session, numbers)
        self._touched.update(move.battery.id for move in moves)
        joining: dict[str | None, list[_Move]] = defaultdict(list)
        for move in moves:
            joining[move.pool_id].append(move)
        for pool_id in sorted(touched):
            (row := self._own_pool(pool_id)).revise()
            if own := joining[pool_id]:
                then = [edition_on([*earlier.get(one.number, ()), Edition(date.max, one.battery)], day) for one in own]
                add_members(self.session, row, [one.number for one in own], then, day)
        return len(moves), day

    def _may_join(self, move: _Move, new_pool: Callable[[str], Pool] | None) -> bool:
        if move.pool_id is None:
            return True
        terms = move.battery.terms or NO_TERMS
        try:
            if new_pool and move.pool_id.isprintable() and self._pool(move.pool_id) is None:
                pool = new_pool(move.pool_id)
                area = terms.control_area if pool.sells_reserve else None
                self._new_pools.append(add_pool(self.session, pool, self.organisation, area))
                self._pools[pool.id] = self._new_pools[-1]
            row = self._own_pool(move.pool_id)
            if row.pool.ended:
                raise InputError(f"it cannot join pool {row.pool_id}, which was ended")
            if cause := self._objection(terms, row):
                raise InputError(f"it cannot join pool {row.pool_id}: {cause}")
        except InputError as error:
            self.problems.add(move.place, error)
            return False
        return True


def register_pool(
    session: Session, pool: Pool, batteries: Sequence[Battery], now: datetime, organisation: str = OPERATOR
) -> None:
    """The pool trades simulated copies of the batteries, which are in no organisation's register."""
    require_new_pool(session, pool.id)
    require_one_pool(batteries, pool.markets)
    register, area = f"pool/{pool.id}", (batteries[0].terms or NO_TERMS).control_area if pool.sells_reserve else None
    row = add_pool(session, pool, register, area)
    add_members(session, row, store.add_batteries(session, register, batteries), batteries, date.min)
    store.set_contracts(session, register, contracts_of(batteries), date.min)
    check_connections(session, register, {battery.id for battery in batteries}, date.min, problems := Problems())
    problems.refuse()
    announce(session, row, organisation, now)
