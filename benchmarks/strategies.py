"""What each strategy earns, what price-dependent orders add, and what the auctions of the past paid."""

from dataclasses import replace
from datetime import date

from benchmarks.trading import ENERGY, THREE_MARKETS, request, show, traded, whole_year
from fleetbid.markets.products import Market
from fleetbid.markets.rules import german_rules
from fleetbid_bidding.core.strategies import BUILT_IN
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_studies.runs import on_all_cores

_YEAR = 2024
_WORST_SHARE_OF_DAYS = 0.3
_PAST = {
    "Weekly aFRR and day-ahead, 2016-01-04 to 2017-12-31": (
        date(2016, 1, 4),
        date(2017, 12, 31),
        (Market.DAY_AHEAD, Market.AFRR),
        ("history/afrr_weekly_2016_2017.csv", "history/day_ahead_2012_2018.csv"),
    ),
    "mFRR and day-ahead, 2019": (
        date(2019, 1, 1),
        date(2019, 12, 31),
        (Market.DAY_AHEAD, Market.MFRR),
        ("history/mfrr_2019.csv", "market/day_ahead.csv"),
    ),
}
_forecaster = Forecaster(german_rules())
"""The runs of one process share their trained models."""


def _strategy(name: str) -> tuple[str, str, str]:
    profit_eur, record = traded(replace(whole_year(_YEAR, THREE_MARKETS), strategy=name), _forecaster)
    worst = sorted(day.profit_eur for day in record.statements)[: round(_WORST_SHARE_OF_DAYS * len(record.statements))]
    return f"`{name}`", f"{profit_eur:,.0f}", f"{sum(worst) / len(worst):,.0f}"


def _day_ahead(most_blocks: int | None) -> str:
    asked = whole_year(_YEAR, ENERGY)
    if most_blocks is not None:
        auctions = tuple(one.model_copy(update={"most_blocks": most_blocks}) for one in asked.rules.auctions)
        asked = replace(asked, rules=replace(asked.rules, auctions=auctions))
    return f"{traded(asked, _forecaster)[0]:,.0f}"


def _past(name: str) -> tuple[str, str, str, str]:
    first, last, markets, files = _PAST[name]
    profit_eur, record = traded(request(first, last, markets, files))
    revenue_eur = (sum(day.revenue_eur.get(market, 0) for day in record.statements) for market in markets)
    energy, reserve = (f"{eur:,.0f}" for eur in revenue_eur)
    return name, reserve, energy, f"{profit_eur:,.0f}"


def main() -> None:
    worst = f"Mean of the worst {100 * _WORST_SHARE_OF_DAYS:.0f} % of days"
    show((f"Three markets, {_YEAR}", "Profit, EUR", worst), on_all_cores(_strategy, BUILT_IN))
    orders = zip(("With blocks", "Without blocks"), on_all_cores(_day_ahead, (None, 0)), strict=True)
    show((f"Day-ahead, {_YEAR}", "Profit, EUR"), orders)
    show(("Past auctions", "Reserve, EUR", "Day-ahead, EUR", "Profit, EUR"), on_all_cores(_past, _PAST))


if __name__ == "__main__":
    main()
