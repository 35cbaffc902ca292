"""HTTP with Nord Pool's auction API. A write is tried once: only a look at the orders may lead to another try."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Literal, TypeVar

import httpx
from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic.alias_generators import to_camel

from fleetbid_execution.core.ports import VenueError

Parsed = TypeVar("Parsed")
Item = TypeVar("Item")
Items = Annotated[list[Item], BeforeValidator(lambda items: items or [])]
"""The API writes null for an empty list."""

_MOST_REFUSAL_CHARACTERS = 300
_VERDICTS = (400, 403, 404, 409, 422)


class RefusedError(VenueError):
    """The exchange has read the request and has not acted on it."""


class _Reply(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel)


class Contract(_Reply):
    id: str
    delivery_start: AwareDatetime
    delivery_end: AwareDatetime


class AreaContracts(_Reply):
    area_code: str
    contracts: list[Contract]


class Auction(_Reply):
    state: str
    contracts: list[Contract | AreaContracts]


class Block(_Reply):
    state: str | None = None


class StandingOrder(_Reply):
    order_id: str = Field(pattern=r"^[A-Za-z0-9-]+$")
    portfolio: str
    area_code: str
    comment: str | None = None
    state: str | None = None
    curves: Items[dict[str, Any]] = []
    blocks: Items[Block] = []

    @property
    def stands(self) -> bool:
        has_volume = self.curves or any(block.state != "Cancelled" for block in self.blocks)
        return bool(has_volume) and self.state != "Cancelled"


class StandingOrders(_Reply):
    curve_orders: Items[StandingOrder]
    block_lists: Items[StandingOrder]


class Trade(_Reply):
    trade_id: str | None = Field(default=None, pattern=r"^[\w-]{1,100}$")
    delivery_start: AwareDatetime
    volume: Decimal = Field(gt=-1e6, lt=1e6)
    price: Decimal = Field(gt=-1e6, lt=1e6)
    side: Literal["Buy", "Sell"]
    status: str

    @property
    def sold_mw(self) -> Decimal:
        return abs(self.volume) if self.side == "Sell" else -abs(self.volume)


class OrderResult(_Reply):
    order_type: str
    portfolio: str
    area_code: str
    name: str | None = None
    trades: Items[Trade] = []


class _Token(BaseModel):
    access_token: str = Field(pattern=r"^[!-~]+$")


@dataclass(frozen=True)
class Client:
    http: httpx.Client

    def read(self, path: str, shape: type[Parsed], **params: str) -> Parsed:
        return _parse(_request(self.http, "GET", path, params=params), shape)

    def write(self, method: str, path: str, body: dict[str, Any]) -> None:
        _request(self.http, method, path, json=body)


@contextmanager
def signed_in(
    url: str, token_url: str, client: tuple[str, str], user: tuple[str, str], seconds: float
) -> Iterator[Client]:
    """Redirects are not followed, so the secrets go nowhere else."""
    form = {"grant_type": "password", "scope": "auction_api", "username": user[0], "password": user[1]}
    with httpx.Client(base_url=url, timeout=seconds) as http:
        try:
            token = _parse(_request(http, "POST", token_url, data=form, auth=client), _Token)
        except RefusedError:
            raise VenueError("the sign-in was refused") from None
        http.headers["Authorization"] = f"Bearer {token.access_token}"
        yield Client(http)


def _request(http: httpx.Client, method: str, path: str, **options: Any) -> httpx.Response:
    try:
        reply = http.request(method, path, **options)
    except httpx.HTTPError as error:
        cause = "no answer in time" if isinstance(error, httpx.TimeoutException) else "the connection failed"
        raise VenueError(f"{cause} ({type(error).__name__})") from None
    if reply.status_code in _VERDICTS:
        words = "".join(filter(str.isprintable, reply.text[:_MOST_REFUSAL_CHARACTERS]))
        raise RefusedError(f"status {reply.status_code}: {words}")
    if not reply.is_success:
        raise VenueError(f"status {reply.status_code}")
    return reply


def _parse(reply: httpx.Response, shape: type[Parsed]) -> Parsed:
    try:
        return TypeAdapter(shape).validate_json(reply.content)
    except ValidationError as error:
        problem = error.errors()[0]
        raise VenueError(f"the reply cannot be read: {'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
