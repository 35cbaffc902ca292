"""Writes ENTSO-E's generic reserve bid and schedule documents (IEC 62325-451-7 and -2)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fleetbid.markets.orders import Order, Origin
from fleetbid.markets.products import Direction, Market
from fleetbid.time import Period, day_period, format_utc
from fleetbid_execution.core.order_states import OrderBatch
from fleetbid_execution.core.ports import Nomination
from fleetbid_execution.venues.venue import reference

_RESERVE_BIDS = "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4"
_SCHEDULE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"

# From ENTSO-E's code lists.
_PROCESSES = {Market.FCR: "A52", Market.AFRR: "A51", Market.MFRR: "A47"}
_DIRECTIONS = {Direction.UP: "A01", Direction.DOWN: "A02", Direction.BOTH: "A03"}
_RESERVE_TENDER, _OFFER, _YES, _COMPLEMENTARY_INFORMATION = "A37", "B74", "A01", "A95"
_BALANCE_SCHEDULE, _SCHEDULE_DAY, _IN_DETAIL, _INTERNAL_TRADE, _BY_PARTY = "A01", "A17", "A01", "A02", "A03"
_SYSTEM_OPERATOR, _BALANCE_RESPONSIBLE, _SERVICE_PROVIDER = "A04", "A08", "A46"
_ACTIVE_POWER, _EIC = "8716867000016", "A01"

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_MOST_REASON_CHARACTERS = 512


@dataclass(frozen=True)
class Parties:
    """By their EIC codes."""

    sender: str
    receiver: str
    area: str


def schedule_document_id(nomination: Nomination) -> str:
    return reference(nomination.pool_id, f"schedule-{nomination.day}")


def bid_document_id(pool_id: str, gate_id: str) -> str:
    return reference(pool_id, gate_id)


def reserve_bid_document(batch: OrderBatch, parties: Parties) -> bytes:
    """Each revision holds all bids. One that is withdrawn is sent with 0 MW."""
    gate, root = batch.gate, Element("ReserveBid_MarketDocument", xmlns=_RESERVE_BIDS)
    head = {
        "mRID": bid_document_id(batch.pool_id, gate.id),
        "revisionNumber": batch.revision,
        "type": _RESERVE_TENDER,
        "process.processType": _PROCESSES[gate.market],
        **_letterhead(parties, _SERVICE_PROVIDER, batch.made_at),
        "reserveBid_Period.timeInterval": gate.delivery,
        "domain.mRID": _Code(parties.area),
    }
    _fill(root, head)
    withdrawn = [(order, Decimal(0)) for order in batch.before if order.id not in batch.ids]
    for order, mw in [*((order, order.mw) for order in batch.orders), *withdrawn]:
        _add_bid(SubElement(root, "Bid_TimeSeries"), order, mw, gate.id, parties)
    return _text(root)


def _add_bid(series: Element, order: Order, mw: Decimal, gate_id: str, parties: Parties) -> None:
    product = order.product
    fields = {
        "mRID": reference(order.id),
        "auction.mRID": gate_id,
        "businessType": _OFFER,
        "acquiring_Domain.mRID": _Code(parties.area),
        "connecting_Domain.mRID": _Code(parties.area),
        "quantity_Measurement_Unit.name": "MAW",
        "currency_Unit.name": "EUR",
        "price_Measurement_Unit.name": "MAW" if product.market is Market.FCR else "MWH",
        "divisible": _YES,
        "flowDirection.direction": _DIRECTIONS[product.direction],
    }
    _fill(series, fields)
    for span in product.spans:
        minutes = (span.end - span.start) // timedelta(minutes=1)
        point = {"position": 1, "quantity.quantity": mw, "price.amount": order.price}
        _fill(series, {"Period": {"timeInterval": span, "resolution": f"PT{minutes}M", "Point": point}})
    # A strategy's reasons hold the pool's costs, and stay at home.
    if order.origin is Origin.HAND and order.reason:
        _fill(series, {"Reason": {"code": _COMPLEMENTARY_INFORMATION, "text": order.reason[:_MOST_REASON_CHARACTERS]}})


def schedule_document(nomination: Nomination, parties: Parties, exchange: str) -> bytes:
    """One series for what goes to the exchange and one for what comes from it, neither ever negative."""
    day, root = day_period(nomination.day), Element("Schedule_MarketDocument", xmlns=_SCHEDULE)
    head = {
        "mRID": schedule_document_id(nomination),
        "revisionNumber": nomination.revision,
        "type": _BALANCE_SCHEDULE,
        "process.processType": _SCHEDULE_DAY,
        "process.classificationType": _IN_DETAIL,
        **_letterhead(parties, _BALANCE_RESPONSIBLE, nomination.made_at),
        "schedule_Time_Period.timeInterval": day,
        "domain.mRID": _Code(parties.area),
    }
    _fill(root, head)
    for name, sign, buyer, seller in (
        ("sales", 1, exchange, parties.sender),
        ("purchases", -1, parties.sender, exchange),
    ):
        fields = {
            "mRID": name,
            "version": nomination.revision,
            "businessType": _INTERNAL_TRADE,
            "product": _ACTIVE_POWER,
            "objectAggregation": _BY_PARTY,
            "in_Domain.mRID": _Code(parties.area),
            "out_Domain.mRID": _Code(parties.area),
            "in_MarketParticipant.mRID": _Code(buyer),
            "out_MarketParticipant.mRID": _Code(seller),
            "measurement_Unit.name": "MAW",
        }
        _fill(series := SubElement(root, "TimeSeries"), fields)
        _fill(period := SubElement(series, "Period"), {"timeInterval": day, "resolution": "PT15M"})
        for position, mw in enumerate(nomination.net_mw, 1):
            _fill(period, {"Point": {"position": position, "quantity": f"{max(0, sign * mw):.3f}"}})
    return _text(root)


class _Code(str):
    """An EIC code, which is written with its coding scheme."""


def _letterhead(parties: Parties, role: str, made_at: datetime) -> dict[str, object]:
    return {
        "sender_MarketParticipant.mRID": _Code(parties.sender),
        "sender_MarketParticipant.marketRole.type": role,
        "receiver_MarketParticipant.mRID": _Code(parties.receiver),
        "receiver_MarketParticipant.marketRole.type": _SYSTEM_OPERATOR,
        "createdDateTime": format_utc(made_at),
    }


def _fill(parent: Element, fields: Mapping[str, object]) -> None:
    for name, value in fields.items():
        child = SubElement(parent, name, {"codingScheme": _EIC} if isinstance(value, _Code) else {})
        if isinstance(value, Period):
            _fill(child, {"start": f"{value.start:%Y-%m-%dT%H:%MZ}", "end": f"{value.end:%Y-%m-%dT%H:%MZ}"})
        elif isinstance(value, dict):
            _fill(child, value)
        else:
            child.text = _NOT_IN_XML.sub("\ufffd", f"{value:f}" if isinstance(value, Decimal) else str(value))


def _text(root: Element) -> bytes:
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))
