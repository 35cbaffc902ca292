"""Features of the clearing price of FCR, aFRR or mFRR, which is modelled as a factor on its recent level."""

import numpy as np

from fleetbid.intraday import DAY_AHEAD
from fleetbid.time import Floats
from fleetbid_forecasting.core.days import day_mean, in_slots
from fleetbid_forecasting.core.features import Features, Sheet, from_log_price, log_price
from fleetbid_forecasting.core.task import CLEARING_PRICES


def reserve_features(sheet: Sheet) -> Features:
    name = sheet.task.series
    logs = log_price(sheet.table(name))
    centre = sheet.past(name, logs).recent(4)
    _add_past_prices(sheet, logs, centre)
    _add_other_reserves(sheet, centre)
    if DAY_AHEAD in sheet.ages:
        _add_day_ahead(sheet, centre)
    sheet.add_grid_and_own_inputs()
    sheet.add_calendar()
    sheet.add("day off by usual", sheet.columns["day off"] * sheet.columns["usual"])
    return Features(
        sheet.columns, sheet.today(logs) - centre, lambda moves: from_log_price(moves + centre[-1, :, None])
    )


def _add_past_prices(sheet: Sheet, logs: Floats, centre: Floats) -> None:
    name = sheet.task.series
    past = sheet.past(name, logs)
    newest = past.day() - centre
    sheet.split("usual", centre)
    sheet.split("newest", newest)
    for back in (1, 2, 7 - sheet.ages[name]):
        sheet.split(f"{back} days before newest", past.day(back) - centre)
    sheet.split("alike", past.mean(sheet.alike(name)) - centre)
    sheet.split("14 days", past.recent(14) - centre)
    sheet.split("same weekday", past.mean(sheet.same_weekday(name)) - centre)

    fortnight = np.nan_to_num(past.days[:, :14] - centre[:, None])
    sheet.add("median", np.sort(fortnight, axis=1)[:, 6:8].mean(axis=1))
    sheet.add("week's low", fortnight[:, :7].min(axis=1))
    sheet.add("week's high", fortnight[:, :7].max(axis=1))
    sheet.split("restlessness", sheet.past(name, np.abs(np.diff(logs, axis=0))).recent(7))
    sheet.add("newest surprise", np.abs(newest))
    sheet.add("last slot", newest[:, -1:])
    around = np.concatenate([newest[:, -1:], newest, newest[:, :1]], axis=1)
    sheet.add("newest neighbours", around[:, 2:] + around[:, :-2])

    average = name.replace("_marginal_", "_average_")
    if average != name and average in sheet.ages:
        averages = sheet.past(average, log_price(sheet.table(average)))
        sheet.split("average newest", averages.day() - centre)
        sheet.split("average usual", averages.recent(4) - centre)
        sheet.add("average before newest", averages.day(1) - centre)


def _add_other_reserves(sheet: Sheet, centre: Floats) -> None:
    for name in CLEARING_PRICES:
        if name in (sheet.task.series, DAY_AHEAD) or name not in sheet.ages:
            continue
        logs = log_price(sheet.table(name))
        past = sheet.past(name, logs)
        usual = past.recent(4)
        sheet.split(f"{name} newest", past.day() - usual)
        if sheet.is_fresh(name):
            sheet.split(f"{name} against usual", sheet.today(logs) - usual)
            sheet.add(name, sheet.today(logs) - centre)


def _add_day_ahead(sheet: Sheet, centre: Floats) -> None:
    """Holding reserve costs a plant what it would have made, or saved, on the day-ahead market."""
    hours = sheet.hours[DAY_AHEAD]
    spreads = sheet.past(DAY_AHEAD, day_mean(np.abs(hours - day_mean(hours))) + 1)
    spread = spreads.recent(10)
    past, last_hour = sheet.past(DAY_AHEAD, in_slots(hours, sheet.task.slots)), sheet.past(DAY_AHEAD, hours[:, -1:])
    usual = past.recent(4)
    sheet.split("day-ahead newest", np.arcsinh((past.day() - usual) / spread))
    sheet.split("day-ahead alike", np.arcsinh((past.mean(sheet.alike(DAY_AHEAD)) - usual) / spread))
    sheet.add("day-ahead against level", np.arcsinh((past.day() - day_mean(usual)) / spread))
    sheet.add("day-ahead", np.arcsinh(past.day() / 30))
    sheet.add("day-ahead last hour", np.arcsinh((last_hour.day() - last_hour.recent(4)) / spread))
    sheet.add("day-ahead spread newest", np.log(spreads.day() / spread))
    sheet.add("day-ahead spread", np.log(spread) - centre)
