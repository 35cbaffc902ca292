"""The read-only, as-of view of the stored series. Market data alone writes them, and owns their migrations."""

from datetime import datetime

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Index
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.runtime.columns import SERIAL, Array, Moment
from fleetbid.series.history import History, MarketView
from fleetbid.time import Period


class ChunkRow(SQLModel, table=True):
    """Some weeks of one series' revisions from one import. A row for each value would be far slower to read."""

    __tablename__ = "market_data_chunks"
    __table_args__ = (Index(None, "series", "ends_at"),)
    model_config = {"arbitrary_types_allowed": True}

    number: int | None = Field(default=None, primary_key=True, sa_type=SERIAL)
    series: str
    source: str
    starts_at: datetime = Field(sa_type=Moment)
    ends_at: datetime = Field(sa_type=Moment)
    imported_at: datetime = Field(sa_type=Moment)
    revisions: NDArray[np.void] = Field(sa_type=Array)


def stored_history(session: Session, name: str, period: Period) -> History:
    """At least the revisions that overlap `period`."""
    chunks = session.exec(
        select(col(ChunkRow.revisions))
        .where(ChunkRow.series == name, ChunkRow.ends_at > period.start, ChunkRow.starts_at < period.end)
        .order_by(col(ChunkRow.number))
    )
    return History.joined(name, chunks.all())


def stored_view(session: Session, moment: datetime) -> MarketView:
    return MarketView(moment, lambda name, period: stored_history(session, name, period))
