"""Reads ENTSO-E's acknowledgements and reserve allocation results, in any version of their namespace."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from fleetbid.errors import InputError

_ACCEPTED, _REJECTED, _SOME_SERIES_REJECTED, _BID_NOT_ACCEPTED = "A01", "A02", "A03", "B09"
_BID = ("bid_Original_MarketDocument.bid_BidTimeSeries.mRID", "bid_Original_MarketDocument.bid_TimeSeries.mRID")
_MOST_REASON_CHARACTERS = 300
_LARGEST_NUMBER = 10**9


@dataclass(frozen=True)
class Acknowledgement:
    document_id: str
    revision: int
    refusal: str | None
    """Why the whole document was rejected."""
    rejected_series: Mapping[str, str]


@dataclass(frozen=True)
class Allocation:
    """What became of one bid."""

    bid_id: str
    document_id: str | None
    """Of the bid's document, if it is given."""
    revision: int
    """Of the result."""
    mw: Decimal
    price: Decimal | None


def read_reply(content: bytes) -> tuple[Acknowledgement | Allocation, ...]:
    try:
        root = fromstring(content, forbid_dtd=True)
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(f"it is not plain, well-formed XML: {error}") from error
    match root.tag.rpartition("}")[2]:
        case "Acknowledgement_MarketDocument":
            return (_acknowledgement(root),)
        case "ReserveAllocationResult_MarketDocument":
            return tuple(_allocations(root))
        case other:
            raise InputError(f"{other[:80]} is neither an acknowledgement nor a reserve allocation result")


def _acknowledgement(root: Element) -> Acknowledgement:
    codes = {_text(reason, "code") for reason in root.iterfind("{*}Reason")}
    rejected = {_required(series, "mRID"): _reasons(series) for series in root.iterfind("{*}Rejected_TimeSeries")}
    if not codes & {_ACCEPTED, _REJECTED} and not (_SOME_SERIES_REJECTED in codes and rejected):
        raise InputError("the acknowledgement neither accepts (A01) nor rejects (A02), nor names rejected series (A03)")
    revision = int(_number(root, "received_MarketDocument.revisionNumber"))
    refusal = _reasons(root) if _REJECTED in codes else None
    return Acknowledgement(_required(root, "received_MarketDocument.mRID"), revision, refusal, rejected)


def _allocations(root: Element) -> Iterator[Allocation]:
    revision = int(_number(root, "revisionNumber"))
    for series in root.iterfind("{*}TimeSeries"):
        bid_id = _text(series, _BID[1]) or _required(series, _BID[0])
        is_lost = any(_text(reason, "code") == _BID_NOT_ACCEPTED for reason in series.iterfind("{*}Reason"))
        awards = {(Decimal(0), None)} if is_lost else set(map(_award, series.iterfind("{*}Period/{*}Point")))
        if len(awards) != 1:
            raise InputError(f"bid {bid_id[:60]} needs one quantity and price for all of its time, or the reason B09")
        yield Allocation(bid_id, _text(series, "bid_Original_MarketDocument.mRID"), revision, *awards.pop())


def _award(point: Element) -> tuple[Decimal, Decimal | None]:
    return _number(point, "quantity"), _number(point, "price.amount") if _text(point, "price.amount") else None


def _reasons(element: Element) -> str:
    texts = (_text(reason, "text") or f"code {_text(reason, 'code')}" for reason in element.iterfind("{*}Reason"))
    return "; ".join(texts)[:_MOST_REASON_CHARACTERS] or "no reason given"


def _text(element: Element, name: str) -> str | None:
    return (element.findtext(f"{{*}}{name}") or "").strip() or None


def _required(element: Element, name: str) -> str:
    if (text := _text(element, name)) is None:
        raise InputError(f"{name} is missing")
    return text


def _number(element: Element, name: str) -> Decimal:
    text = _required(element, name)
    try:
        if 0 <= (number := Decimal(text)) < _LARGEST_NUMBER:
            return number
    except InvalidOperation:
        pass
    raise InputError(f"{name} is {text[:40]!r}; it must be a number from 0 on")
