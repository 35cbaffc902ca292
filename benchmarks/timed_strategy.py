"""The default strategy, with a stopwatch."""

import time
from collections.abc import Iterable

from fleetbid_bidding.strategies import Order, Situation, Strategy

SECONDS: list[float] = []
"""CPU time of each gate's bids in this process."""


class Timed(Strategy):
    def orders(self, situation: Situation) -> Iterable[Order]:
        began = time.process_time()
        orders = list(super().orders(situation))
        SECONDS.append(time.process_time() - began)
        return orders
