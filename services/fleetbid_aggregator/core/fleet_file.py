"""The fleet file: CSV or XLSX, one battery a row."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from enum import StrEnum
from typing import Any, TypeVar

from fleetbid import assets
from fleetbid.ageing import Chemistry, wear_price_eur_mwh
from fleetbid.assets import FRACTIONS, NO_TERMS, NUMBERS, RESERVES, Battery, ControlArea, SitePart, Terms
from fleetbid.contracts import CONTRACT_NUMBERS, SHARES, Contract, ContractKind
from fleetbid.errors import InputError
from fleetbid.markets.products import Market
from fleetbid.money import exact
from fleetbid.restrictions import RESTRICTED_NUMBERS, Restrictions
from fleetbid.sites.site import MOST_INVERTERS, Billing, Sharing
from fleetbid.tables import ReadOptions, Table, read_table
from fleetbid.tables.table import shown
from fleetbid.tables.writer import write_csv
from fleetbid.time import Period, format_utc
from fleetbid_aggregator.core.entries import Entry, Problems, check_contracts
from fleetbid_aggregator.core.proposals import Proposal

_IN_KILO = {"power_mw": "power_kw", "energy_mwh": "energy_kwh"}
_WARRANTY = ("cost_eur", "warranty_cycles")
_SITE_NUMBERS = {
    **{f"site_{name}": name for name in ("power_mw", "energy_mwh", "threshold_mw")},
    **{name: name for name in ("demand_charge_eur_kw_year", "energy_price_eur_mwh", "feed_in_eur_mwh")},
}
_SITE = ("site", *_SITE_NUMBERS, "billing", "sharing")
_AVAILABILITY = ("control_area", "prequalified", "kept_share", "failure_rate", "outages")
_TERMS = ("owner", *_AVAILABILITY, "contract", *CONTRACT_NUMBERS, *_SITE)
_RESTRICTIONS = (*RESTRICTED_NUMBERS, "connection")
_ROUND_TRIP = "round_trip_efficiency"
_OTHERS = ("inverters", "pool", "pool_markets", _ROUND_TRIP, *_WARRANTY, *_IN_KILO.values())
_COLUMNS = ("id", *NUMBERS, "chemistry", *_RESTRICTIONS, *_TERMS, *_OTHERS)

Word = TypeVar("Word", bound=StrEnum)


def read_fleet_file(
    content: bytes, source: str, options: ReadOptions | None = None
) -> tuple[tuple[Battery, ...], list[str]]:
    """The batteries, and warnings, such as of columns that are not used."""
    entries, warnings = read_entries(content, source, options, problems := Problems())
    check_contracts(entries, problems)
    problems.refuse()
    if len({entry.pool_id for entry in entries}) > 1:
        warnings.append(f"{source}: the column pool is not used here, and all batteries count as one fleet")
    return tuple(entry.battery for entry in entries), warnings


def read_entries(
    content: bytes, source: str, options: ReadOptions | None, problems: Problems
) -> tuple[list[Entry], list[str]]:
    """The good rows, and warnings. The bad rows go to `problems`."""
    table = read_table(content, source, options, _is_header)
    columns = {name: table.column(name).tolist() for name in _COLUMNS if name in table.header}
    for needed in ("id", *_IN_KILO):
        if needed not in columns and _IN_KILO.get(needed) not in columns:
            raise table.error(
                None,
                f"the column {needed} is missing; a fleet file needs id, power_mw (or power_kw) and energy_mwh "
                f"(or energy_kwh), and the header has {', '.join(table.header[:20])}",
            )
    entries: list[Entry] = []
    first_rows: dict[str, int] = {}
    site_rows: dict[str, int] = {}
    for index, row in enumerate(zip(*columns.values(), strict=True)):
        cells = {name: cell for name, cell in zip(columns, row, strict=True) if cell}
        try:
            if (name := cells.get("id")) and (first := first_rows.setdefault(name, index)) != index:
                raise InputError(f"the id {name!r} is already used in row {table.row_numbers[first]}")
            site = cells.get("site", "").lower()
            if "site_power_mw" in cells and (first := site_rows.setdefault(site, index)) != index:
                raise InputError(f"row {table.row_numbers[first]} has the same site; give each its own name in site")
            markets = _markets("pool_markets", cells["pool_markets"], tuple(Market)) if "pool_markets" in cells else ()
            entries.append(Entry(table.place(index), _battery(table, index, cells), cells.get("pool"), markets))
        except InputError as error:
            problems.add(table.place(index), error)
    table.warn_of_other_columns(_COLUMNS)
    return entries, table.warnings


def _is_header(names: Sequence[str]) -> bool:
    return sum(name in _COLUMNS for name in names) > 1


def _battery(table: Table, index: int, cells: Mapping[str, str]) -> Battery:
    values = _numbers(table, index, cells, NUMBERS)
    for mega, kilo in _IN_KILO.items():
        if (mega in cells) == (kilo in cells):
            raise InputError(f"give exactly one of {mega} and {kilo}")
        if kilo in cells:
            values[mega] = table.number(index, kilo, cells[kilo]) / 1000
            if values[mega] <= 0:
                raise InputError(f"{kilo} is {cells[kilo]}; it must be above 0")
    if _ROUND_TRIP in cells:
        if "charge_efficiency" in values or "discharge_efficiency" in values:
            raise InputError(f"give either {_ROUND_TRIP} or the charge and discharge efficiencies")
        values |= assets.either_way_efficiency(_numbers(table, index, cells, [_ROUND_TRIP])[_ROUND_TRIP])
    if not cells.keys().isdisjoint(_RESTRICTIONS):
        limits = _numbers(table, index, cells, RESTRICTED_NUMBERS)
        values["restrictions"] = Restrictions(**limits, connection=cells.get("connection"))
    if chemistry := cells.get("chemistry"):
        if chemistry.lower() not in set(Chemistry):
            raise InputError(f"chemistry is {chemistry!r}; write LFP or NMC")
        values["chemistry"] = Chemistry(chemistry.lower())
    warranty = [table.number(index, name, cells[name]) for name in _WARRANTY if name in cells]
    if warranty and (len(warranty) == 1 or not min(warranty) > 0):
        raise InputError("give both cost_eur and warranty_cycles, each above 0, or neither")
    terms = None if cells.keys().isdisjoint(_TERMS) else _terms(table, index, cells)
    battery = Battery(id=cells.get("id", ""), **values, terms=terms)
    if warranty and "wear_eur_mwh" not in values:
        cycle_mwh = (battery.soc_max - values.get("soc_min", 0)) * battery.energy_mwh * battery.discharge_efficiency
        battery = replace(battery, wear_eur_mwh=wear_price_eur_mwh(warranty[0], warranty[1], cycle_mwh))
    # The file gives the capacity when new.
    battery = battery if battery.health == 1 else replace(battery, energy_mwh=battery.energy_mwh * battery.health)
    if terms and not cells.keys().isdisjoint(_SITE):
        site = _site(table, index, cells, battery.power_mw)
        battery = assets.without_site_part(replace(battery, terms=replace(terms, site=site)))
    return battery


def _site(table: Table, index: int, cells: Mapping[str, str], power_mw: float) -> SitePart:
    """With `inverters`, the site's power is rounded up to whole ones."""
    values = {_SITE_NUMBERS[column]: value for column, value in _numbers(table, index, cells, _SITE_NUMBERS).items()}
    if not {"power_mw", "energy_mwh"} <= values.keys():
        raise InputError(
            "a battery at a site needs site_power_mw and site_energy_mwh; fleetbid site --json prints them"
        )
    if "inverters" in cells:
        if (count := table.number(index, "inverters", cells["inverters"])) not in range(1, MOST_INVERTERS + 1):
            raise InputError(f"inverters is {count:g}; write a whole number from 1 to {MOST_INVERTERS}")
        own = math.ceil(min(values["power_mw"] / power_mw, 1) * count - 1e-9)
        values["power_mw"] = round(own * power_mw / count, 12)
    billing = _word("billing", cells.get("billing", Billing.YEAR), tuple(Billing))
    sharing = _word("sharing", cells.get("sharing", Sharing.PARALLEL), (Sharing.PARALLEL, Sharing.DYNAMIC))
    return SitePart(**values, name=cells.get("site", "").lower(), billing=billing, sharing=sharing)


def _terms(table: Table, index: int, cells: Mapping[str, str]) -> Terms:
    values = _numbers(table, index, cells, ("kept_share", "failure_rate"))
    amounts = {name: exact(round(value, 9)) for name, value in _numbers(table, index, cells, CONTRACT_NUMBERS).items()}
    if "contract" in cells:
        values["contract"] = Contract(_word("contract", cells["contract"], tuple(ContractKind)), **amounts)
    elif amounts:
        raise InputError(f"{next(iter(amounts))} needs the column contract; write {', '.join(ContractKind)}")
    if "control_area" in cells:
        values["control_area"] = _word("control_area", cells["control_area"].replace(" ", ""), tuple(ControlArea))
    if "prequalified" in cells:
        values["prequalified"] = _markets("prequalified", cells["prequalified"], RESERVES)
    outages = tuple(map(_outage, re.findall(r"[^\s,;]+", cells.get("outages", ""))))
    return Terms(cells.get("owner"), outages=outages, **values)


def _markets(name: str, cell: str, known: Sequence[Market]) -> tuple[Market, ...]:
    named = {_word(name, word, known) for word in re.findall(r"[^\s,;+/|]+", cell) if word.lower() != "none"}
    return tuple(market for market in known if market in named)


def _word(name: str, cell: str, known: Sequence[Word]) -> Word:
    if cell.lower() not in known:
        raise InputError(f"{name} has {shown(cell)}; choose from {', '.join(known)}")
    return known[known.index(cell.lower())]


def _outage(text: str) -> Period:
    try:
        start, end = map(datetime.fromisoformat, text.split("/"))
        if start.year >= 1990 and end.year < 2100:
            return Period(start, end)
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"outages has {shown(text)}; write each like 2026-06-01T08:00+02:00/2026-06-01T12:00+02:00, from 1990 to 2099"
    )


def _numbers(table: Table, index: int, cells: Mapping[str, str], names: Iterable[str]) -> dict[str, Any]:
    def number(name: str, cell: str) -> float:
        if cell.endswith("%") and name in (*FRACTIONS, *SHARES):
            return table.number(index, name, cell.removesuffix("%").strip()) / 100
        return table.number(index, name, cell.rstrip("% ") if name == "ramp_pct_per_min" else cell)

    return {name: number(name, cells[name]) for name in names if name in cells}


def write_fleet_file(batteries: Sequence[Battery], pools: Sequence[Proposal] | None = None) -> bytes:
    """With the columns that hold anything."""

    def cells(battery: Battery, pool: Proposal | None) -> dict[str, object]:
        battery = assets.with_site_part(battery)
        row = vars(battery) | {"energy_mwh": battery.energy_mwh / battery.health}
        row |= vars(battery.restrictions) if battery.restrictions else {}
        if pool:
            row |= {"pool": pool.pool_id, "pool_markets": " ".join(pool.markets)}
        if (terms := battery.terms or NO_TERMS) is not NO_TERMS:
            row |= vars(terms) | (vars(terms.contract) if terms.contract else {})
            row["contract"], row["prequalified"] = row.get("kind"), " ".join(terms.prequalified) or "none"
            row["outages"] = " ".join(f"{format_utc(one.start)}/{format_utc(one.end)}" for one in terms.outages) or None
            if site := terms.site:
                row |= {column: getattr(site, name) for column, name in _SITE_NUMBERS.items()}
                row |= {"site": site.name or None, "billing": site.billing}
                row["sharing"] = site.sharing if site.sharing is Sharing.DYNAMIC else None
        return row

    rows = [cells(battery, pools[index] if pools else None) for index, battery in enumerate(batteries)]
    header = [name for name in _COLUMNS if any(row.get(name) is not None for row in rows)]
    return write_csv([header, *([row.get(name) for name in header] for row in rows)])
