"""The rows of a workbook's sheets."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from functools import reduce
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fleetbid.errors import InputError
from fleetbid.tables import limits
from fleetbid.tables.archives import read_member, refusing_damage
from fleetbid.tables.text import OtherFormatError

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br\s*=\s*["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")


class Number(str):
    """A cell that the workbook holds as a number."""

    __slots__ = ()


def sheets_of(content: bytes, source: str) -> Iterator[tuple[int, Iterator[tuple[int, list[str]]]]]:
    """Each visible sheet's position, and its rows with their numbers."""
    _check_size(content, source)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for position, about in enumerate(workbook.sheets_metadata):
            if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet:
                sheet = workbook.get_sheet_by_index(position)
                rows = enumerate(sheet.to_python(), 1 + (sheet.start or (0, 0))[0])
                yield position, ((number, [_text(cell) for cell in row]) for number, row in rows)
    except (CalamineError, ValueError, OverflowError) as error:
        raise InputError(f"{source}: the workbook cannot be read ({error})") from error


def _check_size(content: bytes, source: str) -> None:
    """A sheet is read as a full rectangle, so one far-off cell could ask for all the memory there is."""
    with refusing_damage(source, "workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise OtherFormatError(f"{source}: this is an office document but no XLSX workbook; save it as XLSX or CSV")
        cells = 0
        for member in archive.infolist():
            columns, height = {b"A"}, 0
            for match in _FILLED_CELL.finditer(read_member(archive, member)):
                columns.add(match[1][:4])
                height = max(height, int(match[2][:12]))
            width = max(reduce(lambda total, letter: total * 26 + letter % 32, name, 0) for name in columns)
            limits.require_within(source, width, limits.MOST_COLUMNS, "columns")
            limits.require_within(source, height, limits.MOST_ROWS, "rows")
            limits.require_within(source, cells := cells + width * height, limits.MOST_CELLS, "cells")


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        # Spreadsheets keep 15 digits; what lies beyond is noise from their sums.
        return Number(f"{cell:.15g}")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
