"""Lets only one `serve` work on a home. Two would each hear a part of the telemetry, and meter the rest as nothing.

The lock is the operating system's or PostgreSQL's, so it ends with its process, however that ends.
"""

import fcntl
import os
import signal
import socket
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Protocol

from sqlalchemy import Connection, text

from fleetbid.errors import InputError, StoppedError
from fleetbid.runtime.clock import system_clock
from fleetbid.runtime.database import OUTAGES, first_line, make_home
from fleetbid.runtime.loops import Loop, Loops
from fleetbid.runtime.settings import Settings
from fleetbid.time import format_utc, from_seconds, to_seconds

_SECONDS_BETWEEN_LOOKS, _LIMIT_SECONDS = 1.0, 60
_KEY = "hashtext('fleetbid') & 2147483647, 1"
_SIGN = text("SELECT set_config('application_name', :name, false)")
_TAKE = text(f"SELECT pg_try_advisory_lock({_KEY})")
_HOLDER = text(
    "SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory' AND granted "
    f"AND datname = current_database() AND objsubid = 2 AND (classid::bigint, objid::bigint) = ({_KEY})"
)
_MOST_NAME_CHARACTERS = 63
"""PostgreSQL cuts an application's name there."""


class _Lock(Protocol):
    def take(self, name: str) -> str:
        """Takes or keeps it under that name if it can, and returns the name of whoever holds it."""

    def close(self) -> None: ...


class _FileLock:
    def __init__(self, home: Path) -> None:
        make_home(home)
        try:
            self._file = (home / "serve.lock").open("a+")
        except OSError as error:
            raise InputError(f"FLEETBID_HOME is {home}, which cannot be written: {error.strerror}") from error

    def take(self, name: str) -> str:
        self._file.seek(0)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return self._file.read()
        self._file.truncate(0)
        print(name, end="", file=self._file, flush=True)
        return name

    def close(self) -> None:
        self._file.close()


class _AdvisoryLock:
    def __init__(self, url: str) -> None:
        from fleetbid.runtime.postgres import postgres_engine

        self._engine = postgres_engine(url, "fleetbid", 1).execution_options(isolation_level="AUTOCOMMIT")
        self._connection: Connection | None = None
        self._is_held = False

    def take(self, name: str) -> str:
        try:
            connection = self._connection = self._connection or self._engine.connect()
            connection.execute(_SIGN, {"name": name})
            while not self._is_held:
                if connection.scalar(_TAKE):
                    self._is_held = True
                elif (holder := connection.scalar(_HOLDER)) is not None:
                    return str(holder)
        except OUTAGES:
            self.close()
            raise
        return name

    def close(self) -> None:
        connection, self._connection, self._is_held = self._connection, None, False
        if connection:
            connection.invalidate()
            connection.close()


class SoleServer:
    def __init__(self, lock: _Lock, port: int, *, can_be_lost: bool) -> None:
        self._lock, self._port, self._can_be_lost = lock, port, can_be_lost
        self._since = to_seconds(system_clock())

    def rival(self) -> str | None:
        """Takes or keeps the lock, or says who has it."""
        name = f"serve {os.getpid()} {self._port} {self._since} {socket.gethostname()}"[:_MOST_NAME_CHARACTERS]
        if (holder := self._lock.take(name)) == name:
            return None
        match holder.split(" ", 4):
            case "serve", pid, port, since, host:
                began = format_utc(from_seconds(int(since)))
                return f"fleetbid serve, process {pid} on {host}, at http://127.0.0.1:{port} since {began}"
        return "a fleetbid serve that is just starting"

    @contextmanager
    def serving(self, port: int, loops: Loops) -> Iterator[None]:
        """PostgreSQL's lock is lost with its connection, and taken again. If another came first, this one ends."""
        self._port, loop, rivals = port, Loop("home", _LIMIT_SECONDS), []

        def keep() -> None:
            if rival := self.rival():
                rivals.append(rival)
                loop.stopping.set()
                os.kill(os.getpid(), signal.SIGTERM)

        with ExitStack() as stack:
            if self._can_be_lost:
                stack.callback(loops.start(loop, _SECONDS_BETWEEN_LOOKS, keep).join)
                stack.callback(loop.stopping.set)
            else:
                keep()
            yield
        if rivals:
            raise StoppedError(f"while the database was away, this home was taken over by {rivals[0]}")


@contextmanager
def sole_server(settings: Settings, port: int) -> Iterator[SoleServer]:
    url = settings.database_url
    with closing(_AdvisoryLock(url.get_secret_value()) if url else _FileLock(settings.home)) as lock:
        server = SoleServer(lock, port, can_be_lost=url is not None)
        try:
            rival = server.rival()
        except OUTAGES as error:
            raise StoppedError(f"the database cannot be used: {first_line(error)}") from error
        if rival:
            home = "this database" if url else f"the home {settings.home}"
            raise InputError(f"{home} is already served by {rival}; use that one, or stop it first")
        yield server
