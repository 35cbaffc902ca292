"""The true time, and what is to happen at which second."""

import heapq
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from itertools import count
from random import Random
from zoneinfo import ZoneInfo

QUARTER, HOUR, MINUTE = 900, 3600, 60
GATE_HOURS = {"fcr": 8, "afrr": 9, "day-ahead": 12}
RESULT_MINUTES = {"fcr": 30, "afrr": 30, "day-ahead": 60}
"""The German auctions of autumn 2025, on the day before delivery."""

_BERLIN = ZoneInfo("Europe/Berlin")


class BrokenInvariantError(AssertionError):
    pass


def require(holds: object, invariant: str, *facts: object) -> None:
    if not holds:
        raise BrokenInvariantError(f"{invariant}: {', '.join(map(str, facts))}")


def second_of(day: date, hour: int = 0, minute: int = 0) -> int:
    return int(datetime.combine(day, time(hour, minute), _BERLIN).timestamp())


def moment_of(second: float) -> datetime:
    return datetime.fromtimestamp(second, UTC)


def day_of(second: float) -> date:
    return moment_of(second).astimezone(_BERLIN).date()


def closing_of(market: str, day: date) -> int:
    return second_of(day - timedelta(days=1), GATE_HOURS[market])


@dataclass
class World:
    random: Random
    now: int
    calm_from: int
    """No fault lasts beyond this."""
    faults: Counter[str] = field(default_factory=Counter)
    """Those that struck, by kind."""
    story: list[str] = field(default_factory=list)
    unheard: list[int] = field(default_factory=list)
    """The steps at which the platform could take in no reading."""
    _agenda: list[tuple[int, int, Callable[[], object]]] = field(default_factory=list)
    _numbers: "count[int]" = field(default_factory=count)

    def at(self, second: int, action: Callable[[], object] = lambda: None) -> None:
        """The platform takes a step at each such second."""
        heapq.heappush(self._agenda, (max(second, self.now), next(self._numbers), action))

    def note(self, kind: str, *details: object) -> None:
        self.faults[kind] += 1
        self.story.append(" ".join(map(str, (moment_of(self.now), kind, *details))))

    def advance(self) -> None:
        """To the next quarter hour, or to whatever comes before."""
        self.now = min([(self.now // QUARTER + 1) * QUARTER, *(second for second, *_ in self._agenda[:1])])

    def act(self) -> bool:
        """Whether anything was to happen."""
        is_eventful = bool(self._agenda) and self._agenda[0][0] <= self.now
        while self._agenda and self._agenda[0][0] <= self.now:
            heapq.heappop(self._agenda)[2]()
        return is_eventful

    def some_second(self, first: int, last: int) -> int:
        """Half of them lie just around a quarter hour's edge, where most can go wrong."""
        second = self.random.randint(first, max(first, last))
        near = second // QUARTER * QUARTER + self.random.randint(-20, 20)
        return near if self.random.random() < 0.5 and first <= near <= last else second

    def some_time(self, *usual_seconds: int) -> int:
        """How long a fault lasts."""
        return max(min(self.random.randint(1, self.random.choice(usual_seconds)), self.calm_from - self.now), 1)
