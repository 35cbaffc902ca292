"""Commands on trades made elsewhere."""

from pathlib import Path
from typing import Annotated

import typer

from fleetbid.errors import ConflictError, InputError
from fleetbid_cli import options as opt
from fleetbid_cli.options import Text, option
from fleetbid_cli.terminal import show_table, show_warnings

trades = typer.Typer(name="trades", help="Trades made elsewhere.", no_args_is_help=True)


@trades.command("import")
def import_file(
    file: Path,
    pool: Annotated[Text, option("NAME", "For a file without the column pool_id.")] = None,
    read_as: opt.ReadAs = None,
) -> None:
    """Book a file of trades (pool_id,reference,market,start,end,mw,price), all or nothing, each reference once.

    Example: fleetbid trades import deals.csv --pool north
    """
    from fleetbid.runtime.files import read_file
    from fleetbid.tables import ReadOptions
    from fleetbid_execution.actions.outside_trades import book_trades
    from fleetbid_execution.core.trades_file import read_trades_file
    from fleetbid_execution.store import PoolRow
    from fleetbid_platform.wiring import open_platform

    stated, warnings = read_trades_file(read_file(file), str(file), ReadOptions.parse(read_as or ()), pool)
    with open_platform(quiet=True) as platform:
        with platform.database.reading() as session:
            for name, one in {one.pool_id: one for one in reversed(stated)}.items():
                if session.get(PoolRow, name) is None:
                    raise InputError(f"{one.place}: there is no pool {name[:64]!r}, or it has not been served yet")
        try:
            booking = book_trades(platform, stated)
        except ConflictError as error:
            raise InputError(str(error)) from error
    print(f"{booking.new:,} of {len(stated):,} trades were new, and are booked.")
    show_warnings([*warnings, *booking.warnings])


@trades.command("list")
def list_trades(pool: str) -> None:
    """Show a pool's trades made elsewhere.

    Example: fleetbid trades list north
    """
    from sqlmodel import select

    from fleetbid.time import format_utc
    from fleetbid_execution.store import PoolRow, TradeRow
    from fleetbid_platform.wiring import open_platform

    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        if session.get(PoolRow, pool) is None:
            raise InputError(f"there is no pool {pool!r}, or it has not been served yet")
        found = session.exec(select(TradeRow).filter_by(pool_id=pool)).all()
    rows = [
        (
            *(row.id, row.reference, row.terms.market, format_utc(row.terms.start), format_utc(row.terms.end)),
            *(f"{row.terms.mw:f}", f"{row.terms.price:f}", "taken back" if row.taken_back_at else "booked"),
        )
        for row in sorted(found, key=lambda row: (row.terms.start, row.booked_at, row.id))
    ]
    show_table(f"Trades of {pool}", ("id", "reference", "market", "start", "end", "MW", "EUR/MWh", "state"), rows)


@trades.command()
def take_back(trade: Annotated[str, typer.Argument(help="Its id, as `trades list` shows it.")]) -> None:
    """Take back a trade that was booked by mistake.

    Example: fleetbid trades take-back north.trade-7
    """
    from functools import partial

    from fleetbid_execution.actions.order_manager import managing
    from fleetbid_execution.actions.outside_trades import take_back_trade
    from fleetbid_execution.store import TradeRow
    from fleetbid_platform.wiring import open_platform

    with open_platform(quiet=True) as platform:
        with platform.database.reading() as session:
            if (row := session.get(TradeRow, trade)) is None:
                raise InputError(f"there is no trade {trade!r}; fleetbid trades list POOL shows the ids")
        booking = managing(platform, row.pool_id, partial(take_back_trade, trade_id=trade, by="the command line"))
    print(f"{trade} is taken back.")
    show_warnings(booking.warnings)
