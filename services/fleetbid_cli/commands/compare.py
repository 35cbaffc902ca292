"""Strategies and forecast models side by side."""

from dataclasses import replace
from itertools import product
from typing import Annotated

import typer

from fleetbid.errors import InputError
from fleetbid_cli.options import (
    DEFAULT_FORECAST,
    DEFAULT_STRATEGY,
    FORECAST_NAMES,
    STRATEGY_NAMES,
    AsJson,
    CapacityOnly,
    DataPaths,
    FcrDemand,
    Fee,
    FirstDay,
    FleetFile,
    LastDay,
    Markets,
    PlantsFile,
    ReadAs,
    ReportFile,
    Spread,
)

_MOST_RUNS = 16


def compare(
    fleet: FleetFile,
    data: DataPaths,
    first_day: FirstDay = None,
    last_day: LastDay = None,
    markets: Markets = None,
    fee: Fee = "0",
    spread: Spread = "4",
    capacity_only: CapacityOnly = False,
    strategy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help=f"{STRATEGY_NAMES}, or FILE.py:Class; repeatable.")
    ] = None,
    forecast: Annotated[list[str] | None, typer.Option(metavar="MODEL", help=f"{FORECAST_NAMES}; repeatable.")] = None,
    plants: PlantsFile = None,
    fcr_demand: FcrDemand = None,
    report: ReportFile = None,
    read_as: ReadAs = None,
    as_json: AsJson = False,
) -> None:
    """Backtest each strategy with each forecast model, and show them beside the limit.

    Example: fleetbid compare --fleet fleet.csv --data prices/ --strategy expected-profit --strategy cvar
    """
    from fleetbid.runtime.files import require_writable, write_file
    from fleetbid_bidding.strategies import allow
    from fleetbid_cli.arguments import load_forecasting, load_request, parse_spread
    from fleetbid_cli.results import show_comparison
    from fleetbid_cli.terminal import progress_bar
    from fleetbid_platform.jobs.running import side_by_side
    from fleetbid_platform.replay import pool_id_for
    from fleetbid_studies.config import configure_backtest
    from fleetbid_studies.report import against_the_limit, write_report
    from fleetbid_studies.runs import backtests

    choices, warnings = load_forecasting(forecast or [DEFAULT_FORECAST], plants, fcr_demand, read_as)
    places = dict.fromkeys(strategy or [DEFAULT_STRATEGY])
    if not 2 <= (count := len(places) * len(choices)) <= _MOST_RUNS:
        raise InputError(f"repeat --strategy or --forecast to name from 2 to {_MOST_RUNS} different runs, not {count}")
    if len(set(names := list(map(allow, places)))) < len(names):
        raise InputError("two of the strategies have the same name; rename one of the classes")
    if report:
        require_writable(report)
    request = load_request(fleet, data, first_day, last_day, markets, fee, read_as)
    request = replace(request, capacity_only=capacity_only, spread_eur_mwh=parse_spread(spread))
    config = configure_backtest(request).noting(*warnings)
    variants = [
        replace(config, request=replace(config.request, strategy=name, forecasting=choice))
        for name, choice in product(names, choices)
    ]
    pools = [one.pool(pool_id_for(one, fleet.stem)) for one in variants]
    with progress_bar(f"Trading {count} runs, then finding the limit") as progress:
        records = backtests(list(zip(variants, pools, strict=True)), side_by_side)
        runs = against_the_limit(config, list(zip(pools, records, strict=True)), progress)
    if report:
        write_file(report, write_report(runs))
    show_comparison(runs, as_json=as_json)


def register(app: typer.Typer) -> None:
    app.command()(compare)
