"""Takes readings in, whether they come by REST or by Kafka."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from fleetbid.runtime.database import Database
from fleetbid.runtime.service import Runtime
from fleetbid_aggregator.core.telemetry import LATEST, OVERLOAD, DeviceReading, impossibility
from fleetbid_aggregator.devices.latest import latest_of
from fleetbid_aggregator.store.register import numbers_and_power

_MOST_NAMED = 20
_known: WeakKeyDictionary[Database, dict[str, dict[str, tuple[int, float]]]] = WeakKeyDictionary()
"""By organisation and id. Each with its number, and the most power that it was known to have."""


@dataclass(frozen=True)
class Receipt:
    taken: int
    stale: int
    """Late or repeated: a newer one is known."""
    refused: int
    causes: dict[str, str]
    """By battery, for the first few that were refused."""


def take_readings(
    runtime: Runtime, organisation: str, readings: Sequence[DeviceReading], only: Container[str] | None = None
) -> Receipt:
    """A reading that is refused holds up no other. A device's key speaks `only` for those batteries."""
    known = _known.setdefault(runtime.database, {}).setdefault(organisation, {})
    doubtful = (
        one.id for one in readings if one.id not in known or abs(one.power_kw) > 1000 * OVERLOAD * known[one.id][1]
    )
    if new := set(filter(str.isprintable, doubtful)):
        with runtime.database.reading() as session:
            known |= numbers_and_power(session, organisation, new)
    now, refused = runtime.clock().timestamp(), 0
    newest: dict[int, tuple[float, float, float, float]] = {}
    causes: dict[str, str] = {}
    for reading in readings:
        at, is_known = reading.at.timestamp(), reading.id in known and (only is None or reading.id in only)
        number, power_mw = known[reading.id] if is_known else (0, 0.0)
        if cause := impossibility(reading, at, power_mw, now) if is_known else "there is no such battery":
            refused += 1
            if len(causes) < _MOST_NAMED:
                causes[reading.id] = cause
        elif number not in newest or newest[number][0] < at:
            newest[number] = at, reading.soc, reading.power_kw / 1000, reading.meter_kwh / 1000
    taken = 0
    if newest:
        taken = latest_of(runtime).keep_newer(np.array(list(newest)), np.array(list(newest.values()), LATEST))
    return Receipt(taken, len(readings) - taken - refused, refused, causes)
