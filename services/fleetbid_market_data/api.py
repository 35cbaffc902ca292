"""Routes for the stored series."""

from datetime import date, datetime
from itertools import compress
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response, status
from pydantic import BaseModel
from pydantic.json_schema import SkipJsonSchema

from fleetbid.errors import InputError
from fleetbid.runtime.access import OPERATOR, STAFF, Caller, Role, allow
from fleetbid.runtime.stored_series import stored_history
from fleetbid.runtime.uploads import UPLOAD_BODY, Uploads
from fleetbid.runtime.web import Calling, Day, Page, Paging, Running, require_days
from fleetbid.tables import ReadOptions
from fleetbid.time import END_OF_TIME, Period, day_period, from_seconds
from fleetbid_market_data.core.coverage import Coverage
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.recognition import read_together
from fleetbid_market_data.core.revisions import Arrival
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_market_data.store import coverage, revisions_during, store_arrival, stored_spans

router = APIRouter(tags=["market data"])

_MOST_DAYS = 731


class ImportView(BaseModel):
    new: dict[str, int]
    revised: dict[str, int]
    warnings: list[str]


class RevisionView(BaseModel):
    period: Period
    value: float
    known_at: datetime
    source: str


def _may_see(caller: Caller, name: str) -> bool:
    """A site's meter values are no market data, so only the operator, who has imported them, sees them."""
    return caller.organisation == OPERATOR or not name.startswith("site_")


def _days(day: date | None, first_day: date | None, last_day: date | None) -> Period:
    if day and not (first_day or last_day):
        return day_period(day)
    if day or not (first_day and last_day):
        raise InputError("give either day, or first_day and last_day")
    require_days(first_day, last_day, _MOST_DAYS)
    return day_period(first_day, last_day)


@router.get("/series")
@allow(*STAFF)
def list_series(caller: Calling, paging: Paging, runtime: Running) -> Page[Coverage]:
    """Each stored series' span, gaps and freshness."""
    stored = coverage(paging.session, runtime.clock(), runtime.rules)
    return paging.part_of([one for one in stored if _may_see(caller, one.name)])


@router.post("/series", openapi_extra=UPLOAD_BODY)
@allow(Role.ADMIN, operator_only=True)
def import_files(
    files: Uploads,
    runtime: Running,
    read_as: Annotated[list[str] | None, Query(description="Settles a doubt about a file, as --read-as does")] = None,
    again: Annotated[bool, Query(description="Make values current again that have been revised since")] = False,
) -> ImportView:
    """Stores all of the market files or nothing, and counts the values by series."""
    dataset = merge(*read_together(files, ReadOptions.parse(read_as or ())))
    with runtime.database.transaction() as session:
        stored = store_arrival(session, dataset, runtime.rules, Arrival(runtime.clock(), restates=again))
    return ImportView(new=stored.new, revised=stored.revised, warnings=stored.warnings)


@router.get("/series/{name}", response_model=Page[RevisionView], responses={200: {"content": {"text/csv": {}}}})
@allow(*STAFF)
def list_revisions(
    name: Annotated[str, Path(examples=["day_ahead_eur_mwh"])],
    caller: Calling,
    paging: Paging,
    runtime: Running,
    day: Annotated[Day | SkipJsonSchema[None], Query(description="One delivery day")] = None,
    first_day: Day | None = None,
    last_day: Annotated[Day | None, Query(description="Included")] = None,
    kind: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
) -> Page[RevisionView] | Response:
    """Every revision of some days' values, with its source and the time at which it became known.

    As CSV, a series file with the newest of each value, in one piece.
    """
    period = _days(day, first_day, last_day)
    if name not in stored_spans(paging.session) or not _may_see(caller, name):
        raise HTTPException(status.HTTP_404_NOT_FOUND, f"no series named {name!r} is stored")
    if kind == "csv":
        now = runtime.clock() if runtime.is_rehearsal else END_OF_TIME
        content = write_series_file([stored_history(paging.session, name, period).as_of(now, period)])
        return Response(
            content, headers={"Content-Disposition": 'attachment; filename="series.csv"'}, media_type="text/csv"
        )
    rows, sources = revisions_during(paging.session, name, period)
    if runtime.is_rehearsal:
        known = rows["known_at"] <= runtime.clock().timestamp()
        rows, sources = rows[known], list(compress(sources, known))
    wanted = slice(paging.offset, paging.offset + paging.limit)
    items = [
        RevisionView(period=Period.of_seconds(start, end), value=value, known_at=from_seconds(known_at), source=source)
        for (start, end, known_at, value), source in zip(rows[wanted].tolist(), sources[wanted], strict=True)
    ]
    return Page(items=items, next_offset=wanted.stop if wanted.stop < len(rows) else None)
