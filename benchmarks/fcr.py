"""Fleer et al.'s FCR battery on the real frequency, second by second."""

import time

import numpy as np

from benchmarks import REAL_DATA
from benchmarks.fcr_battery import run_fcr_alone
from benchmarks.trading import show
from fleetbid.ageing import Chemistry, Cycles, Fade, fade_along
from fleetbid.assets import Battery
from fleetbid.time import Floats
from fleetbid_market_data.actions.files import load_dataset

FLEERS = Battery("fleer", power_mw=1.8, energy_mwh=1.5)
_SECONDS_A_YEAR = 365 * 86_400


def real_frequency() -> Floats:
    """The quarter hours that lack at most ten seconds, end to end. A missing second keeps the value before it."""
    series = load_dataset(sorted((REAL_DATA / "detail").glob("frequency_*"))).series["frequency_hz"]
    quarters, counts = np.unique(series.starts // 900, return_counts=True)
    seconds = (900 * quarters[counts >= 890, None] + np.arange(900)).ravel()
    return series.values[np.maximum(series.starts.searchsorted(seconds, "right") - 1, 0)]


def main() -> None:
    hz = real_frequency()
    run, days = run_fcr_alone(FLEERS, 1, hz), len(hz) / 86_400
    lives = {
        kind: Fade(kind).years_left(Fade(kind).after(fade_along(kind, run.soc, 1 / 3600), 1 / days))
        for kind in Chemistry
    }
    cycles = Cycles.counted(run.soc, 1 / 3600)
    year = np.resize(hz, _SECONDS_A_YEAR)
    began = time.perf_counter()
    run_fcr_alone(FLEERS, 1, year)
    seconds, unstated = time.perf_counter() - began, "not published"
    show(
        (f"From {days:.1f} days of real frequency", "Here", "The study"),
        [
            ("Full cycles a year", f"{cycles.depth @ cycles.count * 365 / days:.0f}", unstated),
            ("Purchases / sales a year", f"{run.purchases * 365 / days:.0f} / {run.sales * 365 / days:.0f}", unstated),
            ("State of charge", f"{run.soc.min():.0%} to {run.soc.max():.0%}", "mostly 30% to 70%"),
            ("Undelivered MWh", f"{run.undelivered_mwh:g}", ""),
            (
                "Life in years",
                ", ".join(f"{years:.1f} ({kind.upper()})" for kind, years in lives.items()),
                "26.3 (NCA)",
            ),
            ("Seconds to simulate a year", f"{seconds:.2f}", ""),
        ],
    )


if __name__ == "__main__":
    main()
