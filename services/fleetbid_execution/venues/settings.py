"""The operator's venues. Without the file there are none, and nothing leaves. docs/venues.md describes it."""

import tomllib
from functools import lru_cache
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from fleetbid.errors import InputError
from fleetbid.pools import Pool
from fleetbid.runtime.files import read_text
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.settings import FromEnvironment
from fleetbid_execution.core.controls import PAPER, Controls, VenueName
from fleetbid_execution.core.ports import NotSentError
from fleetbid_execution.venues.documents import Documents
from fleetbid_execution.venues.nord_pool import NordPool

Configured = Documents | NordPool

_FILE: TypeAdapter[dict[str, Configured]] = TypeAdapter(
    dict[VenueName, Annotated[Configured, Field(discriminator="kind")]]
)


class VenueSettings(FromEnvironment):
    venues_file: Path | None = None


def configured_venues(runtime: Runtime) -> dict[str, Configured]:
    """Read anew each time, so a changed password needs no restart. A rehearsal has none."""
    path = VenueSettings.load().venues_file
    return _parse(read_text(path)) if path and not runtime.is_rehearsal else {}


@lru_cache(maxsize=1)
def _parse(text: str) -> dict[str, Configured]:
    try:
        venues = _FILE.validate_python(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"FLEETBID_VENUES_FILE: {error}") from None
    except ValidationError as error:
        problem = error.errors()[0]
        field = ".".join(map(str, (*problem["loc"][:1], *problem["loc"][2:])))
        raise InputError(f"FLEETBID_VENUES_FILE: {field}: {problem['msg'].removeprefix('Value error, ')}") from None
    if PAPER in venues:
        raise InputError(f"FLEETBID_VENUES_FILE: the name {PAPER} is taken; choose another")
    return venues


def venue_for(runtime: Runtime, pool_id: str, name: str) -> Configured:
    try:
        venue = configured_venues(runtime).get(name)
    except InputError as error:
        raise NotSentError("the operator's venues cannot be read; GET /v1/venues names the cause") from error
    if venue is None or pool_id not in venue.pools:
        raise NotSentError(f"the operator no longer opens {name} to the pool")
    return venue


def nominations_at(runtime: Runtime, pool_id: str, name: str) -> Documents:
    if not isinstance(venue := venue_for(runtime, pool_id, name), Documents):
        raise NotSentError("the venue no longer takes schedules")
    return venue


def require_venues(runtime: Runtime, pool: Pool, controls: Controls) -> None:
    venues = {name: venue for name, venue in configured_venues(runtime).items() if pool.id in venue.pools}
    for market, name in controls.venues.items():
        able = [PAPER, *(other for other, venue in venues.items() if market in venue.markets)]
        if name not in able:
            raise InputError(f"venues.{market}: pool {pool.id} can trade {market.label} on {' or '.join(able)}")
    able = [name for name, venue in venues.items() if venue.takes_schedules]
    if controls.schedule_venue not in (None, *able):
        raise InputError(f"schedule_venue: for pool {pool.id} it can be {' or '.join(['null', *able])}")
