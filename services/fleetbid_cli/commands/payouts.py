"""Commands on the owners' money."""

from pathlib import Path
from typing import Annotated

import typer

from fleetbid.errors import InputError
from fleetbid_cli import options as opt
from fleetbid_cli.options import option, switch
from fleetbid_cli.terminal import write_file

payouts = typer.Typer(name="payouts", help="What each owner is paid.", no_args_is_help=True)

Month = Annotated[str, typer.Argument(help="Like 2026-06.")]


@payouts.command("pool")
def of_pool(
    pool: str,
    month: Month,
    out: Annotated[Path | None, option("FILE", "Write each owner's line as CSV.")] = None,
) -> None:
    """Print how a pool's result for a month is shared between the owners and the aggregator.

    Example: fleetbid payouts pool north 2026-06 --out june.csv
    """
    from fleetbid.tables.writer import write_csv
    from fleetbid_cli.payout_results import show_payouts
    from fleetbid_platform.wiring import open_platform
    from fleetbid_settlement.core.owner_files import payout_rows
    from fleetbid_settlement.store.payouts import payouts_of

    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        lines = payouts_of(session, pool, month)
    if not lines:
        raise InputError(f"pool {pool!r} has no settled day with owners in {month}")
    if out:
        write_file(out, write_csv(payout_rows(lines)))
    show_payouts(lines)


@payouts.command()
def statement(
    owner: str,
    month: Month,
    replays: Annotated[bool, switch("--replays", "Of the replayed pools in place of the live ones.")] = False,
    out: Annotated[Path | None, option("FILE", "Write it as .json, .csv or .xlsx, or a credit note as .html.")] = None,
    organisation: opt.Organisation = "operator",
    by_battery: Annotated[bool, switch("--by-battery", "Give a .csv file a row for each battery.")] = False,
) -> None:
    """Print an owner's statement for a month.

    Example: fleetbid payouts statement meier 2026-06 --out meier.xlsx
    """
    from fleetbid.time import delivery_day
    from fleetbid_cli.arguments import parse_format
    from fleetbid_cli.payout_results import show_owner_statement
    from fleetbid_platform.wiring import open_platform
    from fleetbid_settlement.core.owner_files import MEDIA_TYPES, export_statement
    from fleetbid_settlement.store.payouts import statement_for

    kind = parse_format(out, list(MEDIA_TYPES)) if out else "json"
    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        found = statement_for(session, organisation, owner, month, replays=replays)
        today = delivery_day(platform.clock())
    if not found.lines:
        where = "a replayed pool" if replays else "a live pool; --replays looks in the replayed ones"
        raise InputError(f"the owner {owner!r} has no settled day of {month} in {where}")
    if out:
        write_file(out, export_statement(found, kind, today, by_battery=by_battery))
    show_owner_statement(found)
