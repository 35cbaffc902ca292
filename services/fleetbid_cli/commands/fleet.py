"""Commands on the register and its devices."""

import itertools
import time
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetbid.errors import InputError, StoppedError
from fleetbid_cli import options as opt
from fleetbid_cli.options import Text, option, switch
from fleetbid_cli.pool_options import Strategy, pool_terms
from fleetbid_cli.terminal import show_warnings, write_file

if TYPE_CHECKING:
    from fleetbid_aggregator.actions.register import Outcome

fleet = typer.Typer(name="fleet", help="The register of batteries, and simulated devices.", no_args_is_help=True)

FromDay = Annotated[Text, option("DAY", "Default: the first day without commitments.", flag="--from")]


@fleet.command("import")
def import_file(
    file: Path,
    first_day: FromDay = None,
    markets: opt.PoolMarkets = "day-ahead,fcr,afrr",
    margin: opt.Margin = "0",
    backing: opt.Backing = True,
    backing_mw: opt.BackingMw = "0",
    capacity_only: opt.CapacityOnly = False,
    fee: opt.Fee = "0",
    spread: opt.Spread = "4",
    strategy: Strategy = opt.DEFAULT_STRATEGY,
    forecast: opt.ForecastName = opt.DEFAULT_FORECAST,
    plants: opt.PlantsFile = None,
    fcr_demand: opt.FcrDemand = None,
    devices: Annotated[bool, switch("--devices", "Control real devices. Default: simulate them.")] = False,
    organisation: opt.Organisation = "operator",
    read_as: opt.ReadAs = None,
) -> None:
    """Register a fleet file, all or nothing. A pool that it names is started, with these options, if it is new.

    Example: fleetbid fleet import pools.csv --markets day-ahead,fcr --margin 0.05
    """
    terms, plant_warnings = pool_terms(locals())

    from fleetbid.pools import Pool
    from fleetbid.runtime.files import read_file
    from fleetbid.tables import ReadOptions
    from fleetbid_aggregator.actions.register import Register, live_pool, warnings_about
    from fleetbid_aggregator.core.entries import Problems, markets_by_pool
    from fleetbid_aggregator.core.fleet_file import read_entries
    from fleetbid_cli.arguments import parse_day
    from fleetbid_gateway.store import require_organisation_name
    from fleetbid_platform.wiring import open_platform

    require_organisation_name(organisation)
    day, chosen, problems = parse_day("--from", first_day), terms.pop("markets"), Problems()
    entries, warnings = read_entries(read_file(file), str(file), ReadOptions.parse(read_as or ()), problems)
    stated = markets_by_pool(entries, problems)
    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        now = platform.clock()

        def new_pool(name: str) -> Pool:
            pool = live_pool(name, stated.get(name, chosen), now, platform.rules, devices=devices, **terms)
            warnings.extend(warnings_about(pool))
            return pool

        register = Register(session, organisation, now, problems)
        register.set_markets(platform, stated)
        outcome = register.enter(entries, day, new_pool)
    _show(outcome)
    show_warnings([*warnings, *plant_warnings])


@fleet.command()
def move(
    batteries: Annotated[list[str], typer.Argument(help="Their ids.")],
    to: Annotated[Text, option("POOL", "The pool that they join.")] = None,
    leave: Annotated[bool, switch("--leave", "Take them out of any pool.")] = False,
    first_day: FromDay = None,
    organisation: opt.Organisation = "operator",
) -> None:
    """Move registered batteries to a pool, or out of theirs. A day with commitments is refused.

    Example: fleetbid fleet move house-1 home-2 --to south
    """
    from fleetbid_aggregator.actions.register import Register
    from fleetbid_cli.arguments import parse_day
    from fleetbid_platform.wiring import open_platform

    if leave == bool(to):
        raise InputError("give either --to POOL or --leave")
    day = parse_day("--from", first_day)
    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        outcome = Register(session, organisation, platform.clock()).move(batteries, to, day)
    _show(outcome)


def _show(outcome: "Outcome") -> None:
    moved = f"{outcome.moved:,} moved" + (f" from {outcome.first_day} on" if outcome.moved else "")
    changed = f"{outcome.changed:,} changed" + (f" from {outcome.changed_from} on" if outcome.changed_from else "")
    print(f"Batteries: {outcome.added:,} added, {changed}, {moved}.")
    for pool_id, day in outcome.changed_pools.items():
        print(f"Pool {pool_id} trades its new markets for delivery from {day}.")
    if outcome.new_pools:
        print(f"New pools: {', '.join(outcome.new_pools)}")


@fleet.command()
def sample(folder: Path, count: Annotated[int, typer.Option(min=1, max=1_000_000, help="Of batteries.")] = 200) -> None:
    """Write a made-up fleet with owners as fleet.csv, and simulated prices until 2026-06-07 as market.csv.

    Example: fleetbid fleet sample . --count 1000
    """
    from fleetbid.runtime.settings import Settings
    from fleetbid_aggregator.core.fleet_file import write_fleet_file
    from fleetbid_market_data.core.series_file import write_series_file
    from fleetbid_studies.samples import owned_fleet, simulated_market

    files = folder / "fleet.csv", folder / "market.csv"
    for path in filter(Path.exists, files):
        raise InputError(f"{path} is already there; choose another folder")
    market = simulated_market(date(2026, 5, 18), date(2026, 6, 7), Settings.load().rule_book())
    write_file(files[0], write_fleet_file(owned_fleet(count)))
    write_file(files[1], write_series_file(market))
    print(f"Wrote {count:,} made-up batteries to {files[0]}, and a simulated market to {files[1]}.")


@fleet.command()
def simulate(
    pool: str,
    file: opt.FleetFile,
    key: Annotated[str, typer.Option(envvar="FLEETBID_API_KEY", help="A trader's API key.")],
    url: Annotated[str, typer.Option(help="Of the gateway.")],
    rounds: Annotated[int | None, typer.Option(min=1, help="Stop after this many. Default: never.")] = None,
    seconds: Annotated[float, typer.Option(min=0.01, max=60, help="From one round to the next.")] = 10,
    offline: Annotated[str, option("SHARE", "Of the devices, at any time.")] = "0.02",
    read_as: opt.ReadAs = None,
) -> None:
    """Play a pool's devices against a running platform, with outages, delays and meter noise.

    Example: fleetbid fleet simulate north --fleet fleet.csv --url http://127.0.0.1:8000 --key "$KEY"
    """
    import httpx

    from fleetbid.runtime.clock import system_clock
    from fleetbid_cli.arguments import load_batteries, parse_margin
    from fleetbid_studies.devices import Faults, SimulatedDevices

    faults = Faults(offline_share=parse_margin(offline, "--offline"))
    devices = SimulatedDevices(load_batteries(file, read_as)[0], system_clock(), faults)
    try:
        with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {key}"}, timeout=30) as client:
            for done in range(rounds) if rounds else itertools.count():
                time.sleep(seconds * bool(done))
                devices.report(client, system_clock())
                devices.listen(client, pool)
                online, power_mw = (~devices.offline).sum(), devices.power_mw.sum()
                print(f"{online:,} simulated devices online, {power_mw:.3f} MW", flush=True)
    except httpx.HTTPStatusError as error:
        raise StoppedError(f"the gateway answered {error.response.status_code}: {error.response.text[:300]}") from error
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise StoppedError(f"{url} cannot be reached: {type(error).__name__}") from error
