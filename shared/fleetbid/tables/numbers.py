"""Numbers as they are written in German and in English."""

import math
import re
import unicodedata
from collections.abc import Iterable

from fleetbid.tables.options import DecimalMark
from fleetbid.tables.text import key_of

MISSING = frozenset(("", "-", "\u2013", "\u2014", "n/e", "n/a", "n.a.", "n.e.", "na", "null", "#n/a", "#nv"))

_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"[+-]?((\d+|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII),
    ",": re.compile(r"[+-]?((\d+|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?|,\d+)([eE][+-]?\d+)?", re.ASCII),
}
_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
_UNIT = re.compile(r"(?:^|_)((?:(?:eur|ct|euro)_)?[kmg]wh?(?:_h)?|m?hz|eur$)(?=_|$)")
_NEGATIVE_IN_ACCOUNTS = re.compile(r"\(([^()-]+)\)|([^()-]+)-")
_WITH_UNIT = re.compile(r"(.*\d) ?([A-Za-z€][A-Za-z€/]*)")


def unit_in(key: str) -> str | None:
    """The unit in a column's name, such as `eur_mwh`."""
    units = _UNIT.findall(key.replace("_per_", "_"))
    return units[0].replace("euro", "eur") if units else None


def tidy(cell: str, unit: str | None = None) -> str:
    """Without typography, and without the column's own unit."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
        cell = cell.removeprefix("€").strip() if unit and unit.startswith("eur") else cell
    if unit == "eur" and (match := _NEGATIVE_IN_ACCOUNTS.fullmatch(cell)):
        return "-" + tidy(match[1] or match[2], unit)
    if unit and not cell[-1:].isdigit() and (match := _WITH_UNIT.fullmatch(cell)):
        typed = key_of(match[2])
        return match[1] if typed == unit or (typed == "eur" and unit.startswith("eur_")) else cell
    return cell


def parse_number(text: str, mark: DecimalMark) -> float | None:
    if not _FORMS[mark].fullmatch(text):
        return None
    value = float(text.translate(_PLAIN[mark]))
    return value if math.isfinite(value) else None


def marks_shown(texts: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks of those texts that are a number in one spelling only. `1.234` shows none."""
    shown: set[DecimalMark] = set()
    for text in texts:
        point, comma = _FORMS["."].fullmatch(text), _FORMS[","].fullmatch(text)
        if bool(point) != bool(comma):
            shown.add("." if point else ",")
    return shown
