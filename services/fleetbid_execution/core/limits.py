"""The pool's own limits: the kill switch, its data's age, an order's price and value, a day's loss, self-trades."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from fleetbid.markets.orders import Order, Origin
from fleetbid.markets.products import Market, clearing_series
from fleetbid.time import DAY, HOUR, Period, delivery_day, format_utc
from fleetbid_execution.core.account import Account

_OLDEST_OFFER = 36 * HOUR
"""Each day's gates bring a new one."""


def position_in_doubt(order: Order, account: Account) -> str | None:
    return account.doubt


def kill_switch(order: Order, account: Account) -> str | None:
    return None if account.killed is None else f"the kill switch is on: {account.killed}"


def stale_data(orders: Sequence[Order], account: Account) -> Iterator[tuple[Order, str]]:
    stale = _stale_charge_or_results(account)
    for order in orders:
        if stale:
            yield order, stale
        elif account.expected_price(order) is None:
            product = order.product
            yield order, f"neither a forecast nor a recent price is known for {product.label}, {product.period}"


def _stale_charge_or_results(account: Account) -> str | None:
    gate, known_at, limits, now = account.gate, account.snapshot.known_at, account.limits, account.now
    if now - known_at > (_OLDEST_OFFER if gate else timedelta(minutes=limits.charge_age_minutes)):
        return f"the batteries' charge was last known at {format_utc(known_at)}"
    if gate:
        recent = Period(now - limits.price_age_days * DAY, max(gate.delivery.end, now))
        names = [clearing_series(gate.market, direction) for direction in gate.market.directions]
        if not any(len(account.market.read(name, recent)) for name in names):
            return f"no {gate.market.label} result of the last {limits.price_age_days} days is known"
    return None


def price_and_harm(order: Order, account: Account) -> tuple[float, float]:
    """The worst price that it is taken to get, and how much worse that is than the forecast."""
    expected = account.expected_price(order) or 0.0
    # A strategy's order at any price pays the market's price. A trader who types the market's limit may have slipped.
    price = expected if order.origin is not Origin.HAND and account.takes_any_price(order) else float(order.price)
    return price, expected - price if order.mw > 0 else price - expected


def _priced_units(order: Order) -> float:
    return sum(abs(float(mw)) * leg.paid_units for leg, mw in order.legs())


def far_from_the_forecast(order: Order, account: Account) -> str | None:
    product, limits, (_, harm) = order.product, account.limits, price_and_harm(order, account)
    gap, hourly = (abs(harm), limits.price_gap_by_hand) if order.origin.is_a_traders else (harm, limits.price_gap)
    # FCR is priced for the whole product, so its limit grows with the product's hours.
    if hourly is None or gap <= hourly or gap <= (most := hourly * product.hours / product.paid_units):
        return None
    expected = account.expected_price(order)
    return f"{order.price} lies more than {most:g} {product.market.price_unit} from the expected {expected:.2f}"


def order_value(order: Order, account: Account) -> str | None:
    if (most_eur := account.limits.order_value_eur) is None:
        return None
    value_eur = round(_priced_units(order) * abs(price_and_harm(order, account)[0]), 2)
    return f"it is worth EUR {value_eur:.2f}, and the limit is EUR {most_eur}" if value_eur > most_eur else None


def realised_eur(order: Order, account: Account) -> float:
    """On the order's delivery day."""
    turnover = account.holdings.turnovers.get(delivery_day(order.product.period.start))
    return float(turnover.realised_eur if turnover else 0)


def daily_loss(order: Order, account: Account) -> str | None:
    if (most_eur := account.limits.daily_loss_eur) is None:
        return None
    day = delivery_day(order.product.period.start)
    harm = 0.0 if order.product.market.is_reserve else max(price_and_harm(order, account)[1], 0)
    loss_eur = round(_priced_units(order) * harm - realised_eur(order, account), 2)
    return f"{day} could lose EUR {loss_eur:.2f}, and the limit is EUR {most_eur}" if loss_eur > most_eur else None


def self_trades(orders: Sequence[Order], account: Account) -> Iterator[tuple[Order, str]]:
    standing = [*account.neighbours, *account.open_orders]
    for order in orders:
        if other := next((other for other in standing if would_trade(order, other)), None):
            yield order, f"it would trade with our own order {other.id}"
        else:
            standing.append(order)


def would_trade(order: Order, other: Order) -> bool:
    """At a daily auction, strategies' orders are steps of net curves, so only an order by hand can meet them."""
    if (order.mw > 0) == (other.mw > 0) or not order.accepts(other.price):
        return False
    if order.product.market is Market.INTRADAY:
        return order.product == other.product
    by_hand = Origin.HAND in (order.origin, other.origin)
    return by_hand and bool({product for product, _ in order.legs()} & {product for product, _ in other.legs()})
