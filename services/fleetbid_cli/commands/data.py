"""Commands on market data."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from fleetbid_cli import options as opt
from fleetbid_cli.options import Text, option, switch
from fleetbid_cli.terminal import show_table, show_warnings

_SOURCES = "smard, energy-charts, entsoe, regelleistung, netztransparenz"
MarketFiles = Annotated[list[Path], typer.Argument(help="Market files, or folders of them.")]


def convert(files: MarketFiles, read_as: opt.ReadAs = None) -> None:
    """Print market files as one series file.

    Example: fleetbid convert day_ahead.csv.gz fcr.csv > market.csv
    """
    from fleetbid.tables import ReadOptions
    from fleetbid_market_data.actions.files import load_dataset
    from fleetbid_market_data.core.merge import SIMULATED_PRICES
    from fleetbid_market_data.core.series_file import write_series_file

    dataset = load_dataset(files, ReadOptions.parse(read_as or ()))
    sys.stdout.write(write_series_file(list(dataset.series.values())))
    show_warnings([SIMULATED_PRICES, *dataset.warnings] if dataset.is_simulated() else dataset.warnings)


def import_files(
    files: MarketFiles,
    read_as: opt.ReadAs = None,
    again: Annotated[bool, switch("--again", "Make values current again that were revised since.")] = False,
    as_json: opt.AsJson = False,
) -> None:
    """Store market files in FLEETBID_HOME, all or nothing. Importing twice changes nothing.

    Example: fleetbid import downloads/
    """
    from fleetbid.tables import ReadOptions
    from fleetbid_market_data.actions.files import load_dataset
    from fleetbid_market_data.core.revisions import Arrival
    from fleetbid_market_data.store import store_arrival
    from fleetbid_platform.wiring import open_platform

    dataset = load_dataset(files, ReadOptions.parse(read_as or ()))
    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        stored = store_arrival(session, dataset, platform.rules, Arrival(platform.clock(), restates=again))
    if as_json:
        print(json.dumps(vars(stored)))
        return
    rows = [(name, len(one), stored.new[name], stored.revised[name]) for name, one in dataset.series.items()]
    show_table("Values imported", ("series", "read", "new", "revised"), rows)
    show_warnings(stored.warnings)


def fetch(
    first_day: Annotated[str, option("DAY", "The first delivery day.", flag="--from")],
    last_day: Annotated[Text, option("DAY", "The last, included. Default: the newest published.", flag="--to")] = None,
    series: Annotated[Text, option("LIST", "Such as day-ahead,fcr,afrr. Default: what the daily runs poll.")] = None,
    source: Annotated[
        Text, option("LIST", f"With commas, in the order in which to ask them: {_SOURCES}. Default: FLEETBID_FEEDS.")
    ] = None,
    again: Annotated[bool, switch("--again", "Ask for stored days too, to get their revisions.")] = False,
) -> None:
    """Fill a span of days from the publishers' services. Run again, it goes on where it stopped.

    Example: fleetbid fetch --source smard,regelleistung --from 2025-01-01 --to 2025-12-31
    """
    from fleetbid_cli.arguments import parse_day
    from fleetbid_cli.fetch import fetch_days

    fetch_days(parse_day("--from", first_day), parse_day("--to", last_day), source, series, again=again)


def coverage(as_json: opt.AsJson = False) -> None:
    """Show each stored series' span, gaps and freshness.

    Example: fleetbid coverage
    """
    from pydantic_core import to_json

    from fleetbid.time import BERLIN
    from fleetbid_market_data import store
    from fleetbid_platform.wiring import open_platform

    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        found = store.coverage(session, platform.clock(), platform.rules)
    if as_json:
        print(to_json({"series": found}).decode())
    elif not found:
        print("No series is stored yet; use fleetbid import or fleetbid fetch.")
    else:
        rows = [
            (
                one.name,
                *(f"{edge.astimezone(BERLIN):%Y-%m-%d %H:%M}" for edge in (one.span.start, one.span.end)),
                one.values,
                one.gaps,
                round(one.missing_hours, 2),
                "" if one.hours_behind is None else f"{one.hours_behind:,.1f} h" if one.hours_behind else "fresh",
            )
            for one in found
        ]
        header = "series", "from", "to", "values", "gaps", "gap hours", "behind"
        show_table("Stored series (Berlin time)", header, rows)
        if gaps := [(one.name, gap) for one in found for gap in one.latest_gaps[-3:]]:
            show_table("Their latest gaps", ("series", "missing"), gaps)
