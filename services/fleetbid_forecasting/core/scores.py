"""How good a forecast turned out to be."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from fleetbid.forecasts import Forecast
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill
from fleetbid.markets.products import clearing_series
from fleetbid.money import to_cents
from fleetbid.series.history import MarketView


@dataclass(frozen=True)
class Score:
    """Errors are in the series' unit, and averaged over its prices."""

    series: str
    model: str
    prices: int
    mae: float
    """Of the median."""
    pinball_loss: float
    """The mean over all levels."""
    coverage: float
    """The share of prices from the 10 to the 90 % quantile; 0.8 is right."""
    earned_eur: Decimal
    """What the orders made on the forecast were paid, before wear and fees."""


def earnings_by_series(fills: Iterable[Fill]) -> dict[str, Decimal]:
    earned: dict[str, Decimal] = {}
    for fill in fills:
        series = clearing_series(fill.product.market, fill.product.direction)
        earned[series] = earned.get(series, 0) + to_cents(fill.pay_eur)
    return earned


def score(gate: Gate, forecast: Forecast, earned_eur: dict[str, Decimal], market_data: MarketView) -> list[Score]:
    """One for each series that the gate's auction sets, once its prices are known."""
    scores, periods = [], gate.periods()
    for direction in gate.market.directions:
        series = clearing_series(gate.market, direction)
        price, actual = forecast.of(series), market_data.read(series, gate.delivery).at(periods)
        known = ~np.isnan(actual)
        if price is None or not known.any():
            continue
        errors, levels = (actual[:, None] - price.quantiles_at(periods))[known], np.array(price.levels)
        low, median, high = (errors[:, price.levels.index(level)] for level in (0.1, 0.5, 0.9))
        mae, coverage = float(np.abs(median).mean()), float(((low >= 0) & (high <= 0)).mean())
        pinball_loss = float(np.maximum(levels * errors, (levels - 1) * errors).mean())
        earned = earned_eur.get(series, Decimal("0.00"))
        scores.append(Score(series, str(price.model), len(errors), mae, pinball_loss, coverage, earned))
    return scores


def totals(scores: Iterable[Score]) -> list[Score]:
    """One for each series and model."""
    groups: dict[tuple[str, str], list[Score]] = {}
    for one in scores:
        groups.setdefault((one.series, one.model), []).append(one)
    return [_total(group) for _, group in sorted(groups.items())]


def _total(scores: Sequence[Score]) -> Score:
    counts = [one.prices for one in scores]
    means = np.average([(one.mae, one.pinball_loss, one.coverage) for one in scores], axis=0, weights=counts)
    mae, pinball_loss, coverage = means.tolist()
    earned_eur = sum((one.earned_eur for one in scores), Decimal("0.00"))
    return Score(scores[0].series, scores[0].model, sum(counts), mae, pinball_loss, coverage, earned_eur)
