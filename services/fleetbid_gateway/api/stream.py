"""Fills, bids, refusals and alerts as server-sent events.

They are read from the outbox and the alerts' table, so any replica can serve them, embedded or distributed.
"""

import asyncio
import json
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request, status
from fastapi.responses import StreamingResponse
from sqlmodel import Session, col, func, select
from starlette.concurrency import run_in_threadpool

from fleetbid.events import EVENT_TYPES, OrdersProposed
from fleetbid.runtime.access import STAFF, Caller, allow
from fleetbid.runtime.alerts import AlertRow
from fleetbid.runtime.outbox import OutboxRow
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.web import Calling, PoolFilter, Running
from fleetbid.time import from_seconds, to_seconds
from fleetbid_gateway.api.alerts import AlertView, alerts_of
from fleetbid_gateway.store import KeyRow, why_refused

router = APIRouter(tags=["alerts"])

MOST_STREAMS = 10
MEDIA_TYPE = "text/event-stream"
_SECONDS_BETWEEN_LOOKS, _SECONDS_BETWEEN_SIGNS_OF_LIFE = 0.5, 15
_LATEST_COMMIT = timedelta(seconds=60)
"""PostgreSQL may commit a row after one with a higher number, so each look goes back this far."""
_MOST_EVENTS_AT_ONCE = 200
_TOLD = [name for name, kind in EVENT_TYPES.items() if {"fills", "refusals"} & kind.model_fields.keys()]
_TOLD.append(OrdersProposed.__name__)

News = tuple[str, dict[str, Any]]


@dataclass
class Subscription:
    runtime: Runtime
    caller: Caller
    pool_id: str | None
    place: tuple[int, datetime] = field(init=False)
    """All events up to this number, and all alerts before this time, have been passed on."""
    is_behind: bool = False
    _marks: deque[tuple[int, datetime]] = field(default_factory=deque)
    _numbers: set[int | None] = field(default_factory=set)
    _alert_ids: set[str] = field(default_factory=set)

    def start(self, last_id: str | None) -> None:
        if last_id:
            number, seconds = map(int, last_id.split("-"))
            self.place = number, from_seconds(seconds)
            return
        with self.runtime.database.reading() as session:
            self.place = _newest(session), self.runtime.clock() - _LATEST_COMMIT
            self._new_alerts(session)

    @property
    def last_id(self) -> str:
        return f"{self.place[0]}-{to_seconds(self.place[1])}"

    def look(self) -> list[News] | None:
        """None once the key is revoked or has expired."""
        now = self.runtime.clock()
        with self.runtime.database.reading() as session:
            if why_refused(session.get_one(KeyRow, self.caller.key_id), now):
                return None
            newest = _newest(session)
            news = [*self._new_events(session), *self._new_alerts(session)]
        if not self.is_behind:
            self._marks.append((newest, now))
            while self._marks[0][1] < now - _LATEST_COMMIT:
                self.place = self._marks.popleft()
        return news

    def _new_events(self, session: Session) -> list[News]:
        query = select(OutboxRow.number).where(
            col(OutboxRow.number) > self.place[0],
            col(OutboxRow.event_type).in_(_TOLD),
            OutboxRow.pool_id == self.pool_id if self.pool_id else self.caller.sees(OutboxRow.pool_id),
        )
        numbers = session.exec(query.order_by(col(OutboxRow.number))).all()
        unseen = [number for number in numbers if number not in self._numbers]
        self.is_behind, unseen = len(unseen) > _MOST_EVENTS_AT_ONCE, unseen[:_MOST_EVENTS_AT_ONCE]
        self._numbers = self._numbers.intersection(numbers).union(unseen)
        messages = select(OutboxRow.message).where(col(OutboxRow.number).in_(unseen)).order_by(col(OutboxRow.number))
        return [news for message in session.exec(messages) for news in _news(json.loads(message))] if unseen else []

    def _new_alerts(self, session: Session) -> list[News]:
        query = alerts_of(self.caller).where(col(AlertRow.raised_at) >= self.place[1])
        query = query.where(AlertRow.pool_id == self.pool_id) if self.pool_id else query
        rows = session.exec(query.order_by(col(AlertRow.raised_at), AlertRow.id)).all()
        unseen, self._alert_ids = [row for row in rows if row.id not in self._alert_ids], {row.id for row in rows}
        return [("alert", AlertView.model_validate(vars(row)).model_dump(mode="json")) for row in unseen]


def _newest(session: Session) -> int:
    return session.exec(select(func.max(OutboxRow.number))).one() or 0


def _news(envelope: dict[str, Any]) -> Iterator[News]:
    payload, pool = envelope["payload"], {"pool_id": envelope["pool_id"]}
    for fill in payload.get("fills", ()):
        yield "fill", fill | pool
    for refusal in payload.get("refusals", ()):
        yield "refusal", {"id": f"{envelope['id']}/{refusal['order_id']}"} | refusal | pool
    if envelope["type"] == OrdersProposed.__name__:
        gate_id = envelope["trace_id"].partition("/")[2]
        yield "bids", {"id": envelope["id"], "gate_id": gate_id, "order_count": len(payload["orders"])} | pool


async def _counted(request: Request, caller: Calling) -> AsyncIterator[None]:
    streams: Counter[str] = request.app.state.streams
    if streams[caller.key_id] >= MOST_STREAMS:
        detail = f"past the limit of {MOST_STREAMS} open streams for a key"
        raise HTTPException(status.HTTP_429_TOO_MANY_REQUESTS, detail, {"Retry-After": "10"})
    streams[caller.key_id] += 1
    try:
        yield
    finally:
        streams[caller.key_id] -= 1


_EXAMPLE = 'event: bids\ndata: {"id": "...", "gate_id": "fcr-2026-06-02", "order_count": 6, "pool_id": "north"}\n\n'


@router.get(
    "/stream",
    dependencies=[Depends(_counted)],
    response_class=StreamingResponse,
    responses={200: {"content": {MEDIA_TYPE: {"example": _EXAMPLE}}}},
)
@allow(*STAFF)
async def follow_fills_and_alerts(
    request: Request,
    caller: Calling,
    runtime: Running,
    pool_id: PoolFilter = None,
    seconds: Annotated[int, Query(ge=0, le=86_400, description="The stream ends after this long")] = 3600,
    last_event_id: Annotated[
        str | None, Header(pattern=r"^[0-9]{1,15}-[0-9]{1,10}$", description="Resumes; `0-0` is all that is kept")
    ] = None,
) -> StreamingResponse:
    """Server-sent events named `fill`, `bids`, `refusal` and `alert`, from now on.

    A resumed stream misses nothing, and may repeat the last minute: tell repeats by the `id` in their data.
    """
    subscription, end = Subscription(runtime, caller, pool_id), time.monotonic() + seconds
    await run_in_threadpool(subscription.start, last_event_id)

    async def lines() -> AsyncIterator[str]:
        sign_due = 0.0
        while (news := await run_in_threadpool(subscription.look)) is not None:
            if news or time.monotonic() >= sign_due:
                sign_due = time.monotonic() + _SECONDS_BETWEEN_SIGNS_OF_LIFE
                events = "".join(f"event: {name}\ndata: {json.dumps(data)}\n\n" for name, data in news)
                yield f"{events}id: {subscription.last_id}\n\n"
            if request.app.state.is_stopping() or (time.monotonic() >= end and not subscription.is_behind):
                return
            await asyncio.sleep(0 if subscription.is_behind else _SECONDS_BETWEEN_LOOKS)

    return StreamingResponse(lines(), media_type=MEDIA_TYPE, headers={"X-Accel-Buffering": "no"})
