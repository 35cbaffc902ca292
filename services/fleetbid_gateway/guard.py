"""Stands before every route under `/v1`. No body is read until the key, the rate and the role have passed."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

from anyio import Semaphore
from fastapi import HTTPException, Request, status
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fleetbid.errors import ConflictError, InputError
from fleetbid.runtime.access import WITHOUT_A_THREAD
from fleetbid.runtime.database import OUTAGES
from fleetbid.tables import limits
from fleetbid_gateway.admission import AccessControl
from fleetbid_gateway.problems import problem_for
from fleetbid_gateway.routes import PREFIX, Route
from fleetbid_gateway.writes import Write

_SHORT_PAGES = frozenset(map(str, range(1, 101)))
_READS_AT_ONCE = 3
"""More threads would only fight over the interpreter's lock, and a backlog would never clear. Writes do not queue."""


@dataclass(frozen=True)
class Guard:
    app: ASGIApp
    table: Sequence[Route]
    access: AccessControl
    _turns: Semaphore = field(default_factory=lambda: Semaphore(_READS_AT_ONCE))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(PREFIX):
            return await self.app(scope, receive, send)
        try:
            answer = await self._answer(Request(scope, receive))
        except (HTTPException, InputError, ConflictError, *OUTAGES) as error:
            answer = problem_for(error)
        except ClientDisconnect:
            return None
        return await answer(scope, receive, send)

    async def _in_turn(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A read's turn ends when its reply begins, so that neither a stream nor a slow client keeps it."""
        with ExitStack() as turn:
            await self._turns.acquire()
            turn.callback(self._turns.release)

            async def reply(message: Message) -> None:
                turn.close()
                await send(message)

            await self.app(scope, receive, reply)

    def _find(self, method: str, path: str) -> tuple[Route, dict[str, str]]:
        others = set()
        for route in self.table:
            if match := route.pattern.match(path):
                if route.method == method:
                    return route, match.groupdict()
                others.add(route.method)
        if others:
            allowed = ", ".join(sorted(others))
            raise HTTPException(status.HTTP_405_METHOD_NOT_ALLOWED, f"use {allowed}", {"Allow": allowed})
        raise HTTPException(status.HTTP_404_NOT_FOUND, "there is no such route; /docs lists them")

    async def _answer(self, request: Request) -> ASGIApp:
        route, in_path = self._find(request.method, request.scope["path"])
        admit, settings = partial(self.access.admit, request, route, in_path), self.access.runtime.settings
        # A read of SQLite never waits, and takes less time than a change of thread.
        may_wait = settings.database_url or settings.redis_url
        caller, refused = await run_in_threadpool(admit) if may_wait else admit()
        write = Write(self.access.runtime, caller, route, request, b"")
        if refused:
            if route.writes:
                await run_in_threadpool(write.refuse, refused)
            raise refused
        request.state.caller = caller
        WITHOUT_A_THREAD.set(route.admission.lookup and not may_wait and _asks_for_a_short_page(request))
        if not route.writes:
            return self._in_turn
        most = limits.MOST_FILE_BYTES if route.takes_files else self.access.limits.most_body_bytes
        write.body = await _body(request, most, "an upload" if route.takes_files else "a request")
        if not route.takes_files:
            _require_storable(write.body)
        first = await run_in_threadpool(write.begin) if write.is_recorded else None
        return first or _Recorded(self.app, write)


@dataclass(frozen=True)
class _Recorded:
    """Holds the reply back until its outcome is stored."""

    app: ASGIApp
    write: Write

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        unread: list[Message] = [{"type": "http.request", "body": self.write.body}]
        messages: list[Message] = []

        async def again() -> Message:
            return unread.pop() if unread else await receive()

        async def hold(message: Message) -> None:
            messages.append(message)

        await self.app(scope, again, hold)
        if self.write.is_recorded:
            start, reply = messages[0], b"".join(message.get("body", b"") for message in messages[1:])
            content_type = dict(start["headers"]).get(b"content-type", b"").decode() or None
            await run_in_threadpool(self.write.end, start["status"], content_type, reply)
        for message in messages:
            await send(message)


def _asks_for_a_short_page(request: Request) -> bool:
    return all(limit in _SHORT_PAGES for limit in request.query_params.getlist("limit"))


async def _body(request: Request, most: int, what: str) -> bytes:
    too_large = HTTPException(status.HTTP_413_CONTENT_TOO_LARGE, f"past the limit of {most / 1e6:g} MB for {what}")
    if (declared := request.headers.get("content-length", "")).isdecimal() and int(declared) > most:
        raise too_large
    blocks, size = [], 0
    async for block in request.stream():
        blocks.append(block)
        if (size := size + len(block)) > most:
            raise too_large
    return b"".join(blocks)


def _require_storable(body: bytes) -> None:
    """JSON can spell a NUL and half a character. No database column takes them."""
    if b"\\u" not in body:
        return
    try:
        text = json.dumps(json.loads(body), ensure_ascii=False)
    except (ValueError, RecursionError):
        return  # The route says what is wrong with it.
    if "\\u0000" in text.replace("\\\\", "") or text.encode(errors="replace").decode() != text:
        detail = "body: text cannot hold a NUL character or half a surrogate pair"
        raise HTTPException(status.HTTP_422_UNPROCESSABLE_CONTENT, detail)
