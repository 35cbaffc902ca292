"""Each pool's offer, fills and schedule, by delivery day."""

from datetime import date

from sqlmodel import Field, SQLModel

from fleetbid.markets.orders import Fill
from fleetbid.pools import Offer, Schedule
from fleetbid.runtime.columns import Document


class DayRow(SQLModel, table=True):
    __tablename__ = "dispatch_days"

    pool_id: str = Field(primary_key=True)
    day: date = Field(primary_key=True, index=True)
    offer: Offer = Field(sa_type=Document(Offer))
    fills: tuple[Fill, ...] = Field(default=(), sa_type=Document(tuple[Fill, ...]))
    gates: tuple[str, ...] = Field(default=(), sa_type=Document(tuple[str, ...]))
    """Those that brought the fills."""
    revision: int = 0
    schedule: Schedule | None = Field(default=None, sa_type=Document(Schedule))
