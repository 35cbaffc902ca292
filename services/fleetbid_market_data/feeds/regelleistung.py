"""The data centre of regelleistung.net: a workbook for each day, and one for each past month."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from urllib.parse import quote

import structlog

from fleetbid.errors import InputError
from fleetbid.tables.archives import is_zip
from fleetbid.time import DAY, Period, days_between, delivery_day
from fleetbid_market_data.core.documents import parse_json
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.core.subjects import Subject, pieces, runs_of_days
from fleetbid_market_data.feeds.feed import Feed
from fleetbid_market_data.feeds.transport import FeedError, Rate, SourceDownError

log = structlog.get_logger()

_PRODUCTS = {"fcr": "FCR", "afrr": "aFRR", "mfrr": "mFRR", "afrr-bids": "aFRR", "mfrr-bids": "mFRR"}
_LEAST_DAYS_FOR_A_MONTHS_FILE = 5


@dataclass(eq=False)
class Regelleistung(Feed):
    name = "regelleistung"
    subjects = tuple(_PRODUCTS)
    rate = Rate(per_minute=120, burst=30)
    _files: dict[tuple[str, date], str] = field(default_factory=dict)
    """The months' files that `spans` has found, by subject and the span's first day."""

    def spans(self, subject: Subject, first: date, last: date) -> Iterator[tuple[date, date]]:
        days, this_month = days_between(first, last), delivery_day(self.transport.clock()).replace(day=1)
        for start, end in runs_of_days(days, (day for day in days if day.day == 1)):
            long_enough = (end - start).days + 1 >= _LEAST_DAYS_FOR_A_MONTHS_FILE
            if subject.is_auction and long_enough and end < this_month and (name := self._months_file(subject, start)):
                self._files[subject.name, start] = name
                yield start, end
            else:
                yield from pieces(start, end, 1)

    def read(self, subject: Subject, period: Period) -> list[Reading]:
        day = delivery_day(period.start)
        if name := self._files.pop((subject.name, day), None):
            content = self._request(f"tenders/files/{quote(name, safe='')}").body()
        else:
            path, market = ("aggregated", "CAPACITY") if subject.is_auction else ("anonymous", "ENERGY")
            query = {"deliveryDate": str(day), "productType": _PRODUCTS[subject.name], "exportFormat": "xlsx"}
            content = self._request(f"tenders/results/{path}", params=query | {"market": market}).body()
        if content and not is_zip(content):
            raise FeedError("it sent a page or a message in place of a workbook")
        return self._readings(content, period)

    def _months_file(self, subject: Subject, day: date) -> str | None:
        """The list of files is cut off without a word, so it is asked for one month and product at a time."""
        first, product = day.replace(day=1), _PRODUCTS[subject.name]
        last = (first + 31 * DAY).replace(day=1) - DAY
        try:
            reply = self._request("tenders/files", params={"productTypes": product, "from": first, "to": last})
            files = parse_json((reply.body() or b"[]").decode("utf-8-sig", "replace"), self.name)
        except SourceDownError:
            raise
        except (FeedError, InputError) as error:
            log.warning("regelleistung.net gave no list of files, so each day is asked for", cause=str(error))
            return None
        wanted = f"RESULT_OVERVIEW_CAPACITY_MARKET_{product}_{first}_{last}."
        names = (
            str(one.get("fileName")) for one in (files if isinstance(files, list) else ()) if isinstance(one, dict)
        )
        return next((name for name in names if name.startswith(wanted)), None)
