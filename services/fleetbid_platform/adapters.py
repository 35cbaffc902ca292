"""Plugs an adapter into each port. Each is imported when it is needed, so that a replica loads only its own."""

from dataclasses import replace

from fleetbid.runtime.hindsight import hindsight
from fleetbid.runtime.service import Runtime


def _venues(runtime: Runtime) -> object:
    from fleetbid_execution.core.controls import PAPER
    from fleetbid_execution.venues.paper import paper_venues
    from fleetbid_execution.venues.settings import nominations_at, venue_for

    paper = paper_venues(hindsight(runtime.database), runtime.rules)
    return replace(
        paper,
        auction=lambda pool_id, name: (
            paper.auction(pool_id, name) if name == PAPER else venue_for(runtime, pool_id, name)
        ),
        nominations=lambda pool_id, name: nominations_at(runtime, pool_id, name),
    )


def _links(runtime: Runtime) -> object:
    from fleetbid_aggregator.core.link import Links
    from fleetbid_aggregator.devices.metered import MeteredDevices
    from fleetbid_aggregator.devices.simulated import SimulatedBatteries

    simulated = SimulatedBatteries(hindsight(runtime.database), runtime.rules)
    return Links(lambda pool: MeteredDevices(runtime.database) if pool.devices else simulated)


def _commitments(runtime: Runtime) -> object:
    from fleetbid_aggregator.actions.pools import Commitments
    from fleetbid_execution.actions.commitments import last_days

    return Commitments(last_days)


ADAPTERS = {"Venues": _venues, "Links": _links, "Commitments": _commitments}
