"""The merit-order forecast of the FCR price, after Fleer et al. 2017, section 2.3."""

import numpy as np

from fleetbid.forecasts import ForecastChoice
from fleetbid.time import Floats

_LAST_AUCTION_SHARE = 2 / 3
"""The study weights the last marginal price with two, and a plant's own cost with one."""


def merit_order_prices(choice: ForecastChoice, day_ahead: Floats, last_price: float) -> tuple[float, float]:
    """The dearest accepted bid for one product and the average of all accepted, in EUR/MW.

    `day_ahead` is what day-ahead is expected to pay in each quarter hour of the product, in EUR/MWh. A plant that
    would run anyway forgoes its margin on the MW that it holds back. One that would not must run at a loss, at its
    minimum load plus the reserve (equation 3):

        cost = sum_t  p_t - c  if p_t >= c,  else  (c - p_t) (minimum + fcr) / fcr
    """
    costs, minimum_mw, fcr_mw = np.array(
        [(plant.variable_cost_eur_mwh, plant.minimum_mw, plant.fcr_mw) for plant in choice.plants]
    ).T
    margins = day_ahead - costs[:, None]
    cost_eur_mw = np.where(margins >= 0, margins, -margins * ((minimum_mw + fcr_mw) / fcr_mw)[:, None]).sum(axis=1) / 4
    bids = _LAST_AUCTION_SHARE * last_price + (1 - _LAST_AUCTION_SHARE) * cost_eur_mw
    order = np.argsort(bids, kind="stable")
    accepted_mw = np.diff(np.minimum(fcr_mw[order].cumsum(), choice.fcr_demand_mw), prepend=0)
    return float(bids[order][accepted_mw > 1e-9].max()), float(np.average(bids[order], weights=accepted_mw))
