"""Nord Pool's day-ahead auction. It was tested against a stand-in, and never against the exchange."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import Field, HttpUrl, SecretStr, field_validator

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Order
from fleetbid.markets.products import Market
from fleetbid.time import Period, delivery_day
from fleetbid_execution.core.order_states import BatchStatus, OrderBatch
from fleetbid_execution.core.ports import Executions, NotSentError, Trade, VenueError
from fleetbid_execution.venues import nord_pool_client as api
from fleetbid_execution.venues.nord_pool_orders import MARK, Json, blocks, comment_for, curves, parcels_of, shares_of
from fleetbid_execution.venues.venue import OutsideVenue, reference


@dataclass(frozen=True)
class _Write:
    method: str
    path: str
    body: Json
    adds: frozenset[str] = frozenset()
    removes: frozenset[str] = frozenset()


class NordPool(OutsideVenue):
    kind: Literal["nord-pool"]
    url: HttpUrl
    token_url: HttpUrl
    client_id: str
    client_secret: SecretStr
    username: str
    password: SecretStr
    area: str
    auction: str = Field(default="CWE_QH_DA_1", pattern=r"^[A-Za-z0-9_]+$")
    pools: dict[str, str]
    """Each pool's portfolio, in which nobody else may trade."""
    timeout_seconds: float = Field(default=20, gt=0, le=30)

    @field_validator("url", "token_url")
    @classmethod
    def _keeps_the_password_safe(cls, url: HttpUrl) -> HttpUrl:
        if url.scheme != "https" and url.host not in ("127.0.0.1", "localhost", "[::1]"):
            raise ValueError("it must begin with https://, unless it is on loopback")
        return url

    @property
    def markets(self) -> tuple[Market, ...]:
        return (Market.DAY_AHEAD,)

    def send(self, batch: OrderBatch) -> BatchStatus:
        """The curve goes first and a refusal stops the rest, because the blocks build on its position."""
        has_written = False
        try:
            with self._client() as client:
                standing = self._standing(client, batch)
                held, writes = _held(standing, batch), list(self._writes(client, standing, batch))
                for write in writes:
                    has_written = True
                    try:
                        client.write(write.method, write.path, write.body)
                    except api.RefusedError as refusal:
                        return BatchStatus(held, dict.fromkeys(held ^ batch.ids, str(refusal)))
                    held = (held - write.removes) | write.adds
        except VenueError as error:
            if has_written:
                raise
            raise NotSentError(str(error)) from error
        return BatchStatus(held)

    def look_up(self, batch: OrderBatch) -> BatchStatus:
        with self._client() as client:
            return BatchStatus(_held(self._standing(client, batch), batch))

    def executions(self, pool_id: str, gate: Gate, orders: Sequence[Order], now: datetime) -> Executions:
        """Only final trades count."""
        ids = [order.id for order in orders]
        with self._client() as client:
            state = client.read(f"auctions/{self._auction_id(gate)}", api.Auction).state
            if state != "ResultsPublished":
                return Executions(ended=ids if state == "Cancelled" else ())
            found = client.read(
                f"auctions/{self._auction_id(gate)}/trades", list[api.OrderResult], **self._own(pool_id)
            )
        results = [one for one in found if (one.portfolio, one.area_code) == (self.pools[pool_id], self.area)]
        are_final = all(trade.status == "Final" for result in results for trade in result.trades)
        return Executions(list(_traded(results, gate, orders)), ids if are_final else ())

    def _client(self) -> AbstractContextManager[api.Client]:
        client = self.client_id, self.client_secret.get_secret_value()
        user = self.username, self.password.get_secret_value()
        return api.signed_in(str(self.url), str(self.token_url), client, user, self.timeout_seconds)

    def _auction_id(self, gate: Gate) -> str:
        return f"{self.auction}-{delivery_day(gate.closes_at):%Y%m%d}"

    def _own(self, pool_id: str) -> dict[str, str]:
        return {"portfolios": self.pools[pool_id], "areas": self.area}

    def _standing(self, client: api.Client, batch: OrderBatch) -> api.StandingOrders:
        path, own = f"auctions/{self._auction_id(batch.gate)}/orders", (self.pools[batch.pool_id], self.area)
        found = client.read(path, api.StandingOrders, **self._own(batch.pool_id))
        for orders in found.curve_orders, found.block_lists:
            orders[:] = [one for one in orders if one.stands and (one.portfolio, one.area_code) == own]
        return found

    def _contracts(self, client: api.Client, gate: Gate) -> Mapping[Period, str]:
        listed: list[api.Contract] = []
        for entry in client.read(f"auctions/{self._auction_id(gate)}", api.Auction).contracts:
            if not isinstance(entry, api.AreaContracts):
                listed.append(entry)
            elif entry.area_code == self.area:
                listed += entry.contracts
        ids = {(contract.delivery_start, contract.delivery_end): contract.id for contract in listed}
        if missing := [period for period in gate.periods() if (period.start, period.end) not in ids]:
            raise VenueError(f"{self._auction_id(gate)} has no contract in {self.area} for {missing[0]}")
        return {period: ids[period.start, period.end] for period in gate.periods()}

    def _writes(self, client: api.Client, standing: api.StandingOrders, batch: OrderBatch) -> Iterator[_Write]:
        """Only what differs from the batch. An order is withdrawn by emptying it."""
        contracts, known = self._contracts(client, batch.gate), _by_comment(batch)
        head = {
            "auctionId": self._auction_id(batch.gate),
            "portfolio": self.pools[batch.pool_id],
            "areaCode": self.area,
        }
        plain, lists = parcels_of(batch.orders)
        wanted = {comment_for(orders): orders for orders in lists}
        for one in standing.block_lists:
            if wanted.pop(one.comment or "", None) is None:
                is_twin = one.comment in {comment_for(orders) for orders in lists}
                gone = frozenset() if is_twin else known[one.comment or ""]
                yield _Write("PATCH", f"blockorders/{one.order_id}", {"blocks": []}, removes=gone)
        curve: api.StandingOrder | None = next(iter(standing.curve_orders), None)
        content = {"comment": comment_for(plain), "curves": curves(plain, contracts, batch.gate.rules)}
        ids = frozenset(order.id for order in plain)
        if curve and curve.comment != content["comment"]:
            yield _Write("PATCH", f"curveorders/{curve.order_id}", content, ids, known[curve.comment or ""])
        elif plain and not curve:
            yield _Write("POST", "curveorders", head | content, ids)
        for comment, orders in wanted.items():
            body = head | {"comment": comment, "blocks": blocks(orders, contracts)}
            yield _Write("POST", "blockorders", body, known[comment])


def _by_comment(batch: OrderBatch) -> dict[str, frozenset[str]]:
    """The ids in each order that the exchange can have from us: as it was before the batch, or as it should be."""
    parcels = [parcel for plain, lists in map(parcels_of, (batch.before, batch.orders)) for parcel in (plain, *lists)]
    return {comment_for(parcel): frozenset(order.id for order in parcel) for parcel in parcels}


def _held(standing: api.StandingOrders, batch: OrderBatch) -> frozenset[str]:
    known, orders = _by_comment(batch), (*standing.curve_orders, *standing.block_lists)
    if stranger := next((one for one in orders if one.comment not in known), None):
        whose = "that fleetbid no longer knows" if (stranger.comment or "").startswith(MARK) else "from someone else"
        raise VenueError(f"the portfolio has an order {whose}, {stranger.order_id}; cancel it at the exchange")
    return frozenset().union(*(known[one.comment or ""] for one in orders))


def _traded(results: Sequence[api.OrderResult], gate: Gate, orders: Sequence[Order]) -> Iterator[Trade]:
    products = {product.period.start: product for product in gate.products()}
    by_name = {reference(order.id): order for order in orders if order.profile}
    for result in results:
        final = (trade for trade in result.trades if trade.volume and trade.status == "Final")
        for trade in sorted(final, key=lambda trade: trade.delivery_start):
            product = products.get(trade.delivery_start)
            if result.order_type == "Block":
                owners = [by_name[result.name]] if result.name in by_name else []
            else:
                owners = [order for order in orders if order.product == product and not order.profile]
            if product is None or not owners:
                raise VenueError(
                    f"a trade from {trade.delivery_start.isoformat()} belongs to none of the pool's orders"
                )
            # An auction makes one trade for an order in each period, so the period serves where no id is given.
            trade_id = f"fill-{trade.trade_id or product.id}"
            for order, mw in shares_of(trade.sold_mw, owners):
                yield Trade(trade_id, order.id, product, mw, trade.price, simulated=False)
