"""What a user says about files that can be read in more than one way."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self

from fleetbid.errors import InputError
from fleetbid.series.catalogue import SERIES_NAMES

DecimalMark = Literal[".", ","]

_WORDS: dict[str, tuple[str, Any]] = {
    "decimal-point": ("decimal_mark", "."),
    "decimal-comma": ("decimal_mark", ","),
    "day-first": ("day_first", True),
    "month-first": ("day_first", False),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each only settles a doubt: what a file shows by itself always stands."""

    decimal_mark: DecimalMark | None = None
    day_first: bool | None = None
    encoding: str | None = None
    series: str | None = None
    """What a download holds that does not name its content."""

    @classmethod
    def parse(cls, texts: Iterable[str]) -> Self:
        """From the values of `--read-as`."""
        chosen: dict[str, Any] = {}
        for word in (word.strip().lower() for text in texts for word in text.split(",")):
            field, value = _WORDS.get(word) or (("series", word) if word in SERIES_NAMES else _encoding(word))
            if chosen.setdefault(field, value) != value:
                raise InputError(f"--read-as has {word!r}, which contradicts an earlier value")
        return cls(**chosen)


def is_encoding(name: str) -> bool:
    try:
        return b"a,1".decode(name) == "a,1" and codecs.lookup(name).name not in _NOT_FOR_FILES
    except (LookupError, ValueError):
        return False


_NOT_FOR_FILES = ("idna", "unicode-escape", "raw-unicode-escape", "utf-7")


def _encoding(word: str) -> tuple[str, str]:
    if not is_encoding(word):
        raise InputError(
            f"--read-as has {word!r}; give {', '.join(_WORDS)}, a code page such as cp1250, "
            "or a series such as solar_mw"
        )
    return "encoding", word
