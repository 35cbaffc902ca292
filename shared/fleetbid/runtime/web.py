"""What the services' routes share: a session for each request, filters and paging."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from datetime import date
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query, Request
from pydantic import BaseModel
from sqlmodel import Session, select
from sqlmodel.sql.expression import SelectOfScalar

from fleetbid.runtime.service import Runtime

MOST_ITEMS = 1000

Item = TypeVar("Item")
Row = TypeVar("Row")


def _session(request: Request) -> Iterator[Session]:
    with request.app.state.runtime.database.reading() as session:
        yield session


def _transaction(request: Request) -> Iterator[Session]:
    with request.app.state.runtime.database.transaction() as session:
        yield session


def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


Reading = Annotated[Session, Depends(_session)]
Writing = Annotated[Session, Depends(_transaction, scope="function")]
"""Commits before the reply is sent, or stores nothing."""
Running = Annotated[Runtime, Depends(_runtime)]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next_offset: int | None
    """The `offset` of the next page, or null on the last."""


@dataclass(frozen=True)
class _Paging:
    session: Reading
    limit: Annotated[int, Query(ge=1, le=MOST_ITEMS)] = 100
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0

    def page(self, query: SelectOfScalar[Row], present: Callable[[Row], Item]) -> Page[Item]:
        """`query` must have a fixed order."""
        rows = self.session.exec(query.offset(self.offset).limit(self.limit + 1)).all()
        more = len(rows) > self.limit
        return Page(
            items=list(map(present, rows[: self.limit])), next_offset=self.offset + self.limit if more else None
        )


@dataclass(frozen=True)
class _PoolAndDay:
    pool_id: Annotated[str | None, Query(description="Only this pool", pattern=r"^[A-Za-z0-9_-]+$")] = None
    day: Annotated[date | None, Query(description="Only this delivery day")] = None

    def select(self, table: type[Row]) -> SelectOfScalar[Row]:
        """The matching rows of a table that has the columns `pool_id` and `day`."""
        return select(table).filter_by(**{name: value for name, value in asdict(self).items() if value})


Paging = Annotated[_Paging, Depends()]
PoolAndDay = Annotated[_PoolAndDay, Depends()]
