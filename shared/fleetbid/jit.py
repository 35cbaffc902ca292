"""Compiles the hot loops with Numba, and keeps the result on disk.

A compiled function calls only those in its own file, because Numba's cache notices no change in another.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
