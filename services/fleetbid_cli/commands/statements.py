"""Commands on the money."""

from pathlib import Path
from typing import Annotated

import typer

from fleetbid_cli.options import ReadAs

statements = typer.Typer(help="Statements, and what corrects them.", no_args_is_help=True)


@statements.command()
def show(
    pool: str,
    when: Annotated[str, typer.Argument(help="A day or a month, like 2026-06.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every line as .json, .csv or .xlsx.")] = None,
) -> None:
    """Print a pool's statement for a day or a month.

    Example: fleetbid statements show north 2026-06 --out june.xlsx
    """
    from fleetbid.runtime.files import write_file
    from fleetbid_cli.arguments import parse_format
    from fleetbid_cli.terminal import show_table
    from fleetbid_platform.wiring import open_platform
    from fleetbid_settlement.core.export import export
    from fleetbid_settlement.store.ledger import full_statement

    kind = parse_format(out) if out else "json"
    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        full = full_statement(session, pool, when)
    if out:
        write_file(out, export(full, kind))
    total = full.total
    rows = [*total.items_eur.items(), ("profit", total.profit_eur)]
    show_table(f"Statement of {pool}, {total.day} to {total.last_day}", ("", "EUR"), rows, with_total=True)
    if not total.settled:
        print("Not every quarter hour is metered yet.")
    if total.provisional:
        print(f"Provisional: {len(total.provisional)} quarter hours still lack their imbalance price.")


@statements.command()
def compare(pool: str, file: Path, read_as: ReadAs = None) -> None:
    """Set a counterparty's statement beside ours, line by line. Exits 1 if they differ.

    Example: fleetbid statements compare north tso.csv
    """
    from fleetbid.runtime.files import read_file
    from fleetbid.tables import ReadOptions
    from fleetbid.time import format_utc
    from fleetbid_cli.terminal import show_table
    from fleetbid_platform.wiring import open_platform
    from fleetbid_settlement.core.files import read_their_statement
    from fleetbid_settlement.store.ledger import compare_with

    theirs = read_their_statement(read_file(file), str(file), ReadOptions.parse(read_as or ()))
    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        found = compare_with(session, pool, theirs)
    rows = [
        (
            format_utc(one.start_utc),
            one.item,
            one.order_id or "",
            one.ours_eur or "",
            one.theirs_eur or "",
            one.difference_eur,
        )
        for one in found.differences
    ]
    if rows:
        show_table("Differences in EUR", ("start", "item", "order", "ours", "theirs", "difference"), rows)
    print(f"{found.agreed} lines agree and {len(rows)} differ.")
    raise typer.Exit(int(bool(rows)))


@statements.command()
def correct(pool: str, file: Path, read_as: ReadAs = None) -> None:
    """Load late meter values (start_utc,net_mwh), and book the difference as corrections.

    Example: fleetbid statements correct north meter.csv
    """
    from fleetbid.runtime.files import read_file
    from fleetbid.tables import ReadOptions
    from fleetbid_platform.wiring import open_platform
    from fleetbid_settlement.actions.settling import correct_meter_values
    from fleetbid_settlement.core.files import read_meter_file

    readings = read_meter_file(read_file(file), str(file), ReadOptions.parse(read_as or ()))
    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        changed = correct_meter_values(session, pool, readings, platform.clock())
    print(f"{changed} of {len(readings)} meter values changed.")


def register(app: typer.Typer) -> None:
    app.add_typer(statements, name="statements")
