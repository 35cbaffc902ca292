"""What commands put out: progress and warnings on standard error, tables on standard output, and files."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from fleetbid.errors import InputError

_WIDTH_IN_A_PIPE = 120


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.update(task, completed=share)


def show_table(
    title: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    with_total: bool = False,
    figures: bool = False,
) -> None:
    """Amounts are right-aligned, also those that `figures` has as text. Users' text is never read as markup."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, name in enumerate(header):
        is_number = bool(rows) and isinstance(rows[0][column], int | float | Decimal)
        table.add_column(name, justify="right" if is_number or (figures and column) else "left", overflow="fold")
    for index, row in enumerate(rows, 1):
        cells = (f"{cell:,}" if isinstance(cell, Decimal) else str(cell) for cell in row)
        table.add_row(*cells, style="bold" if with_total and index == len(rows) else None)
    console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else _WIDTH_IN_A_PIPE)
    console.print(title, style="bold")
    console.print(table)


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def write_file(path: Path, content: str | bytes) -> None:
    try:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
