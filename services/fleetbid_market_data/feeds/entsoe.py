"""The API of the ENTSO-E Transparency Platform."""

from fleetbid.time import Period, to_seconds
from fleetbid_market_data.core.entsoe_xml import DE_AT_LU, DE_LU, GERMANY
from fleetbid_market_data.core.periods import AUSTRIA_APART_FROM
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.core.subjects import Subject
from fleetbid_market_data.feeds.feed import Feed
from fleetbid_market_data.feeds.transport import Rate

_AUCTIONS = {"day-ahead": ("A01", "1"), "ida1": ("A07", "1"), "ida2": ("A07", "2"), "ida3": ("A07", "3")}
"""Each one's contract type and sequence."""
_GRID = {
    "load": ("A65", "A16", "outBiddingZone_Domain"),
    "load-forecast": ("A65", "A01", "outBiddingZone_Domain"),
    "generation": ("A75", "A16", "in_Domain"),
    "generation-forecast": ("A69", "A01", "in_Domain"),
}
_PAGE, _LAST_OFFSET = 100, 4800


class Entsoe(Feed):
    name = "entsoe"
    subjects = (*_AUCTIONS, *_GRID)
    # The limit is 400 a minute, and passing it brings a ban of ten minutes.
    rate = Rate(per_minute=300, burst=50, pause_seconds=600)
    needs = ("entsoe_token",)

    def most_days(self, subject: Subject) -> int:
        # The limits are a year and a month, but a local month can be an hour too long.
        return 364 if subject.is_auction else 28

    def read(self, subject: Subject, period: Period) -> list[Reading]:
        early = to_seconds(period.start) < AUSTRIA_APART_FROM
        if not subject.is_auction:
            document, process, domain = _GRID[subject.name]
            query = {"documentType": document, "processType": process, domain: GERMANY if early else DE_LU}
            return self._readings(self._ask(period, query), period)
        (contract, sequence), zone = _AUCTIONS[subject.name], DE_AT_LU if early else DE_LU
        query = {"documentType": "A44", "in_Domain": zone, "out_Domain": zone}
        query["contract_MarketAgreement.type"] = contract
        query["classificationSequence_AttributeInstanceComponent.position"] = sequence
        readings = []
        for offset in range(0, _LAST_OFFSET + 1, _PAGE):
            content = self._ask(period, query | {"offset": str(offset)})
            readings += self._readings(content, period)
            if (content or b"").count(b"</TimeSeries>") < _PAGE:
                break
        return readings

    def _ask(self, period: Period, query: dict[str, str]) -> bytes | None:
        times = {"periodStart": f"{period.start:%Y%m%d%H%M}", "periodEnd": f"{period.end:%Y%m%d%H%M}"}
        (token,) = self.secrets()
        reply = self.transport.request(str(self.settings.entsoe_url), params=query | times | {"securityToken": token})
        # An acknowledgement comes with any status. It says that there is no data, or what is wrong with the request.
        explains = b"Acknowledgement_MarketDocument" in reply.content and reply.status not in (401, 403)
        return reply.content if explains else reply.body()
