"""Independent runs, side by side."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol, TypeVar

from threadpoolctl import threadpool_limits

from fleetbid.errors import StoppedError
from fleetbid.pools import Pool
from fleetbid_bidding.strategies import allow, place_of
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.results import Record

Item = TypeVar("Item")
Result = TypeVar("Result")


class Map(Protocol):
    """Like `map`, but the calls may run elsewhere, so the function, the items and the results must pickle."""

    def __call__(self, function: Callable[[Item], Result], items: Iterable[Item], /) -> list[Result]: ...


def on_all_cores(function: Callable[[Item], Result], items: Iterable[Item], /) -> list[Result]:
    """The first error ends the calls that have not begun. A script must call this under `if __name__ == "__main__"`."""
    items = list(items)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if min(cores, len(items)) < 2:
        return list(map(function, items))
    # A forked process can hang on a lock that a thread of OpenMP or of the solver held.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(cores, len(items)), context, initializer=_keep_to_one_core) as processes:
        try:
            return list(processes.map(function, items))
        except BrokenProcessPool as error:
            raise StoppedError("a run's process ended without a result; it may need more memory") from error


def _keep_to_one_core() -> None:
    threadpool_limits(1)


def backtests(runs: Sequence[tuple[BacktestConfig, Pool]], map_over: Map = on_all_cores) -> list[Record]:
    """The same records as `backtest` gives for each, in their order."""
    return map_over(_backtest, [(config, pool, place_of(pool.strategy)) for config, pool in runs])


def _backtest(run: tuple[BacktestConfig, Pool, str]) -> Record:
    config, pool, strategy = run
    allow(strategy)
    return backtest(config, pool)
