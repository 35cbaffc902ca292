"""How long a simulated year takes, and what more batteries do to their own margin."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import REAL_DATA
from benchmarks.trading import show
from fleetbid.scenarios import BATTERIES, Scenario, shipped_scenario
from fleetbid_studies.simulation import simulate

MOST_SECONDS = 10
REAL_2019 = ("--data", str(REAL_DATA / "market" / "grid.csv"), "--from", "2019-01-01", "--to", "2019-12-31")
YEARS = {
    "2019 on the real load and weather, hourly": ("--scenario", "2019", *REAL_2019),
    "2030, generated, in quarter hours": ("--scenario", "2030"),
    "The same with 5,000 MW of batteries": ("--scenario", "2030", "--batteries", "5000"),
}
SIZES_MW = (1, 1000, 5000, 20_000)
AGENTS = {
    "Competing, without forecast error": {"forecast_error_eur_mwh": 0},
    "Competing, 5 EUR/MWh of error": {},
    "A price taker, 5 EUR/MWh of error": {"bidding": "price-taker"},
}


def seconds_of(*options: str) -> tuple[float, float]:
    """CPU and wall-clock time of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fleetbid_cli", "simulate", *options, "--out", str(Path(folder, "market.csv"))]
        before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.perf_counter() - began


def margin_eur_mw(power_mw: float, changes: dict[str, object]) -> float:
    fields = shipped_scenario("2030").with_batteries(power_mw).model_dump()
    fields["storage"][BATTERIES] |= changes
    return simulate(Scenario.model_validate(fields)).summary()["storage"][BATTERIES]["margin_eur_mw"]


def main() -> None:
    seconds_of("--to", "2030-01-01")  # Numba compiles at the first run after an install
    times = {name: seconds_of(*options) for name, options in YEARS.items()}
    show(("A year", "CPU, s", "Wall clock, s"), ((name, *(f"{s:.1f}" for s in both)) for name, both in times.items()))
    show(
        ("Margin in 2030, EUR/MW", *(f"{mw:,} MW" for mw in SIZES_MW)),
        ((name, *(f"{margin_eur_mw(mw, changes):,.0f}" for mw in SIZES_MW)) for name, changes in AGENTS.items()),
    )
    if slow := [name for name, (cpu_seconds, _) in times.items() if cpu_seconds >= MOST_SECONDS]:
        sys.exit(f"over {MOST_SECONDS} s: {'; '.join(slow)}")


if __name__ == "__main__":
    main()
