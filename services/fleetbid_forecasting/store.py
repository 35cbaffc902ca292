"""Each forecast as it was issued, what it earned, and every version of the trained models."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from threading import Lock

from cachetools import LRUCache, cached
from sqlalchemy import Index, LargeBinary
from sqlmodel import Field, Session, SQLModel, col, select

from fleetbid.forecasts import Forecast
from fleetbid.markets.calendar import Gate
from fleetbid.runtime.columns import Document, Moment
from fleetbid.runtime.database import Database, lock
from fleetbid.runtime.stored_series import ChunkRow
from fleetbid_forecasting.core.versions import Trained, Version

_MOST_LOADED_MODELS = 128


class ForecastRow(SQLModel, table=True):
    __tablename__ = "forecasting_forecasts"
    __table_args__ = (Index(None, "day", "pool_id"),)

    pool_id: str = Field(primary_key=True)
    gate_id: str = Field(primary_key=True)
    day: date
    gate: Gate = Field(sa_type=Document(Gate))
    forecast: Forecast = Field(sa_type=Document(Forecast))
    earned_eur: dict[str, Decimal] = Field(default_factory=dict, sa_type=Document(dict[str, Decimal]))
    """By series, once the gate has cleared."""


class ModelRow(SQLModel, table=True):
    __tablename__ = "forecasting_models"

    id: str = Field(primary_key=True)
    series: str
    trained_as_of: datetime = Field(sa_type=Moment)
    version: Version = Field(sa_type=Document(Version))
    content: bytes = Field(sa_type=LargeBinary)


def forecasts_of(session: Session, pool_id: str) -> list[tuple[Gate, Forecast]]:
    """In the order in which the gates closed."""
    rows = session.exec(select(ForecastRow).where(ForecastRow.pool_id == pool_id))
    return [(row.gate, row.forecast) for row in sorted(rows, key=lambda row: (row.gate.closes_at, row.gate_id))]


def digests_known_at(session: Session, moment: datetime) -> tuple[str, ...]:
    """They change whenever the market data does that was known then."""
    known = select(ChunkRow.digest).where(ChunkRow.first_known_at <= moment)
    return tuple(session.exec(known.order_by(col(ChunkRow.number))))


@cached(LRUCache(_MOST_LOADED_MODELS), key=lambda _, version_id: version_id, lock=Lock())
def _load(session: Session, version_id: str) -> Trained:
    return Trained.from_bytes(session.get_one(ModelRow, version_id).content)


@dataclass(frozen=True)
class DatabaseModelStore:
    session: Session
    """It only reads, so training holds up no writer."""
    database: Database

    def get(self, version_id: str) -> Trained | None:
        """After a miss, other replicas wait for the session to end, so a model is trained once."""
        stored = select(ModelRow.id).where(ModelRow.id == version_id)
        if not self.session.exec(stored).first():
            lock(self.session, "forecasting/training")
            if not self.session.exec(stored).first():
                return None
        return _load(self.session, version_id)

    def put(self, version: Version, trained: Trained) -> None:
        series, as_of, content = version.task.series, version.trained_as_of, trained.to_bytes()
        with self.database.transaction() as session:
            session.merge(ModelRow(id=version.id, series=series, trained_as_of=as_of, version=version, content=content))
