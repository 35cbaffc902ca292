"""Commands on the pools that trade every day."""

from typing import Annotated

import typer

from fleetbid_cli.options import (
    DEFAULT_FORECAST,
    DEFAULT_STRATEGY,
    STRATEGY_NAMES,
    CapacityOnly,
    FcrDemand,
    Fee,
    FleetFile,
    ForecastName,
    PlantsFile,
    ReadAs,
    Spread,
)

pools = typer.Typer(help="Pools that the daily runs trade.", no_args_is_help=True)


@pools.command()
def add(
    name: str,
    fleet: FleetFile,
    markets: Annotated[
        str, typer.Option(metavar="LIST", help="Of day-ahead,fcr,afrr,mfrr,intraday.")
    ] = "day-ahead,fcr,afrr",
    fee: Fee = "0",
    spread: Spread = "4",
    capacity_only: CapacityOnly = False,
    strategy: Annotated[
        str, typer.Option(metavar="NAME", help=f"{STRATEGY_NAMES}, or a class listed in FLEETBID_STRATEGIES.")
    ] = DEFAULT_STRATEGY,
    forecast: ForecastName = DEFAULT_FORECAST,
    plants: PlantsFile = None,
    fcr_demand: FcrDemand = None,
    read_as: ReadAs = None,
) -> None:
    """Start trading a fleet on paper, from the next gate on. The fleet file gives its charge as of now.

    Example: fleetbid pools add north --fleet fleet.csv --markets day-ahead,fcr
    """
    from fleetbid.markets.calendar import gates_for
    from fleetbid.pools import Pool
    from fleetbid.time import DAY, delivery_day, quarter_hour_at
    from fleetbid_aggregator.handlers import register_pool
    from fleetbid_bidding.strategies import find_strategy
    from fleetbid_cli.arguments import load_batteries, load_forecasting, parse_fee, parse_markets, parse_spread
    from fleetbid_cli.platform import open_platform
    from fleetbid_cli.terminal import show_warnings

    find_strategy(strategy)
    (forecasting,), plant_warnings = load_forecasting([forecast], plants, fcr_demand, read_as)
    batteries, warnings = load_batteries(fleet, read_as)
    chosen, fee_eur_mwh = parse_markets(markets) or (), parse_fee(fee)
    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        now = platform.clock()
        starts_at, first_day = quarter_hour_at(now).start, delivery_day(now) + DAY
        pool = Pool(
            name,
            chosen,
            starts_at,
            first_day,
            fee_eur_mwh=fee_eur_mwh,
            forecasting=forecasting,
            strategy=strategy,
            capacity_only=capacity_only,
            spread_eur_mwh=parse_spread(spread),
        )
        gates_for(platform.rules, chosen, [first_day])
        if pool.is_steered:
            platform.rules.intraday(delivery_day(now))
        register_pool(session, pool, batteries, now)
    print(f"Pool {name} trades {len(batteries)} batteries on paper, for delivery from {pool.first_day}.")
    show_warnings([*warnings, *plant_warnings])


def register(app: typer.Typer) -> None:
    app.add_typer(pools, name="pools")
