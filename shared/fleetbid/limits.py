"""A pool's own limits. The check holds orders to them, and bidding sizes within them. See docs/risk.md."""

from decimal import Decimal

from pydantic import BaseModel, ConfigDict, Field

from fleetbid.flexibility import COMMITMENT_EUR_MWH


class Limits(BaseModel):
    """Null switches a limit off."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    position_mw: float | None = Field(
        default=None, ge=0, le=1e6, description="Energy and reserves together, each way, in any quarter hour"
    )
    order_value_eur: Decimal | None = Field(default=None, ge=0, le=10**12, decimal_places=2)
    daily_loss_eur: Decimal | None = Field(default=None, ge=0, le=10**12, decimal_places=2)
    price_gap_by_hand: float | None = Field(
        default=250, ge=0, le=1e6, description="From the forecast, either way, in EUR per MW and hour"
    )
    price_gap: float | None = Field(
        default=COMMITMENT_EUR_MWH, ge=0, le=1e6, description="For automatic orders, and only to the pool's harm"
    )
    charge_age_minutes: int = Field(default=30, ge=15, le=1440, description="For intraday orders")
    price_age_days: int = Field(default=7, ge=1, le=365, description="Of the auction's newest published result")
