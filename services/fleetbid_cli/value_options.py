"""Turns the options of `fleetbid value` into its cases. An option is named after the field that it fills."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os.path import lexists
from pathlib import Path
from typing import Any, get_args

from pydantic import TypeAdapter, ValidationError

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.investment.assumptions import Assumptions, CostPath, Euros, PricePath
from fleetbid.investment.results import Case
from fleetbid.investment.sweeps import Size, Spread, Sweep, Trading
from fleetbid.runtime.clock import system_clock
from fleetbid.runtime.files import read_file
from fleetbid.tables import ReadOptions
from fleetbid.tables.table import shown
from fleetbid_cli.arguments import flag_of, load_batteries, load_request
from fleetbid_platform.jobs.running import side_by_side
from fleetbid_studies.results import Progress
from fleetbid_studies.value.cases import value_revenues, value_trading
from fleetbid_studies.value.files import read_run_file, read_yearly_file
from fleetbid_studies.value.revenues import Revenues
from fleetbid_studies.value.trading import Operation

Options = Mapping[str, Any]
_PATHS = {"price_path": PricePath, "cost_path": CostPath}
_ONLY_WITH_DATA = ("trading", "minimum_spread", "fee", "first_day", "last_day", "markets", "capacity_only")
_FIELD = re.compile(f"`({'|'.join(Assumptions.model_fields)})`")


def cases_for(options: Options, progress: Progress) -> list[Case]:
    """`options` holds those that were given."""
    if len({"run", "revenue", "data"} & options.keys()) != 1:
        raise InputError("give the revenue in exactly one way: --run FILE, --revenue EUR or --data PATH")
    for name in _ONLY_WITH_DATA:
        if options.get(name) and "data" not in options:
            raise InputError(f"{flag_of(name)} counts only with --data")
    warnings: list[str] = []
    assumptions, sweep = _assumptions(options, warnings), _sweep(options.get("sweep", ()))
    batteries = _batteries(options, warnings)
    try:
        sweep.variants(assumptions, traded="data" in options)
        if "data" in options:
            return value_trading(_operation(options, batteries, warnings), assumptions, sweep, side_by_side, progress)
        revenues = _revenues(options, batteries, warnings)
        revenues = replace(revenues, warnings=(*warnings, *revenues.warnings))
        return value_revenues(batteries, revenues, assumptions, sweep)
    except InputError as error:
        raise InputError(_FIELD.sub(lambda match: flag_of(match[1]), str(error))) from error


def _parsed(kind: Any, option: str, text: str) -> Any:
    """A share may be written in per cent."""
    word = text.strip().lower()
    try:
        return TypeAdapter(kind).validate_python(
            TypeAdapter(float).validate_python(word[:-1].strip()) / 100 if word.endswith("%") else word
        )
    except ValidationError as error:
        raise InputError(f"{option} is {shown(text)}; {_cause(error)}") from None


def _cause(error: ValidationError) -> str:
    return error.errors()[0]["msg"].removeprefix("Value error, ").replace("Input should", "it must")


def _assumptions(options: Options, warnings: list[str]) -> Assumptions:
    values = {}
    for name, field in Assumptions.model_fields.items():
        if (text := options.get(name)) is None:
            continue
        if name not in _PATHS:
            values[name] = _parsed(field.rebuild_annotation(), flag_of(name), text)
        elif text.lower() in set(_PATHS[name]):
            values[name] = _PATHS[name](text.lower())
        else:
            values[name] = _yearly(options, name, f"or one of {', '.join(_PATHS[name])}", warnings)
    return Assumptions(**values)


def _yearly(options: Options, name: str, otherwise: str, warnings: list[str]) -> dict[int, float]:
    if not options[name] or not lexists(options[name]):
        raise InputError(f"{flag_of(name)} is {shown(options[name])}; name a file that exists, {otherwise}")
    read_as = ReadOptions.parse(options.get("read_as", ()))
    figures, notes = read_yearly_file(read_file(Path(options[name])), options[name], name, read_as)
    warnings += notes
    return figures


def _sweep(texts: Sequence[str]) -> Sweep:
    axes: dict[str, list[Any]] = {}
    for text in texts:
        word, _, values = text.partition("=")
        if (name := word.strip().lower().replace("-", "_")) not in Sweep.model_fields or not values:
            known = ", ".join(Sweep.model_fields).replace("_", "-")
            raise InputError(f"--sweep is {shown(text)}; write it like duration=1,2,4, and choose from {known}")
        kind = get_args(Sweep.model_fields[name].annotation)[0]
        axes.setdefault(name, []).extend(_parsed(kind, f"--sweep {word}", one) for one in _listed(values))
    try:
        return Sweep.model_validate(axes)
    except ValidationError as error:
        raise InputError(f"--sweep: {_cause(error)}") from None


def _listed(values: str) -> list[str]:
    """`2015..2025` stands for each whole number from the one to the other."""
    listed = []
    for one in values.split(","):
        ends = re.fullmatch(r"\s*(\d{1,4})\.\.(\d{1,4})\s*", one)
        listed += (ends and list(map(str, range(int(ends[1]), int(ends[2]) + 1)))) or [one]
    return listed


def _batteries(options: Options, warnings: list[str]) -> tuple[Battery, ...]:
    sizes = [_parsed(Size, flag_of(name), options[name]) for name in ("power_mw", "energy_mwh") if name in options]
    if len(sizes) != (0 if "fleet" in options else 2):
        raise InputError("give either --fleet FILE, or both --power-mw and --energy-mwh")
    if sizes:
        return (Battery("battery", *sizes),)
    batteries, notes = load_batteries(Path(options["fleet"]), options.get("read_as"))
    warnings += notes
    return batteries


def _revenues(options: Options, batteries: Sequence[Battery], warnings: list[str]) -> Revenues:
    if path := options.get("run"):
        run = read_run_file(read_file(Path(path)), str(path))
        try:
            return Revenues.of_run(run, batteries)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    text, year = options["revenue"], system_clock().year
    if re.fullmatch(r"-?\d+(\.\d\d?)?(e\d+)?", text.strip().lower()):
        return Revenues.given(_parsed(Euros, "--revenue", text), year)
    return Revenues.given(_yearly(options, "revenue", "or write an amount like 150000", warnings), year)


def _operation(options: Options, batteries: tuple[Battery, ...], warnings: list[str]) -> Operation:
    trading = _parsed(Trading, "--trading", options.get("trading", Trading.OPTIMIZE))
    spread = _parsed(Spread, "--minimum-spread", options["minimum_spread"]) if "minimum_spread" in options else None
    first_day, last_day, markets = map(options.get, ("first_day", "last_day", "markets"))
    paths, fee = list(map(Path, options["data"])), options.get("fee", "0")
    request = load_request(batteries, paths, first_day, last_day, markets, fee, options.get("read_as"))
    request = replace(request, capacity_only=options["capacity_only"], warnings=(*warnings, *request.warnings))
    return Operation(request, trading, spread)
