"""What fleets earn under limits by time, with backing, and with a site's part lent to the pool."""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from datetime import time as clock

from benchmarks import REFERENCE
from benchmarks.trading import ENERGY, FILES, THREE_MARKETS, request, show, traded
from fleetbid.assets import Battery, SitePart, Terms, without_site_part
from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.products import Market
from fleetbid.restrictions import Availability
from fleetbid.sites.site import Sharing
from fleetbid.time import Period, days_between, days_of, local_moment
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest, configure_foresight
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.runs import on_all_cores
from fleetbid_studies.sites.alignment import aligned

_YEAR = date(2025, 1, 1), date(2025, 12, 31)
_ACTIVATED = (*FILES, "market/intraday.csv", "market/imbalance.csv", "market/afrr_activation_2024.csv")
_THREE = tuple(replace(REFERENCE, id=f"{mw} MW", power_mw=mw, energy_mwh=2 * mw) for mw in (20, 10, 8))
_SITES = ("metalworks_2018", "shop_2015", "electroplating_2017")
_SHAVER = Battery("shaver", 0.125, 0.134, wear_eur_mwh=20)
_SCALE = 80
"""A site's battery is too small to bid. Its pool has 80 such sites, as one battery of 10 MW."""


def _banned(first: date, last: date) -> Battery:
    def daily(start: clock, minutes: int, *limits: float) -> Iterator[Availability]:
        for begin in (local_moment(day, start) for day in days_between(first, last)):
            yield Availability(REFERENCE.id, Period(begin, begin + timedelta(minutes=minutes)), *limits)

    return replace(REFERENCE, terms=Terms(availability=(*daily(clock(18), 90, 0), *daily(clock(3), 30, 0, 0))))


def _under_a_ban(case: tuple[str, Request]) -> list[str]:
    name, asked = case
    began, battery = time.process_time(), _banned(asked.first_day or _YEAR[0], asked.last_day or _YEAR[1])
    profit_eur, record = traded(asked := replace(asked, batteries=(battery,)))
    seconds, limits = time.process_time() - began, battery.limits_by_time
    banned = {second for one in limits for second in one.period.edges(timedelta(minutes=15))[:-1].tolist()}
    sales = (product for one in record.submissions for product, mw in one.order.legs() if mw > 0)
    inside = sum(not banned.isdisjoint(one.period.edges(timedelta(minutes=15))[:-1].tolist()) for one in sales)
    share = (
        f"{profit_eur / most_earnings(configure_foresight(asked)).profit_eur:.1%}" if asked.markets == ENERGY else ""
    )
    return [name, f"{profit_eur:,.0f}", share, f"{inside}", f"{record.undelivered_mwh:g}", f"{seconds:.0f}"]


def bans() -> None:
    quarter = request(date(2024, 7, 1), date(2024, 9, 30), (*THREE_MARKETS, Market.INTRADAY), _ACTIVATED)
    cases = {
        "Day-ahead, 2025": request(*_YEAR, ENERGY),
        "With FCR and aFRR, `--capacity-only`, 2025": request(*_YEAR, THREE_MARKETS),
        "With intraday and activations, July to September 2024": replace(quarter, capacity_only=False),
    }
    header = ("Markets", "Profit, EUR", "Share of the limit", "Offers inside a ban", "Undelivered MWh", "CPU seconds")
    show(header, on_all_cores(_under_a_ban, cases.items()))


def _backed(markets: tuple[Market, ...]) -> list[str]:
    asked = replace(request(date(2025, 6, 1), date(2025, 6, 30), markets), batteries=_THREE)
    choices = (asked, replace(asked, backing_mw=10), replace(asked, backing=False))
    return [", ".join(market.label for market in markets), *(f"{traded(one)[0]:,.0f}" for one in choices)]


def backing() -> None:
    show(("Markets", "With backing", "10 MW from outside", "Without"), on_all_cores(_backed, (ENERGY, THREE_MARKETS)))


def _site_year(case: tuple[str, float, Sharing, bool]) -> float:
    """What one site earns, if it keeps that share of its battery."""
    name, share, sharing, trades = case
    asked = request(
        date(2024, 1, 1), date(2024, 12, 31), THREE_MARKETS if trades else ENERGY, (*FILES, f"sites/{name}.csv")
    )
    load = asked.dataset.series["site_load_mw"]
    days = days_of(load.span)
    load = aligned(replace(load, values=load.values * _SCALE), (days[1], days[-2]), 2024)
    whole = _SHAVER.scaled(_SCALE)
    part = SitePart(
        share * whole.power_mw, share * whole.energy_mwh, "", 0, 150, energy_price_eur_mwh=150, sharing=sharing
    )
    config = configure_backtest(
        replace(
            asked,
            batteries=(without_site_part(replace(whole, terms=Terms(site=part))),),
            dataset=replace(asked.dataset, series=asked.dataset.series | {load.name: load}),
            forecasting=ForecastChoice(ForecastModel.SEASONAL),
        )
    )
    record = backtest(config, config.pool("benchmark"))
    if record.undelivered_mwh:
        raise RuntimeError(f"{record.undelivered_mwh} MWh were not delivered at {name}")
    return (float(record.earnings(config).profit_eur) + record.sites[0].saving_eur) / _SCALE


def sites() -> None:
    ways = {
        "Peak shaving alone": (1 - 1e-6, Sharing.PARALLEL, False),
        "All, dynamic": (1.0, Sharing.DYNAMIC, True),
        "Half, fixed": (0.5, Sharing.PARALLEL, True),
        "Half, dynamic": (0.5, Sharing.DYNAMIC, True),
    }
    earned = iter(on_all_cores(_site_year, [(name, *way) for name in _SITES for way in ways.values()]))
    show(("Site", *ways), ([name, *(f"{next(earned):,.0f}" for _ in ways)] for name in _SITES))


def main() -> None:
    for part in bans, backing, sites:
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()


if __name__ == "__main__":
    main()
