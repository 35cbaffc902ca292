"""The scenarios that `fleetbid simulate` is given, and what it prints."""

import json
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from fleetbid.errors import InputError
from fleetbid.runtime.files import read_file
from fleetbid.scenarios import MOST_MW, SHIPPED, Scenario, read_scenario, shipped_scenario
from fleetbid_cli.arguments import parse_number
from fleetbid_cli.terminal import show_table, show_warnings

_MOST_SIZES = 10
_RESERVES = {"fcr": "FCR", "afrr_up": "aFRR up", "afrr_down": "aFRR down"}


def load_scenarios(name: str, batteries: str | None, encoding: str | None) -> list[Scenario]:
    """One for each size of the batteries."""
    if name not in SHIPPED and not Path(name).exists():
        raise InputError(f"--scenario is {name!r}, which is no file; the shipped ones are {', '.join(SHIPPED)}")
    scenario = shipped_scenario(name) if name in SHIPPED else read_scenario(read_file(Path(name)), name, encoding)
    if batteries is None:
        return [scenario]
    if len(sizes := batteries.split(",")) > _MOST_SIZES:
        raise InputError(f"--batteries has {len(sizes)} sizes; at most {_MOST_SIZES} are run")
    for size in sizes:
        if size.startswith("00"):
            raise InputError(f"--batteries is {batteries!r}; commas part the sizes, so write 5000 and not 5,000")
    return [scenario.with_batteries(float(parse_number("--batteries", size, MOST_MW))) for size in sizes]


def show_simulations(
    runs: Sequence[dict[str, Any]], warnings: Iterable[str], out: Path | None, *, as_json: bool
) -> None:
    warnings = list(dict.fromkeys([*warnings, *(text for run in runs for text in run["warnings"])]))
    if as_json:
        print(json.dumps({"simulated": True, "runs": runs, "warnings": warnings}))
        return
    columns = [_figures(run) for run in runs]
    labels = dict.fromkeys(label for column in sorted(columns, key=len, reverse=True) for label in column)
    header = [f"run {number}" for number in range(1, len(runs) + 1)] if len(runs) > 1 else ["simulated"]
    rows = [[label, *(column.get(label, "") for column in columns)] for label in labels]
    show_table(f"A simulated market, {runs[0]['first_day']} to {runs[0]['last_day']}", ("", *header), rows)
    print(f"Wrote the simulated market to {out}." if out else "To keep a market's series, add --out FILE.")
    show_warnings(warnings)


def _figures(run: dict[str, Any]) -> dict[str, Decimal]:
    rows = [(f"day-ahead, {name}, EUR/MWh", eur, 2) for name, eur in run["day_ahead_eur_mwh"].items()]
    rows += [(f"{_RESERVES[name]}, mean, EUR/MW/h", eur, 2) for name, eur in run["reserve_eur_mw_h"].items()]
    rows.append(("hours of negative prices", run["negative_price_hours"], 0))
    rows.append(("hours in which renewables cover the load", run["renewable_surplus_hours"], 0))
    for name, own in run["storage"].items():
        rows.append((f"{name}, MW", own["power_mw"], 1))
        rows.append((f"{name}, day-ahead margin, EUR/MW", own["margin_eur_mw"], 0))
        rows.append((f"{name}, full cycles", own["full_cycles"], 1))
    return {label: Decimal(f"{number:.{places}f}") for label, number, places in rows}
