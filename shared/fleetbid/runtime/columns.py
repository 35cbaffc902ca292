"""Column types that read back exactly what was written, in SQLite as in PostgreSQL."""

import io
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter
from sqlalchemy import BigInteger, DateTime, Dialect, Integer, LargeBinary, Text, TypeDecorator
from sqlmodel import SQLModel

from fleetbid.money import CENT
from fleetbid.time import to_utc

METADATA = SQLModel.metadata
# Named constraints can be altered later, in SQLite too. Released migrations take their names from here, so these stay.
METADATA.naming_convention = {
    "pk": "pk_%(table_name)s",
    "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    "fk": "fk_%(table_name)s_%(column_0_N_name)s",
}

SERIAL = BigInteger().with_variant(Integer(), "sqlite")
"""A key that the database counts up. SQLite does that only for the type named INTEGER."""

_NPY_PREFIX_BYTES = 10
"""In version 1.0, which NumPy writes for any array of ours: the magic string, the version and the header's length."""


class Moment(TypeDecorator[datetime]):
    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return None if value is None else to_utc(value)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return None if value is None else to_utc(value if value.tzinfo else value.replace(tzinfo=UTC))


class Cents(TypeDecorator[Decimal]):
    """Euros as whole cents, which the database can add up exactly."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: Decimal | None, dialect: Dialect) -> int | None:
        if value is not None and value % CENT:
            raise ValueError(f"EUR {value} is not a whole number of cents")
        return None if value is None else int(value / CENT)

    def process_result_value(self, value: int | None, dialect: Dialect) -> Decimal | None:
        return None if value is None else value * CENT


class Document(TypeDecorator[Any]):
    """A frozen value of the library as JSON, for what is only ever read whole."""

    impl = Text
    cache_ok = True

    def __init__(self, kind: Any) -> None:
        super().__init__()
        self.kind = kind

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else _adapter(self.kind).dump_json(value).decode()

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else _parse(self.kind, value)


class Array(TypeDecorator[NDArray[Any]]):
    """A NumPy array in the .npy format."""

    impl = LargeBinary
    cache_ok = True

    def process_bind_param(self, value: NDArray[Any] | None, dialect: Dialect) -> bytes | None:
        if value is None:
            return None
        np.save(buffer := io.BytesIO(), value, allow_pickle=False)
        return buffer.getvalue()

    def process_result_value(self, value: bytes | None, dialect: Dialect) -> NDArray[Any] | None:
        if value is None:
            return None
        start = _NPY_PREFIX_BYTES + int.from_bytes(value[_NPY_PREFIX_BYTES - 2 : _NPY_PREFIX_BYTES], "little")
        shape, is_fortran, kind = _npy_header(bytes(value[:start]))
        return np.frombuffer(value, kind, offset=start).reshape(shape, order="F" if is_fortran else "C").copy("K")

    def compare_values(self, x: Any, y: Any) -> bool:
        return x is y


@lru_cache(maxsize=1024)
def _npy_header(head: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """`np.load` parses it anew each time, which takes longer than reading a small row does."""
    np.lib.format.read_magic(stream := io.BytesIO(head))
    return np.lib.format.read_array_header_1_0(stream)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


@lru_cache(maxsize=512)
def _parse(kind: Any, text: str) -> Any:
    """A day's schedule is read every quarter hour. The values are frozen, so readers can share one."""
    return _adapter(kind).validate_json(text)
