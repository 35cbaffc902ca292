"""Turns the text of options into values, and the files that they name into a request for a study."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import overload

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.products import Market
from fleetbid.pools import DEFAULT_SPREAD_EUR_MWH, MOST_MARGIN
from fleetbid.runtime.files import read_file
from fleetbid.runtime.settings import Settings
from fleetbid.tables import ReadOptions
from fleetbid.time import BERLIN, to_utc
from fleetbid_aggregator.core.availability_file import read_availability_file, with_availability
from fleetbid_aggregator.core.fleet_file import read_fleet_file
from fleetbid_forecasting.core.plants_file import read_plants_file
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_settlement.core.export import MEDIA_TYPES, Format
from fleetbid_studies.config import Request

_MOST_FEE_EUR_MWH = 1000
_MOST_SPREAD_EUR_MWH = 100
_MOST_FCR_DEMAND_MW = 100_000


def flag_of(name: str) -> str:
    """The option that fills a command's parameter."""
    return {"first_day": "--from", "last_day": "--to"}.get(name, f"--{name.replace('_', '-')}")


@overload
def parse_day(option: str, text: str) -> date: ...
@overload
def parse_day(option: str, text: None) -> None: ...
def parse_day(option: str, text: str | None) -> date | None:
    if text is None:
        return None
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option} is {text!r}; write a day like 2025-10-26") from None
    if not 1990 <= day.year < 2100:
        raise InputError(f"{option} is {text}; it must lie from 1990 to 2099")
    return day


def parse_time(option: str, text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option} is {text!r}; write a time like 2025-11-03T07:00+01:00") from None
    parse_day(option, moment.date().isoformat())
    return to_utc(moment if moment.tzinfo else moment.replace(tzinfo=BERLIN))


def parse_markets(text: str | None) -> tuple[Market, ...] | None:
    if text is None:
        return None
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in set(Market):
            raise InputError(f"--markets has {name!r}, which fleetbid does not trade; choose from {','.join(Market)}")
    return tuple(market for market in Market if market in names)


def parse_number(option: str, text: str, most: float, advice: str = "") -> Decimal:
    try:
        if 0 <= (number := Decimal(text)) <= most:
            return number
    except InvalidOperation:
        pass
    raise InputError(f"{option} is {text!r}; write a number from 0 to {most}{advice}")


def parse_fee(text: str) -> Decimal:
    return parse_number("--fee", text, _MOST_FEE_EUR_MWH)


def parse_spread(text: str) -> Decimal:
    return parse_number("--spread", text, _MOST_SPREAD_EUR_MWH)


def parse_margin(text: str, option: str = "--margin") -> float:
    return float(parse_number(option, text, MOST_MARGIN))


def parse_format(out: Path) -> Format:
    for kind in MEDIA_TYPES:
        if out.suffix.lower() == f".{kind}":
            return kind
    raise InputError(f"--out is {out}; its name must end in .json, .csv or .xlsx")


def load_batteries(path: Path, read_as: list[str] | None = None) -> tuple[tuple[Battery, ...], list[str]]:
    return read_fleet_file(read_file(path), str(path), ReadOptions.parse(read_as or ()))


def load_forecasting(
    names: Sequence[str], plants: Path | None, fcr_demand: str | None, read_as: list[str] | None = None
) -> tuple[list[ForecastChoice], list[str]]:
    """A choice for each different name, and the warnings from reading the plants."""
    for name in names:
        if name.strip().lower() not in set(ForecastModel):
            raise InputError(f"--forecast is {name!r}; choose from {', '.join(ForecastModel)}")
    models = dict.fromkeys(ForecastModel(name.strip().lower()) for name in names)
    if ForecastModel.MERIT_ORDER not in models:
        if plants or fcr_demand:
            raise InputError("--plants and --fcr-demand count only with --forecast merit-order")
        return list(map(ForecastChoice, models)), []
    if plants is None or fcr_demand is None:
        raise InputError("--forecast merit-order needs --plants FILE and --fcr-demand MW")
    demand_mw = float(parse_number("--fcr-demand", fcr_demand, _MOST_FCR_DEMAND_MW))
    table, warnings = read_plants_file(read_file(plants), str(plants), ReadOptions.parse(read_as or ()))
    try:
        merit_order = ForecastChoice(ForecastModel.MERIT_ORDER, table, demand_mw)
    except InputError as error:
        raise InputError(f"{plants}: {error}") from error
    return [merit_order if model is merit_order.model else ForecastChoice(model) for model in models], warnings


def load_request(
    fleet: Path | tuple[Battery, ...],
    data: list[Path],
    first_day: str | None,
    last_day: str | None,
    markets: str | None,
    fee: str,
    read_as: list[str] | None = None,
    spread: str = str(DEFAULT_SPREAD_EUR_MWH),
    capacity_only: bool = False,
    availability: Path | None = None,
) -> Request:
    choices = parse_day("--from", first_day), parse_day("--to", last_day), parse_markets(markets), parse_fee(fee)
    batteries, warnings = load_batteries(fleet, read_as) if isinstance(fleet, Path) else (fleet, [])
    if availability:
        limits, more = read_availability_file(
            read_file(availability), str(availability), ReadOptions.parse(read_as or ())
        )
        batteries, warnings = with_availability(batteries, limits), [*warnings, *more]
    dataset = load_dataset(data, ReadOptions.parse(read_as or ()))
    request = Request(batteries, dataset, Settings.load().rule_book(), *choices, (*warnings, *dataset.warnings))
    return replace(request, spread_eur_mwh=parse_spread(spread), capacity_only=capacity_only)
