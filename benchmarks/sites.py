"""Whole years of real sites: the peaks with and without foresight, the gain by use, and how fast."""

import resource
import time
from dataclasses import replace
from datetime import date
from functools import cache

from benchmarks import REAL_DATA
from benchmarks.trading import show
from fleetbid.assets import Battery
from fleetbid.markets.products import Market
from fleetbid.markets.rules import german_rules
from fleetbid.sites.site import Billing, Price, Site, Support, Tariff, Technology, Use
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_studies.config import Request
from fleetbid_studies.sites.bills import SiteRun, run_site
from fleetbid_studies.sites.choices import site_case

PRICE_YEAR = 2024
_SHAVER = Battery("shaver", 0.125, 0.134)
_HOME, _FARM = Battery("home", 0.005, 0.008, wear_eur_mwh=20), Battery("farm", 20, 40, wear_eur_mwh=10)
_SHAVING = Site(tariff=Tariff(demand_charge_eur_kw_year=150))
_HOUSEHOLD = Site(tariff=Tariff(Price(300), Price(80)))
_WIND = Site(export_limit_mw=140, support=Support(100, date(2021, 1, 1), Technology.WIND_OFFSHORE, 160))
_MARKETS = (Market.DAY_AHEAD, Market.FCR, Market.AFRR)
_YEARS = {
    "Household": ("household_2014", _HOME, _HOUSEHOLD, ()),
    "Wind farm": ("wind_farm_2017", _FARM, _WIND, ()),
    "Wind farm, also evening out errors": (
        "wind_farm_2017",
        _FARM,
        replace(_WIND, uses=(Use.SHIFTING, Use.CURTAILMENT, Use.IMBALANCE)),
        (),
    ),
    "Metalworks, three markets": (
        "metalworks_2018",
        replace(_SHAVER, wear_eur_mwh=20),
        Site(tariff=Tariff(Price(150), None, 150)),
        _MARKETS,
    ),
    "Household, all uses": (
        "household_2014",
        _HOME,
        Site((Use.PEAK_SHAVING, Use.SELF_CONSUMPTION), Tariff(Price(200, spot=True), Price(80), 50), 0.01, 0.005),
        _MARKETS,
    ),
}


@cache
def _request(*files: str) -> Request:
    return Request((), load_dataset(REAL_DATA / f"{name}.csv" for name in files), german_rules())


def year_of(name: str, battery: Battery, site: Site, markets: tuple[Market, ...], *, foresight: bool) -> SiteRun:
    """The site is moved to the year of the prices."""
    prices = (f"market/{one}" for one in ("day_ahead", "fcr", "afrr", "imbalance", "grid"))
    request = replace(_request(f"sites/{name}", *prices), batteries=(battery,), markets=markets)
    return run_site(site_case(request, site, foresight=foresight, align_year=PRICE_YEAR))


def _peaks(name: str, billing: Billing) -> list[str]:
    request, site = _request(f"sites/{name}"), replace(_SHAVING, tariff=replace(_SHAVING.tariff, billing=billing))
    cases = (site_case(replace(request, batteries=(_SHAVER,)), site, foresight=known) for known in (True, False))
    best, real = (run_site(case).summary() for case in cases)
    peaks = (f"{mw:.5f}" for mw in (best["peak_without_battery_mw"], best["peak_mw"], real["peak_mw"]))
    return [name, billing, *peaks, f"{best['profit_eur']:,.0f}", f"{real['profit_eur'] / best['profit_eur']:.0%}"]


def _gains(case: str, foresight: bool) -> list[str]:
    began = time.process_time()
    result = year_of(*_YEARS[case], foresight=foresight).summary()
    parts = result["gain_eur"] | result["revenue_eur"] | {"wear": -result["wear_eur"]}
    return [
        case,
        "yes" if foresight else "no",
        ", ".join(f"{name} {eur:z,.0f}" for name, eur in parts.items()),
        f"{result['profit_eur']:,.0f}",
        f"{result['undelivered_mwh']:.3g}",
        f"{time.process_time() - began:.0f}",
    ]


def main() -> None:
    loads = ("metalworks_2018", "shop_2015", "electroplating_2017")
    header = (
        "Site",
        "Billing",
        "Peak, MW",
        "With foresight",
        "Without",
        "Saving with foresight, EUR",
        "Reached without",
    )
    show(header, [_peaks(name, billing) for billing in Billing for name in loads])
    header = ("Site", "Foresight", "Gain by use, EUR", "Profit, EUR", "Undelivered MWh", "CPU seconds")
    show(
        header, (_gains(case, known) for case in _YEARS for known in (True, False) if not (known and "errors" in case))
    )
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    main()
