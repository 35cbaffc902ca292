"""Each battery's newest reading and each pool's last round: in Redis if there is one, else in this process.

Both are packed arrays, so a round reads 100,000 batteries in a few commands. Nothing here is a record: if it is lost,
the rounds go on from the last quarter hour's meter values.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from threading import Lock
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from fleetbid.errors import StoppedError
from fleetbid.runtime.database import Database
from fleetbid.runtime.service import Runtime
from fleetbid_aggregator.core.fleet import Whole
from fleetbid_aggregator.core.telemetry import ISSUED, LATEST, Rows

_SLOTS = 4096
"""Batteries to a key, by their numbers in the register."""
_SECONDS_TO_WAIT_FOR_REDIS = 5
_KEEP_NEWER = f"""
local kept = 0
for index = 0, #ARGV[1] / 8 - 1 do
    local key, offset = struct.unpack('<II', ARGV[1], index * 8 + 1)
    local reading = string.sub(ARGV[2], index * {LATEST.itemsize} + 1, (index + 1) * {LATEST.itemsize})
    local known = redis.call('GETRANGE', KEYS[key], offset, offset + 7)
    if #known < 8 or (struct.unpack('<d', known)) < (struct.unpack('<d', reading)) then
        redis.call('SETRANGE', KEYS[key], offset, reading)
        kept = kept + 1
    end
end
return kept
"""


class Latest(Protocol):
    def keep_newer(self, numbers: Whole, readings: Rows) -> int:
        """Takes at most one reading for each battery, and returns how many were newer than the known one."""

    def readings(self, numbers: Whole) -> Rows: ...

    def keep_round(self, pool_id: str, issued: Rows) -> None:
        """Each kind of row is kept apart."""

    def last_round(self, pool_id: str, first: int, count: int, kind: np.dtype[Any] = ISSUED) -> Rows:
        """By place. Zeros where nothing was issued."""


@lru_cache(maxsize=4096)
def _name(pool_id: str, kind: np.dtype[Any]) -> str:
    """Rows of another layout, such as an earlier release's, are never read."""
    return f"round:{zlib.crc32(str(kind).encode()):x}:{pool_id}"


def _filled(content: bytes | None, kind: np.dtype[Any], count: int) -> Rows:
    return np.frombuffer((content or b"").ljust(count * kind.itemsize, b"\0"), kind, count)


class InMemory:
    def __init__(self) -> None:
        self._lock, self._slots = Lock(), np.zeros(0, LATEST)
        self._rounds: dict[str, Rows] = {}

    def _reach(self, numbers: Whole) -> None:
        if (needed := int(numbers.max(initial=0)) + 1) > len(self._slots):
            self._slots = np.concatenate([self._slots, np.zeros(needed, LATEST)])

    def keep_newer(self, numbers: Whole, readings: Rows) -> int:
        with self._lock:
            self._reach(numbers)
            newer = readings["at"] > self._slots["at"][numbers]
            self._slots[numbers[newer]] = readings[newer]
        return int(newer.sum())

    def readings(self, numbers: Whole) -> Rows:
        with self._lock:
            self._reach(numbers)
            return self._slots[numbers]

    def keep_round(self, pool_id: str, issued: Rows) -> None:
        self._rounds[_name(pool_id, issued.dtype)] = issued

    def last_round(self, pool_id: str, first: int, count: int, kind: np.dtype[Any] = ISSUED) -> Rows:
        rows = self._rounds.get(_name(pool_id, kind), np.zeros(0, kind))
        return _filled(rows[first : first + count].tobytes(), kind, count)


class InRedis:
    def __init__(self, url: str, prefix: str) -> None:
        from redis import Redis

        wait = _SECONDS_TO_WAIT_FOR_REDIS
        self._redis: Any = Redis.from_url(url, socket_timeout=wait, socket_connect_timeout=wait)
        self._prefix, self._keep_newer = prefix, self._redis.register_script(_KEEP_NEWER)

    @contextmanager
    def _answering(self) -> Iterator[None]:
        from redis import RedisError

        try:
            yield
        except RedisError as error:
            raise StoppedError(f"Redis, which holds the telemetry, does not answer ({type(error).__name__})") from error

    def _keys(self, numbers: Whole) -> tuple[list[str], Whole]:
        chunks, index = np.unique(numbers // _SLOTS, return_inverse=True)
        return [f"{self._prefix}:latest:{chunk}" for chunk in chunks.tolist()], index

    def keep_newer(self, numbers: Whole, readings: Rows) -> int:
        keys, index = self._keys(numbers)
        places = np.column_stack([index + 1, numbers % _SLOTS * LATEST.itemsize]).astype("<u4")
        with self._answering():
            return int(self._keep_newer(keys, [places.tobytes(), readings.tobytes()]))

    def readings(self, numbers: Whole) -> Rows:
        keys, index = self._keys(numbers)
        with self._answering():
            chunks = self._redis.mget(keys)
        slots: Rows = np.concatenate([_filled(chunk, LATEST, _SLOTS) for chunk in chunks])
        return np.take(slots, index * _SLOTS + numbers % _SLOTS)

    def keep_round(self, pool_id: str, issued: Rows) -> None:
        with self._answering():
            self._redis.set(f"{self._prefix}:{_name(pool_id, issued.dtype)}", issued.tobytes())

    def last_round(self, pool_id: str, first: int, count: int, kind: np.dtype[Any] = ISSUED) -> Rows:
        start, end = first * kind.itemsize, (first + count) * kind.itemsize
        with self._answering():
            return _filled(self._redis.getrange(f"{self._prefix}:{_name(pool_id, kind)}", start, end - 1), kind, count)


_opened: WeakKeyDictionary[Database, Latest] = WeakKeyDictionary()
_opening = Lock()


def latest_of(runtime: Runtime) -> Latest:
    settings = runtime.settings
    with _opening:
        if runtime.database not in _opened:
            if settings.kafka_servers and not settings.redis_url:
                raise StoppedError("devices need FLEETBID_REDIS_URL where the services run apart")
            url = settings.redis_url and settings.redis_url.get_secret_value()
            _opened[runtime.database] = InRedis(url, settings.kafka_prefix) if url else InMemory()
        return _opened[runtime.database]
