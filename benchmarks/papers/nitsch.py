"""Nitsch et al. 2021: a simulated day-ahead and aFRR market"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from benchmarks import REAL_DATA
from benchmarks.papers import Figure
from fleetbid.assets import Battery
from fleetbid.markets.products import Market, average_series, clearing_series
from fleetbid.markets.rules import german_rules
from fleetbid.scenarios import Neighbours, Scenario, shipped_scenario
from fleetbid.series.catalogue import local_times
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.merge import Dataset, merge
from fleetbid_market_data.core.readings import Reading
from fleetbid_studies.config import Request, configure_foresight
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.simulation import Simulation, simulate

FIRST, LAST = date(2019, 1, 1), date(2019, 12, 31)
DAY_AHEAD = "day_ahead_eur_mwh"
ENERGY_MWH = 1000
"""The study's battery has 1 MWh and bids any size. At this size, lots of 1 MW do not matter."""
ROUND_TRIP = 0.85
HOURLY_AFRR = replace(
    german_rules(),
    auctions=tuple(
        one.model_copy(update={"block_hours": 1}) if one.market is Market.AFRR else one
        for one in german_rules().auctions
    ),
)
"""The study sells aFRR by the hour."""


@cache
def real(*files: str) -> Dataset:
    return load_dataset([REAL_DATA / file for file in files])


def simulated(scenario: Scenario) -> Simulation:
    """On the load and weather of 2019. The file holds no price."""
    return simulate(scenario, FIRST, LAST, data=real("market/grid.csv"), rules=HOURLY_AFRR)


def fit(simulation: Simulation, months: range = range(1, 13)) -> str:
    ours = simulation.series[DAY_AHEAD]
    ours = ours.select(np.isin(local_times(ours.starts).month, months))
    theirs = real("market/day_ahead.csv").series[DAY_AHEAD].covering(ours.starts, ours.ends)
    mean, real_mean = ours.values.mean(), theirs.mean()
    correlation = np.corrcoef(ours.values, theirs)[0, 1]
    return f"{correlation:.3f}; {mean:.2f} against {real_mean:.2f}, {100 * (mean / real_mean - 1):+.1f} %"


def revenue_eur_mwh(dataset: Dataset, hours: float, round_trip: float = ROUND_TRIP) -> tuple[float, float]:
    """For each MWh of the battery: in all, and from aFRR. As in the study, it is paid the dearest accepted bid."""
    names = {average_series(Market.AFRR, way): clearing_series(Market.AFRR, way) for way in Market.AFRR.directions}
    dataset = replace(dataset, series=dataset.series | {name: dataset.series[paid] for name, paid in names.items()})
    battery = Battery("study", ENERGY_MWH / hours, ENERGY_MWH, round_trip**0.5, round_trip**0.5, 0, 0.5)
    request = Request((battery,), dataset, HOURLY_AFRR, FIRST, LAST, (Market.DAY_AHEAD, Market.AFRR))
    earnings = most_earnings(configure_foresight(request))
    return float(earnings.profit_eur) / ENERGY_MWH, float(earnings.revenue_eur[Market.AFRR]) / ENERGY_MWH


def figures() -> Iterator[Figure]:
    then, future = simulated(shipped_scenario("2019")), simulated(shipped_scenario("2030"))
    yield from _of_2019(then)
    yield from _of_2030(future)
    yield from _of_the_battery(_dataset(then), _dataset(future))


def _dataset(simulation: Simulation) -> Dataset:
    """As if its series file had been read."""
    return merge(Reading.counted(one, "the simulated market") for one in simulation.series.values())


def _of_2019(simulation: Simulation) -> Iterator[Figure]:
    yield Figure(
        "2019, day-ahead against the real prices: correlation; mean in EUR/MWh",
        "0.81; 39.20 against 38.70, +1.3 %",
        fit(simulation),
        "The study has the real exchange, renewable output, and fuel and CO2 prices as they moved. Here they are a "
        "supply curve, forecasts and constants. Why its real mean is 38.70 is not known.",
    )
    yield Figure("The odd months, on which the neighbours were calibrated", "", fit(simulation, range(1, 13, 2)))
    yield Figure("The even months, which were not used", "", fit(simulation, range(2, 13, 2)))
    scenario = shipped_scenario("2019")
    plants = {name: one.model_copy(update={"must_run_share": 0}) for name, one in scenario.plants.items()}
    yield Figure(
        "All of 2019 with nothing calibrated: no neighbours, and no plant that must run",
        "",
        fit(simulated(scenario.model_copy(update={"plants": plants, "neighbours": Neighbours()}))),
    )
    real_prices = real("market/day_ahead.csv").series[DAY_AHEAD].during(simulation.series[DAY_AHEAD].span)
    yield Figure(
        "2019, standard deviation, EUR/MWh",
        "11.50 against 10.60",
        f"{simulation.summary()['day_ahead_eur_mwh']['deviation']:.2f} against {real_prices.values.std():.2f}",
        "No starts, ramps or outages are simulated, and fuel prices stand still, so spikes and seasons are missing. "
        "Why the study's real figure is so low is not known.",
    )
    ours, theirs = simulation.summary()["reserve_eur_mw_h"], real("history/afrr_2019.csv").series
    up, down = (theirs[average_series(Market.AFRR, way)].values.mean() for way in Market.AFRR.directions)
    yield Figure(
        "2019, mean aFRR capacity price up / down, EUR/MW/h",
        "not compared",
        f"{ours['afrr_up']:.2f} / {ours['afrr_down']:.2f} against {up:.2f} / {down:.2f}",
        "Opportunity costs hold no strategic markup. The study finds the same gap against 2016.",
    )


def _of_2030(simulation: Simulation) -> Iterator[Figure]:
    summary = simulation.summary()
    prices = summary["day_ahead_eur_mwh"]
    yield Figure(
        "2030, day-ahead mean and standard deviation, EUR/MWh",
        "63; 12",
        f"{prices['mean']:.1f}; {prices['deviation']:.1f}",
        "The assumed must-run plants and renewables' bids push windy hours to zero and below.",
    )
    yield Figure(
        "2030, hours in which renewables cover the load",
        "about 550",
        f"{summary['renewable_surplus_hours']:.0f}",
        "The weather is that of 2019, scaled. The study does not name its own.",
    )
    up, down = (simulation.series[clearing_series(Market.AFRR, way)].values.max() for way in Market.AFRR.directions)
    yield Figure(
        "2030, highest aFRR capacity price up / down, EUR/MW/h",
        "about 45 / 0",
        f"{up:.1f} / {down:.1f}",
        "Pumped hydro sets the upward price. The study does not say how it bids, so that is assumed.",
    )


def _of_the_battery(then: Dataset, future: Dataset) -> Iterator[Figure]:
    def shown(total: float, afrr: float) -> str:
        return f"{total:,.0f}; {100 * afrr / total:.0f} %"

    old, new = ({hours: revenue_eur_mwh(market, hours) for hours in (1, 10)} for market in (then, future))
    calls = "Day-ahead prices vary less than the study's, so trading earns less. Reserve is paid for standing by only."
    for hours, share in (1, 77), (10, 27):
        yield Figure(
            f"2019, a battery of {hours} h: EUR a year for each MWh; aFRR's share",
            f"the sum only in a chart; {share} %",
            shown(*old[hours]),
            calls,
        )
    for hours in 1, 10:
        yield Figure(
            f"2030, a battery of {hours} h: the same",
            "more than in 2019; hardly any",
            shown(*new[hours]),
            "The share falls, but less: pumped hydro's assumed bids rise with the spreads, and they set aFRR's price.",
        )
    better, _ = revenue_eur_mwh(future, 1, ROUND_TRIP + 0.05)
    yield Figure(
        "Revenue for one more point of round-trip efficiency",
        "about +2.5 %",
        f"{100 * (better / new[1][0] - 1) / 5:+.1f} %",
        "From 85 to 90 %, for 1 h in 2030. The study names no case, and wider spreads make losses matter less.",
    )
