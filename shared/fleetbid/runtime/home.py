"""Whether a home is live or a rehearsal. It is the one or the other for good, from its first `serve`."""

from datetime import datetime

from sqlmodel import Field, Session, SQLModel

from fleetbid.runtime.columns import Moment


class HomeRow(SQLModel, table=True):
    """There is at most one."""

    __tablename__ = "runtime_home"

    id: str = Field(default="home", primary_key=True)
    rehearsal_at: datetime | None = Field(sa_type=Moment)
    """The time on the rehearsal's clock. None in a live home."""


def home_row(session: Session) -> HomeRow | None:
    return session.get(HomeRow, "home")
