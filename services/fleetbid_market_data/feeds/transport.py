"""HTTP within a source's rate limit, with retries. No message here has an address, which may hold a token."""

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from time import monotonic, sleep
from typing import Any

import httpx
import structlog

from fleetbid.runtime.clock import Clock
from fleetbid.tables import limits
from fleetbid.time import format_utc

log = structlog.get_logger()

_LONGEST_PAUSE_SECONDS = 86_400
_NOTICEABLE_SECONDS = 10
_TIME_OUTS_FOR_A_WHOLE_REPLY = 10


class FeedError(Exception):
    """One request failed."""


class SourceDownError(FeedError):
    """Other requests would fail too."""


class PausedError(SourceDownError):
    def __init__(self, until: datetime) -> None:
        super().__init__(f"it wants no requests before {format_utc(until)}")
        self.until = until


@dataclass(frozen=True)
class Rate:
    per_minute: float
    burst: int
    pause_seconds: float = 60
    """After status 429 without `Retry-After`."""


@dataclass(frozen=True)
class RetryPolicy:
    attempts: int
    seconds: float
    """The longest `Retry-After` that is waited for."""


@dataclass(frozen=True)
class Reply:
    status: int
    content: bytes

    def body(self) -> bytes | None:
        """None if the source has nothing."""
        if self.status in (204, 404):
            return None
        if self.status in (401, 403):
            raise SourceDownError(f"access was refused with status {self.status}")
        if self.status != 200:
            raise FeedError(f"status {self.status}")
        return self.content


class Transport:
    def __init__(self, client: httpx.Client, rate: Rate, retries: RetryPolicy, clock: Clock) -> None:
        self._client, self._rate, self._retries, self.clock = client, rate, retries, clock
        self._drained_at: dict[str, datetime] = {}

    def request(self, url: str, *, method: str = "GET", endpoint: str = "", **options: Any) -> Reply:
        """Each `endpoint` has a rate limit of its own. Redirects are not followed, so secrets go nowhere else."""
        attempt = 0
        while True:
            attempt += 1
            self._keep_rate(endpoint)
            failure: FeedError
            try:
                reply, retry_after = self._once(method, url, options)
            except httpx.RequestError as error:
                kind = "no answer in time" if isinstance(error, httpx.TimeoutException) else "the connection failed"
                failure, pause = SourceDownError(f"{kind} ({type(error).__name__})"), None
            else:
                if reply.status != 429 and reply.status < 500:
                    return reply
                pause = self._pause_seconds(retry_after, reply.status)
                failure = FeedError(f"status {reply.status}")
                if pause is not None:
                    failure = PausedError(self.clock() + timedelta(seconds=pause))
            if attempt >= self._retries.attempts or (pause or 0) > self._retries.seconds:
                raise failure
            seconds = 2 ** (attempt - 1) if pause is None else pause
            tell = log.warning if seconds > _NOTICEABLE_SECONDS else log.info
            tell("a request will be tried again", cause=str(failure), seconds=seconds)
            sleep(seconds)

    def _keep_rate(self, endpoint: str) -> None:
        """A leaky bucket: each request adds one interval to the time at which it is empty."""
        now, interval = self.clock(), timedelta(minutes=1 / self._rate.per_minute)
        drained_at = self._drained_at[endpoint] = max(self._drained_at.get(endpoint, now), now) + interval
        if (seconds := (drained_at - self._rate.burst * interval - now).total_seconds()) > 0:
            sleep(seconds)

    def _once(self, method: str, url: str, options: dict[str, Any]) -> tuple[Reply, str]:
        deadline = monotonic() + _TIME_OUTS_FOR_A_WHOLE_REPLY * (self._client.timeout.read or math.inf)
        content = bytearray()
        with self._client.stream(method, url, **options) as response:
            for block in response.iter_bytes():
                content += block
                if len(content) > limits.MOST_FILE_BYTES:
                    raise FeedError(f"the reply is past the limit of {limits.MOST_FILE_BYTES / 1e6:g} MB")
                if monotonic() > deadline:
                    raise httpx.ReadTimeout("the reply trickles")
        return Reply(response.status_code, bytes(content)), response.headers.get("Retry-After", "").strip()

    def _pause_seconds(self, retry_after: str, status: int) -> float | None:
        """`Retry-After` gives seconds or a date."""
        if retry_after.isdecimal():
            return min(float(retry_after), _LONGEST_PAUSE_SECONDS)
        with suppress(ValueError, OverflowError):
            moment = parsedate_to_datetime(retry_after)
            seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - self.clock()).total_seconds()
            return min(max(seconds, 0), _LONGEST_PAUSE_SECONDS)
        return self._rate.pause_seconds if status == 429 else None
