"""Englberger et al. 2020: stacking peak shaving, FCR and spot trading"""

from collections.abc import Iterator

from benchmarks.papers import Figure
from benchmarks.sites import PRICE_YEAR, year_of
from fleetbid.assets import Battery
from fleetbid.markets.products import Market
from fleetbid.sites.site import Price, Sharing, Site, Stacking, Tariff, Use

_BATTERY = Battery("a tenth of the study's", 0.125, 0.134, wear_eur_mwh=50)
"""The wear is ours: the study's EUR 380 for each kWh over about 8,000 cycles."""
_TARIFF = Tariff(Price(150), demand_charge_eur_kw_year=150)
_PUBLISHED_EUR_KWH = {
    "PS": 42.6,
    "FCR": 46.5,
    "SMT": 58.8,
    "PS + FCR": 86.8,
    "PS + SMT": 99.5,
    "FCR + SMT": 92.5,
    "PS + FCR + SMT": 131.7,
}
_PUBLISHED_SHARES = {"PS": "99 %", "FCR": "84 %", "SMT": "86 %"}
_MARKETS = {"FCR": Market.FCR, "SMT": Market.DAY_AHEAD}
_ALL = "PS + FCR + SMT"
_OTHER_INPUT = (
    f"The study's load profile is not at hand. This is the metalworks on the prices of {PRICE_YEAR}, "
    "with day-ahead for intraday trading, and with foresight."
)


def _year(case: str, stacking: Stacking) -> tuple[dict[str, float], float]:
    """By use before wear, as in the study's table 1, and in all after wear. Both are EUR for each kWh."""
    site = Site((Use.PEAK_SHAVING,) * ("PS" in case), _TARIFF, stacking=stacking)
    markets = tuple(market for market in Market if any(_MARKETS.get(use) is market for use in case.split()))
    run, kwh = year_of("metalworks_2018", _BATTERY, site, markets, foresight=True), 1000 * _BATTERY.energy_mwh
    parts = {"PS": run.gain_eur.get(Use.PEAK_SHAVING, 0), "SCI": run.gain_eur.get(Use.SELF_CONSUMPTION, 0)}
    parts |= {use: run.market.revenue_eur.get(market, 0) for use, market in _MARKETS.items()}
    return {use: float(eur) / kwh for use, eur in parts.items()}, float(run.profit_eur) / kwh


def figures() -> Iterator[Figure]:
    years = {case: _year(case, Stacking()) for case in _PUBLISHED_EUR_KWH}
    for case, published in _PUBLISHED_EUR_KWH.items():
        reason = _OTHER_INPUT if case == "PS" else "Likewise"
        yield Figure(f"{case}, EUR per kWh and year", f"{published}", f"{sum(years[case][0].values()):.1f}", reason)
    for use, published in _PUBLISHED_SHARES.items():
        share = years[_ALL][0][use] / years[use][0][use]
        reason = (
            "The peak is fixed before any trade"
            if use == "PS"
            else "FCR pays far more than spot energy here, and takes its hours"
        )
        yield Figure(f"Share of {use}'s income that survives stacking", published, f"{100 * share:.0f} %", reason)

    sequential = _year(_ALL, Stacking(Sharing.SEQUENTIAL))[1]
    parallel = max(_year(_ALL, Stacking(Sharing.PARALLEL, site_share=share))[1] for share in (0.1, 0.3, 0.5))
    yield Figure(
        "Dynamic, sequential and parallel sharing, after wear, EUR per kWh",
        "In that order",
        f"{years[_ALL][1]:.1f}, {sequential:.1f}, {parallel:.1f}",
        "The study gives only a chart. Parallel is the best of 10, 30 and 50 % for the site.",
    )
