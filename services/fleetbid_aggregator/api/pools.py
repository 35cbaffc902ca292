"""Routes for pools and their health."""

from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field
from sqlmodel import Session, select

from fleetbid.assets import ControlArea
from fleetbid.errors import InputError
from fleetbid.forecasts import ForecastChoice, ForecastModel, Plant
from fleetbid.markets.products import Market
from fleetbid.pools import DEFAULT_SPREAD_EUR_MWH, DEFAULT_STRATEGY, MOST_MARGIN, Pool
from fleetbid.runtime.access import STAFF, TRADERS, allow
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.stored_series import stored_view
from fleetbid.runtime.web import Calling, Page, Paging, Reading, Running, StrategyCheck, Writing, strict_body
from fleetbid.series.catalogue import SIMULATED
from fleetbid.sites.site import MOST_MW
from fleetbid.time import END_OF_TIME, Period, day_period, quarter_hour_at
from fleetbid_aggregator.actions import pools
from fleetbid_aggregator.actions.register import Register, live_pool, warnings_about
from fleetbid_aggregator.api.register import Names
from fleetbid_aggregator.core.fade import Health, health_of
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.reliability import Reliability
from fleetbid_aggregator.core.telemetry import STATES, Rows, State, judge
from fleetbid_aggregator.devices.latest import latest_of
from fleetbid_aggregator.devices.rounds import DeviceSettings
from fleetbid_aggregator.store.pools import PoolRow, load_fleet, load_groupings

router = APIRouter(tags=["pools"])


class PoolView(BaseModel):
    id: str
    markets: tuple[Market, ...]
    first_day: date
    last_day: date | None
    replayed: bool
    simulated_prices: bool
    capacity_only: bool
    strategy: str
    forecast: ForecastModel
    fee_eur_mwh: Decimal
    spread_eur_mwh: Decimal
    backing: bool
    backing_mw: float
    margin: float
    terms_from: date = Field(
        description="The first delivery day for which these markets, `capacity_only`, backing and margin hold"
    )
    ended: bool = Field(description="It bids no more, and delivers until `last_day`")
    devices: bool
    control_area: ControlArea | None
    batteries: int
    power_mw: float
    energy_mwh: float
    stored_mwh: float
    measured_at: datetime
    health: Health


class AddedPool(PoolView):
    warnings: list[str]


class _Choices(BaseModel):
    """As the options of `fleetbid pools add`."""

    backing: bool = True
    backing_mw: float = Field(default=0, ge=0, le=MOST_MW, description="Backing that is bought from outside")
    margin: float = Field(default=0, ge=0, le=MOST_MARGIN, description="The least failure rate that is assumed")
    capacity_only: bool = False
    strategy: str = Field(default=DEFAULT_STRATEGY, max_length=100, description="A name from /v1/strategies")
    forecast: ForecastModel = ForecastModel.ENSEMBLE
    plants: list[Plant] = Field(default=[], max_length=1000, description="For the forecast `merit-order`")
    fcr_demand_mw: float = Field(default=0, ge=0, le=100_000, description="The FCR that those plants must hold")
    fee_eur_mwh: Decimal = Field(default=Decimal(0), ge=0, le=1000, decimal_places=4, description="The exchange's")
    spread_eur_mwh: Decimal = Field(default=DEFAULT_SPREAD_EUR_MWH, ge=0, le=100, decimal_places=4)

    def given(self) -> dict[str, Any]:
        """As fields of a `Pool`."""
        values = self.model_dump(exclude_unset=True, exclude={"id", "batteries", "forecast", "plants", "fcr_demand_mw"})
        if "markets" in values:
            values["markets"] = tuple(market for market in Market if market in values["markets"])
        if (self.plants or self.fcr_demand_mw) and self.forecast is not ForecastModel.MERIT_ORDER:
            raise InputError("plants and fcr_demand_mw count only beside the forecast merit-order")
        if "forecast" in self.model_fields_set:
            values["forecasting"] = ForecastChoice(self.forecast, tuple(self.plants), self.fcr_demand_mw)
        return values


class NewPool(_Choices):
    model_config = strict_body({"id": "north", "markets": ["day-ahead"], "batteries": ["home-1"]})

    id: str
    markets: list[Market] = Field(min_length=1, max_length=len(Market))
    batteries: Names
    devices: bool = Field(
        default=False, description="Real batteries that send telemetry. If not, the batteries are simulated."
    )


def _without_defaults(schema: dict[str, Any]) -> None:
    """A client that filled them in would undo earlier choices."""
    for field in schema["properties"].values():
        field.pop("default", None)
    schema["examples"] = [{"fee_eur_mwh": "0.05"}]


class PoolChange(_Choices):
    """A field that is left out stays as it is."""

    model_config = ConfigDict(extra="forbid", json_schema_extra=_without_defaults)

    markets: list[Market] = Field(default=[], min_length=1, max_length=len(Market))


class PoolHealth(BaseModel):
    measured_at: datetime
    batteries: int
    working: int
    silent: int
    not_following: int
    in_outage: int
    power_mw: float
    working_power_mw: float
    stored_mwh: float
    margin: float = Field(description="The share of the power that the latest offer holds back")


class MemberView(BaseModel):
    id: str
    owner: str | None
    state: State
    power_mw: float
    energy_mwh: float
    soc: float = Field(description="When the last quarter hour ended")
    failure_rate: float


@router.get("/pools")
@allow(*STAFF)
def list_pools(caller: Calling, paging: Paging) -> Page[PoolView]:
    """Power and energy are the batteries' sums, which is more than an unlike pool can commit to."""
    query = select(PoolRow).where(caller.sees(PoolRow.pool_id)).order_by(PoolRow.pool_id)
    return paging.page(query, lambda row: _view(paging.session, row))


@router.post("/pools", status_code=201)
@allow(*TRADERS)
def add_pool(
    body: NewPool, caller: Calling, session: Writing, runtime: Running, require_strategy: StrategyCheck
) -> AddedPool:
    """Trades registered batteries from the next gate on. One that is in another pool moves as soon as it is free."""
    require_strategy(body.strategy)
    pool = live_pool(body.id, now=(now := runtime.clock()), rules=runtime.rules, **body.given())
    Register(session, caller.organisation, now).move(body.batteries, pool.id, None, pool)
    return AddedPool(**vars(_view(session, session.get_one(PoolRow, pool.id))), warnings=warnings_about(pool))


@router.get("/pools/{pool_id}")
@allow(*STAFF)
def show_pool(pool_id: str, session: Reading) -> PoolView:
    """Its settings, size and charge."""
    return _view(session, session.get_one(PoolRow, pool_id))


@router.patch("/pools/{pool_id}")
@allow(*TRADERS)
def change_pool(
    pool_id: str, body: PoolChange, session: Writing, runtime: Running, require_strategy: StrategyCheck
) -> PoolView:
    """The strategy, forecast, fee and spread hold from now on, and the rest from `terms_from`."""
    require_strategy(body.strategy)
    return _view(session, pools.change_pool(session, runtime, pool_id, body.given()))


@router.delete("/pools/{pool_id}")
@allow(*TRADERS)
def end_pool(pool_id: str, session: Writing, runtime: Running) -> PoolView:
    """It bids no more, delivers what it owes until `last_day`, and keeps its books. Then its batteries are free."""
    return _view(session, pools.end_pool(session, runtime, pool_id))


@router.get("/pools/{pool_id}/health")
@allow(*STAFF)
def show_pool_health(pool_id: str, session: Reading, runtime: Running) -> PoolHealth:
    """How many of its batteries can be counted on now."""
    row = session.get_one(PoolRow, pool_id)
    fleet = load_fleet(session, row)
    members, states = fleet.members(row.day_in_hand()), _states(runtime, row, fleet)
    counts, margin = np.bincount(states[members], minlength=len(STATES)).tolist(), 0.0
    if groupings := load_groupings(session, row, row.day_in_hand()):
        grouping = groupings[max(groupings)]
        if grouping.margin is not None:
            margin = float(np.average(grouping.margin, weights=grouping.power_mw(fleet)))
    return PoolHealth(
        measured_at=row.measured_at,
        batteries=sum(counts),
        **dict(zip(("working", "silent", "not_following", "in_outage"), counts, strict=True)),
        power_mw=round(float(fleet.power_mw @ members), 6),
        working_power_mw=round(float(fleet.power_mw @ (members & (states == 0))), 6),
        stored_mwh=round(float(row.stored_mwh @ members), 6),
        margin=round(margin, 4),
    )


@router.get("/pools/{pool_id}/batteries")
@allow(*STAFF)
def list_members(
    pool_id: str, paging: Paging, runtime: Running, state: Annotated[State | None, Query()] = None
) -> Page[MemberView]:
    """With `state`, it names those that were dropped."""
    row = paging.session.get_one(PoolRow, pool_id)
    fleet = load_fleet(paging.session, row)
    states, rates = _states(runtime, row, fleet), (row.reliability() or Reliability.none(fleet)).failure_rates(fleet)
    wanted = fleet.members(row.day_in_hand()) & (states == STATES.index(state) if state else True)
    page = paging.part_of(np.flatnonzero(wanted).tolist())
    items = [
        MemberView(
            id=fleet.roster.ids[place],
            owner=fleet.roster.owners[place] or None,
            state=STATES[states[place]],
            power_mw=fleet.power_mw[place],
            energy_mwh=fleet.energy_mwh[place],
            soc=round(min(row.stored_mwh[place] / fleet.energy_mwh[place], 1), 4),
            failure_rate=round(rates[place], 6),
        )
        for place in page.items
    ]
    return Page(items=items, next_offset=page.next_offset)


def _states(runtime: Runtime, row: PoolRow, fleet: Fleet) -> Rows:
    """Each battery's index in `STATES`."""
    if row.devices:
        store, limit = latest_of(runtime), DeviceSettings.load().silence_seconds
        latest, issued = store.readings(fleet.roster.numbers), store.last_round(row.pool_id, 0, len(fleet))
        return judge(fleet, latest, issued, runtime.clock(), limit)["state"]
    silent = (row.reliability() or Reliability.none(fleet)).absent * STATES.index(State.SILENT)
    return np.where(fleet.in_outage(quarter_hour_at(row.measured_at)), STATES.index(State.OUTAGE), silent)


def _view(session: Session, row: PoolRow) -> PoolView:
    fleet = load_fleet(session, row)
    members = fleet.members(row.day_in_hand())
    pool = replace(row.pool, simulated_prices=row.pool.simulated_prices or _meets_simulated_prices(session, row.pool))
    return PoolView(
        **{name: value for name, value in vars(pool).items() if name in PoolView.model_fields},
        forecast=pool.forecasting.model,
        terms_from=pool.terms_from,
        control_area=row.control_area,
        batteries=int(members.sum()),
        power_mw=round(float(fleet.power_mw @ members), 6),
        energy_mwh=round(float(fleet.energy_mwh @ members), 6),
        stored_mwh=round(float(row.stored_mwh @ members), 6),
        measured_at=row.measured_at,
        health=health_of(fleet, row.use()),
    )


def _meets_simulated_prices(session: Session, pool: Pool) -> bool:
    """They may be imported after the pool was added."""
    days = Period(pool.starts_at, day_period(pool.last_day).end if pool.last_day else END_OF_TIME)
    return bool(len(stored_view(session, END_OF_TIME).read(SIMULATED, days)))
