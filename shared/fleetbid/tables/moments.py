"""Dates and times in their many spellings, a whole column at once.

Cells are grouped by their shape, which is the text with each digit as 9. A column has few shapes, so each is matched
once and its digits are then read from the same places in all its cells.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetbid.series.catalogue import wall_clock
from fleetbid.time import DAY_SECONDS, HOUR_SECONDS, Seconds

Cells = NDArray[Any]
"""Of NumPy's `StringDType`."""

NO_OFFSET = 1_000_000
SKIPPED = -1
"""Stands for a local time that the clocks skip in spring."""
UNCERTAIN = -2
"""Stands for a time of the repeated autumn hour that could be either."""
EARLIEST, LATEST = 631_152_000, 4_102_444_800
"""The years 1990 to 2099."""
_WINTER, _SUMMER = HOUR_SECONDS, 2 * HOUR_SECONDS
ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": _WINTER, "mez": _WINTER, "cest": _SUMMER, "mesz": _SUMMER}

_LONGEST = 48
_BLOCK_ROWS = 100_000
_EPOCH_AS_SERIAL = 25_569
_MONTHS = {
    name: number
    for names in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "jän feb mär apr mai jun jul aug sep okt nov dez",
        "jan feb mrz",
    )
    for number, name in enumerate(re.findall(r"\w+", names), 1)
}
_TIME = (
    r"(?P<hour>99?):(?P<minute>99)(:(?P<second>99)([.,](?P<fraction>9{1,9}))?)?( ?(?P<half>[ap])\.?m\.?| uhr)?"
    rf" ?\(?(?P<zone>{'|'.join(ZONES)})?((?P<sign>[+-])(?P<zone_hour>99?)(:?(?P<zone_minute>99))?)?\)?"
)
_YEAR = "(?P<year>9999|99)"
_FORMS = [
    re.compile(rf"{date}((t|[ ,;_]+){_TIME})?")
    for date in (
        r"(?P<year>9999)[-/.](?P<month>99?)[-/.](?P<day>99?)",
        rf"(?P<day>99?)\. ?(?P<month>99?)\. ?{_YEAR}",
        rf"(?P<first>99?)[/-](?P<then>99?)[/-]{_YEAR}",
        rf"(?P<name>[a-zä]{{3,9}})\.? (?P<day>99?),? {_YEAR}",
        rf"(?P<day>99?)\.?[ -](?P<name>[a-zä]{{3,9}})\.?[ -]{_YEAR}",
        r"(?P<year>9999)(?P<month>99)(?P<day>99)",
    )
] + [
    re.compile(r"(?P<year>9999)(?P<month>99)(?P<day>99)t?(?P<hour>99)(?P<minute>99)(?P<second>99)?(?P<zone>z)?"),
    re.compile(r"(?P<serial>99999)([.,](?P<fraction>9{1,9})9*)?"),
    re.compile(r"(?P<epoch>9{10})(999)?"),
]
_CLOCK_FORMS = [
    re.compile(rf"(9999-99-99[t ])?{_TIME}"),
    re.compile(r"(?P<serial>9)([.,](?P<fraction>9{1,9})9*)?"),
]
SLASHED = re.compile(r"(?<![\d/.-])(\d\d?)[/-](\d\d?)[/-](\d{4}|\d\d)(?![\d/])", re.ASCII)


@dataclass(frozen=True)
class Clocks:
    """What the cells say, before any time zone is assumed."""

    wall: Seconds
    offsets: Seconds
    """`NO_OFFSET` where the cell has none."""
    valid: NDArray[np.bool_]


def parse_moments(cells: Cells, day_first: Callable[[], bool] = lambda: True, *, time_only: bool = False) -> Clocks:
    forms = _CLOCK_FORMS if time_only else _FORMS
    clocks = Clocks(np.zeros(len(cells), np.int64), np.full(len(cells), NO_OFFSET), np.zeros(len(cells), bool))
    for first in range(0, len(cells), _BLOCK_ROWS):
        block = cells[first : first + _BLOCK_ROWS]
        width = int(np.clip(np.strings.str_len(block).max(), 1, _LONGEST))
        codes = block.astype(f"U{width}").view(np.uint32).reshape(-1, width)
        shapes = np.where((codes >= ord("0")) & (codes <= ord("9")), np.uint32(ord("9")), codes)
        changes = np.append(True, (shapes[1:] != shapes[:-1]).any(axis=1))
        kinds, kind_of_run = np.unique(shapes[changes].view(f"U{width}").ravel(), return_inverse=True)
        kind_of_row = kind_of_run[np.cumsum(changes) - 1]
        for kind, shape in enumerate(kinds.tolist()):
            shape = re.sub(r"\s", " ", shape.lower())
            if not (match := next(filter(None, (form.fullmatch(shape) for form in forms)), None)):
                continue
            rows = np.flatnonzero(kind_of_row == kind)
            wall, offsets, valid = _Fields(match, codes[rows]).read(day_first)
            clocks.wall[first + rows], clocks.offsets[first + rows], clocks.valid[first + rows] = wall, offsets, valid
    return clocks


class _Fields:
    """The parts of cells that have one shape."""

    def __init__(self, match: re.Match[str], codes: NDArray[np.uint32]) -> None:
        self._match, self._codes = match, codes
        self._has = {name: text for name, text in match.groupdict().items() if text}

    def __getitem__(self, name: str) -> Seconds:
        start, end = self._match.span(name) if name in self._has else (0, 0)
        digits = self._codes[:, start:end].astype(np.int64) - ord("0")
        return np.asarray(digits @ 10 ** np.arange(end - start)[::-1], np.int64)

    def read(self, day_first: Callable[[], bool]) -> tuple[Any, Any, Any]:
        if "epoch" in self._has:
            return self["epoch"], 0, True
        places = len(self._has.get("fraction", ""))
        fraction = self["fraction"] / 10**places
        if "serial" in self._has:
            # A spreadsheet counts days. With few decimals only the minute is certain.
            step = 1 if places > 6 else 60
            days = self["serial"] - (_EPOCH_AS_SERIAL if len(self._has["serial"]) > 1 else 0)
            return days * DAY_SECONDS + np.rint(fraction * DAY_SECONDS / step).astype(np.int64) * step, NO_OFFSET, True
        hour, valid = self["hour"], (self["minute"] < 60) & (self["second"] < 60)
        if "half" in self._has:
            hour, valid = hour % 12 + 12 * (self._has["half"] == "p"), valid & (hour <= 12)
        wall = hour * HOUR_SECONDS + self["minute"] * 60 + self["second"] + (fraction >= 0.5)
        valid &= (wall <= DAY_SECONDS) & (self["zone_hour"] <= 14) & (self["zone_minute"] < 60)
        if "year" in self._has:
            days, real = self._days(day_first)
            wall, valid = wall + days * DAY_SECONDS, valid & real
        if "sign" in self._has:
            offsets = self["zone_hour"] * HOUR_SECONDS + self["zone_minute"] * 60
            return wall, -offsets if self._has["sign"] == "-" else offsets, valid
        return wall, ZONES.get(self._has.get("zone", ""), NO_OFFSET), valid

    def _days(self, day_first: Callable[[], bool]) -> tuple[Seconds, NDArray[np.bool_]]:
        year, month, day = self["year"], self["month"], self["day"]
        if len(self._has["year"]) == 2:
            year = year + np.where(year < 90, 2000, 1900)
        if "name" in self._has:
            month = month + _MONTHS.get(self._has["name"][:3], 0)
        if "first" in self._has:
            day, month = (self["first"], self["then"]) if day_first() else (self["then"], self["first"])
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        return days.astype(np.int64), (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)


def shows_day_first(dates: Iterable[tuple[int, int, int]]) -> bool | None:
    """Whether dates like 01/02/2024 begin with the day: one is above 12, or only one order gives a run of days."""
    parts = np.array(sorted(set(dates))).reshape(-1, 3)
    first, then, year = parts.T
    if (first > 12).any() or (then > 12).any() or (first == then).all():
        return bool((first > 12).sum() >= (then > 12).sum())
    if len(parts) > 1 and np.ptp(year) == 0:
        for day_first, day, month in (True, first, then), (False, then, first):
            if np.ptp(month) == 0 and np.ptp(day) == len(parts) - 1:
                return day_first
    return None


def berlin_offsets(moments: Seconds) -> Seconds:
    return wall_clock(moments) - moments


def from_berlin(wall: Seconds) -> Seconds:
    """Times without an offset. In the repeated hour, the one that stands first in the file is the earlier."""
    in_summer, in_winter = (berlin_offsets(wall - offset) == offset for offset in (_SUMMER, _WINTER))
    moments = np.where(in_summer, wall - _SUMMER, np.where(in_winter, wall - _WINTER, SKIPPED))
    repeated = np.flatnonzero(in_summer & in_winter)
    if (np.diff(wall) < 0).sum() > (np.diff(wall) > 0).sum():
        repeated = repeated[::-1]
    for day in np.unique(wall[repeated] // DAY_SECONDS):
        rows = repeated[wall[repeated] // DAY_SECONDS == day]
        _, firsts, time_of_row, counts = np.unique_all(wall[rows])
        later = firsts[time_of_row] != np.arange(len(rows))
        moments[rows[later]] += HOUR_SECONDS
        once = counts[time_of_row] == 1
        # A time that stands once is placed by whether the clock has gone back before it, if the file shows that.
        turns = np.flatnonzero(np.diff(wall[rows]) < 0)
        if len(turns) == 1:
            moments[rows[once & (np.arange(len(rows)) > turns[0])]] += HOUR_SECONDS
        else:
            moments[rows[once]] = UNCERTAIN
    return moments
