"""The database, its transactions and its locks: SQLite in the home, or PostgreSQL."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from sqlalchemy import URL, Connection, Engine, create_engine, event, text
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlmodel import Session

from fleetbid.errors import InputError

OUTAGES = (OperationalError, InterfaceError, PoolTimeoutError)
"""The database is away, busy or full. That is no event's fault, so it never counts toward a dead letter."""

_SECONDS_TO_WAIT_FOR_A_WRITER = 120
_LOCK = text("SELECT pg_advisory_xact_lock(hashtextextended(:name, 0))")
_TRY_LOCK = text("SELECT pg_try_advisory_xact_lock(hashtextextended(:name, 0))")


def first_line(error: BaseException) -> str:
    """Of its message. The rest of a database's error is the statement, with its values."""
    return str(error.orig if isinstance(error, DBAPIError) else error).partition("\n")[0]


def make_home(home: Path) -> None:
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"FLEETBID_HOME is {home}, which cannot be used as a folder: {error.strerror}") from error


def lock(session: Session, name: str) -> None:
    """Held until the transaction ends. In SQLite a transaction is alone anyway."""
    if session.get_bind().dialect.name == "postgresql":
        session.connection().execute(_LOCK, {"name": name})


def try_lock(session: Session, name: str) -> bool:
    if session.get_bind().dialect.name != "postgresql":
        return True
    return bool(session.connection().scalar(_TRY_LOCK, {"name": name}))


class Database:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._writer = engine.execution_options(writes=True)

    @classmethod
    def in_home(cls, home: Path) -> Self:
        make_home(home)
        url = URL.create("sqlite", database=str(home / "fleetbid.db"))
        # Each new connection parses the whole schema, so enough are kept for a busy gateway.
        pool = {"pool_size": 32, "max_overflow": -1, "pool_use_lifo": True}
        engine = create_engine(url, connect_args={"timeout": _SECONDS_TO_WAIT_FOR_A_WRITER}, **pool)
        event.listen(engine, "connect", _prepare_sqlite)
        event.listen(engine, "begin", _begin_sqlite)
        return cls(engine)

    @classmethod
    def on_server(cls, url: str, process: str) -> Self:
        from fleetbid.runtime.postgres import pool_size_of, postgres_engine

        return cls(postgres_engine(url, f"fleetbid {process} {os.getpid()}", pool_size_of(process)))

    @contextmanager
    def alone(self, name: str) -> Iterator[bool]:
        """True in one process at a time, without holding up anyone's writes."""
        with self.reading() as session:
            yield try_lock(session, name)

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        """Commits at the end, or stores nothing."""
        with Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with Session(self.engine) as session:
            yield session

    def close(self) -> None:
        self.engine.dispose()


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}").close()


def _begin_sqlite(connection: Connection) -> None:
    """A writer takes the lock at once. Taken at its first write, it would fail if another had written since."""
    if connection.get_execution_options().get("writes"):
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        # This cannot fail, so it needs none of SQLAlchemy's handling, which takes as long as a small query.
        connection.connection.execute("BEGIN").close()
