"""Commands on the owners' money."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetbid.errors import InputError
from fleetbid_cli.options import Organisation

if TYPE_CHECKING:
    from fleetbid_settlement.core.payouts import Payout

payouts = typer.Typer(help="What each owner is paid.", no_args_is_help=True)

Month = Annotated[str, typer.Argument(help="Like 2026-06.")]


@payouts.command("pool")
def of_pool(
    pool: str,
    month: Month,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each owner's line as CSV.")] = None,
) -> None:
    """Print how a pool's result for a month is shared between the owners and the aggregator.

    Example: fleetbid payouts pool north 2026-06 --out june.csv
    """
    from fleetbid.runtime.files import write_file
    from fleetbid.tables.writer import write_csv
    from fleetbid_cli.results import show_payouts
    from fleetbid_platform.wiring import open_platform
    from fleetbid_settlement.core.owner_statement import payout_rows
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
    replays: Annotated[
        bool, typer.Option("--replays", help="Of the replayed pools in place of the live ones.")
    ] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as .json, .csv or .xlsx.")] = None,
    organisation: Organisation = "operator",
) -> None:
    """Print an owner's statement for a month.

    Example: fleetbid payouts statement meier 2026-06 --out meier.xlsx
    """
    from fleetbid.runtime.files import write_file
    from fleetbid_cli.arguments import parse_format
    from fleetbid_platform.wiring import open_platform
    from fleetbid_settlement.core.owner_statement import export_statement
    from fleetbid_settlement.store.payouts import statement_for

    kind = parse_format(out) if out else "json"
    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        found = statement_for(session, organisation, owner, month, replays=replays)
    if not found.lines:
        where = "a replayed pool" if replays else "a live pool; --replays looks in the replayed ones"
        raise InputError(f"the owner {owner!r} has no settled day of {month} in {where}")
    if out:
        write_file(out, export_statement(found, kind))
    _show_lines(owner, month, found.lines)


def _show_lines(owner: str, month: str, lines: Sequence["Payout"]) -> None:
    from fleetbid_cli.terminal import show_table

    for line in lines:
        terms = f"{line.contract.kind} contract" if line.contract else "no contract"
        rows = [
            (f"energy, {1000 * line.energy_mwh:,.1f} kWh sent and drawn", line.energy_eur),
            (f"reserve, {1000 * line.reserve_mwh:,.1f} kW for an hour", line.reserve_eur),
            ("wear, set aside for the owner", 0 - line.wear_eur),
            ("the aggregator's fee", 0 - line.fee_eur),
            ("payout", line.payout_eur),
        ]
        title = f"Statement of {owner} for {month}: pool {line.pool_id}, {line.days} days, {terms}"
        show_table(title, ("", "EUR"), rows, with_total=True)
        if line.site_eur:
            print(f"Behind the meter, the batteries also saved EUR {line.site_eur:,}, after wear.")
        if line.corrections_eur:
            print(f"This includes corrections of EUR {line.corrections_eur:,}.")


def register(app: typer.Typer) -> None:
    app.add_typer(payouts, name="payouts")
