"""Whole years with called reserves and intraday trading: what is delivered, what intraday adds, and how fast."""

import resource
import time
from dataclasses import replace
from datetime import date
from decimal import Decimal

from benchmarks import REFERENCE
from benchmarks.trading import FILES, THREE_MARKETS, YEARS, request, show, traded
from fleetbid.assets import Battery
from fleetbid.markets.products import Market
from fleetbid.markets.rules import german_rules
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import configure_backtest
from fleetbid_studies.runs import on_all_cores

_INDEX = (*FILES, "market/intraday.csv")
_CALLED = (
    ("2024, reference battery", REFERENCE, date(2024, 1, 1), date(2024, 12, 31), "afrr_activation_2024"),
    (
        "2024, one-hour battery",
        replace(REFERENCE, energy_mwh=10),
        date(2024, 1, 1),
        date(2024, 12, 31),
        "afrr_activation_2024",
    ),
    ("January to May 2022", REFERENCE, date(2022, 1, 1), date(2022, 5, 31), "afrr_activation_2021_2022"),
)


def _called(case: tuple[str, Battery, date, date, str]) -> list[str]:
    name, battery, first, last, activation = case
    began, files = time.perf_counter(), (*_INDEX, "market/imbalance.csv", f"market/{activation}.csv")
    asked = request(first, last, (*THREE_MARKETS, Market.INTRADAY), files)
    config = configure_backtest(replace(asked, batteries=(battery,), capacity_only=False))
    record = backtest(config, config.pool("benchmark"))
    amounts = record.earnings(config).profit_eur, record.items_eur["afrr:energy"]
    return [
        name,
        *(f"{eur:,.0f}" for eur in amounts),
        f"{record.undelivered_mwh:g}",
        f"{record.health.full_cycles:.0f}",
        f"{time.perf_counter() - began:.0f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}",
    ]


def _gains(year: int) -> list[str]:
    forecaster, alone = (
        Forecaster(german_rules()),
        request(date(year, 1, 1), date(year, 12, 31), [Market.DAY_AHEAD], _INDEX),
    )
    base_eur, _ = traded(alone, forecaster)
    both = (replace(alone, markets=(Market.DAY_AHEAD, Market.INTRADAY), spread_eur_mwh=Decimal(eur)) for eur in (4, 8))
    return [str(year), f"{base_eur:,.0f}", *(f"{traded(one, forecaster)[0] / base_eur - 1:+.1%}" for one in both)]


def main() -> None:
    header = ("", "Profit, EUR", "Of it aFRR energy", "Undelivered MWh", "Full cycles", "Seconds", "Peak GB")
    show(header, on_all_cores(_called, _CALLED))
    show(("Year", "Day-ahead alone, EUR", "With intraday", "At twice the spread"), on_all_cores(_gains, YEARS))


if __name__ == "__main__":
    main()
