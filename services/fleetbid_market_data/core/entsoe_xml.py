"""Replies of the ENTSO-E Transparency Platform's API."""

import re
from datetime import datetime
from xml.etree.ElementTree import Element

import numpy as np

from fleetbid.errors import InputError
from fleetbid.series.values import Series
from fleetbid.tables import limits
from fleetbid.tables.table import shown
from fleetbid.time import HOUR_SECONDS, QUARTER_HOUR_SECONDS, to_seconds
from fleetbid_market_data.core.documents import numbers_in
from fleetbid_market_data.core.periods import AUSTRIA_APART_FROM, QUARTER_HOURS_FROM
from fleetbid_market_data.core.readings import NotOursError, NoValuesError, Reading, end_to_end, in_order

DE_LU, DE_AT_LU, GERMANY = "10Y1001A1001A82H", "10Y1001A1001A63L", "10Y1001A1001A83F"
_PLANTS = {"B16": "solar", "B18": "wind_offshore", "B19": "wind_onshore"}
_DAY_AHEAD = "day_ahead_eur_mwh"
_EDGES = ("start", "end")
_STEPS = {"PT15M": QUARTER_HOUR_SECONDS, "PT30M": 2 * QUARTER_HOUR_SECONDS, "PT60M": HOUR_SECONDS, "PT1H": HOUR_SECONDS}


def read_document(root: Element, source: str) -> list[Reading]:
    if root.tag == "Acknowledgement_MarketDocument":
        reason = _text(root, "Reason/text")
        kind = NoValuesError if "no matching data" in reason.lower() else NotOursError
        raise kind(f"{source}: this is ENTSO-E's acknowledgement, with no data in it; it says: {reason[:300]}")
    if root.tag not in ("Publication_MarketDocument", "GL_MarketDocument"):
        raise NotOursError(f"{source}: this is an XML document of the kind {shown(root.tag)}, not ENTSO-E market data")
    curves: dict[str, list[Series]] = {}
    refusals, count = [], 0
    for series in root.iterfind("TimeSeries"):
        try:
            name = _price_name(series) if _text(root, "type") == "A44" else _grid_name(root, series)
        except NotOursError as refusal:
            refusals.append(refusal)
            continue
        for period in series.iterfind("Period"):
            curve = _curve(name, period, _text(series, "curveType"), source)
            limits.require_within(source, count := count + len(curve.starts), limits.MOST_ROWS, "values")
            if _text(series, "in_Domain.mRID") != DE_AT_LU or curve.starts[0] < AUSTRIA_APART_FROM:
                curves.setdefault(name, []).append(curve)
    if not curves:
        kind = type(refusals[0]) if refusals else NoValuesError
        raise kind(f"{source}: this ENTSO-E reply holds {refusals[0] if refusals else 'no values'}")
    if _DAY_AHEAD in curves:
        curves[_DAY_AHEAD] = _auction_only(curves[_DAY_AHEAD])
    return [in_order(Reading.counted(end_to_end(some), source)) for some in curves.values()]


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _price_name(series: Element) -> str:
    if (area := _text(series, "in_Domain.mRID")) not in (DE_LU, DE_AT_LU):
        raise NotOursError(f"prices of another area than Germany, {shown(area)}")
    unit = f"{_text(series, 'currency_Unit.name') or 'EUR'}/{_text(series, 'price_Measure_Unit.name') or 'MWH'}"
    if unit.upper() != "EUR/MWH":
        raise NotOursError(f"prices in {shown(unit)}, not in EUR/MWh")
    contract = _text(series, "contract_MarketAgreement.type") or "A01"
    sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position")
    if contract == "A07" and sequence in ("1", "2", "3"):
        return f"ida{sequence}_eur_mwh"
    if contract != "A01":
        raise NotOursError(f"prices of the contract type {shown(contract)}, not of an auction that fleetbid knows")
    if sequence not in ("", "1"):
        raise NoValuesError(f"only sequence {sequence[:9]}, EXAA's 10:15 auction; the day-ahead price is missing")
    return _DAY_AHEAD


def _grid_name(root: Element, series: Element) -> str:
    kind = _text(root, "type"), _text(root, "process.processType")
    is_load = kind[0] == "A65"
    area = _text(series, "inBiddingZone_Domain.mRID") or _text(series, "outBiddingZone_Domain.mRID")
    if kind not in (("A65", "A01"), ("A65", "A16"), ("A69", "A01"), ("A74", "A16"), ("A75", "A16")):
        raise NotOursError(f"type {shown(kind[0])}, process {shown(kind[1])}: no actual values or day-ahead forecast")
    if area not in (DE_LU, GERMANY):
        raise NotOursError(f"load or generation of another area than Germany, {shown(area)}")
    if (unit := _text(series, "quantity_Measure_Unit.name") or "MAW").upper() != "MAW":
        raise NotOursError(f"quantities in {shown(unit)}, not in MW")
    what = "load" if is_load else _PLANTS.get(_text(series, "MktPSRType/psrType"))
    # For plants, a series out of the zone is what they consume themselves.
    if what is None or (not is_load and not _text(series, "inBiddingZone_Domain.mRID")):
        raise NotOursError("no generation from wind or sun")
    return f"{what}_forecast_mw" if kind[1] == "A01" else f"{what}_mw"


def _curve(name: str, period: Element, curve_type: str, source: str) -> Series:
    resolution = _text(period, "resolution")
    if re.fullmatch(r"P\d+[DWMY]", resolution):
        raise NotOursError(f"{source}: this ENTSO-E reply holds values by the day or longer, which cannot be traded on")
    try:
        start, end = (to_seconds(datetime.fromisoformat(_text(period, f"timeInterval/{edge}"))) for edge in _EDGES)
        step = _STEPS[resolution]
    except (ValueError, KeyError, OverflowError) as error:
        raise InputError(f"{source}: a Period's timeInterval or resolution cannot be read ({error})") from error
    count, rest = divmod(end - start, step)
    limits.require_within(source, count, limits.MOST_ROWS, "values")
    points = period.findall("Point")
    positions = numbers_in([_text(point, "position") for point in points], source, "position") - 1
    if count < 1 or rest or not np.isin(positions, np.arange(count)).all() or len(set(positions)) < len(points):
        raise InputError(f"{source}: the Period from {_text(period, 'timeInterval/start')} does not fit its positions")
    if curve_type not in ("", "A01", "A03"):
        raise InputError(f"{source}: the curve type is {shown(curve_type)}; only A01 and A03 are read")
    values, given = np.full(count, np.nan), np.zeros(count, np.intp)
    slots = positions.astype(np.intp)
    values[slots] = numbers_in(
        [_text(one, "price.amount") or _text(one, "quantity") for one in points], source, "Point"
    )
    if curve_type == "A03":
        # A point equal to the one before it is left out, up to the period's end.
        given[slots] = slots
        values = values[np.maximum.accumulate(given)]
    starts = start + step * np.arange(count)
    return Series(name, starts, starts + step, values)


def _auction_only(curves: list[Series]) -> list[Series]:
    """Where a reply has both, hours are the auction before October 2025 and quarter hours from then on."""
    early = [curve for curve in curves if curve.starts[0] < QUARTER_HOURS_FROM]
    late = [curve for curve in curves if curve.starts[0] >= QUARTER_HOURS_FROM]
    hours = [one for one in early if one.ends[0] - one.starts[0] == HOUR_SECONDS]
    quarter_hours = [one for one in late if one.ends[0] - one.starts[0] < HOUR_SECONDS]
    return (hours or early) + (quarter_hours or late)
