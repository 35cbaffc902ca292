"""Proposes pools for a fleet, and finds the MW that the lot sizes leave unsold."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from fleetbid.assets import NO_TERMS, Battery, ControlArea
from fleetbid.markets.products import Market
from fleetbid.markets.rules import RuleBook
from fleetbid.money import exact
from fleetbid.pools import Pool
from fleetbid.time import local_moment
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.margins import groups_for, offered_groups
from fleetbid_aggregator.core.offer import largest_bid_mw

_Class = tuple[ControlArea | None, tuple[Market, ...]]
_ENERGY_ONLY: _Class = None, ()


@dataclass(frozen=True)
class Size:
    """The largest bid in one market, with nothing else sold."""

    market: Market
    offered_mw: float
    """After the margin and the backing."""
    sellable_mw: float
    unsold_mw: float


@dataclass(frozen=True)
class Proposal:
    pool_id: str
    control_area: ControlArea | None
    markets: tuple[Market, ...]
    sizes: tuple[Size, ...]
    power_mw: float
    batteries: tuple[str, ...]


def propose_pools(
    batteries: Sequence[Battery], markets: Sequence[Market], day: date, rules: RuleBook, margin: float = 0.0
) -> list[Proposal]:
    """As few as the control areas and prequalifications allow, because each pool loses a part of a lot.

    Batteries that cannot make one reserve bid together give up markets to join others of their control area. If there
    are none to join, they go to one pool for energy alone, which knows no borders.
    """
    classes: dict[_Class, list[Battery]] = defaultdict(list)
    for battery in batteries:
        terms = battery.terms or NO_TERMS
        reserves = tuple(market for market in markets if market in terms.prequalified)
        classes[(terms.control_area, reserves) if reserves else _ENERGY_ONLY].append(battery)
    proposals, energy = [], [market for market in markets if not market.is_reserve] or [Market.DAY_AHEAD]
    while classes:
        area, reserves = max(classes, key=lambda one: (len(one[1]), one[0] or "", one[1]))
        members = classes.pop((area, reserves))
        name = "-".join(filter(None, (area, *reserves))) or "energy"
        pool = Pool(
            name, tuple(one for one in Market if one in (*energy, *reserves)), local_moment(day), day, margin=margin
        )
        sizes = _sizes(pool, Fleet(members), rules)
        if reserves and not any(size.sellable_mw for size in sizes if size.market.is_reserve):
            fewer = [one for one in classes if one[0] == area and set(one[1]) < set(reserves)]
            classes[max(fewer, key=lambda one: (len(one[1]), one[1]), default=_ENERGY_ONLY)] += members
            continue
        power_mw = round(sum(battery.power_mw for battery in members), 6)
        proposals.append(Proposal(name, area, pool.markets, sizes, power_mw, tuple(battery.id for battery in members)))
    return sorted(proposals, key=lambda proposal: proposal.pool_id)


def _sizes(pool: Pool, fleet: Fleet, rules: RuleBook) -> tuple[Size, ...]:
    day, charge, sizes = pool.first_day, fleet.first_charge(pool.starts_at), []
    groups = offered_groups(pool, fleet, charge, groups_for(pool, [day], fleet, charge, None, None))
    for market in (market for market in pool.markets if market is not Market.INTRADAY):
        mw, auction = round(largest_bid_mw(groups, market, rules.reserve(day)), 6), rules.auction(market, day)
        sellable_mw = float(exact(mw) // auction.lot_mw * auction.lot_mw) * (mw >= auction.smallest_bid_mw)
        sizes.append(Size(market, mw, sellable_mw, round(mw - sellable_mw, 6)))
    return tuple(sizes)
