"""Books trades made elsewhere, and takes them back. They are facts, so the check only warns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import islice

from sqlmodel import col, select

from fleetbid.errors import ConflictError, InputError
from fleetbid.events import TradesBooked
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Market
from fleetbid.runtime.alerts import AlertKind, raise_alert, resolve_alerts
from fleetbid.runtime.service import Runtime, Work
from fleetbid.time import days_of, delivery_day
from fleetbid_execution.actions.order_manager import OrderManager
from fleetbid_execution.core.outside_trades import beyond_the_pool, still_to_deliver, taken_back
from fleetbid_execution.core.trades_file import StatedTrade
from fleetbid_execution.store import TradeRow

_FILLS_AN_EVENT = 500
"""Keeps it well below Kafka's limit on a message."""
_MOST_NAMED = 5
"""Each takes a pass of the check through all quarter hours."""


@dataclass
class Booking:
    rows: list[TradeRow] = field(default_factory=list)
    """For each stated trade, whether new or not."""
    new: int = 0
    warnings: list[str] = field(default_factory=list)


def book_trades(runtime: Runtime, stated: Sequence[StatedTrade]) -> Booking:
    """All or nothing. Pools are locked in the order of their names, so two files never wait for each other."""
    by_pool: dict[str, list[StatedTrade]] = defaultdict(list)
    for one in stated:
        by_pool[one.pool_id].append(one)

    def book(work: Work) -> Booking:
        booking = Booking()
        for manager in [OrderManager.locked(work, pool_id) for pool_id in sorted(by_pool)]:
            _book(manager, by_pool[manager.row.pool_id], booking)
        return booking

    return runtime.transact(book)


def _book(manager: OrderManager, stated: Sequence[StatedTrade], booking: Booking) -> None:
    """A reference that was taken back is free for other terms. Its old terms stay out, if a file brings them again."""
    pool, now, new = manager.row.pool, manager.now, []
    named = col(TradeRow.reference).in_({one.trade.reference for one in stated})
    known: dict[str, list[TradeRow]] = defaultdict(list)
    for earlier in manager.session.exec(select(TradeRow).filter_by(pool_id=pool.id).where(named)):
        known[earlier.reference].append(earlier)
    for one in stated:
        trade, place = one.trade, one.place and f"{one.place}: "
        if row := next((row for row in known[trade.reference] if row.terms == trade), None):
            if row.taken_back_at:
                advice = "to book these terms again, give them a new reference"
                booking.warnings.append(f"{place}{trade.reference!r} was taken back, and stays so; {advice}")
        elif other := next((row for row in known[trade.reference] if not row.taken_back_at), None):
            if other in new:
                raise InputError(f"{place}an earlier row has the reference {trade.reference!r} with other terms")
            message = f"{place}{trade.reference!r} is booked as {other.terms}; to change it, take back {other.id} first"
            raise ConflictError(message, trade_id=other.id)
        else:
            try:
                trade.require_within(pool, delivery_day(now))
            except InputError as error:
                raise InputError(f"{place}{error}") from error
            manager.row.entered_count += 1
            trade_id, days = f"{pool.id}.trade-{manager.row.entered_count}", days_of(trade.period)
            row = TradeRow(
                id=trade_id,
                pool_id=pool.id,
                reference=trade.reference,
                first_day=days[0],
                last_day=days[-1],
                terms=trade,
                fills=tuple(trade.fills(trade_id, pool, now)),
                booked_at=now,
            )
            known[trade.reference].append(row)
            new.append(row)
        booking.rows.append(row)
    booking.warnings += _warnings(manager, new, sign=1)
    booking.new += len(new)
    manager.session.add_all(new)
    _tell(manager, [fill for row in new for fill in row.fills])


def take_back_trade(manager: OrderManager, trade_id: str, by: str) -> Booking:
    """A second fill undoes each of its own. Taking it back twice changes nothing."""
    row, warnings = manager.session.get_one(TradeRow, trade_id), []
    if not row.taken_back_at:
        resolve_alerts(manager.session, AlertKind.SHORTFALL, f"{row.id}/", manager.now, row.pool_id)
        warnings = list(_warnings(manager, [row], sign=-1))
        row.taken_back_at, row.taken_back_by = manager.now, by
        _tell(manager, [taken_back(fill, manager.now) for fill in row.fills])
    return Booking([row], warnings=warnings)


def _tell(manager: OrderManager, fills: Sequence[Fill]) -> None:
    by_day: dict[date, list[Fill]] = defaultdict(list)
    for fill in fills:
        by_day[delivery_day(fill.product.period.start)].append(fill)
    manager.row.booked_days = tuple(sorted({*manager.row.booked_days, *by_day}))
    for day, own in sorted(by_day.items()):
        for first in range(0, len(own), _FILLS_AN_EVENT):
            part = tuple(own[first : first + _FILLS_AN_EVENT])
            manager.tell(TradesBooked(pool_id=manager.row.pool_id, moment=manager.now, day=day, fills=part))


def _warnings(manager: OrderManager, rows: Sequence[TradeRow], sign: int) -> Iterator[str]:
    """Before the trades are stored, or with `sign` -1 before they are taken back. Settlement alerts on the past."""
    pool, now, by_id = manager.row.pool, manager.now, {row.id: row for row in rows}
    ahead = {row.id: still_to_deliver(row.terms.period, now) for row in rows}
    if late := [row.reference for row in rows if ahead[row.id] != row.terms.period]:
        named = repr(late[0]) + f" and {len(late) - 1:,} more" * (len(late) > 1)
        yield f"the delivery of {named} has begun; what is past is settled against the meter, and may be imbalance"
    if not (changes := {name: (span, sign * by_id[name].terms.mw) for name, span in ahead.items() if span}):
        return
    first_day = min(delivery_day(span.start) for span, _ in changes.values())
    last_day = max(row.last_day for row in rows)
    gate = None if pool.has_rolling_dispatch else gate_for(manager.work.rules, Market.DAY_AHEAD, first_day)
    try:
        account = manager.account_now(gate)
    except ConflictError:
        yield f"the charge of pool {pool.id} is not known yet, so its delivery was not checked"
        return
    account = replace(account, holdings=manager.holdings(delivery_day(account.snapshot.charged_at), last_day))
    for count, (name, reason) in enumerate(islice(beyond_the_pool(changes, account), _MOST_NAMED), 1):
        what = f"the trade {by_id[name].reference!r}"
        what = what if sign > 0 else f"its position without {what}"
        message, until = f"pool {pool.id} may not deliver {what}: {reason}", by_id[name].terms.end
        raise_alert(manager.session, AlertKind.SHORTFALL, f"{name}/{sign:+}", message, now, pool.id, until=until)
        yield message + "; further trades were not checked" * (count == _MOST_NAMED < len(changes))
