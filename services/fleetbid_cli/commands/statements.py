"""Commands on the money."""

from dataclasses import astuple
from pathlib import Path
from typing import Annotated

import typer

from fleetbid_cli import options as opt
from fleetbid_cli.options import option
from fleetbid_cli.terminal import show_table, write_file

statements = typer.Typer(name="statements", help="Statements, and what corrects them.", no_args_is_help=True)


@statements.command()
def show(
    pool: str,
    when: Annotated[str, typer.Argument(help="A day or a month, like 2026-06.")],
    out: Annotated[Path | None, option("FILE", "Write every line as .json, .csv or .xlsx.")] = None,
) -> None:
    """Print a pool's statement for a day or a month.

    Example: fleetbid statements show north 2026-06 --out june.xlsx
    """
    from fleetbid_cli.arguments import parse_format
    from fleetbid_platform.wiring import open_platform
    from fleetbid_settlement.core.export import MEDIA_TYPES, export
    from fleetbid_settlement.store.ledger import full_statement

    kind = parse_format(out, list(MEDIA_TYPES)) if out else "json"
    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        full = full_statement(session, pool, when)
    if out:
        write_file(out, export(full, kind))
    total = full.total
    rows = [*total.items_eur.items(), ("profit", total.profit_eur)]
    show_table(f"Statement of {pool}, {total.day} to {total.last_day}", ("", "EUR"), rows, with_total=True)
    if total.simulated:
        print("This is paper money: it rests on simulated fills.")
    if total.undelivered_mwh:
        print(f"{total.undelivered_mwh:.4g} MWh of energy and reserve were not delivered.")
    if total.missing_results:
        print(f"Still missing: the results of {', '.join(total.missing_results)}.")
    elif not total.settled:
        print("Not every quarter hour is metered yet.")
    if total.provisional:
        print(f"Provisional: {len(total.provisional)} quarter hours still lack their imbalance price.")
    if total.estimated:
        print(f"Estimated: in {len(total.estimated)} quarter hours, a silent device's output is not known yet.")


@statements.command()
def compare(pool: str, file: Path, read_as: opt.ReadAs = None) -> None:
    """Set a counterparty's statement beside ours, line by line. Exits 1 if they differ.

    Example: fleetbid statements compare north tso.csv
    """
    from fleetbid.runtime.files import read_file
    from fleetbid.tables import ReadOptions
    from fleetbid.time import format_utc
    from fleetbid_platform.wiring import open_platform
    from fleetbid_settlement.core.files import read_their_statement
    from fleetbid_settlement.store.ledger import compare_with

    theirs = read_their_statement(read_file(file), str(file), ReadOptions.parse(read_as or ()))
    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        found = compare_with(session, pool, theirs)
    rows = [
        (format_utc(start), item, order_id or "", ours_eur or "", theirs_eur or "", difference_eur)
        for start, item, order_id, ours_eur, theirs_eur, difference_eur in map(astuple, found.differences)
    ]
    if rows:
        show_table("Differences in EUR", ("start", "item", "order", "ours", "theirs", "difference"), rows)
    print(f"{found.agreed} lines agree and {len(rows)} differ.")
    raise typer.Exit(int(bool(rows)))


@statements.command()
def correct(pool: str, file: Path, read_as: opt.ReadAs = None) -> None:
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
