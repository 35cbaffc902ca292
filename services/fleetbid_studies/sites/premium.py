"""The market premium of the EEG, and its rules for negative prices (section 51 and annex 1)."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

from fleetbid.series.catalogue import local_times
from fleetbid.sites.site import Support, Technology
from fleetbid.time import HOUR_SECONDS, Floats, Seconds

_EVERY_QUARTER_HOUR_FROM = date(2025, 2, 25)
_OPT_IN_EUR_MWH = 6.0


def lapses(support: Support, starts: Seconds, price_eur_mwh: Floats) -> NDArray[np.bool_]:
    """The quarter hours that earn no premium. They must follow each other; a missing price ends a run."""
    built, mw, year = support.commissioned, support.capacity_mw, local_times(starts).year.to_numpy()
    never = np.zeros(len(starts), bool)
    if support.opted_in:
        return price_eur_mwh < 0
    if built >= _EVERY_QUARTER_HOUR_FROM:
        metered = year > (support.smart_meter_year or np.inf)
        return (price_eur_mwh < 0) & (mw >= 0.002) & (metered | (mw >= 0.1))
    if built.year < 2016:
        return never
    if built.year <= 2020:
        hours, exempt_below_mw = np.full(len(starts), 6), 0.5 if support.technology is Technology.SOLAR else 3.0
    elif built.year <= 2022:
        hours, exempt_below_mw = np.full(len(starts), 4), 0.5
    else:
        hours, exempt_below_mw = np.select([year <= 2023, year <= 2025, year == 2026], [4, 3, 2], 1), 0.4
    return never if mw < exempt_below_mw else np.asarray(_negative_run_hours(starts, price_eur_mwh) >= hours)


def _negative_run_hours(starts: Seconds, price_eur_mwh: Floats) -> Floats:
    """The length of the run that each quarter hour lies in. An hour is negative if the mean of its prices is."""
    hour = starts // HOUR_SECONDS - starts[0] // HOUR_SECONDS
    negative = np.bincount(hour, price_eur_mwh).round(9) < 0
    run = np.cumsum(~negative)
    return np.asarray((np.bincount(run, negative)[run] * negative)[hour], float)


def market_values(support: Support, starts: Seconds, price_eur_mwh: Floats, output_mw: Floats) -> Floats:
    """The price weighted by output: over each month for a plant from before 2023, and over each year for a later one.

    A period without output has its plain mean.
    """
    local = (
        local_times(starts).to_numpy().astype("datetime64[M]" if support.commissioned.year < 2023 else "datetime64[Y]")
    )
    period, known = np.unique(local, return_inverse=True)[1], ~np.isnan(price_eur_mwh)
    weights = (np.maximum(np.nan_to_num(output_mw), 0) + 1e-12) * known
    totals = np.bincount(period, weights * np.nan_to_num(price_eur_mwh))
    return np.asarray(totals / np.maximum(np.bincount(period, weights), 1e-300))[period]


def premium_eur_mwh(support: Support, starts: Seconds, price_eur_mwh: Floats, market_value: Floats | float) -> Floats:
    """`max(0, reference value - market value)` on each MWh that is fed in, unless it lapses."""
    is_older = support.commissioned < _EVERY_QUARTER_HOUR_FROM
    reference = support.reference_eur_mwh + _OPT_IN_EUR_MWH * (support.opted_in and is_older)
    return np.asarray(np.maximum(reference - market_value, 0) * ~lapses(support, starts, price_eur_mwh))
