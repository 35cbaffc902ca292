"""How good the forecasts are, on real prices, and what they cost."""

import csv
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from datetime import time as clock

import numpy as np

from benchmarks import REAL_DATA
from fleetbid.forecasts import Forecast, ForecastChoice, ForecastModel
from fleetbid.markets.calendar import Gate, gates_for
from fleetbid.markets.products import Market
from fleetbid.markets.rules import german_rules
from fleetbid.pools import Pool
from fleetbid.series.history import History, MarketData, RevisedSeries
from fleetbid.series.values import Series, bounds
from fleetbid.time import DAY, END_OF_TIME, HOUR, Floats, day_period, days_between, local_moment, to_seconds
from fleetbid_forecasting.core.days import hour_starts
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_forecasting.core.quantiles import MEDIAN
from fleetbid_forecasting.core.scores import score, totals
from fleetbid_market_data.actions.files import load_dataset

RULES = german_rules()
MARKETS = (Market.DAY_AHEAD, Market.FCR, Market.AFRR)
MODELS = (
    ForecastModel.ENSEMBLE,
    ForecastModel.LINEAR,
    ForecastModel.TREES,
    ForecastModel.SEASONAL,
    ForecastModel.NAIVE,
)
DAY_AHEAD = "day_ahead_eur_mwh"
EPFTOOLBOX_TEST_DAYS = date(2016, 1, 4), date(2017, 12, 31)


def forecasts(
    forecaster: Forecaster, model: ForecastModel, markets: Sequence[Market], data: MarketData, first: date, last: date
) -> Iterator[tuple[Gate, Forecast]]:
    pool = Pool("benchmark", tuple(markets), local_moment(first), first, forecasting=ForecastChoice(model))
    for gate in gates_for(RULES, markets, days_between(first, last)):
        yield gate, forecaster.forecast(gate, pool, data.as_of(gate.bids_at))


def german_year(data: MarketData, year: int) -> float:
    """Prints a row for each series. Returns the CPU seconds of the ensemble, which starts with nothing trained."""
    forecaster, days, seconds = Forecaster(RULES), (date(year, 1, 1), date(year, 12, 31)), {}
    cells: dict[str, list[str]] = defaultdict(list)
    for model in MODELS:
        began = time.process_time()
        issued = list(forecasts(forecaster, model, MARKETS, data, *days))
        seconds[model] = time.process_time() - began
        for one in totals(one for pair in issued for one in score(*pair, {}, data.as_of(END_OF_TIME))):
            if one.model != model:
                raise LookupError(f"{one.model} stood in for {model} on {one.prices} prices of {one.series}")
            cells[one.series].append(f"{one.mae:.2f} / {one.pinball_loss:.2f} / {100 * one.coverage:.1f} %")
    for series, row in cells.items():
        print(f"| {year} | `{series}` | {' | '.join(row)} |", flush=True)
    return seconds[ForecastModel.ENSEMBLE]


def epftoolbox_data() -> tuple[MarketData, Floats]:
    """With the test days' prices, 24 a day. The benchmark counts both of its forecast columns as known at the gate."""
    with (REAL_DATA / "history" / "epftoolbox_de.csv").open() as file:
        _, *rows = csv.reader(file)
    first = datetime.fromisoformat(rows[0][0]).date()
    table = np.array([row[1:] for row in rows], float).reshape(-1, 24, 3)
    days = days_between(first, first + (len(table) - 1) * DAY)
    starts, ends = bounds(day_period(days[0], days[-1]).split(HOUR))
    row = np.searchsorted(np.concatenate([hour_starts(day) for day in days]), starts, side="right") - 1
    price, load, renewables = table.reshape(-1, 3)[row].T
    known_at = np.array([to_seconds(local_moment(day - DAY, clock(10))) for day in days])[row // 24]
    series = [
        Series(DAY_AHEAD, starts, ends, price),
        Series("load_forecast_mw", starts, ends, load),
        RevisedSeries.of(History.of(Series("input_wind_and_solar_mw", starts, ends, renewables), known_at)),
    ]
    return MarketData(series, RULES), table[days.index(EPFTOOLBOX_TEST_DAYS[0]) :, :, 0]


def epftoolbox(models: Sequence[ForecastModel] = MODELS) -> Iterator[tuple[ForecastModel, float]]:
    """The MAE of each model's median."""
    (data, actual), forecaster = epftoolbox_data(), Forecaster(RULES)
    for model in models:
        medians = []
        for gate, forecast in forecasts(forecaster, model, [Market.DAY_AHEAD], data, *EPFTOOLBOX_TEST_DAYS):
            (price,) = forecast.prices
            rows = np.searchsorted(bounds(price.periods)[0], hour_starts(gate.day))
            medians.append(np.array(price.quantiles)[rows, MEDIAN])
        yield model, float(np.abs(np.array(medians) - actual).mean())


def main() -> None:
    files = [REAL_DATA / "market" / f"{name}.csv" for name in ("day_ahead", "fcr", "afrr", "grid")]
    data = MarketData(load_dataset(files).series.values(), RULES)
    header = f"{' | '.join(MODELS)} |\n|---|---|{'---|' * len(MODELS)}"
    print(f"MAE / pinball loss / prices inside the 10 to 90 % band\n\n| Year | Series | {header}")
    seconds = {year: german_year(data, year) for year in (2024, 2025)}
    print(f"\n| | Data | {header}")
    errors = " | ".join(f"{mae:.3f}" for _, mae in epftoolbox())
    print(f"| MAE | The epftoolbox test years | {errors} |\n")
    for year, cost in seconds.items():
        print(f"The ensemble at every gate of three markets in {year}, training included: {cost:.0f} s of CPU")


if __name__ == "__main__":
    main()
