"""What other parts of the platform may ask about a pool, without reading the aggregator's tables."""

from sqlmodel import Session

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.pools import Pool
from fleetbid_aggregator.core.availability_file import with_availability
from fleetbid_aggregator.store.pools import PoolRow, load_fleet


def pool_with_members(session: Session, pool_id: str) -> tuple[Pool, tuple[Battery, ...]]:
    """Its batteries of today, or of the nearest day on which it trades, with their limits by time."""
    row = session.get_one(PoolRow, pool_id)
    fleet = load_fleet(session, row)
    if not (batteries := fleet.batteries_on(row.day_in_hand())):
        raise InputError(f"pool_id: pool {pool_id} has no batteries")
    names = {name for one in batteries for name in (one.id, one.restrictions and one.restrictions.connection)}
    limits = [("", limit) for limit in fleet.roster.availability if limit.id in names and not limit.withdrawn]
    return row.pool, with_availability(batteries, limits)
