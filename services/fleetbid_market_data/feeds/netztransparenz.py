"""The Web API of netztransparenz.de, behind OAuth's client credentials."""

from datetime import datetime, timedelta

from pydantic import BaseModel, Field, ValidationError

from fleetbid.tables import ReadOptions
from fleetbid.time import Period
from fleetbid_market_data.core.readings import Reading
from fleetbid_market_data.core.subjects import Subject
from fleetbid_market_data.feeds.feed import Feed
from fleetbid_market_data.feeds.transport import Rate, Reply, SourceDownError

_RESOURCES = {
    "imbalance": "NrvSaldo/reBAP/Qualitaetsgesichert",
    "intraday": "IdAep",
    "afrr-activation": "NrvSaldo/AktivierteSRL/Betrieblich",
    "mfrr-activation": "NrvSaldo/AktivierteMRL/Betrieblich",
}
_SECONDS_BEFORE_EXPIRY = 60


class _Grant(BaseModel):
    access_token: str = Field(pattern=r"^[!-~]+$")
    expires_in: float = Field(default=3600, ge=0, le=1e9)


class Netztransparenz(Feed):
    name = "netztransparenz"
    subjects = tuple(_RESOURCES)
    # Two a second are allowed, but status 429 has been seen near 60 a minute.
    rate = Rate(per_minute=50, burst=1)
    needs = ("netztransparenz_client_id", "netztransparenz_client_secret")
    _token: tuple[str, datetime] | None = None

    def read(self, subject: Subject, period: Period) -> list[Reading]:
        path = f"data/{_RESOURCES[subject.name]}/{period.start:%Y-%m-%dT%H:%M:%S}/{period.end:%Y-%m-%dT%H:%M:%S}"
        if (reply := self._get(path)).status == 401:
            # A token may be withdrawn before it expires.
            self._token = None
            reply = self._get(path)
        return self._readings(reply.body(), period, ReadOptions(decimal_mark=",", series=subject.series[0]))

    def secrets(self) -> list[str]:
        return [*super().secrets(), self._token[0]] if self._token else super().secrets()

    def _get(self, path: str) -> Reply:
        if self._token is None or self.transport.clock() >= self._token[1]:
            self._token = self._sign_in()
        return self._request(path, headers={"Authorization": f"Bearer {self._token[0]}"})

    def _sign_in(self) -> tuple[str, datetime]:
        client_id, secret = super().secrets()
        form = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
        url = str(self.settings.netztransparenz_token_url)
        reply = self.transport.request(url, method="POST", endpoint="token", data=form)
        try:
            grant = _Grant.model_validate_json(reply.content)
        except ValidationError:
            raise SourceDownError(
                f"signing in gave status {reply.status} and no token; check FLEETBID_NETZTRANSPARENZ_CLIENT_ID and "
                "_CLIENT_SECRET"
            ) from None
        return grant.access_token, self.transport.clock() + timedelta(seconds=grant.expires_in - _SECONDS_BEFORE_EXPIRY)
