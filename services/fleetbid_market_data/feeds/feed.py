"""What all feeds have in common."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

from pydantic import HttpUrl

from fleetbid.tables import ReadOptions
from fleetbid.time import Period
from fleetbid_market_data.core.readings import NoValuesError, Reading
from fleetbid_market_data.core.recognition import read_together
from fleetbid_market_data.core.subjects import Subject, pieces
from fleetbid_market_data.feeds.settings import FeedSettings
from fleetbid_market_data.feeds.transport import Rate, Transport


@dataclass(eq=False)
class Feed(ABC):
    name: ClassVar[str]
    subjects: ClassVar[Collection[str]]
    rate: ClassVar[Rate]
    needs: ClassVar[tuple[str, ...]] = ()
    """The secret settings without which it cannot be used."""

    settings: FeedSettings
    transport: Transport

    def most_days(self, subject: Subject) -> int:
        """That the source gives at once."""
        return 364

    def spans(self, subject: Subject, first: date, last: date) -> Iterable[tuple[date, date]]:
        """Cuts a run of days into those that are asked for at once."""
        return pieces(first, last, self.most_days(subject))

    @abstractmethod
    def read(self, subject: Subject, period: Period) -> list[Reading]:
        """What the source has of one span, which may be nothing."""

    def secrets(self) -> list[str]:
        return [getattr(self.settings, name).get_secret_value() for name in self.needs]

    def _readings(self, content: bytes | None, period: Period, options: ReadOptions | None = None) -> list[Reading]:
        if not content:
            return []
        try:
            readings, _ = read_together([(content, self.name)], options or ReadOptions(), period)
        except NoValuesError:
            return []
        return readings


def below(base: HttpUrl, path: str) -> str:
    return f"{str(base).rstrip('/')}/{path}"
