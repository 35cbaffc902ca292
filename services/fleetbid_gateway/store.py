"""API keys. Only their hashes are kept, so a key can be shown just once."""

import hashlib
import secrets
from datetime import datetime

from sqlmodel import Field, Session, SQLModel, select

from fleetbid.runtime.columns import Moment


class KeyRow(SQLModel, table=True):
    __tablename__ = "gateway_keys"

    digest: str = Field(primary_key=True)
    created_at: datetime = Field(sa_type=Moment)


def _digest(key: str) -> str:
    """A key has 256 random bits, so a plain hash cannot be searched and needs no salt."""
    return hashlib.sha256(key.encode()).hexdigest()


def create_key(session: Session, now: datetime) -> str:
    key = f"fb_{secrets.token_urlsafe(32)}"
    session.add(KeyRow(digest=_digest(key), created_at=now))
    return key


def has_keys(session: Session) -> bool:
    return session.exec(select(KeyRow).limit(1)).first() is not None


def is_key(session: Session, key: str) -> bool:
    return session.get(KeyRow, _digest(key)) is not None
