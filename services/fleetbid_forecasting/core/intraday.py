"""Fits the intraday index's distance from the day-ahead price, and the size of its errors, on the last weeks."""

import numpy as np

from fleetbid import intraday
from fleetbid.intraday import DAY_AHEAD, INDEX, MOST_COUNTED_ERROR_EUR_MWH, IntradayModel, auction_series
from fleetbid.markets.products import Segment
from fleetbid.series.history import MarketView
from fleetbid.time import DAY, QUARTER_HOUR, QUARTERS_A_DAY, Floats, Period, delivery_day

# Chosen on 2023 and 2024.
_DAYS, _HALF_LIFE_DAYS = 56, 28
_TRUST_IN_AN_HOURS_MEAN = 0.5
"""The shape within each hour repeats from day to day far better than the hour's level does."""
_DAYS_OF_DOUBT = 2.0
"""A short history is diluted by this many days on which the index equalled the day-ahead price."""
_LEAST_SIZE_EUR_MWH = 0.01


def fit_intraday(view: MarketView) -> IntradayModel:
    """Without an index, the first intraday auction teaches the profile."""
    day, span = delivery_day(view.moment), Period(view.moment - _DAYS * DAY, view.moment)
    edges, week = span.edges(QUARTER_HOUR), Period(view.moment - 7 * DAY, view.moment + DAY)
    auctions = tuple(s for s in (Segment.IDA1, Segment.IDA2, Segment.IDA3) if len(view.read(auction_series(s), week)))
    base, index, first_auction = (
        view.read(name, span).covering(edges[:-1], edges[1:])
        for name in (DAY_AHEAD, INDEX, auction_series(Segment.IDA1))
    )
    if np.isnan(base).all():
        base = np.roll(index, QUARTERS_A_DAY)
    has_index = not np.isnan(index).all()
    distance, slope = (index if has_index else first_auction) - base, intraday.ramps(base)
    known = np.flatnonzero(~np.isnan(distance + slope))
    if len(known) < QUARTERS_A_DAY // 2:
        return IntradayModel(day, auctions=auctions)
    distance, slope, quarter = distance[known], slope[known], intraday.quarters_of_day(edges[:-1])[known]
    weight = 0.5 ** ((known[-1] - known) / (_HALF_LIFE_DAYS * QUARTERS_A_DAY))

    def by_quarter(values: Floats, usual: float) -> Floats:
        totals, weights = (np.bincount(quarter, part, QUARTERS_A_DAY) for part in (values * weight, weight))
        return np.asarray((totals + _DAYS_OF_DOUBT * usual) / (weights + _DAYS_OF_DOUBT))

    counted = np.clip(distance, -MOST_COUNTED_ERROR_EUR_MWH, MOST_COUNTED_ERROR_EUR_MWH)
    ramp = float(np.clip((weight * slope) @ counted / ((weight * slope) @ slope + 1), 0, 1.5))
    profile = by_quarter(counted - ramp * slope, 0)
    profile -= (1 - _TRUST_IN_AN_HOURS_MEAN) * np.repeat(profile.reshape(-1, 4).mean(axis=1), 4)
    errors = (counted - ramp * slope - profile[quarter]) * has_index
    size = by_quarter(np.abs(errors), float(np.average(np.abs(errors), weights=weight)))
    size = np.mean([np.roll(size, shift) for shift in range(-3, 4)], axis=0)
    quantiles = np.quantile(errors / np.maximum(size[quarter], _LEAST_SIZE_EUR_MWH), intraday.LEVELS)
    profile_eur, size_eur, relative = (tuple(np.round(part, 3).tolist()) for part in (profile, size, quantiles))
    return IntradayModel(day, round(ramp, 4), profile_eur, size_eur, relative, auctions)
