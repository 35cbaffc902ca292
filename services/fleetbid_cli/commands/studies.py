"""Commands that trade past days."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from fleetbid.errors import InputError
from fleetbid_cli import options as opt
from fleetbid_cli.options import Text, option, switch
from fleetbid_cli.terminal import progress_bar, write_file

_MOST_RUNS = 16


def optimize(
    fleet: opt.FleetFile,
    data: opt.DataPaths,
    first_day: opt.FirstDay = None,
    last_day: opt.LastDay = None,
    markets: opt.Markets = None,
    fee: opt.Fee = "0",
    spread: opt.Spread = "4",
    end_soc: Annotated[Text, option("X|free", "The final state of charge. Default: as at the start.")] = None,
    allow_simultaneous: Annotated[
        bool, switch("--allow-simultaneous", "Let a battery charge and discharge at once.")
    ] = False,
    availability: opt.AvailabilityFile = None,
    read_as: opt.ReadAs = None,
    as_json: opt.AsJson = False,
) -> None:
    """The most that the fleet could have earned, knowing the prices.

    Example: fleetbid optimize --fleet fleet.csv --data prices/ --from 2024-01-01 --to 2024-12-31 --markets day-ahead
    """
    from fleetbid_cli.arguments import load_request, parse_number
    from fleetbid_cli.results import show_limit
    from fleetbid_studies.config import configure_foresight
    from fleetbid_studies.limit import most_earnings

    goal: float | str = "start" if end_soc is None else end_soc.lower()
    if end_soc is not None and goal != "free":
        goal = float(parse_number("--end-soc", end_soc, 1, ", or free"))
    config = configure_foresight(
        load_request(fleet, data, first_day, last_day, markets, fee, read_as, spread, availability=availability)
    )
    with progress_bar("Optimising") as progress:
        earnings = most_earnings(config, end_soc=goal, allow_simultaneous=allow_simultaneous, progress=progress)
    show_limit(earnings, as_json=as_json)


def restrictions(
    fleet: opt.FleetFile,
    data: opt.DataPaths,
    first_day: opt.FirstDay = None,
    last_day: opt.LastDay = None,
    markets: opt.Markets = None,
    fee: opt.Fee = "0",
    spread: opt.Spread = "4",
    availability: opt.AvailabilityFile = None,
    read_as: opt.ReadAs = None,
    as_json: opt.AsJson = False,
) -> None:
    """What each of the fleet's restrictions costs in a year.

    Example: fleetbid restrictions --fleet fleet.csv --availability bans.csv --data prices/ --markets day-ahead
    """
    from fleetbid_cli.arguments import load_request
    from fleetbid_cli.results import show_restriction_costs
    from fleetbid_studies.config import configure_foresight
    from fleetbid_studies.restriction_costs import restriction_costs

    request = load_request(fleet, data, first_day, last_day, markets, fee, read_as, spread, availability=availability)
    with progress_bar("Optimising with and without each"):
        costs = restriction_costs(configure_foresight(request))
    show_restriction_costs(costs, as_json=as_json)


def trade_past_days(
    context: typer.Context,
    fleet: opt.FleetFile,
    data: opt.DataPaths,
    first_day: opt.FirstDay = None,
    last_day: opt.LastDay = None,
    markets: opt.Markets = None,
    fee: opt.Fee = "0",
    spread: opt.Spread = "4",
    capacity_only: opt.CapacityOnly = False,
    margin: opt.Margin = "0",
    backing: opt.Backing = True,
    backing_mw: opt.BackingMw = "0",
    silent: Annotated[str, option("SHARE", "This share of the batteries goes silent for 4 hours a day.")] = "0",
    orders: Annotated[Path | None, opt.output("Write each order as submitted.")] = None,
    payouts: Annotated[Path | None, opt.output("Write the owners' payouts as CSV.")] = None,
    report: opt.ReportFile = None,
    strategy: Annotated[str, option("NAME", f"{opt.STRATEGY_NAMES}, or FILE.py:Class.")] = opt.DEFAULT_STRATEGY,
    forecast: opt.ForecastName = opt.DEFAULT_FORECAST,
    plants: opt.PlantsFile = None,
    fcr_demand: opt.FcrDemand = None,
    availability: opt.AvailabilityFile = None,
    read_as: opt.ReadAs = None,
    as_json: opt.AsJson = False,
) -> None:
    """Both `backtest` and `replay`: they differ only in whether the services run."""
    from fleetbid.tables.writer import write_csv
    from fleetbid_bidding.strategies import allow
    from fleetbid_cli.arguments import load_forecasting, load_request, parse_margin, parse_number
    from fleetbid_cli.results import show_trading
    from fleetbid_platform.replay import pool_id_for, replay_in_home
    from fleetbid_settlement.core.owner_statement import payout_rows
    from fleetbid_studies.backtest import backtest
    from fleetbid_studies.config import configure_backtest
    from fleetbid_studies.orders_file import write_orders_file
    from fleetbid_studies.report import against_the_limit, write_report

    name = allow(strategy)
    (forecasting,), warnings = load_forecasting([forecast], plants, fcr_demand, read_as)
    request = load_request(fleet, data, first_day, last_day, markets, fee, read_as, spread, capacity_only, availability)
    margins: dict[str, Any] = {"margin": parse_margin(margin), "silent_share": parse_margin(silent, "--silent")}
    margins["backing_mw"] = float(parse_number("--backing-mw", backing_mw, 100_000))
    request = replace(request, backing=backing, strategy=name, forecasting=forecasting, **margins)
    config = configure_backtest(request).noting(*warnings)
    pool = config.pool(pool_id_for(config, fleet.stem))
    with progress_bar("Trading") as progress:
        if context.command.name == "replay":
            config, record = replay_in_home(config, pool, progress)
        else:
            record = backtest(config, pool, progress)
    if orders:
        write_file(orders, write_orders_file(record.submissions))
    if payouts:
        write_file(payouts, write_csv(payout_rows(record.payouts)))
    if report:
        with progress_bar("Finding the limit") as progress:
            write_file(report, write_report(against_the_limit(config, [(pool, record)], progress)))
    show_trading(config, pool, record, as_json=as_json)


BACKTEST_HELP = """What the fleet would have earned, knowing at each gate only what was known then.

Example: fleetbid backtest --fleet fleet.csv --data prices/ --from 2025-10-20 --to 2025-10-26 --capacity-only
"""

REPLAY_HELP = """Trade past days through the services. The results stay in FLEETBID_HOME; a stopped replay resumes.

Example: fleetbid replay --fleet fleet.csv --data prices/ --from 2025-10-20 --to 2025-10-26 --capacity-only
"""


def compare(
    fleet: opt.FleetFile,
    data: opt.DataPaths,
    first_day: opt.FirstDay = None,
    last_day: opt.LastDay = None,
    markets: opt.Markets = None,
    fee: opt.Fee = "0",
    spread: opt.Spread = "4",
    capacity_only: opt.CapacityOnly = False,
    strategy: Annotated[
        list[str] | None, option("NAME", f"{opt.STRATEGY_NAMES}, or FILE.py:Class; repeatable.")
    ] = None,
    forecast: Annotated[list[str] | None, option("MODEL", f"{opt.FORECAST_NAMES}; repeatable.")] = None,
    plants: opt.PlantsFile = None,
    fcr_demand: opt.FcrDemand = None,
    report: opt.ReportFile = None,
    availability: opt.AvailabilityFile = None,
    read_as: opt.ReadAs = None,
    as_json: opt.AsJson = False,
) -> None:
    """Backtest each strategy with each forecast model, and show them beside the limit.

    Example: fleetbid compare --fleet fleet.csv --data prices/ --strategy expected-profit --strategy cvar
    """
    from fleetbid_bidding.strategies import allow
    from fleetbid_cli.arguments import load_forecasting, load_request
    from fleetbid_cli.results import show_comparison
    from fleetbid_platform.jobs.running import side_by_side
    from fleetbid_platform.replay import pool_id_for
    from fleetbid_studies.config import configure_backtest
    from fleetbid_studies.report import against_the_limit, write_report
    from fleetbid_studies.runs import backtests

    choices, warnings = load_forecasting(forecast or [opt.DEFAULT_FORECAST], plants, fcr_demand, read_as)
    places = dict.fromkeys(strategy or [opt.DEFAULT_STRATEGY])
    if not 2 <= (count := len(places) * len(choices)) <= _MOST_RUNS:
        raise InputError(f"repeat --strategy or --forecast to name from 2 to {_MOST_RUNS} different runs, not {count}")
    if len(set(names := list(map(allow, places)))) < len(names):
        raise InputError("two of the strategies have the same name; rename one of the classes")
    request = load_request(fleet, data, first_day, last_day, markets, fee, read_as, spread, capacity_only, availability)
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
