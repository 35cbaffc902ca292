"""The merit-order forecast of the FCR price, after Fleer et al. 2017, section 2.3."""

import numpy as np

from fleetbid.forecasts import ForecastChoice
from fleetbid.time import Floats

_LAST_AUCTION_SHARE = 2 / 3
"""The study weights the last marginal price with two, and a plant's own cost with one."""


def merit_order_prices(choice: ForecastChoice, day_ahead: Floats, last_price: float) -> tuple[float, float]:
    """The dearest accepted bid for one product and the average of all accepted, in EUR/MW.

    `day_ahead` is what day-ahead is expected to pay in each quarter hour of the product, in EUR/MWh.
    """
    costs, minimum_mw, fcr_mw = np.array(
        [(plant.variable_cost_eur_mwh, plant.minimum_mw, plant.fcr_mw) for plant in choice.plants]
    ).T
    cost_eur_mw = fcr_cost_eur_mw_h(day_ahead[:, None] - costs, minimum_mw / fcr_mw).sum(axis=0) / 4
    bids = _LAST_AUCTION_SHARE * last_price + (1 - _LAST_AUCTION_SHARE) * cost_eur_mw
    accepted = accepted_mw(bids, fcr_mw, choice.fcr_demand_mw)
    return float(bids[accepted > 0].max()), float(np.average(bids, weights=accepted))


def fcr_cost_eur_mw_h(margin_eur_mwh: Floats, minimum_per_mw: Floats) -> Floats:
    """What holding FCR costs a plant whose margin is the price p less its variable cost c.

    A plant that would run anyway forgoes its margin on the MW that it holds back. One that would not must run at a
    loss, at its minimum load plus the reserve (equation 3):

        cost = p - c  if p >= c,  else  (c - p) (minimum + fcr) / fcr
    """
    return np.where(margin_eur_mwh >= 0, margin_eur_mwh, -margin_eur_mwh * (minimum_per_mw + 1))


def accepted_mw(bids: Floats, offered_mw: Floats, demand_mw: float) -> Floats:
    """How much of each offer is taken, the cheapest first."""
    order, accepted = np.argsort(bids, kind="stable"), np.empty(len(bids))
    accepted[order] = np.diff(np.minimum(offered_mw[order].cumsum(), demand_mw), prepend=0)
    return np.where(accepted > 1e-9, accepted, 0)
