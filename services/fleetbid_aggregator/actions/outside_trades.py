"""What trades made elsewhere change for a pool's offers."""

from collections.abc import Sequence
from datetime import date

from fleetbid.markets.calendar import gate_for, gates_for
from fleetbid.markets.products import Market
from fleetbid.runtime.service import Work
from fleetbid.time import delivery_day
from fleetbid_aggregator.core.budgets import Budgets
from fleetbid_aggregator.core.fade import lost_mwh
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_aggregator.store import pools


def days_to_offer_anew(row: pools.PoolRow, booked: Sequence[date], work: Work) -> list[date]:
    """A trade changes the charge from its day on. These are the days for which no gate will make another offer.

    One that never had a gate gets its groups here, unless rolling dispatch will form them.
    """
    session, today = work.session, delivery_day(row.measured_at)
    if not (booked := [day for day in booked if day >= today]):
        return []
    groupings, days = pools.load_groupings(session, row, today), []
    for day in sorted({*booked, *(day for day in groupings if day > min(booked))}):
        pool = row.pool.on(day)
        gates = (gate for gate in gates_for(work.rules, pool.markets, [day]) if gate.bids_at >= row.measured_at)
        if any(gate.lies_within(pool.first_day, pool.last_day) for gate in gates):
            continue
        if day not in groupings and not pool.has_rolling_dispatch:
            gate, fleet = gate_for(work.rules, Market.DAY_AHEAD, day), pools.load_fleet(session, row).on(day)
            plans, budgets = (
                (groupings, pools.load_schedules(session, pool.id, today)),
                Budgets(pool, row.use(), work.market),
            )
            _, groupings[day] = make_offer(
                gate,
                fleet,
                row.charge(),
                *plans,
                work.rules,
                pool,
                lost_mwh(fleet, row.use()),
                row.reliability(),
                budgets,
            )
            pools.add_grouping(session, pool.id, day, groupings[day])
        if day in groupings:
            days.append(day)
    return days
