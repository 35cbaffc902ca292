"""Writes CSV that spreadsheets open safely: text stays text, even if it looks like a formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import datetime

from fleetbid.time import format_utc

Rows = Iterable[Sequence[object]]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(rows: Rows) -> bytes:
    """Text that begins like a formula gets an apostrophe before it."""

    def cell(value: object) -> object:
        if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
            return f"'{value}"
        return str(value).lower() if isinstance(value, bool) else plain(value)

    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue().encode()


def plain(value: object) -> object:
    return format_utc(value) if isinstance(value, datetime) else value
