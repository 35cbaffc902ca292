"""Commands on the pools that trade every day."""

from dataclasses import astuple
from pathlib import Path
from typing import Annotated

import typer

from fleetbid.errors import InputError
from fleetbid_cli import options as opt
from fleetbid_cli.options import Text, option, switch
from fleetbid_cli.pool_options import Strategy, pool_terms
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
    backing_mw: opt.BackingMw = "0",
    strategy: Strategy = opt.DEFAULT_STRATEGY,
    forecast: opt.ForecastName = opt.DEFAULT_FORECAST,
    plants: opt.PlantsFile = None,
    fcr_demand: opt.FcrDemand = None,
    organisation: opt.Organisation = "operator",
    read_as: opt.ReadAs = None,
) -> None:
    """Start trading a fleet on paper, from the next gate on. The fleet file gives its charge as of now.

    Example: fleetbid pools add north --fleet fleet.csv --markets day-ahead,fcr
    """
    terms, plant_warnings = pool_terms(locals())

    from fleetbid_aggregator.actions.register import live_pool, register_pool
    from fleetbid_aggregator.core.margins import notes_on_backing
    from fleetbid_cli import arguments
    from fleetbid_gateway.store import require_organisation_name
    from fleetbid_platform.wiring import open_platform

    require_organisation_name(organisation)
    batteries, warnings = arguments.load_batteries(fleet, read_as)
    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        pool = live_pool(name, now=(now := platform.clock()), rules=platform.rules, **terms)
        register_pool(session, pool, batteries, now, organisation)
    size = "1 battery" if len(batteries) == 1 else f"{len(batteries):,} batteries"
    print(f"Pool {name} trades {size} on paper, for delivery from {pool.first_day}.")
    show_warnings([*warnings, *plant_warnings, *notes_on_backing(pool, batteries)])


@pools.command()
def change(
    name: Annotated[str, typer.Argument(help="The pool's id.")],
    markets: Annotated[Text, option("LIST", f"{opt.MARKETS}.")] = None,
    fee: Annotated[Text, option("EUR_MWH", "The exchange's fee.")] = None,
    spread: Annotated[Text, option("EUR_MWH", "To the intraday index, each way.")] = None,
    capacity_only: Annotated[
        bool | None, switch("--capacity-only/--activated", "Whether reserves are only paid for standing by.")
    ] = None,
    margin: Annotated[Text, option("SHARE", "Of the batteries, that may fail.")] = None,
    backing: Annotated[bool | None, switch("--backing/--no-backing", "Whether it backs its reserves.")] = None,
    backing_mw: Annotated[Text, option("MW", "Backing that is bought from outside.")] = None,
    strategy: Annotated[Text, option("NAME", "As for pools add.")] = None,
    forecast: Annotated[Text, option("MODEL", f"{opt.FORECAST_NAMES}.")] = None,
    plants: opt.PlantsFile = None,
    fcr_demand: opt.FcrDemand = None,
    read_as: opt.ReadAs = None,
) -> None:
    """Change the given terms of a pool. What it has sold is delivered as planned, and the past keeps its values.

    Example: fleetbid pools change north --markets day-ahead,fcr,intraday --fee 0.05
    """
    terms, warnings = pool_terms(locals())

    from fleetbid.pools import DAY_TERMS
    from fleetbid_aggregator.actions.pools import change_pool
    from fleetbid_platform.wiring import open_platform

    if not terms:
        raise InputError("give at least one option to change, such as --markets or --fee")
    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        pool = change_pool(session, platform, name, terms).pool
    print(f"Pool {name} has these terms from now on.")
    if not terms.keys().isdisjoint(DAY_TERMS):
        print(
            f"Its markets ({', '.join(pool.markets)}) and what it holds back apply to delivery from {pool.terms_from}."
        )
    show_warnings(warnings)


@pools.command()
def end(name: Annotated[str, typer.Argument(help="The pool's id.")]) -> None:
    """End a pool for good: it bids no more, delivers what it owes, keeps its books and frees its batteries.

    Example: fleetbid pools end north
    """
    from fleetbid_aggregator.actions.pools import end_pool
    from fleetbid_platform.wiring import open_platform

    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        pool = end_pool(session, platform, name).pool
    print(f"Pool {name} bids no more. Its last day is {pool.last_day}, and then its batteries are free.")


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
