"""Commands on the pools that trade every day."""

from dataclasses import astuple
from pathlib import Path
from typing import Annotated

import typer

from fleetbid_cli import options as opt
from fleetbid_cli.options import option
from fleetbid_cli.terminal import show_table, show_warnings, write_file

pools = typer.Typer(name="pools", help="Pools that the daily runs trade.", no_args_is_help=True)


@pools.command()
def add(
    name: Annotated[str, typer.Argument(help="The new pool's id.")],
    fleet: opt.FleetFile,
    markets: opt.PoolMarkets = "day-ahead,fcr,afrr",
    fee: opt.Fee = "0",
    spread: opt.Spread = "4",
    capacity_only: opt.CapacityOnly = False,
    margin: opt.Margin = "0",
    backing: opt.Backing = True,
    strategy: Annotated[
        str, option("NAME", f"{opt.STRATEGY_NAMES}, or a class listed in FLEETBID_STRATEGIES.")
    ] = opt.DEFAULT_STRATEGY,
    forecast: opt.ForecastName = opt.DEFAULT_FORECAST,
    plants: opt.PlantsFile = None,
    fcr_demand: opt.FcrDemand = None,
    organisation: opt.Organisation = "operator",
    read_as: opt.ReadAs = None,
) -> None:
    """Start trading a fleet on paper, from the next gate on. The fleet file gives its charge as of now.

    Example: fleetbid pools add north --fleet fleet.csv --markets day-ahead,fcr
    """
    from fleetbid_aggregator.actions.register import live_pool, register_pool
    from fleetbid_aggregator.core.margins import notes_on_backing
    from fleetbid_bidding.strategies import find_strategy
    from fleetbid_cli import arguments
    from fleetbid_gateway.store import require_organisation_name
    from fleetbid_platform.wiring import open_platform

    require_organisation_name(organisation)
    find_strategy(strategy)
    (forecasting,), plant_warnings = arguments.load_forecasting([forecast], plants, fcr_demand, read_as)
    batteries, warnings = arguments.load_batteries(fleet, read_as)
    chosen, fee_eur_mwh = arguments.parse_markets(markets) or (), arguments.parse_fee(fee)
    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        pool = live_pool(
            name,
            chosen,
            now := platform.clock(),
            platform.rules,
            fee_eur_mwh=fee_eur_mwh,
            forecasting=forecasting,
            strategy=strategy,
            capacity_only=capacity_only,
            spread_eur_mwh=arguments.parse_spread(spread),
            backing=backing,
            margin=arguments.parse_margin(margin),
        )
        register_pool(session, pool, batteries, now, organisation)
    size = "1 battery" if len(batteries) == 1 else f"{len(batteries):,} batteries"
    print(f"Pool {name} trades {size} on paper, for delivery from {pool.first_day}.")
    show_warnings([*warnings, *plant_warnings, *notes_on_backing(pool, batteries)])


@pools.command()
def propose(
    fleet: opt.FleetFile,
    markets: opt.PoolMarkets = "day-ahead,fcr,afrr",
    margin: opt.Margin = "0",
    out: Annotated[Path | None, option("FILE", "Write the fleet with each battery's pool.")] = None,
    read_as: opt.ReadAs = None,
) -> None:
    """Propose pools for a fleet, and show the MW that the lot sizes leave unsold. Nothing is stored.

    Example: fleetbid pools propose --fleet fleet.csv --out pools.csv
    """
    from fleetbid.runtime.clock import system_clock
    from fleetbid.runtime.settings import Settings
    from fleetbid.time import DAY, delivery_day
    from fleetbid_aggregator.core.fleet_file import write_fleet_file
    from fleetbid_aggregator.core.proposals import propose_pools
    from fleetbid_cli.arguments import load_batteries, parse_margin, parse_markets

    (batteries, warnings), day = load_batteries(fleet, read_as), delivery_day(system_clock()) + DAY
    chosen, rules = parse_markets(markets) or (), Settings.load().rule_book()
    proposals = propose_pools(batteries, chosen, day, rules, parse_margin(margin))
    if out:
        pool_of = {name: one for one in proposals for name in one.batteries}
        write_file(out, write_fleet_file(batteries, [pool_of[battery.id] for battery in batteries]))
    rows = [
        (one.pool_id, len(one.batteries), size.market.label, *(round(mw, 3) for mw in astuple(size)[1:]))
        for one in proposals
        for size in one.sizes
    ]
    header = "pool", "batteries", "market", "offered MW", "in whole lots", "unsold"
    show_table("The largest bid in each market, after margin and backing", header, rows)
    show_warnings(warnings)
