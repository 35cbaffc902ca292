"""Finds a strategy by its name. Only the operator names code to run, by setting or on the command line."""

import hashlib
import re
import runpy
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

from pydantic import Field, TypeAdapter

from fleetbid.errors import InputError
from fleetbid.markets.orders import Order, Position, order_id
from fleetbid.runtime.settings import FromEnvironment
from fleetbid_bidding.core.prices import Expectation
from fleetbid_bidding.core.pricing_policy import Risk
from fleetbid_bidding.core.situation import Situation
from fleetbid_bidding.core.strategies import BUILT_IN, Strategy

__all__ = ["Expectation", "Order", "Position", "Risk", "Situation", "Strategy", "order_id"]

_ORDERS = TypeAdapter(list[Order])
_allowed: dict[str, Strategy] = {}


class StrategySettings(FromEnvironment):
    strategies: str = ""
    """The operator's own classes, each as FILE.py:Class or module:Class, with commas between them."""
    strategy_seconds: float = Field(default=45, gt=0, le=600)


@dataclass(frozen=True)
class _Own(Strategy):
    """Runs a user's class, and names it in whatever goes wrong."""

    place: str
    strategy: Strategy
    digest: str
    """Of the file that holds the class."""

    def orders(self, situation: Situation) -> Iterable[Order]:
        try:
            orders = list(self.strategy.orders(situation))
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.place} failed at {situation.gate.id}: {error!r}") from error
        if not all(isinstance(order, Order) and order.is_well_formed for order in orders):
            raise InputError(f"{self.place}: orders() must give Order values whose mw and prices are finite Decimals")
        prefix, ids = f"{situation.pool.id}.{situation.gate.id}.", {order.id for order in orders}
        if len(ids) < len(orders) or not all(one.startswith(prefix) for one in ids):
            raise InputError(f"{self.place}: each order at {situation.gate.id} needs an id of its own from order_id()")
        try:
            return _ORDERS.validate_json(_ORDERS.dump_json(orders, warnings=False))
        except ValueError as error:
            raise InputError(f"{self.place}: an order has a field of the wrong kind: {error}") from error


def allow(choice: str) -> str:
    """Takes the operator's word for a strategy, which may name a class to load. Returns the name that a pool keeps."""
    if ":" not in choice:
        find_strategy(choice)
        return choice
    name, strategy = _load(choice)
    _allowed[name] = strategy
    return name


def find_strategy(name: str) -> Strategy:
    """A name never leads to code that the operator has not named, so it may come from anyone."""
    if strategy := BUILT_IN.get(name) or _allowed.get(name):
        return strategy
    own = operators_strategies()
    if name not in own:
        names = ", ".join([*BUILT_IN, *own])
        raise InputError(f"there is no strategy {name!r}; choose from {names}, or add its class to FLEETBID_STRATEGIES")
    return own[name]


def operators_strategies() -> dict[str, Strategy]:
    return dict(map(_load, filter(None, map(str.strip, StrategySettings.load().strategies.split(",")))))


def place_of(name: str) -> str:
    """What `allow` needs to find the strategy again in another process."""
    strategy = find_strategy(name)
    return strategy.place if isinstance(strategy, _Own) else name


def version_of(name: str) -> str:
    """Changes when a user edits their class."""
    strategy = find_strategy(name)
    return f"{name} {strategy.digest}" if isinstance(strategy, _Own) else name


@cache
def _load(place: str) -> tuple[str, Strategy]:
    source, _, name = place.rpartition(":")
    if not source or not re.fullmatch(r"[A-Za-z_]\w*", name) or name in BUILT_IN:
        raise InputError(f"{place!r} names no class of its own; write FILE.py:Class or module:Class")
    try:
        names = runpy.run_path(source) if source.endswith(".py") else vars(import_module(source))
        kind, digest = names.get(name), hashlib.sha256(Path(names["__file__"]).read_bytes()).hexdigest()
        strategy = kind() if isinstance(kind, type) and issubclass(kind, Strategy) else None
    except Exception as error:
        raise InputError(f"{place} cannot be loaded: {error!r}") from error
    if strategy is None:
        raise InputError(f"{source} has no class {name} that derives from fleetbid_bidding.strategies.Strategy")
    return name, _Own(place, strategy, digest)
