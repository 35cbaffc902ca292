"""Connections to PostgreSQL that tell a frozen server from a slow query, and how many a process may open.

A query may rightly wait long for a lock, so none has a time limit. Instead, after some seconds of silence the server is
asked for a new connection. One that neither gives nor refuses it is frozen.
"""

import time
from threading import Lock
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen
from psycopg.errors import ConnectionTimeout
from sqlalchemy import Engine, create_engine, event, make_url

Result = TypeVar("Result")

WORKER_THREADS, MOST_JOBS_AT_ONCE = 8, 8
_GATEWAY_THREADS = 40
"""AnyIO's default."""
_PROBES = 3
"""Readiness, the metrics and the watch."""
_SERVICE = _PROBES + 6
"""A handler, its own read of the market, and four solves."""
_POOL_SIZES = {
    # A request reads the market beside its transaction, and three reads keep their session between threads.
    "gateway": _PROBES + 2 * _GATEWAY_THREADS + 3,
    # A periodic task holds its lock, a transaction and a read.
    "worker": _PROBES + 3 * WORKER_THREADS,
    "aggregator": _SERVICE + 6,
    "beat": _PROBES,
    "jobs": _PROBES,
    "job": 4,
    "command": 16,
    # With two more, it still fits PostgreSQL's default of 100.
    "serve": 90,
}
_KEPT_OPEN = 5
_SECONDS_OF_SILENCE, _SECONDS_TO_CONNECT, _SECONDS_A_VERDICT_HOLDS, _SECONDS_TO_WAIT_FOR_THE_POOL = 2, 4, 2, 8
_FROZEN = "the server does not answer"


def pool_size_of(process: str) -> int:
    """The process may open one more, to ask whether the server is frozen."""
    return _POOL_SIZES.get(process, _SERVICE)


def postgres_engine(url: str, name: str, pool_size: int) -> Engine:
    """`name` stands for its connections in `pg_stat_activity`."""
    options = {
        "application_name": name,
        "connect_timeout": _SECONDS_TO_CONNECT,
        # A server or a client that vanishes without a word is noticed within a minute, and its locks are freed.
        "keepalives_idle": 30,
        "tcp_user_timeout": 60_000,
        "options": "-c tcp_keepalives_idle=30 -c tcp_keepalives_interval=10 -c tcp_keepalives_count=3",
    }
    kept = min(pool_size, _KEPT_OPEN)
    engine = create_engine(
        make_url(url).set(drivername="postgresql+psycopg"),
        connect_args=options,
        pool_pre_ping=True,
        pool_size=kept,
        max_overflow=pool_size - kept,
        pool_timeout=_SECONDS_TO_WAIT_FOR_THE_POOL,
    )
    server = _Server()
    event.listen(engine, "do_connect", lambda _dialect, _record, _arguments, options: server.connect(options))
    return engine


class _Server:
    """All threads share one verdict, so that a queue of requests fails together and not one after another."""

    def __init__(self) -> None:
        self._options: dict[str, Any] = {}
        self._asking, self._was_frozen, self._holds_until = Lock(), False, 0.0

    def connect(self, options: dict[str, Any]) -> "_Connection":
        self._options = options
        if self._was_frozen and self.is_frozen():
            raise psycopg.OperationalError(_FROZEN)
        try:
            connection = _Connection.connect(**options)
        except ConnectionTimeout:
            self._conclude(frozen=True)
            raise
        connection.server = self
        return connection

    def is_frozen(self) -> bool:
        with self._asking:
            if time.monotonic() >= self._holds_until:
                try:
                    psycopg.connect(**self._options).close()
                    self._conclude(frozen=False)
                except psycopg.OperationalError as error:
                    self._conclude(frozen=isinstance(error, ConnectionTimeout))
            return self._was_frozen

    def _conclude(self, *, frozen: bool) -> None:
        self._was_frozen, self._holds_until = frozen, time.monotonic() + _SECONDS_A_VERDICT_HOLDS


class _Connection(psycopg.Connection[Any]):
    server: _Server | None = None

    def wait(self, gen: PQGen[Result], *arguments: Any, **options: Any) -> Result:
        return super().wait(self._unless_frozen(gen), *arguments, **options)

    def _unless_frozen(self, exchange: PQGen[Result]) -> PQGen[Result]:
        """psycopg wakes it ten times a second, with nothing ready if the server has been silent."""
        heard_at = time.monotonic()
        try:
            wanted = next(exchange)
            while True:
                if ready := (yield wanted):
                    heard_at = time.monotonic()
                elif time.monotonic() > heard_at + _SECONDS_OF_SILENCE and self.server and self.server.is_frozen():
                    self.pgconn.finish()
                    raise psycopg.OperationalError(_FROZEN)
                wanted = exchange.send(ready)
        except StopIteration as end:
            result: Result = end.value
            return result
