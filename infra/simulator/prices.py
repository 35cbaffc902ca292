"""The publisher of the auctions' results, on a simulated market."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, partial

import numpy as np

from fleetbid.markets.rules import german_rules
from fleetbid.series.values import Series
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.core.revisions import Arrival
from fleetbid_market_data.store import store_arrival
from fleetbid_platform.wiring import Platform
from fleetbid_studies.samples import simulated_market
from infra.simulator.host import Host
from infra.simulator.world import HOUR, MINUTE, QUARTER, RESULT_MINUTES, World, closing_of, day_of, second_of

FIRST_DAY, LAST_DAY = date(2025, 10, 14), date(2025, 10, 31)
RESULTS = {
    "fcr": ("fcr_eur_mw",),
    "afrr": ("afrr_up_marginal_eur_mw_h", "afrr_down_marginal_eur_mw_h"),
    "day-ahead": ("day_ahead_eur_mwh",),
}
_OF_AUCTIONS = {name for names in RESULTS.values() for name in names}


@cache
def market() -> dict[str, Series]:
    """With an intraday index and an imbalance price, which the simulated market lacks."""
    series = {one.name: one for one in simulated_market(FIRST_DAY, LAST_DAY, german_rules())}
    day_ahead, random = series["day_ahead_eur_mwh"], np.random.default_rng(0)
    for name, spread in ("intraday_eur_mwh", 20), ("imbalance_eur_mwh", 80):
        values = (day_ahead.values + random.normal(0, spread, len(day_ahead))).round(2)
        series[name] = replace(day_ahead, name=name, values=values)
    return {name: one for name, one in series.items() if "_eur_" in name or "_activated_" in name}


def price_at(series: Series, second: float) -> float:
    return float(series.values[np.searchsorted(series.ends, second, "right")])


def store(platform: Platform, series: Iterable[Series]) -> None:
    dataset = merge(Reading.counted(one, "the publisher") for one in series)
    with platform.database.transaction() as session:
        store_arrival(session, dataset, platform.rules, Arrival(platform.clock()))


def history(first_day: date) -> list[Series]:
    """The auctions' results up to the day before, and all else, which the paper market tells only as it happens."""
    return [
        one.select(one.starts < second_of(first_day)) if name in _OF_AUCTIONS else one for name, one in market().items()
    ]


def result_of(name: str, day: date) -> Series:
    one = market()[name]
    return one.select((one.starts >= second_of(day)) & (one.starts < second_of(day + timedelta(days=1))))


class Publisher:
    def __init__(
        self, world: World, host: Host, markets: Iterable[str], days: Iterable[date], fault_share: float
    ) -> None:
        self._world, self._host, self._fault_share = world, host, fault_share
        self.published: dict[tuple[str, date], Series] = {}
        """What the platform has been given last, by series and day."""
        for day in days:
            for name in markets:
                world.at(closing_of(name, day) + MINUTE * RESULT_MINUTES[name], partial(self._publish, name, day))

    def _publish(self, auction: str, day: date) -> None:
        world, right = self._world, [result_of(name, day) for name in RESULTS[auction]]
        is_faulty = world.now < world.calm_from and world.random.random() < self._fault_share
        kind = world.random.choice(["late", "late", "missing", "corrected", "doubled"]) if is_faulty else None
        if kind:
            world.note(f"result {kind}", auction, day)
        if kind == "late":
            world.at(world.now + world.some_time(QUARTER, 4 * HOUR, 24 * HOUR), partial(self._give, day, right))
        elif kind == "missing":
            world.at(world.calm_from, partial(self._give, day, right))
        elif kind == "corrected":
            self._give(day, [self._wrong(one) for one in right])
            world.at(world.now + MINUTE + world.some_time(HOUR, 40 * HOUR), partial(self._give, day, right))
        else:
            self._give(day, right)
            if kind:
                world.at(world.now + world.some_time(MINUTE, 10 * HOUR), partial(self._give, day, right))

    def _wrong(self, series: Series) -> Series:
        factors = [self._world.random.choice([1, 1, 0.5, 1.5]) for _ in range(len(series))]
        return replace(series, values=(series.values * factors).round(2))

    def _give(self, day: date, series: list[Series]) -> None:
        """Whoever imports tries again until it is stored, and never an older file after a newer one."""
        name = series[0].name
        if (known := self.published.get((name, day))) and np.array_equal(known.values, result_of(name, day).values):
            series = [result_of(one.name, day) for one in series]
        if self._host.is_on_time and self._host.attempt(partial(store, series=series)):
            self.published |= {(one.name, day): one for one in series}
        else:
            self._world.at(self._world.now + 5 * MINUTE, partial(self._give, day, series))

    def price(self, name: str, second: float) -> float | None:
        series = self.published.get((name, day_of(second)))
        return None if series is None else price_at(series, second)
