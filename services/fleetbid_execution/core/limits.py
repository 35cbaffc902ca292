"""The pool's own limits on one order: the age of its data, its price, its value and the day's loss."""

from collections.abc import Iterator
from datetime import timedelta

from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Code, Order, Origin
from fleetbid.markets.products import clearing_series
from fleetbid.time import DAY, HOUR, Period, delivery_day, format_utc
from fleetbid_execution.core.account import Account, Breach

_OLDEST_OFFER = 36 * HOUR
"""Each day's gates bring a new one."""


def stale_data(account: Account, gate: Gate | None) -> Breach | None:
    snapshot, limits, now = account.snapshot, account.limits, account.now
    if now - snapshot.known_at > (_OLDEST_OFFER if gate else timedelta(minutes=limits.charge_age_minutes)):
        return Code.STALE_DATA, f"the batteries' charge was last known at {format_utc(snapshot.known_at)}"
    if gate:
        recent = Period(now - limits.price_age_days * DAY, max(gate.delivery.end, now))
        names = [clearing_series(gate.market, direction) for direction in gate.market.directions]
        if not any(len(account.market.read(name, recent)) for name in names):
            return Code.STALE_DATA, f"no {gate.market.label} result of the last {limits.price_age_days} days is known"
    return None


def breaches_of_limits(order: Order, account: Account) -> Iterator[Breach]:
    product, limits = order.product, account.limits
    if (expected := account.expected_price(order)) is None:
        yield Code.STALE_DATA, f"neither a forecast nor a recent price is known for {product.label}, {product.period}"
        return
    # A strategy's order at any price pays the market's price. A trader who types the market's limit may have slipped.
    at_market = order.origin is not Origin.HAND and account.takes_any_price(order)
    price = expected if at_market else float(order.price)
    harm = expected - price if order.mw > 0 else price - expected
    gap, hourly = (abs(harm), limits.price_gap_by_hand) if order.origin.is_a_traders else (harm, limits.price_gap)
    if hourly is not None and gap > hourly:
        # FCR is priced for the whole product, so its limit grows with the product's hours.
        most, unit = hourly * product.hours / product.paid_units, product.market.price_unit
        if gap > most:
            reason = f"{order.price} lies more than {most:g} {unit} from the expected {expected:.2f}"
            yield Code.FAR_FROM_FORECAST, reason
    if limits.order_value_eur is None and limits.daily_loss_eur is None:
        return
    units = sum(abs(float(mw)) * leg.paid_units for leg, mw in order.legs())
    if limits.order_value_eur is not None and (value_eur := round(units * abs(price), 2)) > limits.order_value_eur:
        yield Code.ORDER_VALUE, f"it is worth EUR {value_eur:.2f}, and the limit is EUR {limits.order_value_eur}"
    if limits.daily_loss_eur is not None:
        turnover = account.holdings.turnovers.get(day := delivery_day(product.period.start))
        at_stake_eur = 0.0 if product.market.is_reserve else units * max(harm, 0)
        loss_eur = round(at_stake_eur - float(turnover.realised_eur if turnover else 0), 2)
        if loss_eur > limits.daily_loss_eur:
            yield Code.DAILY_LOSS, f"{day} could lose EUR {loss_eur:.2f}, and the limit is EUR {limits.daily_loss_eur}"
