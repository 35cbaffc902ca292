"""Decides who a request comes from, and whether they may make it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from fastapi import HTTPException, Request, status
from pydantic import Field

from fleetbid.runtime.access import OPERATOR, Caller, Role, organisation_of
from fleetbid.runtime.clock import system_clock
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.settings import FromEnvironment
from fleetbid.runtime.web import not_found
from fleetbid_gateway.rates import Rates
from fleetbid_gateway.routes import Route
from fleetbid_gateway.store import find_key, why_refused


class GatewaySettings(FromEnvironment):
    """The gateway's limits. docs/api.md says what each does."""

    reads_per_minute: int = Field(default=3000, ge=1)
    writes_per_minute: int = Field(default=600, ge=1)
    most_body_bytes: int = Field(default=1_000_000, ge=1000)


@dataclass(frozen=True)
class AccessControl:
    runtime: Runtime
    limits: GatewaySettings
    rates: Rates
    _organisations: dict[str, str] = field(default_factory=dict)
    """By pool. A pool never changes hands."""

    def admit(self, request: Request, route: Route, in_path: Mapping[str, str]) -> tuple[Caller, HTTPException | None]:
        """Raises for a stranger or a flood. A known caller's refusal is returned, so that it can be audited."""
        caller, limits = self._identify(request), self.limits
        # Counted apart, so that no amount of reading uses up the writes.
        limit = ("writes", limits.writes_per_minute) if route.writes else ("reads", limits.reads_per_minute)
        self.rates.take(caller.key_id, *limit, self._real_time())
        try:
            _require_role(caller, route)
            for name, value in (*in_path.items(), *request.query_params.multi_items()):
                self._require_own(caller, name, value)
        except HTTPException as refusal:
            return caller, refusal
        return caller, None

    def _real_time(self) -> datetime:
        """Requests are counted by the real minute, which passes even while a rehearsal's clock stands still."""
        return system_clock() if self.runtime.is_rehearsal else self.runtime.clock()

    def _identify(self, request: Request) -> Caller:
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        key = bearer.strip() if scheme.lower() == "bearer" else request.headers.get("x-api-key")
        with self.runtime.database.engine.connect() as connection:
            row, now = find_key(connection, key) if key else None, self.runtime.clock()
        if row and not why_refused(row, now):
            return Caller(row.id, row.name, row.organisation, Role(row.role), row.owner_id, row.pool_id, row.battery_id)
        address = request.client.host if request.client else "unknown"
        self.rates.take(address, "requests without a valid key", self.limits.writes_per_minute, self._real_time())
        unknown = "the API key is not known" if key else "send an API key as 'Authorization: Bearer KEY'"
        detail = why_refused(row, now) if row else unknown
        raise HTTPException(status.HTTP_401_UNAUTHORIZED, detail, {"WWW-Authenticate": "Bearer"})

    def _require_own(self, caller: Caller, name: str, value: str) -> None:
        if "\0" in value:
            raise HTTPException(status.HTTP_422_UNPROCESSABLE_CONTENT, f"{name}: text cannot hold a NUL character")
        if name == "pool_id" and value and not self._has_pool(caller, value):
            raise not_found(f"pool {value}")
        if name == "owner_id" and caller.owner_id not in (None, value):
            raise not_found(f"owner {value}")
        if name == "battery_id" and caller.battery_id not in (None, value):
            raise not_found(f"battery {value}")

    def _has_pool(self, caller: Caller, pool_id: str) -> bool:
        if pool_id not in self._organisations:
            with self.runtime.database.reading() as session:
                if organisation := organisation_of(session, pool_id):
                    self._organisations[pool_id] = organisation
        return caller.pool_id in (None, pool_id) and self._organisations.get(pool_id) == caller.organisation


def _require_role(caller: Caller, route: Route) -> None:
    if caller.role not in route.admission.roles:
        roles = " or ".join(sorted(route.admission.roles)) or "that nobody has"
        raise HTTPException(status.HTTP_403_FORBIDDEN, f"this needs the role {roles}; the key's is {caller.role}")
    if route.admission.operator_only and caller.organisation != OPERATOR:
        raise HTTPException(status.HTTP_403_FORBIDDEN, "only the platform's operator may do this")
