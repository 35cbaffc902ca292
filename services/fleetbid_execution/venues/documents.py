"""Reserve bids and schedules as XML files in a folder. The operator's own software carries them to the TSO and back."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import structlog
from pydantic import Field

from fleetbid.errors import InputError
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order
from fleetbid.markets.products import Market
from fleetbid.markets.rules import Pricing
from fleetbid_execution.core.order_states import BatchStatus, OrderBatch
from fleetbid_execution.core.ports import Answer, Executions, Nomination, NotSentError, Trade, VenueError
from fleetbid_execution.venues import cim
from fleetbid_execution.venues.cim_replies import Acknowledgement, Allocation, read_reply
from fleetbid_execution.venues.venue import OutsideVenue, reference

log = structlog.get_logger()

Eic = Annotated[str, Field(pattern=r"^[0-9A-Z-]{16}$")]
Reply = TypeVar("Reply", Acknowledgement, Allocation)

_MOST_REPLY_BYTES = 10_000_000


class Documents(OutsideVenue):
    kind: Literal["documents"]
    folder: Path
    tso: Eic
    area: Eic
    pools: dict[str, Eic]
    """Each pool's own code."""
    exchange: Eic | None = None
    """The counterparty in schedules. Without it the venue takes none."""
    nominate_paper_trades: bool = False

    @property
    def markets(self) -> tuple[Market, ...]:
        return Market.FCR, Market.AFRR, Market.MFRR

    @property
    def takes_schedules(self) -> bool:
        return self.exchange is not None

    def send(self, batch: OrderBatch) -> None:
        self._post(_bid_file(batch), cim.reserve_bid_document(batch, self._parties(batch.pool_id)))

    def look_up(self, batch: OrderBatch) -> BatchStatus | None:
        """Results that come without an acknowledgement also tell which bids stood."""
        asked = {reference(order_id): order_id for order_id in batch.ids | batch.ids_before}
        if answer := self._acknowledgement(cim.bid_document_id(batch.pool_id, batch.gate.id), batch.revision):
            rejected = {asked[bid]: reason for bid, reason in answer.rejected_series.items() if bid in asked}
            if answer.refusal:
                unchanged = dict.fromkeys(batch.ids ^ batch.ids_before, answer.refusal)
                return BatchStatus(batch.ids_before, unchanged | rejected)
            return BatchStatus((batch.ids - rejected.keys()) | (batch.ids_before & rejected.keys()), rejected)
        if not self._has_left(_bid_file(batch)):
            return BatchStatus(batch.ids_before)
        listed = frozenset(asked[one.bid_id] for one in self._replies(Allocation) if one.bid_id in asked)
        return BatchStatus(listed) if listed and listed >= batch.ids else None

    def executions(self, pool_id: str, gate: Gate, orders: Sequence[Order], now: datetime) -> Executions:
        """Results may come in several files. A revision that awards a bid otherwise takes the earlier award back."""
        standing, document_id = {reference(order.id): order for order in orders}, cim.bid_document_id(pool_id, gate.id)
        ours = (one for one in self._replies(Allocation) if one.bid_id in standing or one.document_id == document_id)
        awards: dict[str, list[Allocation]] = defaultdict(list)
        for award in sorted(ours, key=lambda one: one.revision):
            if not (earlier := awards[award.bid_id]) or (earlier[-1].mw, earlier[-1].price) != (award.mw, award.price):
                earlier.append(award)
        trades = []
        for bid_id, (*replaced, newest) in awards.items():
            for award in replaced:
                # A faulty award was never booked, and its revision has mended it.
                with suppress(VenueError):
                    trades += [replace(one, taken_back=True) for one in _trades(award, standing.get(bid_id), gate)]
            trades += _trades(newest, standing.get(bid_id), gate)
        return Executions(trades, {order.id for bid_id, order in standing.items() if bid_id in awards})

    def nominate(self, nomination: Nomination) -> None:
        if self.exchange is None:
            raise NotSentError("the venue no longer takes schedules")
        name = f"{nomination.pool_id}.schedule-{nomination.day}.{nomination.revision:03}.xml"
        if not self._has_left(name):
            self._post(name, cim.schedule_document(nomination, self._parties(nomination.pool_id), self.exchange))

    def answer_to(self, nomination: Nomination) -> Answer | None:
        found = self._acknowledgement(cim.schedule_document_id(nomination), nomination.revision)
        return Answer(found.refusal or next(iter(found.rejected_series.values()), None)) if found else None

    def _parties(self, pool_id: str) -> cim.Parties:
        return cim.Parties(self.pools[pool_id], self.tso, self.area)

    def _post(self, name: str, content: bytes) -> None:
        """One rename moves the file from `staging` to `outbox`, so a crash leaves no doubt whether it has left.

        The copy in `sent` remembers it after the outbox has been emptied.
        """
        try:
            for part in ("staging", "sent", "outbox", "inbox"):
                (self.folder / part).mkdir(exist_ok=True)
            for part in ("staging", "sent"):
                _write_for_good(self.folder / part / name, content)
        except OSError as error:
            raise NotSentError(f"the folder cannot be written: {error.strerror}") from error
        try:
            (self.folder / "staging" / name).replace(self.folder / "outbox" / name)
            _flush(self.folder / "staging")
        except OSError as error:
            raise VenueError(f"the outbox cannot be written: {error.strerror}") from error

    def _has_left(self, name: str) -> bool:
        if not self.folder.is_dir():
            raise VenueError("the folder is not there")
        return (self.folder / "sent" / name).exists() and not (self.folder / "staging" / name).exists()

    def _acknowledgement(self, document_id: str, revision: int) -> Acknowledgement | None:
        answers = self._replies(Acknowledgement)
        return next((one for one in answers if (one.document_id, one.revision) == (document_id, revision)), None)

    def _replies(self, kind: type[Reply]) -> Iterator[Reply]:
        try:
            for path in sorted((self.folder / "inbox").glob("*.[xX][mM][lL]")):
                found = path.stat()
                yield from (one for one in _read(path, found.st_size, found.st_mtime_ns) if isinstance(one, kind))
        except OSError as error:
            raise VenueError(f"the inbox cannot be read: {error.strerror}") from error


def _trades(award: Allocation, order: Order | None, gate: Gate) -> Iterator[Trade]:
    if not award.mw:
        return
    if order is None or award.mw > order.mw:
        raise VenueError(f"the result awards {award.mw} MW to bid {award.bid_id}, which is more than stood")
    if award.price is None and gate.rules.pricing is Pricing.MARGINAL:
        raise VenueError(f"the result names no price for bid {award.bid_id}")
    price = order.price if award.price is None else award.price
    yield Trade(f"fill-{award.revision:03}", order.id, order.product, award.mw, price, simulated=False)


def _bid_file(batch: OrderBatch) -> str:
    return f"{batch.pool_id}.{batch.gate.id}.{batch.revision:03}.xml"


def _write_for_good(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    _flush(path)
    _flush(path.parent)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@lru_cache(maxsize=20_000)
def _read(path: Path, size: int, _changed_at: int) -> tuple[Acknowledgement | Allocation, ...]:
    """A file that cannot be read may still be arriving. It is logged, and read again when it changes."""
    try:
        if size > _MOST_REPLY_BYTES:
            raise InputError(f"it is past the limit of {_MOST_REPLY_BYTES / 1e6:g} MB")
        return read_reply(path.read_bytes())
    except InputError as error:
        log.warning("a file in a venue's inbox is passed over", file=path.name, cause=str(error))
        return ()
