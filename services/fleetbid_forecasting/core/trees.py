"""Boosted trees. They start from half of the linear forecast, because trees alone follow a straight line poorly."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fleetbid.forecasts import at_other_levels
from fleetbid.time import Floats
from fleetbid_forecasting.core.quantiles import LEVELS

_LINEAR_SHARE = 0.5
_COMMON = {
    "min_data_in_leaf": 40,
    "max_bin": 31,
    "extra_trees": True,
    "seed": 0,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "bin_construct_sample_cnt": 3000,
    "verbose": -1,
}
_ENERGY = {"objective": "huber", "alpha": 0.4, "num_leaves": 31, "learning_rate": 0.07, "feature_fraction": 0.2}
_ENERGY_ROUNDS = 200
_RESERVE = {"objective": "quantile", "num_leaves": 12, "learning_rate": 0.1, "feature_fraction": 0.3}
_RESERVE_ROUNDS = 70
_RESERVE_LEVELS = (0.15, 0.5)
"""Reserve prices are skewed, and bids rest on their lower quantiles, so each of these has trees of its own."""


@dataclass(frozen=True, eq=False)
class TreeModel:
    texts: tuple[str, ...]
    """In LightGBM's text format: one for the middle of an energy price, or one for each level of a reserve price."""

    @cached_property
    def _boosters(self) -> list[Any]:
        import lightgbm  # Slow to load, and a pool with a short history never needs it.

        return [lightgbm.Booster(model_str=text) for text in self.texts]

    def predict(self, features: Floats, centre: Floats, quantiles: Floats) -> Floats:
        """From one day's features by slot and the linear model's forecast: each slot's quantiles."""
        rows = _rows(features[..., None], centre[:, None])
        moves = np.stack([booster.predict(rows, num_threads=1) for booster in self._boosters], axis=1)
        levels = _RESERVE_LEVELS if len(self.texts) > 1 else (0.5,)
        return np.sort(_start(centre, quantiles) + at_other_levels(levels, moves, LEVELS), axis=1)


def fit_trees(
    features: Floats, target: Floats, weights: Floats, centre: Floats, quantiles: Floats, *, reserve: bool
) -> TreeModel:
    """Takes what `fit_linear` takes, and the forecasts that it gives."""
    import lightgbm

    data = lightgbm.Dataset(
        _rows(features, centre), weight=np.broadcast_to(weights, target.shape).ravel(), params=_COMMON
    ).construct()

    def boost(start: Floats, settings: dict[str, Any], rounds: int) -> str:
        data.set_label((target - start).ravel())
        return lightgbm.train(_COMMON | settings, data, rounds).model_to_string()

    if not reserve:
        return TreeModel((boost(_LINEAR_SHARE * centre, _ENERGY, _ENERGY_ROUNDS),))
    starts = _start(centre, quantiles)
    return TreeModel(
        tuple(
            boost(starts[..., LEVELS.index(level)], _RESERVE | {"alpha": level}, _RESERVE_ROUNDS)
            for level in _RESERVE_LEVELS
        )
    )


def _start(centre: Floats, quantiles: Floats) -> Floats:
    return quantiles - (1 - _LINEAR_SHARE) * centre[..., None]


def _rows(features: Floats, centre: Floats) -> np.ndarray:
    """A row for each slot and day, with the slot and the linear forecast as further features."""
    slots = np.broadcast_to(np.arange(len(centre))[:, None], centre.shape)
    columns = np.concatenate([features, [slots, centre, centre - centre.mean(axis=0)]], dtype=np.float32)
    return columns.reshape(len(columns), -1).T
