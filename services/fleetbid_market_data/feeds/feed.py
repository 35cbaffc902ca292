"""What all feeds have in common."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar

from fleetbid.tables import ReadOptions
from fleetbid.time import Period
from fleetbid_market_data.core.readings import NoValuesError, Reading
from fleetbid_market_data.core.recognition import read_together
from fleetbid_market_data.core.subjects import Subject, pieces
from fleetbid_market_data.feeds.settings import FeedSettings
from fleetbid_market_data.feeds.transport import Rate, Reply, Transport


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

    def _request(self, path: str, **options: Any) -> Reply:
        """Below the address in the source's setting, such as `smard_url`."""
        base = getattr(self.settings, f"{self.name.replace('-', '_')}_url")
        return self.transport.request(f"{str(base).rstrip('/')}/{path}", **options)

    def _readings(self, content: bytes | None, period: Period, options: ReadOptions | None = None) -> list[Reading]:
        if not content:
            return []
        try:
            return read_together([(content, self.name)], options or ReadOptions(), period)[0]
        except NoValuesError:
            return []
