"""The offers of plants, renewables and neighbours, and the auction that clears them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetbid.jit import jit
from fleetbid.scenarios import Bidder, Plants, Scenario
from fleetbid.time import Floats
from fleetbid_studies.simulation.conditions import Conditions

_BLOCKS_OF_A_FUEL = 16
_STEP_EUR_MWH = 1e-4
"""An offer at one price rises over this much, which rounding to cents hides."""
_WITHOUT_LIMIT_MW = 1e9


@dataclass(frozen=True, eq=False)
class Block:
    """A part of an agent's capacity. It sells nothing at `low_eur_mwh`, all at `high_eur_mwh`, and evenly between."""

    low_eur_mwh: float
    high_eur_mwh: float
    available_mw: Floats
    reserves: Bidder
    must_run_share: float = 0.0
    minimum_share: float = 0.0
    is_renewable: bool = False

    @property
    def cost_eur_mwh(self) -> float:
        return (self.low_eur_mwh + self.high_eur_mwh) / 2


def blocks_of(scenario: Scenario, conditions: Conditions) -> list[Block]:
    steady = np.ones(len(conditions.hours))
    blocks = [block for plants in scenario.plants.values() for block in _by_efficiency(plants, scenario, steady)]
    for name, one in scenario.renewables.items():
        mw = conditions.mw[name] if one.availability is None else one.availability * one.capacity_mw * steady
        blocks.append(Block(*one.bid_eur_mwh, mw, one, is_renewable=True))
    # All possible exports count as demand, so the neighbours first sell by buying less.
    abroad = scenario.neighbours
    return [*blocks, Block(*abroad.price_eur_mwh, (abroad.export_mw + abroad.import_mw) * steady, Bidder())]


def _by_efficiency(plants: Plants, scenario: Scenario, steady: Floats) -> list[Block]:
    """Efficiencies are spread evenly over the capacity, and a plant bids (fuel + CO2) / efficiency + markup."""
    count = _BLOCKS_OF_A_FUEL
    heat_eur_mwh = plants.fuel_eur_mwh + plants.co2_t_mwh * scenario.co2_eur_t
    efficiencies = np.linspace(plants.efficiency[1], plants.efficiency[0], count + 1)
    bids = heat_eur_mwh / efficiencies + np.linspace(*plants.markup_eur_mwh, count + 1)
    reserves = Bidder(**{name: getattr(plants, name) / count for name in Bidder.model_fields})
    mw = plants.capacity_mw * plants.availability / count * steady
    return [
        Block(bids[n], bids[n + 1], mw, reserves, plants.must_run_share, plants.minimum_share) for n in range(count)
    ]


@dataclass(frozen=True, eq=False)
class Supply:
    """Each period's merit order: the MW that are offered up to each price, and linear in between."""

    prices_eur_mwh: Floats
    mw: Floats
    """By period, then by price."""

    @classmethod
    def of(cls, blocks: list[Block], forced_mw: Floats, free_mw: Floats, limits_eur_mwh: tuple[float, float]) -> Self:
        """Both tables are by period, then by block. What must run is offered at the lowest price allowed.

        Any shortage is met at the highest, so that every auction clears.
        """
        floor, cap = limits_eur_mwh
        lows = np.clip([floor, *(block.low_eur_mwh for block in blocks), cap], floor, cap)
        highs = np.clip(
            [floor, *(block.high_eur_mwh for block in blocks), cap], lows + _STEP_EUR_MWH, cap + _STEP_EUR_MWH
        )
        prices = np.union1d(lows, highs)
        offered_mw = np.column_stack([forced_mw.sum(axis=1), free_mw, np.full(len(free_mw), _WITHOUT_LIMIT_MW)])
        return cls(prices, offered_mw @ np.clip((prices - lows[:, None]) / (highs - lows)[:, None], 0, 1))

    def clear(self, demand_mw: Floats) -> Floats:
        """The lowest price at which supply meets demand."""
        rows = np.arange(len(demand_mw))
        above = np.maximum((self.mw < demand_mw[:, None] - 1e-6).sum(axis=1), 1)
        low_mw, high_mw = self.mw[rows, above - 1], self.mw[rows, above]
        share = np.clip((demand_mw - low_mw) / np.maximum(high_mw - low_mw, 1e-9), 0, 1)
        return np.asarray(self.prices_eur_mwh[above - 1] + share * np.diff(self.prices_eur_mwh)[above - 1])

    def offered_mw(self, prices_eur_mwh: Floats) -> Floats:
        """At a rising row of prices for each period."""
        return _read_off(self.prices_eur_mwh, self.mw, prices_eur_mwh)


@jit
def _read_off(corners: Floats, mw: Floats, prices: Floats) -> Floats:
    found = np.empty_like(prices)
    for t in range(len(prices)):
        above = 1
        for k in range(prices.shape[1]):
            while above < len(corners) - 1 and corners[above] < prices[t, k]:
                above += 1
            share = min(max((prices[t, k] - corners[above - 1]) / (corners[above] - corners[above - 1]), 0.0), 1.0)
            found[t, k] = mw[t, above - 1] + share * (mw[t, above] - mw[t, above - 1])
    return found
