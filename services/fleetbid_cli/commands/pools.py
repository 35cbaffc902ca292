"""Commands on the pools that trade every day."""

from pathlib import Path
from typing import Annotated

import typer

from fleetbid_cli.options import (
    DEFAULT_FORECAST,
    DEFAULT_STRATEGY,
    STRATEGY_NAMES,
    Backing,
    CapacityOnly,
    FcrDemand,
    Fee,
    FleetFile,
    ForecastName,
    Margin,
    Organisation,
    PlantsFile,
    PoolMarkets,
    ReadAs,
    Spread,
)

pools = typer.Typer(help="Pools that the daily runs trade.", no_args_is_help=True)


@pools.command()
def add(
    name: str,
    fleet: FleetFile,
    markets: PoolMarkets = "day-ahead,fcr,afrr",
    fee: Fee = "0",
    spread: Spread = "4",
    capacity_only: CapacityOnly = False,
    margin: Margin = "0",
    backing: Backing = True,
    strategy: Annotated[
        str, typer.Option(metavar="NAME", help=f"{STRATEGY_NAMES}, or a class listed in FLEETBID_STRATEGIES.")
    ] = DEFAULT_STRATEGY,
    forecast: ForecastName = DEFAULT_FORECAST,
    plants: PlantsFile = None,
    fcr_demand: FcrDemand = None,
    organisation: Organisation = "operator",
    read_as: ReadAs = None,
) -> None:
    """Start trading a fleet on paper, from the next gate on. The fleet file gives its charge as of now.

    Example: fleetbid pools add north --fleet fleet.csv --markets day-ahead,fcr
    """
    from fleetbid.pools import Pool
    from fleetbid.time import DAY, delivery_day, quarter_hour_at
    from fleetbid_aggregator.actions.register import register_pool, require_rules
    from fleetbid_aggregator.core.margins import notes_on_backing
    from fleetbid_bidding.strategies import find_strategy
    from fleetbid_cli.arguments import (
        load_batteries,
        load_forecasting,
        parse_fee,
        parse_margin,
        parse_markets,
        parse_spread,
    )
    from fleetbid_cli.terminal import show_warnings
    from fleetbid_gateway.store import require_organisation_name
    from fleetbid_platform.wiring import open_platform

    require_organisation_name(organisation)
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
            backing=backing,
            margin=parse_margin(margin),
        )
        require_rules(pool, platform.rules)
        register_pool(session, pool, batteries, now, organisation)
    size = "1 battery" if len(batteries) == 1 else f"{len(batteries):,} batteries"
    print(f"Pool {name} trades {size} on paper, for delivery from {pool.first_day}.")
    show_warnings([*warnings, *plant_warnings, *notes_on_backing(pool, batteries)])


@pools.command()
def propose(
    fleet: FleetFile,
    markets: PoolMarkets = "day-ahead,fcr,afrr",
    margin: Margin = "0",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the fleet with each battery's pool.")] = None,
    read_as: ReadAs = None,
) -> None:
    """Propose pools for a fleet, and show the MW that the lot sizes leave unsold. Nothing is stored.

    Example: fleetbid pools propose --fleet fleet.csv --out pools.csv
    """
    from fleetbid.runtime.clock import system_clock
    from fleetbid.runtime.files import write_file
    from fleetbid.runtime.settings import Settings
    from fleetbid.time import DAY, delivery_day
    from fleetbid_aggregator.core.fleet_file import write_fleet_file
    from fleetbid_aggregator.core.proposals import propose_pools
    from fleetbid_cli.arguments import load_batteries, parse_margin, parse_markets
    from fleetbid_cli.terminal import show_table, show_warnings

    (batteries, warnings), day = load_batteries(fleet, read_as), delivery_day(system_clock()) + DAY
    chosen, rules = parse_markets(markets) or (), Settings.load().rule_book()
    proposals = propose_pools(batteries, chosen, day, rules, parse_margin(margin))
    if out:
        pool_of = {name: one for one in proposals for name in one.batteries}
        write_file(out, write_fleet_file(batteries, [pool_of[battery.id] for battery in batteries]))
    rows = [
        (
            one.pool_id,
            len(one.batteries),
            size.market.label,
            *(round(mw, 3) for mw in (size.offered_mw, size.sellable_mw, size.unsold_mw)),
        )
        for one in proposals
        for size in one.sizes
    ]
    header = "pool", "batteries", "market", "offered MW", "in whole lots", "unsold"
    show_table("The largest bid in each market, after margin and backing", header, rows)
    show_warnings(warnings)


def register(app: typer.Typer) -> None:
    app.add_typer(pools, name="pools")
