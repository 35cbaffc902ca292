"""Klempp 2015: four technologies, and arbitrage a day at a time"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from benchmarks.papers import Figure
from benchmarks.papers._history import day_ahead_year
from fleetbid.assets import Battery
from fleetbid.investment.assumptions import Assumptions
from fleetbid.investment.sweeps import Trading, Variant
from fleetbid.markets.products import Market
from fleetbid.markets.rules import german_rules
from fleetbid_studies.value.appraisal import appraise
from fleetbid_studies.value.cases import batteries_of
from fleetbid_studies.value.trading import Operation

NAS, LITHIUM = "sodium-sulphur-2013", "lithium-ion-2013"
_SIZE = Battery("klempp", 1, 1, soc=0)
_MINIMUM_SPREAD_EUR_MWH = 15


def daily(technology: str, year: int, *, leaking: bool = False) -> Operation:
    """The study's 1 MW is inside the cell, so charging draws more than that from the grid."""
    (battery,) = batteries_of(Variant({}, Assumptions(technology=technology)), [_SIZE])
    leak = battery.self_discharge_per_day * leaking
    battery = replace(battery, power_mw=1 / battery.charge_efficiency, self_discharge_per_day=leak)
    return Operation(day_ahead_year(battery, year), Trading.DAILY, _MINIMUM_SPREAD_EUR_MWH)


def _eur(operation: Operation) -> str:
    return f"{operation.earnings().revenue_eur[Market.DAY_AHEAD]:,.0f}"


def _yearly_cost_eur(technology: str) -> float:
    revenues, assumptions = daily(technology, 2013).revenues(), Assumptions(technology=technology, discount_rate=0.06)
    return appraise([_SIZE], revenues, assumptions).yearly_cost_eur


def figures() -> Iterator[Figure]:
    for technology, year, published, reason in (
        (
            NAS,
            2012,
            "8,400",
            "The study says that it deducts self-discharge, but its figures are within about 1 % of those without.",
        ),
        (NAS, 2013, "8,400", "As above. It rounds to hundreds."),
        (NAS, 2014, "5,400", "As above"),
        (LITHIUM, 2013, "11,600", "No cause was found for the 2 % that are missing."),
        ("sodium-sulphur-2023", 2013, "10,900", "As for the first row; no cause was found for the last 1 %."),
    ):
        computed = " / ".join(_eur(daily(technology, year, leaking=leaking)) for leaking in (False, True))
        yield Figure(f"`{technology}` in {year}, EUR, without / with self-discharge", published, computed, reason)
    costs_eur = {name: _yearly_cost_eur(name) for name in (NAS, LITHIUM)}
    yield Figure(
        f"Yearly cost of `{NAS}`, EUR",
        "40,200",
        f"{costs_eur[NAS]:,.0f}",
        "The study's figure does not follow from its own equations 3-13 to 3-20 and its table, which the product uses.",
    )
    yield Figure(
        f"What `{LITHIUM}` costs more, EUR a year",
        "26,000 (41 %)",
        f"{costs_eur[LITHIUM] - costs_eur[NAS]:,.0f} ({100 * (costs_eur[LITHIUM] / costs_eur[NAS] - 1):.0f} %)",
        "As above. The study's two figures imply 63,400 for sodium-sulphur, and not 40,200.",
    )
    rules = german_rules().reserve(date(2013, 1, 1)).model_copy(update={"frr_power_share": 0.5})
    yield Figure(
        "Power offered as FCR / aFRR / mFRR, with the rule `frr_power_share = 0.5`, %",
        "80 / 50 / 50",
        " / ".join(f"{rules.most_mw(market, 100):.0f}" for market in (Market.FCR, Market.AFRR, Market.MFRR)),
    )
    yield Figure(
        "Revenue from FCR / aFRR at the median bid, EUR per MW and year",
        "127,000 / 59,400",
        "cannot be reproduced",
        "The bid lists of 2012 to 2014 are not at hand. `make bench` runs its median and top bids on later years.",
    )
