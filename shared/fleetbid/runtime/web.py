"""What the services' routes share: the caller, a session for each request, filters and paging.

A dependency that does no I/O is `async`, which saves each request a change of thread.
"""

from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, Generic, TypeVar, cast

from anyio import CancelScope, CapacityLimiter, to_thread
from fastapi import Depends, HTTPException, Query, Request, status
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field
from sqlmodel import Session, col, select
from sqlmodel.sql.expression import SelectOfScalar

from fleetbid.errors import InputError
from fleetbid.pools import MOST_ID_CHARACTERS
from fleetbid.runtime.access import Caller
from fleetbid.runtime.service import Runtime

MOST_ITEMS = 1000
_FIRST_YEAR, _LAST_YEAR = 1990, 2099

Item = TypeVar("Item")
Row = TypeVar("Row")


async def in_own_thread(function: Callable[[], Item]) -> Item:
    """For what may wait for a server, and so must hold up neither the event loop nor queue for the routes' threads."""
    return await to_thread.run_sync(function, limiter=CapacityLimiter(1))


async def _session(request: Request) -> AsyncIterator[Session]:
    """It connects at its first query, in the route's own thread."""
    with request.app.state.runtime.database.reading() as session:
        try:
            yield session
        finally:
            if request.app.state.runtime.settings.database_url and session.in_transaction():
                with CancelScope(shield=True):
                    await in_own_thread(session.close)


def _transaction(request: Request) -> Iterator[Session]:
    with request.app.state.runtime.database.transaction() as session:
        yield session


async def _runtime(request: Request) -> Runtime:
    return cast(Runtime, request.app.state.runtime)


async def _caller(request: Request) -> Caller:
    return cast(Caller, request.state.caller)


async def _strategy_check(request: Request) -> Callable[[str], None]:
    return cast("Callable[[str], None]", request.app.state.require_strategy)


Reading = Annotated[Session, Depends(_session, scope="function")]
Writing = Annotated[Session, Depends(_transaction, scope="function")]
"""Commits before the reply is sent, or stores nothing."""
Running = Annotated[Runtime, Depends(_runtime)]
Calling = Annotated[Caller, Depends(_caller)]
StrategyCheck = Annotated[Callable[[str], None], Depends(_strategy_check)]
"""Refuses a name that bidding does not know, for a service that may not import bidding."""


def _in_our_years(value: date) -> date:
    if not _FIRST_YEAR <= value.year <= _LAST_YEAR:
        raise ValueError(f"it must lie in the years {_FIRST_YEAR} to {_LAST_YEAR}")
    return value


Day = Annotated[date, AfterValidator(_in_our_years)]
Time = Annotated[AwareDatetime, AfterValidator(_in_our_years)]
"""What a caller sends. A time without an offset is refused."""
PoolId = Annotated[str, Field(pattern=rf"^[A-Za-z0-9_-]{{1,{MOST_ID_CHARACTERS}}}$")]


def strict_body(example: dict[str, Any]) -> ConfigDict:
    """For the model of a request's body: it refuses unknown fields, and the API's page shows the example."""
    return ConfigDict(extra="forbid", json_schema_extra={"examples": [example]})


def require_days(first_day: date, last_day: date, most: int) -> None:
    if not 0 <= (last_day - first_day).days < most:
        raise InputError(f"from first_day to last_day must be 1 to {most} days")


def not_found(what: str) -> HTTPException:
    """The answer for what does not exist, and the same for what is another organisation's."""
    return HTTPException(status.HTTP_404_NOT_FOUND, f"there is no {what}")


def require_pool(session: Session, caller: Caller, pool_id: str) -> None:
    """For a pool that a body or a row names. The gateway itself checks a `pool_id` in the path or the query."""
    if not caller.has_pool(session, pool_id):
        raise not_found(f"pool {pool_id}")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next_offset: int | None = Field(description="The `offset` of the next page, or null on the last")


kept_query = lru_cache(maxsize=2048)
"""For a function that builds a query. Building one takes longer than running it, and clients ask the same again."""


def matching(query: SelectOfScalar[Row], **wanted: object) -> SelectOfScalar[Row]:
    """Filters by each column for which a value is given."""
    return query.filter_by(**{column: value for column, value in wanted.items() if value})


@kept_query
def _window(query: SelectOfScalar[Any], offset: int, limit: int) -> SelectOfScalar[Any]:
    return query.offset(offset).limit(limit)


@dataclass(frozen=True)
class _Paging:
    session: Session
    limit: int
    offset: int

    def page(self, query: SelectOfScalar[Row], present: Callable[[Row], Item]) -> Page[Item]:
        """`query` must have a fixed order."""
        rows = self.session.exec(_window(query, self.offset, self.limit + 1)).all()
        next_offset = self.offset + self.limit if len(rows) > self.limit else None
        return Page(items=list(map(present, rows[: self.limit])), next_offset=next_offset)

    def part_of(self, items: list[Item]) -> Page[Item]:
        end = self.offset + self.limit
        return Page(items=items[self.offset : end], next_offset=end if end < len(items) else None)


async def _paging(
    session: Reading,
    limit: Annotated[int, Query(ge=1, le=MOST_ITEMS)] = 100,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> _Paging:
    return _Paging(session, limit, offset)


@dataclass(frozen=True)
class _PoolAndDay:
    caller: Caller
    pool_id: str | None
    first_day: date | None
    last_day: date | None

    def select(self, table: type[Row]) -> SelectOfScalar[Row]:
        """The caller's matching rows of a table that has the columns `pool_id` and `day`."""
        columns: Any = table
        query = matching(select(table).where(self.caller.sees(columns.pool_id)), pool_id=self.pool_id)
        if self.first_day and self.first_day == self.last_day:
            return query.where(columns.day == self.first_day)
        if self.first_day:
            query = query.where(col(columns.day) >= self.first_day)
        return query.where(col(columns.day) <= self.last_day) if self.last_day else query


PoolFilter = Annotated[str | None, Query(description="Only this pool", pattern=r"^[A-Za-z0-9_-]+$")]


async def _pool_and_day(
    caller: Calling,
    pool_id: PoolFilter = None,
    day: Annotated[date | None, Query(description="Only this delivery day")] = None,
    first_day: Annotated[date | None, Query(description="Only from this delivery day")] = None,
    last_day: Annotated[date | None, Query(description="Only up to this delivery day, included")] = None,
) -> _PoolAndDay:
    first = max(filter(None, (day, first_day)), default=None)
    last = min(filter(None, (day, last_day)), default=None)
    return _PoolAndDay(caller, pool_id, first, last)


Paging = Annotated[_Paging, Depends(_paging)]
PoolAndDay = Annotated[_PoolAndDay, Depends(_pool_and_day)]
