"""What the outside venues share."""

import hashlib
from abc import ABC, abstractmethod

from pydantic import BaseModel, ConfigDict, field_validator

from fleetbid.markets.products import Market


class OutsideVenue(BaseModel, ABC):
    """It can fail or stay silent, so it is never called inside a transaction. Its fields are its settings."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    pools: dict[str, str]
    """The pools that may use it, each with the name under which it trades there."""

    @field_validator("pools")
    @classmethod
    def _apart(cls, pools: dict[str, str]) -> dict[str, str]:
        if len(set(pools.values())) < len(pools):
            raise ValueError("two pools have the same name at the venue; their orders would replace each other's")
        return pools

    @property
    @abstractmethod
    def markets(self) -> tuple[Market, ...]:
        """Those whose auctions it takes orders for."""

    @property
    def takes_schedules(self) -> bool:
        return False


def reference(*names: str) -> str:
    """Stands for our ids at a venue, whose fields are shorter. The same names always give the same one."""
    return hashlib.sha256("\n".join(names).encode()).hexdigest()[:32]
