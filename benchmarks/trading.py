"""What the bids earn as a share of the limit, and how fast they are made."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import REAL_DATA, REFERENCE, arbitrage, timed_strategy
from fleetbid.assets import Battery
from fleetbid.markets.products import Market
from fleetbid.markets.rules import german_rules
from fleetbid.time import days_between
from fleetbid_aggregator.core.fleet_file import write_fleet_file
from fleetbid_bidding.strategies import allow
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.merge import Dataset
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest, configure_foresight
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.results import Record
from fleetbid_studies.runs import on_all_cores

YEARS = (2024, 2025)
ENERGY, THREE_MARKETS = (Market.DAY_AHEAD,), (Market.DAY_AHEAD, Market.FCR, Market.AFRR)
FILES = tuple(f"market/{name}.csv" for name in ("day_ahead", "fcr", "afrr", "grid"))


@cache
def _dataset(files: tuple[str, ...]) -> Dataset:
    return load_dataset([REAL_DATA / name for name in files])


def request(first: date, last: date, markets: Sequence[Market], files: tuple[str, ...] = FILES) -> Request:
    return Request((REFERENCE,), _dataset(files), german_rules(), first, last, tuple(markets), capacity_only=True)


def whole_year(year: int, markets: Sequence[Market]) -> Request:
    return request(date(year, 1, 1), date(year, 12, 31), markets)


def traded(asked: Request, forecaster: Forecaster | None = None) -> tuple[Decimal, Record]:
    """The profit of a backtest, which counts only if all was delivered."""
    config = configure_backtest(asked)
    record = backtest(config, config.pool("benchmark"), forecaster=forecaster)
    if record.undelivered_mwh:
        raise RuntimeError(f"{record.undelivered_mwh} MWh were not delivered, {config.span}")
    return record.earnings(config).profit_eur, record


def show(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


@dataclass(frozen=True)
class Year:
    profits_eur: tuple[Decimal, Decimal]
    limits_eur: tuple[Decimal, Decimal]
    """Each for day-ahead alone, and for three markets."""
    gate_seconds: list[float]


def _year(year: int) -> Year:
    forecaster, energy = Forecaster(german_rules()), whole_year(year, ENERGY)
    alone, _ = traded(energy, forecaster)
    together, seconds = _timed(whole_year(year, THREE_MARKETS), forecaster)
    days = (request(day, day, THREE_MARKETS) for day in days_between(date(year, 1, 1), date(year, 12, 31)))
    limit, *daily = (most_earnings(configure_foresight(one)).profit_eur for one in (energy, *days))
    return Year((alone, together), (limit, sum(daily, Decimal(0))), seconds)


def _timed(asked: Request, forecaster: Forecaster | None = None) -> tuple[Decimal, list[float]]:
    """Leaves out the first day's gates, which load the compiled code."""
    timed_strategy.SECONDS.clear()
    profit_eur, _ = traded(replace(asked, strategy=allow(f"{timed_strategy.__name__}:Timed")), forecaster)
    return profit_eur, timed_strategy.SECONDS[len(THREE_MARKETS) :]


def _command(year: int) -> str:
    """The whole command, from its start to its output, with nothing else running."""
    with TemporaryDirectory() as folder:
        (fleet := Path(folder) / "fleet.csv").write_bytes(write_fleet_file([REFERENCE]))
        command = [sys.executable, "-m", "fleetbid_cli", "backtest", "--fleet", str(fleet), "--capacity-only", "--json"]
        command += [f"--from={year}-01-01", f"--to={year}-12-31", *(f"--data={REAL_DATA / name}" for name in FILES)]
        began = time.perf_counter()
        with subprocess.Popen([*command, f"--markets={','.join(THREE_MARKETS)}"], stdout=subprocess.PIPE) as process:
            output = process.stdout.read() if process.stdout else b""
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
    if status or json.loads(output)["undelivered_mwh"]:
        sys.exit(f"the backtest of {year} failed: {output!r}")
    return f"{seconds:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of CPU), {usage.ru_maxrss / 1e6:.2f} GB"


def _unlike_batteries(count: int) -> tuple[Battery, ...]:
    """5 to 100 kW, 1 to 4 hours, with their own losses, wear and charge."""
    rows = np.random.default_rng(1).uniform([0.005, 1, 0.9, 0.9, 5, 0.1], [0.1, 4, 0.97, 0.97, 25, 0.9], (count, 6))
    return tuple(Battery(f"b{n}", mw, mw * hours, *rest) for n, (mw, hours, *rest) in enumerate(rows.tolist()))


def _spread(seconds: Sequence[float]) -> str:
    return f"median {np.median(seconds):.3f} s, slowest {max(seconds):.2f} s"


def _figures(years: Sequence[Year], timings: Sequence[arbitrage.Timing]) -> Iterator[tuple[str, str]]:
    def shares(index: int) -> str:
        return " / ".join(f"{100 * year.profits_eur[index] / year.limits_eur[index]:.1f}" for year in years) + " %"

    yield "Day-ahead, share of the limit in 2024 / 2025", shares(0)
    yield "With FCR and aFRR, `--capacity-only`, 2024 / 2025", shares(1)
    yield "A year's backtest on three markets, training included", _command(YEARS[0])
    faster = f"{timings[0].seconds / timings[1].seconds:,.0f} times PyPSA's speed"
    yield "A year of hourly arbitrage, the same optimum", faster
    yield "One pool's bids at one gate", _spread([one for year in years for one in year.gate_seconds])
    month = request(date(2025, 10, 1), date(2025, 10, 31), THREE_MARKETS)
    _, seconds = _timed(replace(month, batteries=_unlike_batteries(500)))
    yield "The same for 500 unlike batteries, in quarter hours", _spread(seconds)


def main() -> None:
    timings, years = arbitrage.timings(), on_all_cores(_year, YEARS)
    show(("", "Measured"), _figures(years, timings))
    show(
        ("Year", "Day-ahead, EUR", "Its limit", "Three markets, EUR", "Their limit"),
        (
            (
                str(name),
                *(f"{eur:,.0f}" for pair in zip(year.profits_eur, year.limits_eur, strict=True) for eur in pair),
            )
            for name, year in zip(YEARS, years, strict=True)
        ),
    )
    show(
        ("Arbitrage in 2024", "Profit, EUR", "CPU time, ms"),
        ((one.name, f"{one.profit_eur:,.2f}", f"{1000 * one.seconds:,.2f}") for one in timings),
    )


if __name__ == "__main__":
    main()
