"""Refuses values that cannot be true. The ranges catch a wrong unit or decimal mark, and let real spikes pass."""

import re

import numpy as np

from fleetbid.errors import InputError
from fleetbid.series.catalogue import SIMULATED, is_own_input
from fleetbid.series.history import RevisedSeries
from fleetbid.time import HOUR_SECONDS, delivery_day, from_seconds
from fleetbid_market_data.core.periods import day_numbers, runs_of
from fleetbid_market_data.core.readings import Reading

_RANGES = (
    (r"(day_ahead|ida\d)_eur_mwh", -10_000, 10_000, "no exchange takes such a price"),
    (r".*_eur_mwh.*", -100_000, 100_000, "energy bids have never been allowed beyond 99,999 EUR/MWh"),
    (r".*_eur_mw.*", 0, 1_000_000, "capacity prices are never negative, nor ever that high"),
    (r".frr_\w+_activated_mw", 0, 20_000, "activation is given without a sign, and Germany holds a few thousand MW"),
    (r"afrr_setpoint_mw", -20_000, 20_000, "Germany holds about 2,000 MW each way"),
    (r"frequency_hz", 47, 53, "the grid cannot run that far from 50 Hz"),
    (r"site_.*", -10_000, 10_000, "no site is that large; is the column in kW or W?"),
    (r"load_.*", 0, 200_000, "Germany's load peaks near 80,000 MW"),
    (r"(wind|solar)_.*", -100, 300_000, "Germany's plants cannot give that"),
    (SIMULATED, 1, 1, "it marks simulated prices, and is left empty beside real ones"),
)
_LEAST_GERMAN_LOAD_MW = 25_000
"""The lowest hour since 2018 had about 31,000 MW."""


def require_plausible(reading: Reading) -> None:
    series = reading.series
    if is_own_input(series.name):
        return
    for pattern, least, most, reason in _RANGES:
        if not re.fullmatch(pattern, series.name):
            continue
        starts, values = series.starts, series.values
        if isinstance(series, RevisedSeries):
            starts, values = series.history.revisions["start"], series.history.revisions["value"]
        for index in np.flatnonzero((values < least) | (values > most))[:1]:
            place = reading.place(np.searchsorted(series.starts, starts[index], "right") - 1)
            raise InputError(
                f"{place}: {series.name} is {values[index]:g}, which is implausible: {reason} "
                f"(from {least:,} to {most:,} is accepted)"
            )
        return


def require_published(reading: Reading) -> None:
    """For what comes from a publisher. A user's own series file may well be a made-up case."""
    series = reading.series
    if series.name.startswith("load_") and (usual := np.median(series.values)) < _LEAST_GERMAN_LOAD_MW:
        raise InputError(
            f"{reading.source}: {series.name} is around {usual:.0f}, too little for Germany; "
            "this seems to be one control area or another country"
        )
    if series.name == "day_ahead_eur_mwh":
        require_no_day_of_zeros(reading)


def require_no_day_of_zeros(reading: Reading) -> None:
    series = reading.series
    firsts = runs_of(day_numbers(series.starts))
    whole = np.add.reduceat(series.ends - series.starts, firsts) >= 23 * HOUR_SECONDS
    for index in firsts[whole & ~np.logical_or.reduceat(series.values != 0, firsts)][:1]:
        raise InputError(
            f"{reading.place(index)}: {series.name} is 0 all through {delivery_day(from_seconds(series.starts[index]))}"
            ", which is implausible: sources fill in zeros before the auction; get it again after the results"
        )
