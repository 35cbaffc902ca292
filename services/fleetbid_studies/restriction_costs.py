"""What each restriction costs: how much more the fleet could have earned without it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.money import exact, to_cents
from fleetbid.restrictions import RESTRICTED_NUMBERS
from fleetbid.time import HOURS_A_YEAR, days_of
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.limited_fleet import is_limited
from fleetbid_studies.results import Earnings
from fleetbid_studies.runs import Map, on_all_cores

BY_TIME, EVERY_ONE, WHOLE_FLEET = "limits by time", "all together", "the fleet"
_MOST_NAMED = 24
"""With more restrictions than this, each kind is lifted from the whole fleet at once."""
_DAYS_OF_A_YEAR = 365


@dataclass(frozen=True)
class RestrictionCost:
    applies_to: str
    restriction: str
    """A column of the fleet file, or the limits by time."""
    cost_eur: Decimal
    cost_eur_a_year: Decimal


@dataclass(frozen=True)
class RestrictionCosts:
    restricted: Earnings
    costs: tuple[RestrictionCost, ...]
    """The dearest first, and last all together."""

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        costs = [
            {name: float(v) if isinstance(v, Decimal) else v for name, v in vars(one).items()} for one in self.costs
        ]
        return self.restricted.summary() | {"restrictions": costs}


def restriction_costs(config: BacktestConfig, map_over: Map = on_all_cores) -> RestrictionCosts:
    """Each is lifted alone while the others hold, so their costs need not add up to that of all."""
    batteries = config.request.batteries
    if not is_limited(batteries):
        raise InputError("the fleet has no restrictions; add some to the fleet file, or give --availability")
    lifted = list(dict.fromkeys(one for battery in batteries for one in _restrictions_of(battery)))
    if len(lifted) > _MOST_NAMED:
        lifted = list(dict.fromkeys((WHOLE_FLEET, kind) for _, kind in lifted))
    lifted.append((WHOLE_FLEET, EVERY_ONE))
    fleets = [batteries, *(tuple(map(_lifting(*one), batteries)) for one in lifted)]
    restricted, *freed = map_over(
        most_earnings, [replace(config, request=replace(config.request, batteries=one)) for one in fleets]
    )
    years = exact(config.span.hours) / HOURS_A_YEAR
    gains = (max(one.profit_eur - restricted.profit_eur, Decimal("0.00")) for one in freed)
    *costs, of_all = (RestrictionCost(*one, eur, to_cents(eur / years)) for one, eur in zip(lifted, gains, strict=True))
    if (days := len(days_of(config.span))) < _DAYS_OF_A_YEAR:
        note = f"The costs of a year are scaled up from {days} days, which need not be typical."
        restricted = replace(restricted, warnings=(*restricted.warnings, note))
    return RestrictionCosts(restricted, (*sorted(costs, key=lambda one: -one.cost_eur), of_all))


def _restrictions_of(battery: Battery) -> Iterator[tuple[str, str]]:
    """Each with the battery or connection that it applies to."""
    if own := battery.restrictions:
        for name in (name for name in RESTRICTED_NUMBERS if getattr(own, name) is not None):
            yield (own.connection if name.endswith("_limit_mw") and own.connection else battery.id), name
    yield from ((limit.id, BY_TIME) for limit in battery.limits_by_time)


def _lifting(subject: str, kind: str) -> Callable[[Battery], Battery]:
    return partial(_without, lambda one: subject in (one[0], WHOLE_FLEET) and kind in (one[1], EVERY_ONE))


def _without(is_lifted: Callable[[tuple[str, str]], bool], battery: Battery) -> Battery:
    names: Sequence[str] = [one[1] for one in _restrictions_of(battery) if one[1] != BY_TIME and is_lifted(one)]
    own, terms = battery.restrictions and replace(battery.restrictions, **dict.fromkeys(names)), battery.terms
    if terms:
        kept = tuple(limit for limit in battery.limits_by_time if not is_lifted((limit.id, BY_TIME)))
        terms = replace(terms, outages=(), availability=kept)
    return replace(battery, restrictions=own, terms=terms)
