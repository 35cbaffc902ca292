"""What orders were decided on. It travels with them, so that the check judges them by the same facts."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime

from fleetbid.assets import Battery


@dataclass(frozen=True)
class Expected:
    """A price's mean forecast."""

    series: str
    edges: tuple[int, ...]
    """The starts of its periods and the end of the last, in seconds since the epoch."""
    prices: tuple[float, ...]

    def at(self, second: float) -> float | None:
        return self.prices[bisect_right(self.edges, second) - 1] if self.edges[0] <= second < self.edges[-1] else None


@dataclass(frozen=True)
class Snapshot:
    known_at: datetime
    charged_at: datetime
    """When the groups have their charge. It is projected if that lies after `known_at`."""
    groups: tuple[Battery, ...]
    prices: tuple[Expected, ...] = ()
