"""Who is calling, whose each pool is, and which roles a route admits. The gateway enforces it."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache, partial, wraps
from inspect import iscoroutinefunction
from typing import Any

from anyio import to_thread
from sqlalchemy import ColumnElement
from sqlmodel import Field, Session, SQLModel, col, select
from sqlmodel.sql.expression import SelectOfScalar

OPERATOR = "operator"
"""The organisation that runs the platform. It alone changes what all share, such as the market data."""

Endpoint = Callable[..., Any]


class Role(StrEnum):
    ADMIN = "admin"
    TRADER = "trader"
    VIEWER = "viewer"
    OWNER = "owner"
    DEVICE = "device"


TRADERS = (Role.ADMIN, Role.TRADER)
STAFF = (*TRADERS, Role.VIEWER)


class PoolOrganisationRow(SQLModel, table=True):
    __tablename__ = "runtime_pool_organisations"

    pool_id: str = Field(primary_key=True)
    organisation: str = Field(index=True)


def assign_pool(session: Session, pool_id: str, organisation: str) -> None:
    session.add(PoolOrganisationRow(pool_id=pool_id, organisation=organisation))


def organisation_of(session: Session, pool_id: str) -> str | None:
    row = session.get(PoolOrganisationRow, pool_id)
    return row.organisation if row else None


@lru_cache(maxsize=4096)
def pools_beside(pool_id: str) -> SelectOfScalar[str]:
    """A query for the ids of its organisation's other pools."""
    own = select(PoolOrganisationRow.organisation).filter_by(pool_id=pool_id).correlate(None).scalar_subquery()
    others = PoolOrganisationRow.organisation == own, PoolOrganisationRow.pool_id != pool_id
    return select(PoolOrganisationRow.pool_id).where(*others)


@lru_cache(maxsize=4096)
def _among_own_pools(column: Any, organisation: str, only: str | None) -> ColumnElement[bool]:
    """Cached, because building a query takes longer than running it."""
    own = select(PoolOrganisationRow.pool_id).where(PoolOrganisationRow.organisation == organisation)
    return col(column).in_(own.where(PoolOrganisationRow.pool_id == only) if only else own)


@dataclass(frozen=True)
class Caller:
    key_id: str
    name: str
    """The key's, which says who holds it."""
    organisation: str
    role: Role
    owner_id: str | None = None
    """Set for an owner, and for no other role."""
    pool_id: str | None = None
    """Set for a device, and for no other role."""
    battery_id: str | None = None
    """A device without one stands for its whole pool."""

    def sees(self, pool_id_column: Any) -> ColumnElement[bool]:
        """A condition that keeps a query to the pools of the caller's organisation."""
        return _among_own_pools(col(pool_id_column), self.organisation, self.pool_id)

    def has_pool(self, session: Session, pool_id: str) -> bool:
        return self.pool_id in (None, pool_id) and organisation_of(session, pool_id) == self.organisation


@dataclass(frozen=True)
class Admission:
    roles: frozenset[Role] = frozenset()
    operator_only: bool = False
    audited: bool = True
    secret_reply: bool = False
    lookup: bool = False


WITHOUT_A_THREAD = ContextVar("without_a_thread", default=False)
"""The gateway sets it for a request that will neither wait nor take long."""


def allow(
    *roles: Role, operator_only: bool = False, audited: bool = True, secret_reply: bool = False, lookup: bool = False
) -> Callable[[Endpoint], Endpoint]:
    """Goes under the router's decorator. A route without it admits nobody.

    A write that is not `audited` is one that machines send all day. A `secret_reply` is not kept for a repeat.
    A `lookup` read only looks up a row, or a page of them.
    """

    def mark(endpoint: Endpoint) -> Endpoint:
        endpoint = endpoint if iscoroutinefunction(endpoint) else _in_a_thread(endpoint)
        vars(endpoint)["admission"] = Admission(frozenset(roles), operator_only, audited, secret_reply, lookup)
        return endpoint

    return mark


def _in_a_thread(endpoint: Endpoint) -> Endpoint:
    """FastAPI would change threads twice: to run the route, and again to check its reply."""

    @wraps(endpoint)
    async def run(**arguments: Any) -> Any:
        if WITHOUT_A_THREAD.get():
            return endpoint(**arguments)
        return await to_thread.run_sync(partial(endpoint, **arguments))

    return run


def admission_of(endpoint: Endpoint) -> Admission:
    return getattr(endpoint, "admission", Admission())
