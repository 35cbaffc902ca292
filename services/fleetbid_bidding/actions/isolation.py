"""Runs a user's strategy for a live pool in a process of its own, which can be ended if it hangs."""

import atexit
import multiprocessing
from collections import deque
from multiprocessing.pool import MaybeEncodingError  # type: ignore[attr-defined]
from multiprocessing.pool import Pool as Processes

from fleetbid.errors import InputError
from fleetbid.runtime.solves import TimeLimitError
from fleetbid_bidding.core.bid import Bids, bid
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.core.strategies import BUILT_IN
from fleetbid_bidding.strategies import StrategySettings, allow, find_strategy, place_of

_idle: deque[Processes] = deque()
"""Each has one process. They are kept, because starting one takes seconds."""


def bid_in_time(situation: Situation) -> Bids:
    name = situation.pool.strategy
    if name in BUILT_IN or situation.pool.replayed:
        return bid(situation, find_strategy(name))
    place, seconds = place_of(name), StrategySettings.load().strategy_seconds
    try:
        process = _idle.pop()
    except IndexError:
        process = multiprocessing.get_context("spawn").Pool(1)
        process.apply(_start)
    try:
        bids = process.apply_async(_bid, (situation, place)).get(seconds)
    except multiprocessing.TimeoutError:
        process.terminate()
        raise TimeLimitError(f"{place} gave no orders within {seconds:g} s") from None
    except (InputError, MaybeEncodingError) as error:
        process.terminate()
        raise InputError(str(error)) from None
    _idle.append(process)
    return bids


@atexit.register
def _end_idle_processes() -> None:
    while _idle:
        _idle.pop().terminate()


def _start() -> None:
    """Calling it makes the process import this module, which is no part of the strategy's time."""


def _bid(situation: Situation, place: str) -> Bids:
    return bid(situation, find_strategy(allow(place)))
