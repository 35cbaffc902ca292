"""A thousand seeds of the fault simulator, and whether it finds mended faults that are put back.

Two arguments, such as `0 250`, choose a part of the seeds.
"""

import os
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import numpy as np

from fleetbid_aggregator.devices import rounds
from fleetbid_aggregator.store.pools import last_meter_row
from infra.simulator.run import Outcome, homes, run

SEEDS = 1000
_SEEDS_AT_ONCE, _MOST_SEEDS_TO_FIND = 10, 100


_BEGIN_ANEW = rounds._Round._begin_anew


def _forgetting(round_: Any) -> Any:
    with round_.runtime.database.transaction() as session:
        if last := last_meter_row(session, round_.row.pool_id):
            last.counters = last.anchors = None
    return _BEGIN_ANEW(round_)


PUT_BACK: dict[str, tuple[str, Callable[..., Any]]] = {
    "A late result is paid without delivery": (
        "fleetbid_settlement.actions.settling.against",
        lambda _, value, __: value,
    ),
    "A restart loses the counters": ("fleetbid_aggregator.devices.rounds._Round._begin_anew", _forgetting),
    "Shares pass the ratings": ("fleetbid_aggregator.core.device_schedules.within_ratings", lambda shares, *_: shares),
    "A corrected price changes nothing": ("fleetbid_execution.actions.results._has_cleared_on_paper", lambda *_: False),
    "A swinging counter is believed": (
        "fleetbid_aggregator.core.metering._slack_mwh",
        lambda fleet: fleet.power_mw / 4,
    ),
    "A late value leaves the owners' parts": (
        "fleetbid_aggregator.devices.meters.tally_of",
        lambda fleet, *_: np.zeros((5, len(fleet))),
    ),
}
"""Each takes the place of the function that mends it."""


def _run(seeds: range) -> list[Outcome]:
    with homes() as folder:
        return [run(seed, folder) for seed in seeds]


def _first_to_find(fault: str) -> Outcome | None:
    with homes() as folder, mock.patch(*PUT_BACK[fault]):
        return next((one for seed in range(_MOST_SEEDS_TO_FIND) if (one := run(seed, folder)).broken), None)


def _cause(outcome: Outcome) -> str:
    return (outcome.broken or "").strip().splitlines()[-1].partition(": ")[2]


def _without_logs() -> None:
    sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115


def main() -> None:
    began, faults, broken = time.monotonic(), Counter[str](), 0
    seeds = range(*map(int, sys.argv[1:])) if sys.argv[1:] else range(SEEDS)
    with ProcessPoolExecutor(initializer=_without_logs) as processes:
        parts = (seeds[first : first + _SEEDS_AT_ONCE] for first in range(0, len(seeds), _SEEDS_AT_ONCE))
        for outcome in (outcome for part in processes.map(_run, parts) for outcome in part):
            faults += outcome.faults
            if outcome.broken:
                broken += 1
                print(f"Seed {outcome.seed}: {_cause(outcome)}", flush=True)
            if outcome.seed % 100 == 99:
                print(f"{outcome.seed + 1} seeds", file=sys.stderr, flush=True)
        print(
            "| Fault | Times |\n|---|---|",
            *(f"| {kind} | {count:,} |" for kind, count in sorted(faults.items())),
            sep="\n",
        )
        minutes = (time.monotonic() - began) / 60
        print(
            f"\n{broken} of {len(seeds):,} seeds broke an invariant. {faults.total():,} faults, {minutes:.0f} min.",
            flush=True,
        )
        found = dict(zip(PUT_BACK, processes.map(_first_to_find, PUT_BACK), strict=True))
    print("\n| Put back | First seed that finds it | As |\n|---|---|---|")
    for fault, one in found.items():
        print(f"| {fault} | {one.seed} | {_cause(one).partition(':')[0]} |" if one else f"| {fault} | none | |")
    sys.exit(bool(broken) or not all(found.values()))


if __name__ == "__main__":
    main()
