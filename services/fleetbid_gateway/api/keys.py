"""Routes for keys and the audit log."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, status
from pydantic import BaseModel, Field
from sqlmodel import col, select

from fleetbid.errors import ConflictError
from fleetbid.runtime import web
from fleetbid.runtime.access import Role, allow
from fleetbid.runtime.web import Calling, Page, Paging, Reading, Running, Time, Writing
from fleetbid_gateway.store import MOST_NAME_CHARACTERS, AuditRow, KeyRow, OutcomeRow, create_key, find_key

router = APIRouter(tags=["access"])

_Id = Annotated[str, Field(min_length=1, max_length=200)]


class KeyView(BaseModel):
    id: str
    name: str
    organisation: str
    role: Role
    owner_id: str | None
    pool_id: str | None
    battery_id: str | None
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None


class Me(KeyView):
    now: datetime = Field(description="The platform's clock, by which gates close")


class CreatedKey(KeyView):
    key: str = Field(description="Shown only this once")


class NewKey(BaseModel):
    model_config = web.strict_body({"name": "night desk", "role": "trader", "expires_at": "2035-01-01T00:00:00Z"})

    name: str = Field(min_length=1, max_length=MOST_NAME_CHARACTERS, description="Who holds it, for the audit log")
    role: Role
    owner_id: _Id | None = Field(default=None, description="For an owner")
    pool_id: _Id | None = Field(default=None, description="For a device")
    battery_id: _Id | None = Field(default=None, description="For a device that speaks for one battery only")
    expires_at: Time | None = None


class AuditView(BaseModel):
    number: int
    at: datetime
    key_id: str | None = Field(description="Null for the command line")
    name: str
    role: Role | None
    action: str
    request: str
    body: str | None
    status: int | None = Field(description="Null for the command line, and if the request is running or was cut off")


@router.get("/me")
@allow(*Role, lookup=True)
def show_own_key(caller: Calling, session: Reading, runtime: Running) -> Me:
    return Me(**vars(session.get_one(KeyRow, caller.key_id)), now=runtime.clock())


@router.get("/keys")
@allow(Role.ADMIN)
def list_keys(caller: Calling, paging: Paging, role: Role | None = None) -> Page[KeyView]:
    """The organisation's keys, oldest first."""
    query = web.matching(select(KeyRow).where(KeyRow.organisation == caller.organisation), role=role)
    return paging.page(query.order_by(col(KeyRow.created_at), KeyRow.id), lambda row: KeyView(**vars(row)))


@router.post("/keys", status_code=status.HTTP_201_CREATED)
@allow(Role.ADMIN, secret_reply=True)
def add_key(new: NewKey, caller: Calling, session: Writing, runtime: Running) -> CreatedKey:
    """For the caller's own organisation."""
    if new.pool_id:
        web.require_pool(session, caller, new.pool_id)
    key = create_key(session, runtime.clock(), organisation=caller.organisation, **new.model_dump())
    session.flush()
    row = find_key(session.connection(), key)
    return CreatedKey(key=key, **vars(KeyView.model_validate(row, from_attributes=True)))


@router.delete("/keys/{key_id}")
@allow(Role.ADMIN)
def revoke_key(key_id: str, caller: Calling, session: Writing, runtime: Running) -> KeyView:
    """From the next request on, and for good. Its open streams end within a second."""
    row = session.get(KeyRow, key_id)
    if row is None or row.organisation != caller.organisation:
        raise web.not_found(f"key {key_id}")
    if key_id == caller.key_id:
        raise ConflictError("a key cannot revoke itself; use another admin's key")
    row.revoked_at = row.revoked_at or runtime.clock()
    return KeyView(**vars(row))


@router.get("/audit")
@allow(Role.ADMIN)
def list_audit_log(
    caller: Calling,
    paging: Paging,
    key_id: Annotated[str | None, Query(description="Only what this key did")] = None,
    since: Annotated[Time | None, Query(description="Only from this time")] = None,
) -> Page[AuditView]:
    """Each write that the organisation's keys asked for, refused ones too. Newest first."""
    query = web.matching(select(AuditRow).where(AuditRow.organisation == caller.organisation), key_id=key_id)
    if since:
        query = query.where(col(AuditRow.at) >= since)

    def view(row: AuditRow) -> AuditView:
        outcome = paging.session.get(OutcomeRow, row.number)
        return AuditView.model_validate(vars(row) | {"status": outcome and outcome.status})

    return paging.page(query.order_by(col(AuditRow.number).desc()), view)
