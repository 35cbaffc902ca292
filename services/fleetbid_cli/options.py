"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

Text = str | None
FleetFile = Annotated[Path, typer.Option("--fleet", metavar="FILE", help="The batteries, as CSV or XLSX.")]
DataPaths = Annotated[list[Path], typer.Option("--data", metavar="PATH", help="A market file or a folder; repeatable.")]
FirstDay = Annotated[
    str | None, typer.Option("--from", metavar="DAY", help="The first delivery day. Default: the data's first.")
]
LastDay = Annotated[
    str | None, typer.Option("--to", metavar="DAY", help="The last delivery day, included. Default: the data's last.")
]
Markets = Annotated[
    str | None, typer.Option(metavar="LIST", help="Of day-ahead,fcr,afrr,mfrr,intraday. Default: those that have data.")
]
Fee = Annotated[str, typer.Option("--fee", metavar="EUR_MWH", help="The exchange's fee on each MWh bought or sold.")]
Spread = Annotated[
    str,
    typer.Option("--spread", metavar="EUR_MWH", help="How much worse than the intraday index trades are, each way."),
]
ReadAs = Annotated[
    list[str] | None,
    typer.Option(
        "--read-as",
        metavar="HINT",
        help="Settles a doubt about a file: decimal-point, decimal-comma, day-first, month-first, a code page, "
        "or the series that it holds; repeatable.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
CapacityOnly = Annotated[
    bool, typer.Option("--capacity-only", help="Pay reserves for standing by, and never call them.")
]
PoolMarkets = Annotated[str, typer.Option("--markets", metavar="LIST", help="Of day-ahead,fcr,afrr,mfrr,intraday.")]
Margin = Annotated[
    str, typer.Option("--margin", metavar="SHARE", help="Hold back enough for this share of the batteries to fail.")
]
Backing = Annotated[
    bool, typer.Option("--backing/--no-backing", help="With reserves, hold back enough to lose the largest battery.")
]
Silent = Annotated[
    str, typer.Option("--silent", metavar="SHARE", help="Let this share of the batteries go silent for 4 hours a day.")
]
Organisation = Annotated[str, typer.Option("--organisation", metavar="NAME", help="Whose it is.")]
PayoutsFile = Annotated[
    Path | None, typer.Option("--payouts", metavar="FILE", help="Write the owners' payouts as CSV.")
]
OrdersFile = Annotated[Path | None, typer.Option("--orders", metavar="FILE", help="Write each order as submitted.")]
ReportFile = Annotated[Path | None, typer.Option("--report", metavar="FILE", help="Write an HTML report.")]

DEFAULT_STRATEGY = "expected-profit"
STRATEGY_NAMES = "expected-profit, cvar, fleer-95, fleer-100, fleer-105, klempp-median, klempp-top"
StrategyChoice = Annotated[str, typer.Option("--strategy", metavar="NAME", help=f"{STRATEGY_NAMES}, or FILE.py:Class.")]

DEFAULT_FORECAST = "ensemble"
FORECAST_NAMES = "ensemble, linear, trees, seasonal, naive, merit-order or own"
ForecastName = Annotated[str, typer.Option("--forecast", metavar="MODEL", help=f"{FORECAST_NAMES}.")]
PlantsFile = Annotated[
    Path | None, typer.Option("--plants", metavar="FILE", help="The plants of the merit-order forecast.")
]
FcrDemand = Annotated[
    str | None, typer.Option("--fcr-demand", metavar="MW", help="The FCR that those plants must hold together.")
]


def option(metavar: str, text: str, panel: str | None = None) -> Any:
    """For a command with so many options that its help groups them in panels. The text states any default."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)
