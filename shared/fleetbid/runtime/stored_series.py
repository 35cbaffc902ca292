"""The read-only, as-of view of the stored series. Market data alone writes them, and owns their migrations."""

from collections.abc import Callable
from contextlib import nullcontext
from datetime import datetime
from functools import partial
from threading import Lock
from typing import TypeVar

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray
from sqlalchemy import Index, bindparam
from sqlmodel import Field, Session, SQLModel, col, func, select

from fleetbid.runtime.columns import SERIAL, Array, Moment
from fleetbid.runtime.database import Database
from fleetbid.series.history import History, MarketView
from fleetbid.time import Period, to_seconds

Result = TypeVar("Result")


class ChunkRow(SQLModel, table=True):
    """A few thousand of one series' revisions from one source. A row for each value would be far slower to read."""

    __tablename__ = "market_data_chunks"
    __table_args__ = (Index(None, "series", "ends_at"),)
    model_config = {"arbitrary_types_allowed": True}

    number: int | None = Field(default=None, primary_key=True, sa_type=SERIAL)
    series: str
    source: str
    starts_at: datetime = Field(sa_type=Moment)
    ends_at: datetime = Field(sa_type=Moment)
    imported_at: datetime = Field(sa_type=Moment)
    first_known_at: datetime = Field(sa_type=Moment)
    digest: str
    """Of `revisions`, so that a reader can tell whether it has read them before."""
    revisions: NDArray[np.void] = Field(sa_type=Array)


_MOST_CACHED_REVISIONS, _MOST_CACHED_HISTORIES = 2_000_000, 256
_cache: LRUCache[tuple[str, ...], History] = LRUCache(
    _MOST_CACHED_REVISIONS, lambda history: max(len(history.revisions), _MOST_CACHED_REVISIONS / _MOST_CACHED_HISTORIES)
)
"""By the series' name and its chunks' digests."""
_cache_lock = Lock()
_DIGESTS = (
    select(ChunkRow.digest)
    .where(ChunkRow.series == bindparam("name"))
    .where(col(ChunkRow.ends_at) > bindparam("start"), col(ChunkRow.starts_at) < bindparam("end"))
    .order_by(col(ChunkRow.number))
)
_CHUNKS = _DIGESTS.add_columns(col(ChunkRow.revisions))


def stored_history(session: Session, name: str, period: Period) -> History:
    """At least the revisions that overlap `period`."""
    session.flush()
    wanted = {"name": name, "start": period.start, "end": period.end}
    key = name, *session.connection().scalars(_DIGESTS, wanted)
    with _cache_lock:
        if key in _cache:
            return _cache[key]
    chunks = session.connection().execute(_CHUNKS, wanted).all()
    history = History.joined(name, [revisions for _, revisions in chunks])
    if len(history.revisions) <= _MOST_CACHED_REVISIONS:
        with _cache_lock:
            _cache[name, *(digest for digest, _ in chunks)] = history
    return history


def _first_known(session: Session) -> dict[str, int]:
    query = select(ChunkRow.series, func.min(ChunkRow.first_known_at)).group_by(col(ChunkRow.series))
    return {name: to_seconds(moment) for name, moment in session.exec(query)}


def _read(source: Session | Database, read: Callable[..., Result], *arguments: object) -> Result:
    with nullcontext(source) if isinstance(source, Session) else source.reading() as session:
        return read(session, *arguments)


def stored_view(source: Session | Database, moment: datetime) -> MarketView:
    """A view of the database outlives any transaction, because each of its reads has a session of its own."""
    return MarketView(moment, partial(_read, source, stored_history), partial(_read, source, _first_known))
