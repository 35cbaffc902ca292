"""Turns what a user asked for into a case: its days, uses, tariff and markets. Whatever it assumes, it says."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fleetbid import time
from fleetbid.assets import NO_TERMS, Battery, with_site_part
from fleetbid.errors import InputError
from fleetbid.intraday import DAY_AHEAD
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.products import Market, average_series, clearing_series
from fleetbid.restrictions import LIMITS_BY_TIME, RESTRICTED_NUMBERS, Availability
from fleetbid.series.values import Series
from fleetbid.sites.load import filled, means
from fleetbid.sites.site import Price, Site, Use
from fleetbid.time import DAY, QUARTER_HOUR, Floats, Period, Seconds, day_period, days_of
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.groups import form_groups, group_batteries
from fleetbid_market_data.core.merge import SIMULATED_PRICES
from fleetbid_studies.config import Request, require_no_gap
from fleetbid_studies.sites.alignment import aligned
from fleetbid_studies.sites.case import GENERATION, GENERATION_FORECAST, LOAD, REBAP, Case

ASSUMED_DEMAND_CHARGE, ASSUMED_ENERGY_EUR_MWH, ASSUMED_FEED_IN_EUR_MWH = 100.0, 300.0, 80.0
MOST_DAYS = 3660
_MOST_MISSING_SHARE = 0.1
_CONNECTION = ("import_limit_mw", "export_limit_mw")
_HISTORY = 366 * DAY
_ALIGN = "give --align-year to move the site's series to a year that has prices"


def site_case(request: Request, site: Site, *, foresight: bool = False, align_year: int | None = None) -> Case:
    """The request's markets are those of the market's side: None takes all that have prices, and () none."""
    request.require_days_in_order()
    notes = list(request.warnings)
    if align_year is not None:
        request = _aligned(request, align_year)
        notes.append(f"The site's series are moved to {align_year}, by weekday and season.")
    metered = _metered(request)
    span = _days_asked_for(request, metered)
    site, caps = _on_its_connection(request.batteries, replace(site, uses=_uses(request, site, foresight)))
    site = _with_tariff(request, site, notes)
    if site.tariff.follows_spot:
        span = _priced(request, [DAY_AHEAD], span, "a tariff that follows the spot price")
    markets, span = _markets(request, span, foresight, notes)
    if span.hours > 24 * MOST_DAYS:
        raise InputError(f"{request.dataset.sources}: a run takes at most {MOST_DAYS:,} days; give --from and --to")

    start = span.start if foresight else max(metered.start, span.start - _HISTORY)
    edges, first = Period(start, span.end).edges(QUARTER_HOUR), (span.start - start) // QUARTER_HOUR
    load_mw, generation_mw = (_values(request, name, edges, first, notes) for name in (LOAD, GENERATION))
    battery = _one_battery(tuple(map(with_site_part, request.batteries)), span, notes)
    case = Case(request, site, battery, markets, foresight, edges, first, load_mw, generation_mw, caps=caps)
    if Use.IMBALANCE in case.uses:
        request.required(GENERATION_FORECAST, "imbalance")
    return replace(case, warnings=(*notes, *_notes(case)))


def _on_its_connection(batteries: Sequence[Battery], site: Site) -> tuple[Site, tuple[Availability, ...]]:
    """The fleet file's connection limits and its caps on export by time hold for the whole site."""
    caps = tuple(dict.fromkeys(limit for one in batteries if one.terms for limit in one.terms.availability))
    owns = [one.restrictions for one in batteries if one.restrictions]
    others = {name for own in owns for name in RESTRICTED_NUMBERS if getattr(own, name) is not None} - set(_CONNECTION)
    others |= {name for limit in caps for name in LIMITS_BY_TIME[1:] if getattr(limit, name) is not None}
    if others:
        raise InputError(
            f"a site's run cannot heed {', '.join(sorted(others))}; leave that out, or backtest the site in a pool"
        )
    limits: dict[str, Any] = {
        name: min((mw for one in (site, *owns) if (mw := getattr(one, name)) is not None), default=None)
        for name in _CONNECTION
    }
    return replace(site, **limits), caps


def _metered(request: Request) -> Period:
    """The whole quarter hours from the first to the last in which load and generation are both known."""
    dataset = request.dataset
    spans = [dataset.series[name].span for name in (LOAD, GENERATION) if name in dataset.series]
    if not spans:
        raise InputError(f"{dataset.sources}: there is neither {LOAD} nor {GENERATION}; add the site's meter file")
    start, end = max(span.start for span in spans), min(span.end for span in spans)
    if start >= end:
        raise InputError(f"{dataset.sources}: the load ({spans[0]}) and the generation ({spans[1]}) share no time")
    return Period(time.quarter_hour_at(start).start, time.quarter_hour_at(end - DAY.resolution).end)


def _aligned(request: Request, year: int) -> Request:
    if not 1990 <= year < 2100:
        raise InputError(f"--align-year is {year}; it must lie from 1990 to 2099")
    metered, series = _metered(request), dict(request.dataset.series)
    days = [day for day in days_of(metered) if metered.contains(day_period(day))] or days_of(metered)
    for name in [name for name in series if name.startswith("site_")]:
        if len(moved := aligned(series.pop(name), (days[0], days[-1]), year)):
            series[name] = moved
    return replace(request, dataset=replace(request.dataset, series=series))


def _days_asked_for(request: Request, metered: Period) -> Period:
    days, name = days_of(metered), LOAD if LOAD in request.dataset.series else GENERATION
    for day in filter(None, (request.first_day, request.last_day)):
        if not days[0] <= day <= days[-1]:
            raise InputError(
                f"{request.dataset.place_near(name, time.local_moment(day))}: {day} lies outside the site's data, "
                f"which covers {days[0]} to {days[-1]}; choose other days, or give --align-year"
            )
    asked = day_period(request.first_day or days[0], request.last_day or days[-1])
    return asked.within(metered)


def _uses(request: Request, site: Site, foresight: bool) -> tuple[Use, ...]:
    series, tariff, sources = request.dataset.series, site.tariff, request.dataset.sources
    is_plant = LOAD not in series
    for use in site.uses or ():
        if use.is_for_plants and not is_plant:
            raise InputError(
                f"{sources}: {use} is for a plant without a load, but there is {LOAD}; use self-consumption"
            )
        if not use.is_for_plants:
            request.required(LOAD, use)
    if site.uses is not None:
        return tuple(use for use in Use if use in site.uses)
    if is_plant:
        evens = site.imbalance_eur_mwh and not foresight
        return (Use.SHIFTING, Use.CURTAILMENT, *([Use.IMBALANCE] if evens else []))
    saves = GENERATION in series or bool(tariff.energy and tariff.energy.spot)
    shaves = not saves if tariff.demand_charge_eur_kw_year is None else tariff.demand_charge_eur_kw_year > 0
    return tuple(use for use, chosen in ((Use.PEAK_SHAVING, shaves), (Use.SELF_CONSUMPTION, saves)) if chosen)


def _with_tariff(request: Request, site: Site, notes: list[str]) -> Site:
    tariff, uses, series = site.tariff, site.uses or (), request.dataset.series
    if tariff.demand_charge_eur_kw_year is None and Use.PEAK_SHAVING in uses:
        tariff = replace(tariff, demand_charge_eur_kw_year=ASSUMED_DEMAND_CHARGE)
        notes.append(
            f"A demand charge of {ASSUMED_DEMAND_CHARGE:g} EUR per kW and year is assumed; give --demand-charge."
        )
    has_surplus = GENERATION in series or (LOAD in series and series[LOAD].values.min() < 0)
    stores_surplus = Use.SELF_CONSUMPTION in uses and has_surplus
    if tariff.energy is None and stores_surplus:
        tariff = replace(tariff, energy=Price(ASSUMED_ENERGY_EUR_MWH))
        notes.append(f"An energy price of {ASSUMED_ENERGY_EUR_MWH:g} EUR/MWh is assumed; give --energy-price.")
    elif tariff.energy is None and LOAD in series and uses:
        notes.append("Without --energy-price, the battery's losses behind the meter cost nothing.")
    if site.support:
        request.required(GENERATION, "the premium")
    if site.support and tariff.feed_in and not tariff.feed_in.spot:
        raise InputError("a plant with a market premium sells at the spot price, so it has no fixed feed-in pay")
    if tariff.feed_in is None and (site.support or (LOAD not in series and DAY_AHEAD in series)):
        tariff = replace(tariff, feed_in=Price(spot=True))
    elif tariff.feed_in is None and (stores_surplus or LOAD not in series):
        tariff = replace(tariff, feed_in=Price(ASSUMED_FEED_IN_EUR_MWH))
        notes.append(f"A feed-in pay of {ASSUMED_FEED_IN_EUR_MWH:g} EUR/MWh is assumed; give --feed-in-pay.")
    return replace(site, tariff=tariff)


def _priced(request: Request, names: list[str], span: Period, subject: str) -> Period:
    """The part of the span that the series cover. Days that were asked for by name are never given up."""
    dataset = request.dataset
    for name in names:
        own = request.required(name, subject).span
        is_cut = (request.first_day and own.start > span.start) or (request.last_day and own.end < span.end)
        if is_cut or not own.overlaps(span):
            has, needs = days_of(own), days_of(span)
            raise InputError(
                f"{dataset.place_near(name, span.start)}: {name} covers {has[0]} to {has[-1]}, but {subject} needs "
                f"{needs[0]} to {needs[-1]}; {_ALIGN}"
            )
        span = span.within(own)
        require_no_gap(dataset, dataset.series[name], span)
    return span


def _markets(request: Request, span: Period, foresight: bool, notes: list[str]) -> tuple[tuple[Market, ...], Period]:
    series_of, whole = average_series if foresight else clearing_series, span
    chosen: list[Market] = []
    for market in Market if request.markets is None else request.markets:
        names = [series_of(market, direction) for direction in market.directions]
        if request.markets is None and not any(name in request.dataset.series for name in names):
            continue
        if market is Market.INTRADAY and not (foresight and request.markets and Market.DAY_AHEAD not in chosen):
            notes.append(
                "intraday is left out: a site trades it only with foresight and in place of day-ahead, or in a pool."
            )
            continue
        try:
            own = _priced(request, [*names, DAY_AHEAD] if market.is_reserve else names, span, market.label)
            _require_allowed(request, market, own)
        except InputError as error:
            if request.markets:
                raise
            notes.append(f"{market.label} is left out: {error}")
        else:
            chosen, span = [*chosen, market], own
    if span != whole:
        notes.append(f"The run is cut to the time for which the markets have prices, {span}.")
    return tuple(chosen), span


def _require_allowed(request: Request, market: Market, span: Period) -> None:
    if not market.is_reserve:
        return
    for battery in request.batteries:
        if market not in (battery.terms or NO_TERMS).prequalified:
            raise InputError(f"the battery {battery.id!r} is not prequalified for {market.label}")
    for day in days_of(span):
        if (gate := gate_for(request.rules, market, day)).rules.gate_days_before != 1 or gate.day_count > 1:
            raise InputError(f"a site bids on the day before, but {market.label} for {day} was sold earlier; {_ALIGN}")


def _values(request: Request, name: str, edges: Seconds, first: int, notes: list[str]) -> Floats:
    if name not in request.dataset.series:
        return np.zeros(len(edges) - 1)
    series: Series = request.dataset.series[name]
    values = means(series, edges)
    if len(missing := first + np.flatnonzero(np.isnan(values[first:]))):
        place = request.dataset.place_near(name, time.from_seconds(edges[missing[0]]))
        gaps = f"{place}: {name} lacks {len(missing) * time.HOURS_A_QUARTER:g} hours, the first next to this row"
        if len(missing) > _MOST_MISSING_SHARE * (len(values) - first):
            raise InputError(f"{gaps}; at most {_MOST_MISSING_SHARE:.0%} may be missing, so choose other days")
        notes.append(f"{gaps}; the values of a day earlier stand in")
    if name == LOAD and np.median(series.ends - series.starts) > time.QUARTER_HOUR_SECONDS:
        notes.append(f"{LOAD} is coarser than quarter hours, so the peaks that are billed will be higher.")
    return filled(values)


def _one_battery(batteries: tuple[Battery, ...], span: Period, notes: list[str]) -> Battery:
    if any(battery.terms and battery.terms.outages for battery in batteries):
        notes.append("A site's run takes no heed of the batteries' outages.")
    if any(battery.terms and battery.terms.site for battery in batteries):
        notes.append("The fleet file's columns on the site count only in a pool; here the options set the tariff.")
    if len(batteries) == 1:
        return replace(batteries[0], terms=None, restrictions=None)
    # A group is as small as its emptiest or fullest member, which a few hours of running would mend.
    soc = sum(one.stored_mwh - one.floor_mwh for one in batteries) / sum(one.usable_mwh for one in batteries)
    soc = min(max(soc, 0), 1)
    fleet = Fleet([replace(one, soc=min(one.soc_min + soc * (one.soc_max - one.soc_min), 1)) for one in batteries])
    charge = fleet.first_charge(span.start)
    notes.append(f"The {len(batteries)} batteries stand at the one site and run as one group, from their mean charge.")
    return group_batteries(fleet, charge, form_groups(fleet, charge, 1))[0]


def _notes(case: Case) -> Iterator[str]:
    if case.request.dataset.is_simulated(case.span):
        yield SIMULATED_PRICES
    if case.site.tariff.demand_charge_eur_kw_year and case.run.stop - case.first < 364 * time.QUARTERS_A_DAY:
        yield "The run is shorter than a year, so it pays the demand charge in proportion to its length."
    buys_at_spot = (case.site.tariff.energy or Price()).spot
    if Use.SELF_CONSUMPTION in case.uses and case.net_load_mw.min() >= 0 and not buys_at_spot:
        yield "The site never has a surplus, so self-consumption has nothing to store."
    if case.is_plant and case.uses and not (case.site.tariff.feed_in or Price()).spot:
        yield "At a fixed feed-in pay, shifting gains nothing but the first charge; add day-ahead prices to --data."
    if case.site.support and case.weighting == GENERATION:
        yield f"The market value rests on the plant's own output, as Germany's {case.national_output} is missing."
    if Use.IMBALANCE in case.uses and case.foresight:
        yield "With foresight the plant's output is known, so there is no forecast error to even out."
    elif Use.IMBALANCE in case.uses and (missing := int(np.isnan(case.values(REBAP)[case.run]).sum())):
        yield f"In {missing:,} quarter hours, the spot price stands in for the missing reBAP."
    if case.markets and case.foresight and case.run.stop > time.QUARTERS_A_DAY + 4:
        yield "The days are planned one at a time, looking ahead; the true limit may be slightly higher."
    if case.markets:
        reserves = ", and reserves are paid for standing by" if any(one.is_reserve for one in case.markets) else ""
        yield f"The market's side trades in any size, as it could through a pool{reserves}. Its fills are simulated."
