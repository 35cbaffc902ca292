"""Commands on market data."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def convert(files: Annotated[list[Path], typer.Argument(help="Market files, or folders of them.")]) -> None:
    """Print market files as one series file.

    Example: fleetbid convert day_ahead.csv.gz fcr.csv > market.csv
    """
    from fleetbid_market_data.core.series_file import write_series_file
    from fleetbid_market_data.files import load_dataset

    sys.stdout.write(write_series_file(list(load_dataset(files).series.values())))


def register(app: typer.Typer) -> None:
    app.command()(convert)
