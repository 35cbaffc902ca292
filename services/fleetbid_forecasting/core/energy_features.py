"""Features of the day-ahead price.

The TSOs' wind and solar forecasts for the day come after the gate. The morning's reserve prices stand in for them:
those who bid there had seen a weather forecast.
"""

import numpy as np

from fleetbid.series.catalogue import is_own_input
from fleetbid.time import Floats
from fleetbid_forecasting.core.days import PAST_DAYS, day_mean, fading, mean_known
from fleetbid_forecasting.core.features import Features, Sheet, log_price
from fleetbid_forecasting.core.task import LOAD, RESERVE_SIGNALS

_SPIKE_DAMPING = 2.0
"""Prices beyond about this many usual spreads from the recent level count logarithmically."""


class _Scale:
    def __init__(self, sheet: Sheet) -> None:
        name = sheet.task.series
        prices = sheet.hours[name]
        levels = day_mean(prices)
        past_levels = sheet.past(name, levels)
        self.centre = past_levels.recent(4)
        self.within_day = sheet.past(name, day_mean(np.abs(prices - levels))).recent(10)
        swings = np.abs(past_levels.days[..., 0] - self.centre)
        between_days = (np.nan_to_num(swings) * fading(10)).sum(axis=1) / fading(10).sum()
        self.spread = 0.85 * self.within_day + 0.2 * between_days[:, None] + 1

    def __call__(self, prices: Floats) -> Floats:
        return np.asarray(_SPIKE_DAMPING * np.arcsinh((prices - self.centre) / self.spread / _SPIKE_DAMPING))

    def to_price(self, values: Floats) -> Floats:
        return np.asarray(np.sinh(values / _SPIKE_DAMPING) * _SPIKE_DAMPING * self.spread[-1] + self.centre[-1])


def energy_features(sheet: Sheet) -> Features:
    scale = _Scale(sheet)
    _add_past_prices(sheet, scale)
    _add_reserve_prices(sheet, scale)
    _add_supply_curve(sheet, scale)
    sheet.add_grid_and_own_inputs()
    sheet.add_calendar()
    return Features(sheet.columns, scale(sheet.today(sheet.hours[sheet.task.series])), scale.to_price)


def _add_past_prices(sheet: Sheet, scale: _Scale) -> None:
    name = sheet.task.series
    prices = sheet.hours[name]
    past, alike = sheet.past(name, prices), sheet.alike(name)
    newest, usual, zero = scale(past.day()), scale(past.mean(alike)), scale(np.zeros(1))
    sheet.split("newest", newest)
    sheet.split("alike", usual)
    for back in (1, 2, 7 - sheet.ages[name]):
        sheet.split(f"{back} days before newest", scale(past.day(back)))
    for half_life in (3, 14):
        sheet.split(f"{half_life} days", scale(past.recent(half_life)))
    sheet.split("same weekday", scale(past.mean(sheet.same_weekday(name))))
    sheet.split("alike above zero", np.maximum(usual, zero))
    for column in ("newest", "alike"):
        _add_neighbours(sheet, column)

    # Shapes of equal size, so that one wild day does not set the pattern for weeks.
    shapes = prices - day_mean(prices)
    past_shapes = sheet.past(name, shapes / (day_mean(np.abs(shapes)) + 1))
    sheet.add("shape alike", past_shapes.mean(alike))
    sheet.add("shape 7 days", past_shapes.recent(7))

    for label, hours in (("night", slice(5)), ("noon", slice(11, 15)), ("evening", slice(18, 22))):
        sheet.add(f"newest {label}", day_mean(newest[:, hours]))
    sheet.add("last hour", newest[:, -1:])
    sheet.add("last hour against usual", newest[:, -1:] - scale(past.recent(7)[:, -1:]))
    sheet.add("newest low", newest.min(axis=1, keepdims=True))
    sheet.add("newest high", newest.max(axis=1, keepdims=True))
    sheet.add("newest spread", day_mean(np.abs(sheet.columns["newest"])))
    sheet.add("zero", zero)


def _add_neighbours(sheet: Sheet, column: str) -> None:
    values = sheet.columns[column]
    sheet.add(f"{column} hour before", np.concatenate([values[:, :1], values[:, :-1]], axis=1))
    sheet.add(f"{column} hour after", np.concatenate([values[:, 1:], values[:, -1:]], axis=1))


def _add_reserve_prices(sheet: Sheet, scale: _Scale) -> None:
    """Those that are newer than the newest day-ahead prices, against the days for which both are known."""
    series = sheet.task.series
    for name in filter(sheet.ages.__contains__, RESERVE_SIGNALS):
        prices = sheet.hours[name]
        logs = log_price(prices)
        past, newest, newest_logs = sheet.past(series, logs), sheet.newest(name, prices), sheet.newest(name, logs)
        surprise = newest_logs - past.recent(7)
        sheet.split(f"{name} against usual", surprise)
        sheet.split(f"{name} against newest", newest_logs - past.day())
        sheet.split(name, np.arcsinh(newest / scale.spread))
        excess = newest - sheet.past(series, prices).recent(7)
        sheet.split(f"{name} excess", np.arcsinh(excess / scale.spread))
        for hour in range(0, 24, 4):
            sheet.add(f"{name} from {hour}", surprise[:, hour : hour + 1])


def _add_supply_curve(sheet: Sheet, scale: _Scale) -> None:
    """The price that the day's inputs imply by a regression on the last weeks alone, which follows fuel prices."""
    name = sheet.task.series
    drivers = [
        log_price(sheet.hours[other]) if other in RESERVE_SIGNALS else sheet.hours[other]
        for other in filter(sheet.is_fresh, sheet.ages)
        if other in (LOAD, *RESERVE_SIGNALS) or is_own_input(other)
    ]
    if not drivers:
        return
    pasts = [sheet.past(name, table) for table in (*drivers, sheet.hours[name])]
    usual = np.stack([past.recent(10) for past in pasts], axis=1)
    unusual = np.stack([past.days for past in pasts], axis=1) - usual[:, :, None]
    unusual[np.isnan(unusual)] = 0
    weighted = (unusual * np.sqrt(fading(10))[:, None]).reshape(sheet.count, len(pasts), PAST_DAYS * 24)
    products = np.einsum("dik,djk->dij", weighted, weighted)
    ridge = np.eye(len(drivers)) * (0.02 * products[:, :-1, :-1] + 1e-9)
    slopes = np.linalg.solve(products[:, :-1, :-1] + ridge, products[:, :-1, -1:])

    def implied(distances: Floats) -> Floats:
        return np.asarray((distances * slopes).sum(axis=1) + usual[:, -1])

    price = implied(np.nan_to_num(np.stack([sheet.today(table) for table in drivers], axis=1) - usual[:, :-1]))
    expected = scale(price)
    sheet.split("implied", expected)
    sheet.split("implied undamped", (price - scale.centre) / scale.spread)
    sheet.split("implied when low", np.minimum(expected + 1, 0))
    sheet.split("implied when high", np.maximum(expected - 1, 0))
    sheet.add("implied below zero", np.maximum(scale(np.zeros(1)) - expected, 0))
    sheet.add("implied low", expected.min(axis=1, keepdims=True))
    sheet.add("implied high", expected.max(axis=1, keepdims=True))
    _add_neighbours(sheet, "implied")

    errors = [scale(pasts[-1].day(back)) - scale(implied(unusual[:, :-1, back])) for back in (0, 1, 2, 6)]
    sheet.split("implied error newest", errors[0])
    sheet.split("implied error 3 days", mean_known(np.stack(errors[:3], axis=-1)))
    sheet.split("implied error a week ago", errors[3])
    sheet.add("implied error last hour", errors[0][:, -1:])
    sheet.add("implied error evening", day_mean(errors[0][:, 18:]))
