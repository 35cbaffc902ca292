"""Writes series. Their table is `fleetbid.runtime.stored_series.ChunkRow`, which every service may read."""

import hashlib
from datetime import datetime

import numpy as np
from sqlmodel import Session, col, func, select

from fleetbid.errors import InputError
from fleetbid.markets.rules import RuleBook
from fleetbid.runtime.stored_series import ChunkRow, stored_history
from fleetbid.series.history import History
from fleetbid.series.values import Series
from fleetbid.time import END_OF_TIME, Period, from_seconds
from fleetbid_market_data.core.merge import Dataset
from fleetbid_market_data.core.readings import Reading

_CHUNK_SECONDS = 64 * 86_400


def store_history(session: Session, dataset: Dataset, rules: RuleBook, now: datetime) -> None:
    """Stores each new value as known from its publication time. A value that is stored already must agree."""
    for reading in dataset.readings:
        series = _new_values(session, reading)
        revisions = History.published(reading.series, rules).revisions
        revisions = revisions[np.isin(revisions["start"], series.starts)]
        for part in np.split(revisions, np.flatnonzero(np.diff(revisions["start"] // _CHUNK_SECONDS)) + 1):
            if len(part):
                session.add(
                    ChunkRow(
                        series=series.name,
                        source=reading.source,
                        starts_at=from_seconds(part["start"][0]),
                        ends_at=from_seconds(part["end"][-1]),
                        imported_at=now,
                        first_known_at=from_seconds(part["known_at"].min()),
                        digest=hashlib.sha256(part.tobytes()).hexdigest()[:32],
                        revisions=part,
                    )
                )


def _new_values(session: Session, reading: Reading) -> Series:
    series = reading.series
    stored = stored_history(session, series.name, series.span).as_of(END_OF_TIME, series.span)
    overlapping = np.searchsorted(stored.starts, series.ends) > np.searchsorted(stored.ends, series.starts, "right")
    for index in np.flatnonzero(overlapping & (stored.covering(series.starts, series.ends) != series.values))[:1]:
        raise InputError(
            f"{reading.place(index)}: {series.name} is {series.values[index]:g}, but FLEETBID_HOME holds another "
            "value for that time; use another home for other data"
        )
    return series.select(~overlapping)


def stored_spans(session: Session) -> dict[str, Period]:
    spans = select(ChunkRow.series, func.min(ChunkRow.starts_at), func.max(ChunkRow.ends_at))
    rows = session.exec(spans.group_by(col(ChunkRow.series)).order_by(col(ChunkRow.series)))
    return {name: Period(start, end) for name, start, end in rows}
