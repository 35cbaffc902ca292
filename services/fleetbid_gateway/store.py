"""API keys, the audit log and the replies that are kept for repeats. Of a key only its hash is kept."""

import hashlib
import re
import secrets
from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, Connection, Index, LargeBinary, Row, String, Text, bindparam
from sqlmodel import Field, Session, SQLModel, select

from fleetbid.errors import InputError
from fleetbid.runtime.access import OPERATOR, Role
from fleetbid.runtime.columns import SERIAL, Moment

MOST_NAME_CHARACTERS = 100
ORGANISATION_PATTERN = r"^[a-z0-9][a-z0-9-]{0,63}$"


class KeyRow(SQLModel, table=True):
    __tablename__ = "gateway_keys"

    id: str = Field(primary_key=True)
    digest: str = Field(unique=True)
    name: str
    organisation: str = Field(index=True)
    role: Role = Field(sa_type=String)
    owner_id: str | None
    pool_id: str | None
    battery_id: str | None
    created_at: datetime = Field(sa_type=Moment)
    expires_at: datetime | None = Field(sa_type=Moment)
    revoked_at: datetime | None = Field(default=None, sa_type=Moment)


def why_refused(key: KeyRow | Row[Any], now: datetime) -> str | None:
    if key.revoked_at:
        return "the API key was revoked"
    return "the API key has expired" if key.expires_at and key.expires_at <= now else None


class AuditRow(SQLModel, table=True):
    """Written before the request is carried out, so that nothing is done without a record."""

    __tablename__ = "gateway_audit"
    __table_args__ = (Index(None, "organisation", "number"),)

    number: int | None = Field(default=None, primary_key=True, sa_type=SERIAL)
    at: datetime = Field(sa_type=Moment)
    organisation: str
    key_id: str | None = None
    name: str
    role: Role | None = Field(default=None, sa_type=String)
    action: str
    request: str = Field(sa_type=Text)
    body: str | None = Field(default=None, sa_type=Text)


class OutcomeRow(SQLModel, table=True):
    __tablename__ = "gateway_audit_outcomes"

    number: int = Field(primary_key=True, sa_type=BigInteger, sa_column_kwargs={"autoincrement": False})
    status: int


class ReplyRow(SQLModel, table=True):
    __tablename__ = "gateway_replies"

    key_id: str = Field(primary_key=True)
    idempotency_key: str = Field(primary_key=True)
    fingerprint: str
    created_at: datetime = Field(sa_type=Moment, index=True)
    status: int | None = None
    """None while the request runs, and for good if its process died."""
    content_type: str | None = None
    body: bytes | None = Field(default=None, sa_type=LargeBinary)


def _digest(key: str) -> str:
    """A key has 256 random bits, so a plain hash cannot be searched and needs no salt."""
    return hashlib.sha256(key.encode()).hexdigest()


def create_key(
    session: Session,
    now: datetime,
    name: str = "admin",
    organisation: str = OPERATOR,
    role: Role = Role.ADMIN,
    *,
    owner_id: str | None = None,
    pool_id: str | None = None,
    battery_id: str | None = None,
    expires_at: datetime | None = None,
) -> str:
    require_organisation_name(organisation)
    if not name.strip() or len(name) > MOST_NAME_CHARACTERS or not name.isprintable():
        raise InputError(f"name: write 1 to {MOST_NAME_CHARACTERS} printable characters")
    if bool(owner_id) != (role == Role.OWNER):
        raise InputError("owner_id: an owner's key needs it, and no other key takes it")
    if bool(pool_id) != (role == Role.DEVICE):
        raise InputError("pool_id: a device's key needs it, and no other key takes it")
    if battery_id and role != Role.DEVICE:
        raise InputError("battery_id: only a device's key takes it")
    if expires_at and expires_at <= now:
        raise InputError("expires_at: it lies in the past")
    key = f"fb_{secrets.token_urlsafe(32)}"
    session.add(
        KeyRow(
            id=secrets.token_hex(6),
            digest=_digest(key),
            name=name,
            organisation=organisation,
            role=role,
            owner_id=owner_id or None,
            pool_id=pool_id or None,
            battery_id=battery_id or None,
            created_at=now,
            expires_at=expires_at,
        )
    )
    return key


def require_organisation_name(name: str) -> None:
    if not re.fullmatch(ORGANISATION_PATTERN, name):
        raise InputError(f"{name!r} cannot name an organisation; use up to 64 small letters, digits and hyphens")


def has_keys(session: Session, organisation: str = OPERATOR) -> bool:
    """An organisation exists from its first key on."""
    return session.exec(select(KeyRow.id).where(KeyRow.organisation == organisation).limit(1)).first() is not None


_KEYS = SQLModel.metadata.tables["gateway_keys"]
_BY_DIGEST = _KEYS.select().where(_KEYS.c.digest == bindparam("digest"))


def find_key(connection: Connection, key: str) -> Row[Any] | None:
    """The columns of a `KeyRow`. Every request asks this, so it goes without the ORM."""
    return connection.execute(_BY_DIGEST, {"digest": _digest(key)}).first()


def audit_command(session: Session, now: datetime, organisation: str, action: str, request: str) -> None:
    """For what the operator does on the command line, where no key is used."""
    session.add(AuditRow(at=now, organisation=organisation, name="command line", action=action, request=request))


class OwnJobRow(SQLModel, table=True):
    """Only a job that has one of these can be seen or cancelled through the API."""

    __tablename__ = "gateway_jobs"

    job_id: str = Field(primary_key=True)
    organisation: str = Field(index=True)
    choices: str = Field(sa_type=Text)


class JobFileRow(SQLModel, table=True):
    __tablename__ = "gateway_job_files"

    folder: str = Field(primary_key=True)
    """Named in the job's result."""
    name: str = Field(primary_key=True)
    packed: bytes = Field(sa_type=LargeBinary)
