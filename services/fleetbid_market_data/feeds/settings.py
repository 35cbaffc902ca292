"""The feeds' settings. docs/data.md says what each does."""

from pydantic import Field, HttpUrl, SecretStr

from fleetbid.runtime.settings import FromEnvironment


class FeedSettings(FromEnvironment):
    feeds: str | None = None
    feed_series: str | None = None
    feed_history_days: int = Field(default=35, ge=3, le=3650)
    feed_timeout_seconds: float = Field(default=30, gt=0, le=600)

    smard_url: HttpUrl = HttpUrl("https://www.smard.de/app/chart_data")
    energy_charts_url: HttpUrl = HttpUrl("https://api.energy-charts.info")
    entsoe_url: HttpUrl = HttpUrl("https://web-api.tp.entsoe.eu/api")
    entsoe_token: SecretStr | None = None
    regelleistung_url: HttpUrl = HttpUrl("https://www.regelleistung.net/apps/crds/api/v2")
    netztransparenz_url: HttpUrl = HttpUrl("https://ds.netztransparenz.de/api/v1")
    netztransparenz_token_url: HttpUrl = HttpUrl("https://identity.netztransparenz.de/users/connect/token")
    netztransparenz_client_id: SecretStr | None = None
    netztransparenz_client_secret: SecretStr | None = None
