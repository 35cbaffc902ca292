"""What the routes share."""

from decimal import Decimal
from typing import Annotated, Any

from pydantic import BaseModel, Field

from fleetbid.markets.orders import Order, OrderKind, Origin, Reasons
from fleetbid.markets.products import Product

Amount = Annotated[Decimal, Field(ge=-1_000_000, le=1_000_000, decimal_places=6, allow_inf_nan=False)]
Words = Annotated[str, Field(max_length=500, pattern=r"^[^\x00-\x1f]*$")]


class Terms(BaseModel):
    id: str
    product: Product
    mw: Decimal
    price: Decimal
    kind: OrderKind
    origin: Origin
    full_price: Decimal | None
    profile: tuple[Decimal, ...]
    loop: str | None
    exclusive_group: str | None
    reason: str
    why: Reasons | None


def terms_of(order: Order) -> dict[str, Any]:
    return vars(order) | {"kind": order.kind}
