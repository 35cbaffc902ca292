"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fleetbid.errors import InputError


def option(metavar: str, text: str, panel: str | None = None, *, flag: str | None = None) -> Any:
    """Without `flag`, it is named after its parameter. A command with many options groups them in panels."""
    return typer.Option(..., *filter(None, [flag]), metavar=metavar, help=text, rich_help_panel=panel)


def switch(flag: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(flag, help=text, rich_help_panel=panel)


def output(text: str) -> Any:
    """A file that a long run writes at its end, and so must be able to write before it begins."""
    return typer.Option(metavar="FILE", help=text, callback=_writable)


def _writable(path: Path | None) -> Path | None:
    if path and path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file")
    if path and not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    return path


MARKETS = "With commas: day-ahead, fcr, afrr, mfrr, intraday"
DEFAULT_STRATEGY = "expected-profit"
STRATEGY_NAMES = "expected-profit, cvar, fleer-95, fleer-100, fleer-105, klempp-median, klempp-top"
DEFAULT_FORECAST = "ensemble"
FORECAST_NAMES = "ensemble, linear, trees, seasonal, naive, merit-order or own"
_HINTS = "decimal-point, decimal-comma, day-first, month-first, a code page, or the series that it holds"

Text = str | None
FleetFile = Annotated[Path, option("FILE", "The batteries, as CSV or XLSX.", flag="--fleet")]
DataPaths = Annotated[list[Path], option("PATH", "A market file or a folder; repeatable.")]
FirstDay = Annotated[Text, option("DAY", "The first delivery day. Default: the data's first.", flag="--from")]
LastDay = Annotated[Text, option("DAY", "The last delivery day, included. Default: the data's last.", flag="--to")]
Markets = Annotated[Text, option("LIST", f"{MARKETS}. Default: those that have data.")]
PoolMarkets = Annotated[str, option("LIST", f"{MARKETS}.")]
Fee = Annotated[str, option("EUR_MWH", "The exchange's fee on each MWh bought or sold.")]
Spread = Annotated[str, option("EUR_MWH", "How much worse than the intraday index trades are, each way.")]
ReadAs = Annotated[list[str] | None, option("HINT", f"Settles a doubt about a file: {_HINTS}; repeatable.")]
AsJson = Annotated[bool, switch("--json", "Print one JSON object and nothing else.")]
CapacityOnly = Annotated[bool, switch("--capacity-only", "Pay reserves for standing by, and never activate them.")]
Margin = Annotated[str, option("SHARE", "Hold back enough for this share of the batteries to fail.")]
Backing = Annotated[bool, switch("--backing/--no-backing", "Beside each reserve, hold enough to lose any one battery.")]
BackingMw = Annotated[str, option("MW", "Backing that is bought from outside, in each reserve product.")]
AvailabilityFile = Annotated[Path | None, option("FILE", "Limits by time, as CSV or XLSX.", flag="--availability")]
Organisation = Annotated[str, option("NAME", "Whose it is.")]
ReportFile = Annotated[Path | None, output("Write an HTML report.")]
ForecastName = Annotated[str, option("MODEL", f"{FORECAST_NAMES}.")]
PlantsFile = Annotated[Path | None, option("FILE", "The plants of the merit-order forecast.")]
FcrDemand = Annotated[Text, option("MW", "The FCR that those plants must hold together.")]
