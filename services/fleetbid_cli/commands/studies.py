"""Commands that trade past days."""

from dataclasses import replace
from typing import Annotated

import typer

from fleetbid_cli.options import (
    DEFAULT_FORECAST,
    DEFAULT_STRATEGY,
    AsJson,
    Backing,
    CapacityOnly,
    DataPaths,
    FcrDemand,
    Fee,
    FirstDay,
    FleetFile,
    ForecastName,
    LastDay,
    Margin,
    Markets,
    OrdersFile,
    PayoutsFile,
    PlantsFile,
    ReadAs,
    ReportFile,
    Silent,
    Spread,
    StrategyChoice,
)


def optimize(
    fleet: FleetFile,
    data: DataPaths,
    first_day: FirstDay = None,
    last_day: LastDay = None,
    markets: Markets = None,
    fee: Fee = "0",
    spread: Spread = "4",
    end_soc: Annotated[
        str | None, typer.Option(metavar="X|free", help="The final state of charge. Default: as at the start.")
    ] = None,
    allow_simultaneous: Annotated[
        bool, typer.Option("--allow-simultaneous", help="Let a battery charge and discharge at once.")
    ] = False,
    read_as: ReadAs = None,
    as_json: AsJson = False,
) -> None:
    """The most that the fleet could have earned, knowing the prices.

    Example: fleetbid optimize --fleet fleet.csv --data prices/ --from 2024-01-01 --to 2024-12-31 --markets day-ahead
    """
    from fleetbid_cli.arguments import load_request, parse_number, parse_spread
    from fleetbid_cli.results import show_limit
    from fleetbid_cli.terminal import progress_bar
    from fleetbid_studies.config import configure_foresight
    from fleetbid_studies.limit import most_earnings

    goal: float | str = "start" if end_soc is None else end_soc.lower()
    if end_soc is not None and goal != "free":
        goal = float(parse_number("--end-soc", end_soc, 1, ", or free"))
    request = load_request(fleet, data, first_day, last_day, markets, fee, read_as)
    config = configure_foresight(replace(request, spread_eur_mwh=parse_spread(spread)))
    with progress_bar("Optimising") as progress:
        earnings = most_earnings(config, end_soc=goal, allow_simultaneous=allow_simultaneous, progress=progress)
    show_limit(earnings, as_json=as_json)


def trade_past_days(
    context: typer.Context,
    fleet: FleetFile,
    data: DataPaths,
    first_day: FirstDay = None,
    last_day: LastDay = None,
    markets: Markets = None,
    fee: Fee = "0",
    spread: Spread = "4",
    capacity_only: CapacityOnly = False,
    margin: Margin = "0",
    backing: Backing = True,
    silent: Silent = "0",
    orders: OrdersFile = None,
    payouts: PayoutsFile = None,
    report: ReportFile = None,
    strategy: StrategyChoice = DEFAULT_STRATEGY,
    forecast: ForecastName = DEFAULT_FORECAST,
    plants: PlantsFile = None,
    fcr_demand: FcrDemand = None,
    read_as: ReadAs = None,
    as_json: AsJson = False,
) -> None:
    """Both `backtest` and `replay`: they differ only in whether the services run."""
    from fleetbid.runtime.files import require_writable, write_file
    from fleetbid.tables.writer import write_csv
    from fleetbid_bidding.strategies import allow
    from fleetbid_cli.arguments import load_forecasting, load_request, parse_margin, parse_spread
    from fleetbid_cli.results import show_trading
    from fleetbid_cli.terminal import progress_bar
    from fleetbid_platform.replay import pool_id_for, replay_in_home
    from fleetbid_settlement.core.owner_statement import payout_rows
    from fleetbid_studies.backtest import backtest
    from fleetbid_studies.config import configure_backtest
    from fleetbid_studies.orders_file import write_orders_file
    from fleetbid_studies.report import against_the_limit, write_report

    for path in filter(None, (orders, payouts, report)):
        require_writable(path)
    name = allow(strategy)
    (forecasting,), warnings = load_forecasting([forecast], plants, fcr_demand, read_as)
    request = load_request(fleet, data, first_day, last_day, markets, fee, read_as)
    request = replace(request, capacity_only=capacity_only, spread_eur_mwh=parse_spread(spread))
    request = replace(
        request, backing=backing, margin=parse_margin(margin), silent_share=parse_margin(silent, "--silent")
    )
    config = configure_backtest(replace(request, strategy=name, forecasting=forecasting)).noting(*warnings)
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


def register(app: typer.Typer) -> None:
    app.command()(optimize)
    app.command("backtest", help=BACKTEST_HELP)(trade_past_days)
    app.command("replay", help=REPLAY_HELP)(trade_past_days)
