"""Routes for the register: batteries, owners, contracts and moves."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field, create_model
from sqlmodel import Session, col, select

from fleetbid.ageing import Chemistry
from fleetbid.assets import (
    NO_TERMS,
    NUMBERS,
    RESERVES,
    Battery,
    ControlArea,
    SitePart,
    Terms,
    either_way_efficiency,
    with_site_part,
    without_site_part,
)
from fleetbid.contracts import MOST_NAME_CHARACTERS, Contract, require_name
from fleetbid.errors import InputError
from fleetbid.markets.products import Market
from fleetbid.pools import MOST_MARGIN
from fleetbid.restrictions import NO_RESTRICTIONS, RESTRICTED_NUMBERS, Restrictions, outage_of
from fleetbid.runtime.access import STAFF, TRADERS, Caller, Role, allow
from fleetbid.runtime.uploads import UPLOAD_BODY, Uploads
from fleetbid.runtime.web import Calling, Day, Page, Paging, Reading, Running, Time, Writing, not_found, strict_body
from fleetbid.tables import ReadOptions
from fleetbid.time import DAY, Period, delivery_day
from fleetbid_aggregator.actions.availability import announce
from fleetbid_aggregator.actions.register import Outcome, Register
from fleetbid_aggregator.core.entries import Entry, Problems, markets_by_pool
from fleetbid_aggregator.core.fleet_file import read_entries
from fleetbid_aggregator.core.proposals import Proposal, propose_pools
from fleetbid_aggregator.store.register import (
    BatteryRow,
    ContractRow,
    OwnerRow,
    earlier_editions,
    find_batteries,
    stays_after,
)

router = APIRouter(tags=["register"])

_MOST_IN_A_BODY = 10_000
Name = Annotated[str, Field(min_length=1, max_length=MOST_NAME_CHARACTERS)]
Names = Annotated[list[Name], Field(min_length=1, max_length=_MOST_IN_A_BODY)]
_Amount = Annotated[float, Field(ge=0, le=1e6)]
_Size = Annotated[float, Field(ge=1e-6, le=1e6)]
_FirstDay = Annotated[Day | None, Field(description="By default, the first that is not promised yet")]


class Outage(BaseModel):
    model_config = strict_body({"start": "2026-06-01T08:00:00Z", "end": "2026-06-01T12:00:00Z"})

    start: Time
    end: Time

    def period(self) -> Period:
        if self.end <= self.start:
            raise InputError("an outage must end after it starts")
        return Period(self.start, self.end)


class BatteryData(BaseModel):
    """As in the fleet file, but `energy_mwh` is the capacity of today."""

    model_config = ConfigDict(extra="forbid")

    id: Name
    power_mw: _Size
    energy_mwh: _Size
    charge_efficiency: _Size = Battery.charge_efficiency
    discharge_efficiency: _Size = Battery.discharge_efficiency
    wear_eur_mwh: _Amount = Battery.wear_eur_mwh
    soc: _Amount = Battery.soc
    soc_min: _Amount = Battery.soc_min
    soc_max: _Amount = Battery.soc_max
    cycles_per_day: _Size | None = None
    self_discharge_per_day: _Amount = Battery.self_discharge_per_day
    health: _Size = Battery.health
    chemistry: Chemistry | None = None
    owner: Name | None = None
    control_area: ControlArea | None = None
    prequalified: list[Market] = Field(default=list(RESERVES), max_length=len(Market))
    kept_share: _Amount = 0
    failure_rate: _Amount = 0
    outages: list[Outage] = Field(default=[], max_length=1000)
    site: SitePart | None = Field(default=None, description="What its site keeps. The register then shows the rest.")
    round_trip_efficiency: _Size | None = Field(default=None, description="In place of the two efficiencies")
    charge_power_mw: _Amount | None = None
    discharge_power_mw: _Amount | None = None
    import_limit_mw: _Amount | None = None
    export_limit_mw: _Amount | None = None
    connection: Name | None = None
    ramp_pct_per_min: _Size | None = None
    reserve_share: _Amount | None = None
    freeze_hours: _Amount | None = None
    standby_kw: _Amount | None = None
    cycles_per_year: _Size | None = None
    throughput_mwh_per_year: _Size | None = None

    def battery(self) -> Battery:
        reserves, outages = tuple(m for m in Market if m in self.prequalified), (one.period() for one in self.outages)
        terms = Terms(
            self.owner, None, self.control_area, reserves, self.kept_share, self.failure_rate, tuple(outages), self.site
        )
        numbers = {name: getattr(self, name) for name in NUMBERS}
        if self.round_trip_efficiency is not None:
            if self.model_fields_set & {"charge_efficiency", "discharge_efficiency"}:
                raise InputError("give either round_trip_efficiency or the charge and discharge efficiencies")
            numbers |= either_way_efficiency(self.round_trip_efficiency)
        own = Restrictions(**{name: getattr(self, name) for name in (*RESTRICTED_NUMBERS, "connection")})
        restrictions = None if own == NO_RESTRICTIONS else own
        return without_site_part(
            Battery(self.id, **numbers, chemistry=self.chemistry, terms=terms, restrictions=restrictions)
        )


class _Dated(BaseModel):
    model_config = strict_body({"power_mw": 6, "energy_mwh": 14})

    first_day: _FirstDay = None


def _optional(name: str) -> Any:
    field = BatteryData.model_fields[name]
    kind: Any = field.rebuild_annotation()
    return (kind if field.is_required() else kind | None), Field(default=None, description=field.description)


BatteryChange = create_model(
    "BatteryChange",
    __base__=_Dated,
    __doc__="The fields of `BatteryData` that are to change. Null gives a field its default, and `outages` are added.",
    **{name: _optional(name) for name in BatteryData.model_fields if name not in ("id", "soc")},
)


def _changed(given: dict[str, Any], battery: Battery) -> Battery:
    whole, terms = with_site_part(battery), battery.terms or NO_TERMS
    if "soc_min" not in given and battery.soc_min == terms.kept_share > (given.get("kept_share", 1) or 0):
        raise InputError(f"kept_share has raised soc_min to {battery.soc_min:g}; to lower it, give soc_min too")
    flat = vars(whole) | vars(terms) | vars(battery.restrictions or NO_RESTRICTIONS) | {"outages": None}
    if given.get("round_trip_efficiency"):
        flat |= {"charge_efficiency": None, "discharge_efficiency": None}
    values = {name: value for name, value in (flat | given).items() if value is not None}
    return BatteryData.model_construct(
        **{name: values[name] for name in values.keys() & BatteryData.model_fields}
    ).battery()


class NewBatteries(BaseModel):
    model_config = strict_body(
        {"batteries": [{"id": "home-1", "power_mw": 0.01, "energy_mwh": 0.02, "owner": "meier"}]}
    )

    batteries: list[BatteryData] = Field(min_length=1, max_length=_MOST_IN_A_BODY)
    pool_id: Name | None = None
    first_day: _FirstDay = None


class Stay(BaseModel):
    pool_id: str
    first_day: date
    last_day: date | None


class EarlierData(BaseModel):
    last_day: date
    battery: Battery


class BatteryView(BaseModel):
    battery: Battery = Field(description="Its newest data, which hold once all of `earlier` have ended")
    pools: list[Stay] = Field(description="From today on")
    earlier: list[EarlierData] = Field(description="Its data before each change, the oldest first")


class ChangedBattery(BatteryView):
    first_day: date = Field(description="From which the change holds")


class Move(BaseModel):
    model_config = strict_body({"batteries": ["home-1"], "pool_id": None})

    batteries: Names
    pool_id: Name | None = Field(description="Null takes them out of any pool")
    first_day: _FirstDay = None


class Agreement(BaseModel):
    model_config = strict_body({"contract": {"kind": "share", "owner_share": "0.8"}})

    contract: Contract
    first_day: Day | None = Field(default=None, description="By default, tomorrow")


class OwnerView(BaseModel):
    id: str
    contracts: list[Agreement]


class Imported(BaseModel):
    outcome: Outcome
    warnings: list[str]


@router.post("/fleet-imports", status_code=201, openapi_extra=UPLOAD_BODY)
@allow(*TRADERS)
def import_fleet(
    files: Uploads,
    caller: Calling,
    runtime: Running,
    first_day: Annotated[Day | None, Query(description="Of the moves, the new data and the new contracts")] = None,
    read_as: Annotated[list[str] | None, Query(description="Settles a doubt about a file")] = None,
) -> Imported:
    """Fleet files, all or nothing. The error lists every bad row. A pool that they name must exist."""
    problems, options = Problems(), ReadOptions.parse(read_as or ())
    read = [read_entries(content, name, options, problems) for content, name in files]
    entries = [entry for own, _ in read for entry in own]
    with runtime.database.transaction() as session:
        register = Register(session, caller.organisation, runtime.clock(), problems)
        register.set_markets(runtime, markets_by_pool(entries, problems))
        outcome = register.enter(entries, first_day)
    return Imported(outcome=outcome, warnings=[warning for _, own in read for warning in own])


@router.post("/batteries", status_code=201)
@allow(*TRADERS)
def add_batteries(body: NewBatteries, caller: Calling, session: Writing, runtime: Running) -> Outcome:
    """All or nothing. One that is registered takes these data from `first_day`, and its `outages` are added."""
    register, entries = Register(session, caller.organisation, runtime.clock()), []
    for index, data in enumerate(body.batteries):
        try:
            entries.append(Entry(f"batteries[{index}]", data.battery(), body.pool_id))
        except InputError as error:
            register.problems.add(f"batteries[{index}]", error)
    return register.enter(entries, body.first_day)


@router.get("/batteries")
@allow(*STAFF, Role.OWNER)
def list_batteries(
    caller: Calling, paging: Paging, runtime: Running, owner_id: Annotated[str | None, Query()] = None
) -> Page[BatteryView]:
    """An owner sees only their own."""
    query = select(BatteryRow.id).where(BatteryRow.register_name == caller.organisation).order_by(BatteryRow.id)
    page = paging.page(query.filter_by(owner=owner) if (owner := caller.owner_id or owner_id) else query, str)
    items = _views(paging.session, caller, page.items, delivery_day(runtime.clock()))
    return Page(items=items, next_offset=page.next_offset)


@router.get("/batteries/{battery_id}")
@allow(*STAFF, Role.OWNER)
def show_battery(battery_id: str, caller: Calling, session: Reading, runtime: Running) -> BatteryView:
    """With its terms and its pools."""
    return _battery_view(battery_id, caller, session, runtime)


@router.patch("/batteries/{battery_id}")
@allow(*TRADERS)
def change_battery(
    battery_id: str,
    body: BatteryChange,  # type: ignore[valid-type]
    caller: Calling,
    session: Writing,
    runtime: Running,
) -> ChangedBattery:
    """The past keeps its values. Its charge, wear, failure record and meter counter carry on."""
    _battery_view(battery_id, caller, session, runtime)
    dated: _Dated = body
    change = partial(_changed, {name: getattr(dated, name) for name in dated.model_fields_set})
    day = Register(session, caller.organisation, runtime.clock()).change(battery_id, change, dated.first_day)
    return ChangedBattery(**vars(_battery_view(battery_id, caller, session, runtime)), first_day=day)


def _battery_view(battery_id: str, caller: Calling, session: Session, runtime: Running) -> BatteryView:
    for view in _views(session, caller, [battery_id], delivery_day(runtime.clock())):
        if caller.owner_id in (None, (view.battery.terms or NO_TERMS).owner):
            return view
    raise not_found(f"battery {battery_id}")


@router.post("/batteries/{battery_id}/outages", status_code=201)
@allow(*TRADERS)
def announce_outage(battery_id: str, body: Outage, caller: Calling, session: Writing, runtime: Running) -> BatteryView:
    """A limit of 0 MW both ways, as `POST /v1/availability` sets it."""
    _battery_view(battery_id, caller, session, runtime)
    announce(session, caller.organisation, [("the outage", outage_of(battery_id, body.period()))], runtime.clock())
    return _battery_view(battery_id, caller, session, runtime)


@router.post("/moves", status_code=201)
@allow(*TRADERS)
def move_batteries(body: Move, caller: Calling, session: Writing, runtime: Running) -> Outcome:
    """A day that one of the pools has already offered is refused."""
    return Register(session, caller.organisation, runtime.clock()).move(body.batteries, body.pool_id, body.first_day)


@router.get("/owners")
@allow(*STAFF, Role.OWNER)
def list_owners(caller: Calling, paging: Paging) -> Page[OwnerView]:
    """With their contracts. An owner sees only themselves."""
    query = select(OwnerRow.id).where(OwnerRow.register_name == caller.organisation).order_by(OwnerRow.id)
    page = paging.page(query.where(OwnerRow.id == caller.owner_id) if caller.owner_id else query, str)
    agreed: dict[str, list[Agreement]] = {name: [] for name in page.items}
    own = select(ContractRow).where(
        ContractRow.register_name == caller.organisation, col(ContractRow.owner).in_(agreed)
    )
    for row in paging.session.exec(own.order_by(col(ContractRow.first_day))):
        agreed[row.owner].append(Agreement(contract=row.contract, first_day=row.first_day))
    return Page(items=[OwnerView(id=name, contracts=own) for name, own in agreed.items()], next_offset=page.next_offset)


@router.put("/owners/{owner_id}/contract")
@allow(*TRADERS)
def agree_contract(owner_id: str, body: Agreement, caller: Calling, session: Writing, runtime: Running) -> Agreement:
    """Adds the owner if they are new. It replaces any contract that would have begun on that day or later."""
    require_name("owner_id", owner_id)
    register = Register(session, caller.organisation, runtime.clock())
    first_day = register.agree({owner_id: body.contract}, body.first_day)
    register.problems.refuse()
    return Agreement(contract=body.contract, first_day=first_day)


@router.get("/pool-proposals")
@allow(*STAFF)
def propose(
    caller: Calling,
    paging: Paging,
    runtime: Running,
    market: Annotated[list[Market] | None, Query(description="By default day-ahead, FCR and aFRR")] = None,
    margin: Annotated[float, Query(ge=0, le=MOST_MARGIN)] = 0,
) -> Page[Proposal]:
    """Pools for all registered batteries, with the MW that the lot sizes leave unsold. Nothing is stored."""
    batteries = [battery for _, battery in find_batteries(paging.session, caller.organisation).values()]
    markets = [one for one in Market if one in (market or (Market.DAY_AHEAD, Market.FCR, Market.AFRR))]
    return paging.part_of(propose_pools(batteries, markets, delivery_day(runtime.clock()) + DAY, runtime.rules, margin))


def _views(session: Session, caller: Caller, ids: Sequence[str], today: date) -> list[BatteryView]:
    found = find_batteries(session, caller.organisation, ids)
    stays: dict[int, list[Stay]] = defaultdict(list)
    for row in stays_after(session, (number for number, _ in found.values()), today):
        last_day = None if row.end_day == date.max else row.end_day - DAY
        stays[row.battery].append(Stay(pool_id=row.pool_id, first_day=row.first_day, last_day=last_day))
    earlier = {
        number: [EarlierData(last_day=end_day - DAY, battery=battery) for end_day, battery in own]
        for number, own in earlier_editions(session, (number for number, _ in found.values())).items()
    }
    return [
        BatteryView(battery=battery, pools=stays[number], earlier=earlier.get(number, []))
        for number, battery in (found[name] for name in ids if name in found)
    ]
