"""The regularised linear model: a ridge regression for each slot of the day, all drawn toward one that they share.

A second regression says how far the price may fall below that forecast, and a third how far it may rise above it.
"""

from dataclasses import dataclass

import numpy as np

from fleetbid.time import Floats
from fleetbid_forecasting.core.quantiles import LEVELS

_MOST_DEVIATIONS = 6
"""A feature is cut off this far from its mean, so that a spike or a wrong unit cannot carry the forecast away."""
_SHARED_PENALTY = 300.0
_SLOT_PENALTY = 400.0
_SPREAD_PENALTY = 500.0
_OUTLIER_MEDIANS = 1.5
"""Errors beyond this many median errors count by their size, not by its square (Huber's loss)."""


@dataclass(frozen=True, eq=False)
class LinearModel:
    means: Floats
    deviations: Floats
    slopes: Floats
    """By slot and feature; the last feature is the constant."""
    spread_slopes: Floats
    """For the logarithm of the error's size: one row for errors below the forecast, one for those above."""
    slot_spreads: Floats
    error_quantiles: Floats
    """In units of the error's expected size."""

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """From features by feature, slot and day: the forecast for each slot and day, and its quantiles."""
        standard = _standardised(features, self.means, self.deviations).astype(float)
        centre = np.einsum("fsd,sf->sd", standard, self.slopes)
        sizes = np.exp(np.einsum("fsd,wf->wsd", standard, self.spread_slopes) + self.slot_spreads[:, None])
        return centre, self.around(centre, sizes)

    def around(self, centre: Floats, sizes: Floats) -> Floats:
        below, above = sizes[..., None]
        errors: Floats = np.where(self.error_quantiles < 0, below, above) * self.error_quantiles
        return centre[..., None] + errors


def fit_linear(features: Floats, target: Floats, weights: Floats) -> tuple[LinearModel, Floats, Floats]:
    """`features` go by feature, slot and day; `target` by slot and day; `weights` by day.

    With the model come its forecasts and quantiles for those days, each as if that day had been left out.
    """
    flat = features.reshape(len(features), -1)
    means, deviations = flat.mean(axis=1), flat.std(axis=1)
    gaps = np.isnan(means)
    means[gaps], deviations[gaps] = np.nanmean(flat[gaps], axis=1), np.nanstd(flat[gaps], axis=1)
    deviations[deviations <= 1e-5 * np.abs(means) + 1e-9] = np.inf
    standard = _standardised(features, means, deviations)
    by_slot = np.ascontiguousarray(standard.transpose(1, 0, 2))
    each = np.broadcast_to(weights, target.shape)

    def errors_of(slopes: Floats) -> Floats:
        return np.asarray(target - (slopes[:, None].astype(by_slot.dtype) @ by_slot)[:, 0])

    misses = np.abs(errors_of(_ridge(by_slot, target, each)[0])) + 1e-9
    robust = each * np.minimum(1, _OUTLIER_MEDIANS * np.median(misses) / misses)
    robust *= each.mean() / robust.mean()
    slopes, inverses = _ridge(by_slot, target, robust)
    leverage = np.einsum("sfd,sfd->sd", inverses.astype(by_slot.dtype) @ by_slot, by_slot) * robust
    errors = errors_of(slopes) / (1 - np.minimum(leverage, 0.9))

    spread_slopes, slot_spreads, sizes = _fit_spreads(standard, errors, each)
    relative = errors / np.where(errors < 0, *sizes)
    error_quantiles = np.quantile(relative.ravel(), LEVELS, weights=(each**3).ravel(), method="inverted_cdf")
    model = LinearModel(means, deviations, slopes, spread_slopes, slot_spreads, error_quantiles)
    return model, target - errors, model.around(target - errors, sizes)


def _standardised(features: Floats, means: Floats, deviations: Floats) -> Floats:
    """A missing value is taken to be the usual one."""
    standard = np.ones((len(features) + 1, *features.shape[1:]), features.dtype)
    values = np.subtract(features, means[:, None, None], out=standard[:-1])
    values /= deviations[:, None, None]
    values[np.isnan(values)] = 0
    np.clip(values, -_MOST_DEVIATIONS, _MOST_DEVIATIONS, out=values)
    return standard


def _ridge(features: Floats, target: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Minimises  sum_s |y_s - X_s (b + d_s)|^2 + shared |b|^2 + slot sum_s |d_s|^2.

    Gives each slot's b + d_s, and the matrix H_s for which a day's leverage is x' H_s x times its weight.
    """
    rooted = features * np.sqrt(weights).astype(features.dtype)[:, None]
    gram, moments = rooted @ rooted.transpose(0, 2, 1), features @ (weights * target).astype(features.dtype)[..., None]
    identity = np.eye(features.shape[1])
    inverses = np.linalg.inv(gram + _SLOT_PENALTY * identity)
    left = _SLOT_PENALTY * inverses
    shared_inverse = np.linalg.inv(_SLOT_PENALTY * (identity - left).sum(axis=0) + _SHARED_PENALTY * identity)
    shared = shared_inverse @ (left @ moments).sum(axis=0)
    return (inverses @ moments + left @ shared)[..., 0], inverses + left @ shared_inverse @ left


def _fit_spreads(standard: Floats, errors: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    logs = np.log(np.abs(errors) + 0.3 * np.abs(errors).mean() + 1e-9)
    slot_spreads = np.average(logs, axis=1, weights=weights**3)
    logs = (logs - slot_spreads[:, None]).ravel()
    flat = standard.reshape(len(standard), -1)
    slopes = []
    for side in (errors.ravel() < 0, errors.ravel() >= 0):
        roots = np.sqrt(weights.ravel()[side]).astype(flat.dtype)
        rooted = flat.compress(side, axis=1) * roots
        penalty = _SPREAD_PENALTY * np.eye(len(flat))
        slopes.append(np.linalg.solve(rooted @ rooted.T + penalty, rooted @ (logs[side].astype(flat.dtype) * roots)))
    sizes = np.exp((np.array(slopes, flat.dtype) @ flat).reshape(2, *errors.shape) + slot_spreads[:, None])
    return np.array(slopes), slot_spreads, sizes
