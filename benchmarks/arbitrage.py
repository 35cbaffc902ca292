"""A year of hourly arbitrage, from arrays in memory to a schedule: the compiled path, OR-Tools and PyPSA."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import REAL_DATA, REFERENCE
from fleetbid.optimize import Energy, Plan, Problem, solve
from fleetbid.optimize.solver import solve_with_or_tools
from fleetbid.series.values import Series
from fleetbid.time import day_period
from fleetbid_market_data.actions.files import load_dataset

PYPSA_PYTHON = Path(__file__).parents[1] / ".venv" / "pypsa" / "bin" / "python"
_SLOW_TRIES, _FAST_TRIES = 4, 200


@dataclass(frozen=True)
class Timing:
    name: str
    profit_eur: float
    seconds: float
    """CPU time: the median of the tries after the first, which loads and compiles."""


def profit_eur(problem: Problem, plan: Plan) -> float:
    """What the plan earns on the markets, after wear and fees."""
    traded_mwh, energy = plan.traded_mw * problem.hours, problem.energy
    revenue_eur = np.nansum(traded_mwh * energy.price_eur_mwh) + plan.reserve_revenue_eur.sum()
    wear_eur = (plan.discharge_mw * problem.hours * problem.each_battery("wear_eur_mwh")).sum()
    return float(revenue_eur - wear_eur - energy.fee_eur_mwh * np.abs(traded_mwh).sum())


def objective_eur(problem: Problem, plan: Plan) -> float:
    """The profit and the terminal value: what the plan maximises."""
    deliverable_mwh = plan.stored_mwh[:, -1:] * problem.each_battery("discharge_efficiency")
    return profit_eur(problem, plan) + problem.end_value_eur_mwh * float(deliverable_mwh.sum())


def _ours(name: str, solver: Callable[[Problem], Plan], prices: Series, tries: int, *, both_ways: bool) -> Timing:
    edges, seconds = np.append(prices.starts, prices.ends[-1]), []
    for _ in range(tries):
        began = time.process_time()
        problem = Problem(
            edges, (REFERENCE,), Energy(prices.values), end_soc=(REFERENCE.soc,), allow_simultaneous=both_ways
        )
        plan = solver(problem)
        seconds.append(time.process_time() - began)
    return Timing(name, profit_eur(problem, plan), median(seconds[1:]))


def _pypsa(prices: Series) -> Timing:
    if not PYPSA_PYTHON.exists():
        sys.exit("PyPSA's environment is missing; `make .venv/pypsa/ready` builds it")
    given = json.dumps({"battery": asdict(REFERENCE), "prices": prices.values.tolist(), "tries": _SLOW_TRIES})
    with TemporaryDirectory() as folder:
        result = Path(folder) / "result.json"
        command = [PYPSA_PYTHON, Path(__file__).with_name("_pypsa_arbitrage.py"), result]
        if (ran := subprocess.run(command, input=given, text=True, capture_output=True, check=False)).returncode:
            sys.exit(f"PyPSA failed:\n{ran.stderr}")
        found = json.loads(result.read_text())
    return Timing(f"PyPSA {found['version']} with HiGHS", found["profit_eur"], median(found["seconds"][1:]))


def timings() -> list[Timing]:
    """PyPSA's first, then the compiled path's on the same problem. PyPSA's battery may charge and discharge at once."""
    series = load_dataset([REAL_DATA / "market" / "day_ahead.csv"]).series["day_ahead_eur_mwh"]
    prices = series.during(day_period(date(2024, 1, 1), date(2024, 12, 31)))
    same = [
        _pypsa(prices),
        _ours("The compiled path", solve, prices, _FAST_TRIES, both_ways=True),
        _ours("OR-Tools", solve_with_or_tools, prices, _SLOW_TRIES, both_ways=True),
    ]
    if np.ptp([one.profit_eur for one in same]) > 0.01:
        sys.exit(f"the optima differ: {same}")
    return [*same, _ours("The compiled path, one direction per hour", solve, prices, _FAST_TRIES, both_ways=False)]
