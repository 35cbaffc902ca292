"""A power system to simulate: its plants, renewables, storage and demand. The files beside this one are shipped."""

import re
import tomllib
from difflib import get_close_matches
from importlib.resources import files
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from fleetbid.errors import InputError
from fleetbid.tables.limits import require_size
from fleetbid.tables.text import decode

SHIPPED = ("2019", "2025", "2030")
WEATHER = ("wind_onshore", "wind_offshore", "solar")
"""The renewables that follow the weather."""
BATTERIES = "batteries"
"""The storage whose size a run may set."""
MOST_MW = 300_000
MOST_SEED = 2**32 - 1
_MOST_BYTES = 1_000_000


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the lower number must come first")
    return pair


Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
Megawatts = Annotated[float, Field(strict=True, ge=0, le=MOST_MW)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Efficiency = Annotated[float, Field(strict=True, ge=0.05, le=1)]
Price = Annotated[float, Field(strict=True, ge=-3000, le=3000)]
Cost = Annotated[float, Field(strict=True, ge=0, le=1000)]
Prices = Annotated[tuple[Price, Price], AfterValidator(_rising)]
YearlyTwh = Annotated[float, Field(strict=True, ge=1, le=1000)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Bidder(_Part):
    """The most of each reserve that it may hold."""

    fcr_mw: Megawatts = 0
    afrr_up_mw: Megawatts = 0
    afrr_down_mw: Megawatts = 0


class Plants(Bidder):
    """All plants of one fuel. Fuel and emissions are counted for each MWh of heat."""

    capacity_mw: Megawatts
    fuel_eur_mwh: Cost
    co2_t_mwh: Share = 0
    efficiency: Annotated[tuple[Efficiency, Efficiency], AfterValidator(_rising)]
    availability: Share = 1
    markup_eur_mwh: Prices = (0, 0)
    """Added to the cost of the best plant and of the worst. It stands for starts, heat sales and other costs."""
    must_run_share: Share = 0
    minimum_share: Share = 0
    """The least load of a plant that holds reserve."""


class Renewable(Bidder):
    capacity_mw: Megawatts
    bid_eur_mwh: Prices = (0, 0)
    """A plant with a market premium bids down to minus that premium."""
    availability: Share | None = None
    """The steady output of one that does not follow the weather."""
    series_capacity_mw: Annotated[float, Field(strict=True, ge=1, le=MOST_MW)] | None = None
    """The capacity behind the user's series, which is scaled from it. Without it, the series is taken as it is."""


class Storage(Bidder):
    power_mw: Megawatts
    hours: float = Field(strict=True, ge=0.25, le=1000)
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency
    wear_eur_mwh: Cost = 0
    forecast_hours: int = Field(default=168, strict=True, ge=24, le=168)
    forecast_error_eur_mwh: Cost = 0
    """The standard deviation of its price forecast's error."""
    bidding: Literal["competitive", "price-taker"] = "competitive"
    """Competing owners trade until the spread is gone. A price taker plans as if it did not move the price."""


class Demand(_Part):
    yearly_twh: YearlyTwh
    series_yearly_twh: YearlyTwh | None = None
    """The demand behind the user's series, which is scaled from it. Without it, the series is taken as it is."""


class Neighbours(_Part):
    """They buy `export_mw` at the lower price, sell `import_mw` at the higher, and move evenly in between."""

    export_mw: Megawatts = 0
    import_mw: Megawatts = 0
    price_eur_mwh: Prices = (0, 0)


class Reserves(_Part):
    """What the TSOs buy. A market without demand is left out."""

    fcr_mw: Megawatts = 0
    afrr_mw: Megawatts = 0
    fcr_markup_eur_mw_h: Cost = 0
    afrr_markup_eur_mw_h: Cost = 0

    @field_validator("fcr_mw", "afrr_mw")
    @classmethod
    def _is_at_least_one_lot(cls, mw: float) -> float:
        if 0 < mw < 1:
            raise ValueError("write 0, or at least 1 MW")
        return mw


class Scenario(_Part):
    year: int = Field(strict=True, ge=2013, le=2098)
    co2_eur_t: Cost
    demand: Demand
    neighbours: Neighbours = Neighbours()
    reserves: Reserves = Reserves()
    plants: dict[Name, Plants] = Field(default={}, max_length=20)
    renewables: dict[Name, Renewable] = Field(default={}, max_length=10)
    storage: dict[Name, Storage] = Field(default={}, max_length=4)

    @model_validator(mode="after")
    def _has_one_output_for_each_renewable(self) -> Self:
        for name, one in self.renewables.items():
            if name in WEATHER and one.availability is not None:
                raise ValueError(f"renewables.{name} follows the weather, so it takes no availability")
            if name not in WEATHER and (one.availability is None or one.series_capacity_mw):
                raise ValueError(
                    f"renewables.{name} needs an availability and no series_capacity_mw; "
                    f"only {', '.join(WEATHER)} follow the weather"
                )
        return self

    @property
    def stores(self) -> dict[str, Storage]:
        """The storage that has any power."""
        return {name: store for name, store in self.storage.items() if store.power_mw}

    def with_batteries(self, power_mw: float) -> "Scenario":
        """The same system with another size of `storage.batteries`."""
        if BATTERIES not in self.storage:
            raise InputError(f"the scenario has no [storage.{BATTERIES}] whose power could be set")
        if not 0 <= power_mw <= MOST_MW:
            raise InputError(f"the batteries' power is {power_mw:g} MW; it must lie from 0 to {MOST_MW:,}")
        resized = self.storage[BATTERIES].model_copy(update={"power_mw": power_mw})
        return self.model_copy(update={"storage": self.storage | {BATTERIES: resized}})


_KEYS = {
    key for part in (Scenario, Demand, Neighbours, Reserves, Plants, Renewable, Storage) for key in part.model_fields
}


def shipped_text(name: str) -> str:
    if name not in SHIPPED:
        raise InputError(f"no scenario named {name!r} is shipped; choose from {', '.join(SHIPPED)}")
    return (files(__name__) / f"{name}.toml").read_text(encoding="utf-8")


def shipped_scenario(name: str) -> Scenario:
    return read_scenario(shipped_text(name).encode(), f"{name}.toml")


def read_scenario(content: bytes, source: str, encoding: str | None = None) -> Scenario:
    require_size(source, len(content), _MOST_BYTES, "for a scenario")
    text = re.sub("\r\n?", "\n", decode(content, source, encoding))
    try:
        return Scenario.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: {error}; a scenario is TOML, with numbers like 1234.5") from error
    except RecursionError as error:
        raise InputError(f"{source}: its lists or tables are nested too deeply") from error
    except ValidationError as error:
        # A misspelt key is also a missing one, and its spelling is the better thing to report.
        problem = min(error.errors(), key=lambda one: one["type"] != "extra_forbidden")
        path = [key for key in problem["loc"] if isinstance(key, str) and key != "[key]"]
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            close = get_close_matches(path[-1], _KEYS - {path[-1]}, 1)
            cause = "this key is unknown here" + (f"; did you mean {close[0]}?" if close else "")
        elif problem["loc"][-1:] == ("[key]",):
            cause = "write the name in lower case, with at most 40 letters, digits and _"
        elif not isinstance(problem["input"], dict):
            cause += f", but it is {repr(problem['input'])[:40]}"
        raise InputError(": ".join(filter(None, (source + _row_of(path, text), ".".join(path), cause)))) from error


def _row_of(path: list[str], text: str) -> str:
    """Where the key stands, or else its table. TOML's reader keeps no positions."""
    table: list[str] = []
    rows = {}
    for row, line in enumerate(text.split("\n"), 1):
        if match := re.match(r"\s*\[([^\]]+)\]", line):
            table = match[1].strip().split(".")
            rows[tuple(table)] = row
        elif match := re.match(r"\s*([\w-]+)\s*=", line):
            rows[*table, match[1]] = row
    found = rows.get(tuple(path)) or rows.get(tuple(path[:-1]))
    return f" row {found}" if found else ""
