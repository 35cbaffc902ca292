"""Routes for the platform's clock, which a rehearsal can move."""

from datetime import datetime
from typing import Protocol

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from fleetbid.errors import ConflictError, InputError
from fleetbid.runtime.access import TRADERS, Role, allow
from fleetbid.runtime.web import Running, Time, strict_body
from fleetbid.time import DAY, format_utc, to_utc

router = APIRouter(tags=["operations"])

_MOST_DAYS = 366


class Rehearsing(Protocol):
    speed: float

    def move_to(self, moment: datetime) -> None: ...


class ClockView(BaseModel):
    now: datetime
    rehearsal: bool
    speed: float = Field(description="The seconds that pass in each real one. At 0 the clock stands still.")


class NewTime(BaseModel):
    model_config = strict_body({"now": "2026-06-01T12:00:00+02:00"})

    now: Time


@router.get("/clock")
@allow(*Role, lookup=True)
def read_clock(request: Request, runtime: Running) -> ClockView:
    """The time by which gates close."""
    return _view(request.app.state.rehearsal, runtime.clock())


@router.put("/clock")
@allow(*TRADERS, operator_only=True)
def move_clock(new: NewTime, request: Request, runtime: Running) -> ClockView:
    """Moves a rehearsal forward through every step between, and answers when all pools have caught up."""
    rehearsal: Rehearsing | None = request.app.state.rehearsal
    if rehearsal is None:
        raise ConflictError("the platform is live; only `serve --clock` has a clock to move")
    if new.now < (now := runtime.clock()):
        raise ConflictError(f"the clock shows {format_utc(now)}, and cannot go back")
    if new.now > now + _MOST_DAYS * DAY:
        raise InputError(f"now: one request moves the clock by at most {_MOST_DAYS} days")
    rehearsal.move_to(to_utc(new.now))
    return _view(rehearsal, runtime.clock())


def _view(rehearsal: Rehearsing | None, now: datetime) -> ClockView:
    return ClockView(now=now, rehearsal=rehearsal is not None, speed=rehearsal.speed if rehearsal else 1)
