"""The facts that services tell each other.

An event belongs to one pool and one moment, and its id follows from what it says, so a fact told twice is handled
once. A new field needs a default. Any other change needs a new version, which older readers refuse.
"""

from datetime import date, datetime
from typing import Any, ClassVar, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict

from fleetbid.assets import Battery
from fleetbid.contracts import BatteryChange, BatteryContribution, Contribution, ContributionChange
from fleetbid.flexibility import Flexibility
from fleetbid.forecasts import Forecast
from fleetbid.intraday import IntradayModel
from fleetbid.limits import Limits
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order, Refusal
from fleetbid.pools import Commitment, CorrectedOutput, MeterValue, Offer, Pool, Schedule, SetPoint
from fleetbid.snapshot import Snapshot
from fleetbid.time import Period, format_utc

EVENT_TYPES: dict[str, type["Event"]] = {}


class Event(BaseModel):
    model_config = ConfigDict(frozen=True)

    topic: ClassVar[str]
    """The service that tells it. Order is kept only within one topic and pool."""
    version: ClassVar[int] = 1

    pool_id: str
    moment: AwareDatetime
    """Decisions on the event read the market as of this moment."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if hasattr(cls, "topic"):
            EVENT_TYPES[cls.__name__] = cls

    @property
    def subject(self) -> str:
        """What tells it apart from the pool's other events of its type."""
        return format_utc(self.moment)

    @property
    def id(self) -> str:
        return f"{type(self).__name__}/{self.pool_id}/{self.subject}"


class GateEvent(Event):
    gate: Gate

    @property
    def subject(self) -> str:
        return self.gate.id

    @property
    def days(self) -> list[date]:
        return self.gate.days


class PoolRegistered(Event):
    topic = "aggregator"
    pool: Pool
    groups: tuple[Battery, ...] = ()
    """With their charge at `moment`."""


class PoolChanged(Event):
    """It has new terms, or was ended."""

    topic = "aggregator"
    pool: Pool

    @property
    def subject(self) -> str:
        return str(len(self.pool.terms))

    @classmethod
    def id_after(cls, pool: Pool) -> str:
        """Of the change that follows. The first one records the original terms too."""
        return f"{cls.__name__}/{pool.id}/{max(len(pool.terms), 1) + 1}"


class QuarterHourBegan(Event):
    """Begins each quarter hour's chain of events."""

    topic = "scheduler"


class SteeringDue(Event):
    """The name of `QuarterHourBegan` in a pool with rolling dispatch."""

    topic = "scheduler"
    pool: Pool


class SteeredDayBegan(Event):
    """A day of a pool with rolling dispatch has begun."""

    topic = "scheduler"


class PricesArrived(Event):
    """Prices on which the pool's paper fills can rest were stored, or were corrected."""

    topic = "market_data"
    arrival: str
    """Tells this arrival from others."""
    new: dict[str, tuple[date, ...]]
    """By series, the delivery days. Only the auctions' results count."""
    corrected: dict[str, tuple[date, ...]]

    @property
    def subject(self) -> str:
        return self.arrival


class GateDue(GateEvent):
    topic = "scheduler"
    pool: Pool


class ForecastIssued(GateEvent):
    topic = "forecasting"
    forecast: Forecast


class OfferMade(GateEvent):
    topic = "aggregator"
    pool: Pool
    offer: Offer
    scheduled_gates: tuple[str, ...] = ()
    """The gates whose fills were in the schedules from which the offer's charge was projected."""


class OrdersProposed(GateEvent):
    topic = "bidding"
    pool: Pool
    orders: tuple[Order, ...]
    basis: Snapshot
    second_try: bool = False
    """The gate was first answered with no orders, because a result was missing that has now come."""

    @property
    def subject(self) -> str:
        return self.gate.id + "/anew" * self.second_try


class LimitsSet(Event):
    topic = "execution"
    revision: int
    limits: Limits

    @property
    def subject(self) -> str:
        return str(self.revision)


class OrderEntered(GateEvent):
    """An order that bidding did not propose. Its gate will clear like one at which the pool has bid."""

    topic = "execution"
    order: Order

    @property
    def subject(self) -> str:
        return self.order.id


class OrdersRefused(GateEvent):
    topic = "execution"
    refusals: tuple[Refusal, ...]


class GateCleared(GateEvent):
    """All of the pool's orders at the gate have their outcome."""

    topic = "execution"
    fills: tuple[Fill, ...]


class FillsReported(GateEvent):
    """Fills that came before the gate cleared, which `GateCleared` repeats, or after it. Their ids tell them apart."""

    topic = "execution"
    fills: tuple[Fill, ...]

    @property
    def subject(self) -> str:
        return self.fills[0].id


class TradesBooked(Event):
    """The fills, in one delivery day, of trades that were made elsewhere or taken back. They belong to no gate."""

    topic = "execution"
    day: date
    fills: tuple[Fill, ...]

    @property
    def subject(self) -> str:
        return self.fills[0].id

    @property
    def days(self) -> list[date]:
        return [self.day]


class ResultsOverdue(GateEvent):
    """The gate's results are due and not known. It is told once, and `GateCleared` follows whenever they come."""

    topic = "execution"
    orders: tuple[Order, ...]
    """Those that stood when the gate closed."""


class IntradayModelFitted(Event):
    topic = "forecasting"
    model: IntradayModel


class QuarterHourTraded(Event):
    """The quarter hour that begins can no longer be traded, and the one that has ended has had its activations."""

    topic = "execution"
    pool: Pool
    fills: tuple[Fill, ...]
    """All intraday fills and activations since the last such event."""
    booked_days: tuple[date, ...] = ()
    """Those of each `TradesBooked` since then."""


class ChargeMeasured(Event):
    topic = "aggregator"
    pool: Pool
    groups: tuple[Battery, ...]
    """Given only with rolling dispatch."""
    revised: tuple[Offer, ...] = ()
    """For the days that new limits, or trades made elsewhere, have changed in the last quarter hour."""


class LeewayFound(Event):
    """The flexibility that the pool has left to trade."""

    topic = "dispatch"
    pool: Pool
    leeway: Flexibility


class QuotesProposed(Event):
    """The continuous orders that should stand from now on, in place of the earlier automatic ones, and new bids."""

    topic = "bidding"
    pool: Pool
    orders: tuple[Order, ...]
    basis: Snapshot


class SchedulePlanned(Event):
    topic = "dispatch"
    revision: int
    schedule: Schedule
    gates: tuple[str, ...] = ()
    """Those whose fills it holds."""

    @property
    def day(self) -> date:
        return self.schedule.day

    @property
    def subject(self) -> str:
        return f"{self.day}/{self.revision}"


class SetPointIssued(Event):
    topic = "dispatch"
    set_point: SetPoint
    ahead: tuple[SetPoint, ...] = ()
    """For the following quarter hours, as the positions stand. They hold until newer ones come."""
    simulated: bool = True
    """False only if there are fills behind them, and all came from real venues."""


class DeliveryMetered(Event):
    topic = "aggregator"
    meter_value: MeterValue
    commitment: Commitment | None = None
    """What the batteries were asked for."""


class MeterCorrected(Event):
    """Devices have reported again after a gap, fallen silent, or been given late values."""

    topic = "aggregator"
    pool: Pool
    revision: int
    outputs: tuple[CorrectedOutput, ...]
    contributions: tuple[ContributionChange, ...]
    """For days whose `OwnersMetered` has been told."""
    estimated: tuple[Period, ...]
    """All times in which some device's output is still an estimate."""
    batteries: tuple[BatteryChange, ...] = ()
    """`contributions` by battery."""

    @property
    def subject(self) -> str:
        return str(self.revision)


class OwnersMetered(Event):
    """What each owner's batteries gave in a day that has ended. Many owners or batteries take several parts."""

    topic = "aggregator"
    day: date
    replayed: bool
    part: int
    parts: int
    contributions: tuple[Contribution, ...]
    unavailable_mw: tuple[float, ...] = ()
    """For each of `contributions`, the sum of its batteries'."""
    batteries: tuple[BatteryContribution, ...] = ()
    """Their owners may stand in another part."""

    @property
    def subject(self) -> str:
        return f"{self.day}/{self.part}"


class EventDied(Event):
    """A service gave up on an event. No service hears this; it is for the operator's own tools."""

    topic = "dead-letters"
    service: str
    event_id: str
    reason: str
    message: str

    @property
    def subject(self) -> str:
        return f"{self.service}/{self.event_id}/{self.moment.isoformat()}"


class UnreadableEventError(ValueError):
    """No number of tries will make sense of the message."""


class Envelope(BaseModel):
    """An event as it is stored and sent."""

    model_config = ConfigDict(frozen=True)

    id: str
    type: str
    version: int
    pool_id: str
    moment: AwareDatetime
    told_at: AwareDatetime
    trace_id: str
    """The same for all that follows from one gate or one quarter hour of a pool."""
    replayed: bool
    """True if the pool's clock stands at `moment` while the event is handled."""
    payload: dict[str, Any]

    @classmethod
    def around(cls, event: Event, told_at: datetime, *, replayed: bool, cause: "Envelope | None" = None) -> Self:
        if isinstance(event, GateEvent):
            trace_id = f"{event.pool_id}/{event.gate.id}"
        else:
            trace_id = cause.trace_id if cause else f"{event.pool_id}/{format_utc(event.moment)}"
        return cls(
            id=event.id,
            type=type(event).__name__,
            version=event.version,
            pool_id=event.pool_id,
            moment=event.moment,
            told_at=told_at,
            trace_id=trace_id,
            replayed=replayed,
            payload=event.model_dump(mode="json"),
        )

    @property
    def follows_a_gate(self) -> bool:
        """A quarter hour's trace is named for its moment, and so ends in Z."""
        return not self.trace_id.endswith("Z")

    def open(self) -> Event:
        kind = EVENT_TYPES.get(self.type)
        if kind is None or kind.version != self.version:
            raise UnreadableEventError(f"this release cannot read version {self.version} of {self.type}")
        try:
            return kind.model_validate(self.payload)
        except ValueError as error:
            raise UnreadableEventError(f"{self.id} is malformed: {error}") from error
