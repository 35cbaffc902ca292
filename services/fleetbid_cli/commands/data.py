"""Commands on market data."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from fleetbid_cli.options import ReadAs

MarketFiles = Annotated[list[Path], typer.Argument(help="Market files, or folders of them.")]


def convert(files: MarketFiles, read_as: ReadAs = None) -> None:
    """Print market files as one series file.

    Example: fleetbid convert day_ahead.csv.gz fcr.csv > market.csv
    """
    from fleetbid.tables import ReadOptions
    from fleetbid_market_data.core.series_file import write_series_file
    from fleetbid_market_data.files import load_dataset

    dataset = load_dataset(files, ReadOptions.parse(read_as or ()))
    sys.stdout.write(write_series_file(list(dataset.series.values())))
    _warn(dataset.warnings)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def register(app: typer.Typer) -> None:
    app.command()(convert)
