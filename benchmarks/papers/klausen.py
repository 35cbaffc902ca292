"""Klausen, Resch and Bühler 2016: arbitrage, alone and with a weekly aFRR product"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import time

from benchmarks.papers import Figure
from benchmarks.papers._history import day_ahead_year
from fleetbid.assets import Battery
from fleetbid.investment.sweeps import Trading
from fleetbid.markets.products import Part
from fleetbid.time import HOUR, Period, days_of, local_moment
from fleetbid_studies.config import configure_foresight
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.results import Earnings
from fleetbid_studies.value.trading import WEEKLY_PRODUCTS, Operation
from fleetbid_studies.value.weekly_afrr import WeeklyProduct, arbitrage_beside, marketable_mw

BATTERY = Battery("klausen", 5, 10, charge_efficiency=0.8, discharge_efficiency=1, soc=0)
_NO_PRICES = "The weekly aFRR results of 2013 are not at hand."
_COMBINED = {
    Trading.PEAK_DOWN: (
        "about 86,400 (4/5 of 108,011); 11 to 24 %",
        "The study's battery still sells from 08:00 to 09:00, with no room for activation. Its ratios are rounded.",
    ),
    Trading.PEAK_UP: ("about 72,500 (11/12 of 79,047); 24 %", "The product counts public holidays as off-peak."),
    Trading.OFF_PEAK_DOWN: ("only drawn; 11 %", "Both of these causes"),
    Trading.OFF_PEAK_UP: ("only drawn; 11 to 24 %", "Both of these causes"),
}


class StudysHours(WeeklyProduct):
    """Equations 21 to 24 fix the charge at the end of each hour, so the first is still free. There are no holidays."""

    def spans(self, span: Period) -> list[Period]:
        clock = [local_moment(day, time(hour)) for day in days_of(span) if day.weekday() < 5 for hour in (8, 20)]
        edges = clock if self.part is Part.PEAK else [span.start, *clock, span.end]
        return [Period(start + HOUR, end) for start, end in zip(edges[::2], edges[1::2], strict=True)]


def _load(earnings: Earnings) -> str:
    return f"{100 * earnings.use.hours_in_use / earnings.use.hours:.0f} %"


def figures() -> Iterator[Figure]:
    config = configure_foresight(day_ahead_year(BATTERY, 2013))
    both, one = (most_earnings(config, end_soc="free", allow_simultaneous=allowed) for allowed in (True, False))
    yield Figure("Arbitrage in 2013, EUR", "120,120", f"{both.profit_eur:,}")
    yield Figure(
        "The same in one direction at a time",
        "120,120",
        f"{one.profit_eur:,}",
        "The study's linear program charges and discharges at once at negative prices.",
    )
    yield Figure(
        "Hours in use; load factor",
        "2,814; 32 %",
        f"{both.use.hours_in_use:,.0f}; {_load(both)}",
        "Probably ties: where two hours have one price, plans that earn the same differ in their hours.",
    )
    yield Figure("Marketable aFRR power, MW", "0.75", f"{marketable_mw(BATTERY):.3f}", "The study rounds.")
    for trading, (published, reason) in _COMBINED.items():
        product = WEEKLY_PRODUCTS[trading]
        own, studys = (arbitrage_beside(config, one) for one in (product, StudysHours(**vars(product))))
        computed = (
            f"{own.profit_eur:,.0f}; {_load(own)}. In the study's hours: {studys.profit_eur:,.0f}; {_load(studys)}"
        )
        yield Figure(f"Arbitrage beside `{trading}` in 2013, EUR; load factor", published, computed, reason)
    yield Figure(
        "With the reserve's pay: peak down / peak up, EUR", "108,011 / 79,047", "cannot be reproduced", _NO_PRICES
    )
    yield Figure("Round trip up to which peak down beats arbitrage alone", "78 %", "cannot be reproduced", _NO_PRICES)

    later = Operation(day_ahead_year(BATTERY, 2016))
    totals = [replace(later, trading=trading).earnings().profit_eur for trading in (Trading.OPTIMIZE, *_COMBINED)]
    yield Figure(
        "The method on 2016: alone / with each of the four products above, EUR",
        "not studied",
        " / ".join(f"{eur:,.0f}" for eur in totals),
    )
