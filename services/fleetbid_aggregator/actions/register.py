"""Changes to the register. Each stores all that it was given, or raises an error that lists all that is wrong."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

from sqlmodel import Session, col, func, select, update

from fleetbid.assets import NO_TERMS, NUMBERS, Battery
from fleetbid.contracts import Contract, require_name
from fleetbid.errors import InputError
from fleetbid.events import PoolRegistered
from fleetbid.markets.calendar import gates_for
from fleetbid.markets.products import Market
from fleetbid.markets.rules import RuleBook
from fleetbid.pools import Pool
from fleetbid.restrictions import outage_of
from fleetbid.runtime.access import OPERATOR, assign_pool
from fleetbid.runtime.database import lock
from fleetbid.runtime.inbox import lock_pool
from fleetbid.runtime.outbox import publish
from fleetbid.time import DAY, delivery_day, quarter_hour_at
from fleetbid_aggregator.actions.availability import announce as announce_limits
from fleetbid_aggregator.core.eligibility import objection, require_one_pool
from fleetbid_aggregator.core.entries import Entry, Problems, check_contracts
from fleetbid_aggregator.core.fleet import contracts_of
from fleetbid_aggregator.core.groups import form_groups
from fleetbid_aggregator.core.margins import offered_groups
from fleetbid_aggregator.store import register as store
from fleetbid_aggregator.store.pools import SERVICE, DayRow, PoolRow, add_members, add_pool, load_fleet
from fleetbid_aggregator.store.register import BatteryRow, StayRow, in_parts

_FIXED = (*(name for name in NUMBERS if name != "soc"), "chemistry", "restrictions")
_FIXED_TERMS = ("owner", "control_area", "kept_share", "site")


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
    """Starts now, and delivers from tomorrow. Its markets must have rules by then."""
    pool = Pool(pool_id, markets, quarter_hour_at(now).start, delivery_day(now) + DAY, **choices)
    gates_for(rules, markets, [pool.first_day])
    if pool.has_rolling_dispatch:
        rules.intraday(delivery_day(now))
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

    def __post_init__(self) -> None:
        lock(self.session, f"register {self.organisation}")
        self._today = delivery_day(self.now)

    def enter(
        self, entries: Sequence[Entry], first_day: date | None = None, new_pool: Callable[[str], Pool] | None = None
    ) -> Outcome:
        """Adds the batteries that are new, brings the others up to date, and moves each to the pool that it names.

        A pool that does not exist is made by `new_pool`. Moves hold from `first_day`, or as soon as they can.
        """
        check_contracts(entries, self.problems)
        places: dict[str, str] = {}
        entries = [entry for entry in entries if self._is_well_named(entry, places)]
        known = store.find_batteries(self.session, self.organisation, (entry.battery.id for entry in entries))
        new = [entry.battery for entry in entries if entry.battery.id not in known]
        numbers = {name: number for name, (number, _) in known.items()}
        numbers |= zip((one.id for one in new), store.add_batteries(self.session, self.organisation, new), strict=True)
        moves = [_Move(one.place, numbers[one.battery.id], one.battery, one.pool_id) for one in entries]
        moved, day = self._move([move for move in moves if move.pool_id], first_day, new_pool)
        changed = sum(self._update(move, known[move.battery.id][1]) for move in moves if move.battery.id in known)
        contracts = contracts_of([entry.battery for entry in entries])
        in_force = store.contracts_on(self.session, self.organisation, date.max, contracts)
        self.agree({o: one for o, one in contracts.items() if in_force.get(o) != one}, first_day)
        return self._finish(len(new), changed, moved, day)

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
        self.problems.refuse()
        for row in self._new_pools:
            announce(self.session, row, self.organisation, self.now)
        return Outcome(added, changed, moved, day, tuple(row.pool_id for row in self._new_pools))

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

    def _update(self, move: _Move, known: Battery) -> bool:
        """Prequalification may change, and outages be added. Commitments and payouts rest on all else."""
        terms, before = move.battery.terms or NO_TERMS, known.terms or NO_TERMS
        fixed = [name for name in _FIXED if getattr(move.battery, name) != getattr(known, name)]
        if fixed := fixed + [name for name in _FIXED_TERMS if getattr(terms, name) != getattr(before, name)]:
            self.problems.add(move.place, f"{known.id!r} is registered with another {', '.join(fixed)}; use a new id")
            return False
        outages = set(terms.outages) - set(before.outages)
        if not outages and terms.prequalified == before.prequalified:
            return False
        announce_limits(
            self.session,
            self.organisation,
            [(move.place, outage_of(known.id, one)) for one in sorted(outages)],
            self.now,
        )
        self.session.get_one(BatteryRow, move.number).prequalified = " ".join(terms.prequalified)
        stays = store.stays_after(self.session, [move.number], self._today)
        for stay in stays:
            (row := self._own_pool(stay.pool_id)).revise()
            if stay.end_day == date.max and (cause := objection(terms, row.pool.markets, row.control_area)):
                self.problems.add(move.place, f"it cannot stay in pool {row.pool_id}: {cause}")
        return True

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
        free = {pool_id: self._first_free_day(self._own_pool(pool_id)) for pool_id in sorted(touched)}
        day = first_day or max(free.values())
        for pool_id in (pool_id for pool_id in free if day < free[pool_id]):
            cause = f"its members are promised or at work before {free[pool_id]}; choose that day or a later one"
            self.problems.add(f"pool {pool_id}", cause)
        self._carry_records(stays)
        for part in in_parts(numbers):
            going_on = update(StayRow).where(col(StayRow.battery).in_(part), col(StayRow.end_day) > day)
            self.session.exec(going_on.where(col(StayRow.first_day) < day).values(end_day=day))
            self.session.exec(going_on.values(end_day=StayRow.first_day))
        joining: dict[str | None, list[_Move]] = defaultdict(list)
        for move in moves:
            joining[move.pool_id].append(move)
        for pool_id in free:
            (row := self._own_pool(pool_id)).revise()
            if own := joining[pool_id]:
                add_members(self.session, row, [one.number for one in own], [one.battery for one in own], day)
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
            if cause := objection(terms, row.pool.markets, row.control_area):
                raise InputError(f"it cannot join pool {row.pool_id}: {cause}")
        except InputError as error:
            self.problems.add(move.place, error)
            return False
        return True

    def _first_free_day(self, row: PoolRow) -> date:
        last = self.session.exec(select(func.max(DayRow.day)).where(DayRow.pool_id == row.pool_id)).one()
        return max(last or self._today, self._today) + DAY

    def _carry_records(self, stays: Sequence[StayRow]) -> None:
        """A battery takes its failure rate along to its next pool."""
        for pool_id in {stay.pool_id for stay in stays}:
            row = self._own_pool(pool_id)
            if reliability := row.reliability():
                rates = reliability.failure_rates(load_fleet(self.session, row))
                own = (stay for stay in stays if stay.pool_id == pool_id)
                changes = [{"number": stay.battery, "failure_rate": float(rates[stay.place])} for stay in own]
                self.session.exec(update(BatteryRow), params=changes)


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
    announce(session, row, organisation, now)
