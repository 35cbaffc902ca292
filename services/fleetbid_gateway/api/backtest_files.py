"""The tables and the report of a backtest. They are stored apart from its result, which each look at a job reads."""

import json
import zlib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from plotly.offline import get_plotlyjs
from sqlmodel import Session

from fleetbid.errors import ConflictError
from fleetbid.runtime.access import STAFF, allow
from fleetbid.runtime.web import Calling, Page, Paging, Reading
from fleetbid.tables.writer import plain, write_csv
from fleetbid_gateway.api.backtests import BACKTESTS
from fleetbid_gateway.store import JobFileRow

router = APIRouter(tags=["backtests"])

TableName = Literal["orders", "outcomes", "quarter-hours", "payouts"]
_ONE = f"{BACKTESTS.path}/{{backtest_id}}"
_NOT_DONE: dict[int | str, dict[str, Any]] = {409: {"$ref": "#/components/responses/409"}}
_PLOTLY = "<script>\0</script>"
"""Stands for Plotly's script, which is 5 MB and the same in every report."""


def keep_files(session: Session, folder: str, tables: Mapping[TableName, Sequence[Sequence[Any]]], report: str) -> None:
    """Each table begins with its header. A job that runs again replaces its files."""
    files = {"report.html": report.replace(f"<script>{get_plotlyjs()}</script>", _PLOTLY, 1).encode()}
    for name, rows in tables.items():
        files[f"{name}.csv"] = write_csv(rows)
        files[f"{name}.json"] = json.dumps(rows, default=_as_text, allow_nan=False).encode()
    for file_name, content in files.items():
        session.merge(JobFileRow(folder=folder, name=file_name, packed=zlib.compress(content)))


def _as_text(value: object) -> str:
    return f"{value:f}" if isinstance(value, Decimal) else str(plain(value))


def _file(session: Session, caller: Calling, backtest_id: str, name: str) -> bytes:
    job = BACKTESTS.find(session, caller, backtest_id)
    if job.result is None:
        raise ConflictError(f"the backtest is {job.state}; only one that is done has files")
    if (row := session.get(JobFileRow, (json.loads(job.result).get("folder", ""), name))) is None:
        raise ConflictError("the backtest was run by a release that kept no files; run it again")
    return zlib.decompress(row.packed)


def _download(content: bytes, name: str, media_type: str) -> Response:
    return Response(content, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=media_type)


@router.get(f"{_ONE}/report", response_class=Response, responses={200: {"content": {"text/html": {}}}, **_NOT_DONE})
@allow(*STAFF)
def download_backtest_report(backtest_id: str, caller: Calling, session: Reading) -> Response:
    """The page of `--report`, as a file that needs no server."""
    page = _file(session, caller, backtest_id, "report.html").decode()
    return _download(
        page.replace(_PLOTLY, f"<script>{get_plotlyjs()}</script>", 1).encode(), "report.html", "text/html"
    )


def _add_table(name: TableName, description: str) -> None:
    @router.get(
        f"{_ONE}/{name}",
        name=f"list_backtest_{name.replace('-', '_')}",
        description=f"{description} As CSV it comes whole.",
        response_model=Page[dict[str, Any]],
        responses={200: {"content": {"text/csv": {}}}, **_NOT_DONE},
    )
    @allow(*STAFF)
    def list_rows(
        backtest_id: str,
        caller: Calling,
        paging: Paging,
        kind: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
    ) -> Page[dict[str, Any]] | Response:
        content = _file(paging.session, caller, backtest_id, f"{name}.{kind}")
        if kind == "csv":
            return _download(content, f"{name}.csv", "text/csv")
        header, *rows = json.loads(content)
        page = paging.part_of(rows)
        return Page(items=[dict(zip(header, row, strict=True)) for row in page.items], next_offset=page.next_offset)


_add_table("orders", "Each order as submitted, as `--orders` writes it.")
_add_table("outcomes", "Each order with its reasons, its fills and its revenue.")
_add_table("quarter-hours", "The price and its forecast, the net output, each reserve held, and the charge at the end.")
_add_table("payouts", "The owners' payouts, as `--payouts` writes them.")
