"""The gateway's limits. docs/api.md says what each does."""

from pydantic import Field

from fleetbid.runtime.settings import FromEnvironment


class GatewaySettings(FromEnvironment):
    reads_per_minute: int = Field(default=3000, ge=1)
    writes_per_minute: int = Field(default=600, ge=1)
    most_body_bytes: int = Field(default=1_000_000, ge=1000)
