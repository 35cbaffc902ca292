"""The publishers' tables. Each module here is a `Layout`, and is picked up by itself."""

import re
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Protocol, cast

from fleetbid.tables import Table
from fleetbid_market_data.core.readings import Reading


class Layout(Protocol):
    PUBLISHER: str
    HEADERS: Sequence[Sequence[str]]
    """Each form of its header, as patterns that must all match a column's name. No two layouts share a header."""

    def read(self, table: Table) -> list[Reading]:
        """The table has at least one row. Raises `NotOursError` to say what it holds instead."""


@cache
def layouts() -> list[Layout]:
    return [cast(Layout, import_module(f"{__name__}.{module.name}")) for module in iter_modules(__path__)]


def layout_of(header: Sequence[str]) -> Layout | None:
    def has(pattern: str) -> bool:
        return any(map(re.compile(pattern).fullmatch, header))

    return next((layout for layout in layouts() for form in layout.HEADERS if all(map(has, form))), None)
