"""What a pool's traders and admins decide about it. docs/risk.md says what each does."""

from enum import StrEnum
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from fleetbid.limits import Limits
from fleetbid.markets.products import Market

VenueName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")]
PAPER = "paper"


class Mode(StrEnum):
    AUTOMATIC = "automatic"
    APPROVAL = "approval"


class IfUnanswered(StrEnum):
    LAPSE = "lapse"
    SEND = "send"


class Controls(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    mode: Mode = Mode.AUTOMATIC
    if_unanswered: IfUnanswered = IfUnanswered.LAPSE
    limits: Limits = Limits()
    venues: dict[Market, VenueName] = Field(default={}, description="A market that is not named trades on paper")
    schedule_venue: VenueName | None = Field(default=None, description="Where the pool's schedules are nominated")
