"""The options that choose a pool's forecasts."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetbid.errors import InputError

if TYPE_CHECKING:
    from fleetbid.forecasts import ForecastChoice

ForecastName = Annotated[
    str,
    typer.Option(
        "--forecast", metavar="MODEL", help="One of ensemble, linear, trees, seasonal, naive, merit-order and own."
    ),
]
PlantsFile = Annotated[
    Path | None, typer.Option("--plants", metavar="FILE", help="The plants of the merit-order forecast.")
]
FcrDemand = Annotated[
    str | None, typer.Option("--fcr-demand", metavar="MW", help="The FCR that those plants must hold together.")
]

_MOST_FCR_DEMAND_MW = 100_000


def forecast_choice(name: str, plants: Path | None = None, demand: str | None = None) -> "ForecastChoice":
    from fleetbid.forecasts import ForecastChoice, ForecastModel
    from fleetbid.runtime.files import read_file
    from fleetbid_cli.arguments import parse_number
    from fleetbid_forecasting.core.plants_file import read_plants_file

    try:
        model = ForecastModel(name.strip().lower())
    except ValueError:
        raise InputError(f"--forecast is {name!r}; choose from {', '.join(ForecastModel)}") from None
    if model is not ForecastModel.MERIT_ORDER:
        if plants or demand:
            raise InputError("--plants and --fcr-demand count only with --forecast merit-order")
        return ForecastChoice(model)
    if plants is None or demand is None:
        raise InputError("--forecast merit-order needs --plants FILE and --fcr-demand MW")
    demand_mw = float(parse_number("--fcr-demand", demand, _MOST_FCR_DEMAND_MW))
    table = read_plants_file(read_file(plants), str(plants))
    try:
        return ForecastChoice(model, table, demand_mw)
    except InputError as error:
        raise InputError(f"{plants}: {error}") from error


def register(app: typer.Typer) -> None:
    """It has no command of its own."""
