"""Decides who a request comes from, and whether they may make it."""

from collections.abc import Mapping
from dataclasses import dataclass

from fastapi import HTTPException, Request, status
from sqlmodel import Session

from fleetbid.runtime.access import OPERATOR, Caller
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.web import not_found, require_pool
from fleetbid_gateway.rates import Rates
from fleetbid_gateway.routes import Route
from fleetbid_gateway.settings import GatewaySettings
from fleetbid_gateway.store import find_key


@dataclass(frozen=True)
class Doorkeeper:
    runtime: Runtime
    limits: GatewaySettings
    rates: Rates

    def admit(self, request: Request, route: Route, in_path: Mapping[str, str]) -> tuple[Caller, HTTPException | None]:
        """Raises for a stranger or a flood. A known caller's refusal is returned, so that it can be audited."""
        with self.runtime.database.reading() as session:
            caller = self._identify(session, request)
            # Counted apart, so that no amount of reading uses up the writes.
            limit = (
                ("writes", self.limits.writes_per_minute) if route.writes else ("reads", self.limits.reads_per_minute)
            )
            self.rates.take(caller.key_id, *limit, self.runtime.clock())
            try:
                _require_role(caller, route)
                for name, value in (*in_path.items(), *request.query_params.multi_items()):
                    _require_own(session, caller, name, value)
            except HTTPException as refusal:
                return caller, refusal
        return caller, None

    def _identify(self, session: Session, request: Request) -> Caller:
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        key = bearer.strip() if scheme.lower() == "bearer" else request.headers.get("x-api-key")
        row, now = find_key(session, key) if key else None, self.runtime.clock()
        if row and not row.refusal(now):
            return row.caller()
        address = request.client.host if request.client else "unknown"
        self.rates.take(address, "requests without a valid key", self.limits.writes_per_minute, now)
        unknown = "the API key is not known" if key else "send an API key as 'Authorization: Bearer KEY'"
        detail = row.refusal(now) if row else unknown
        raise HTTPException(status.HTTP_401_UNAUTHORIZED, detail, {"WWW-Authenticate": "Bearer"})


def _require_role(caller: Caller, route: Route) -> None:
    if caller.role not in route.admission.roles:
        roles = " or ".join(sorted(route.admission.roles)) or "that nobody has"
        raise HTTPException(status.HTTP_403_FORBIDDEN, f"this needs the role {roles}; the key's is {caller.role}")
    if route.admission.operator_only and caller.organisation != OPERATOR:
        raise HTTPException(status.HTTP_403_FORBIDDEN, "only the platform's operator may do this")


def _require_own(session: Session, caller: Caller, name: str, value: str) -> None:
    if "\0" in value:
        raise HTTPException(status.HTTP_422_UNPROCESSABLE_CONTENT, f"{name}: text cannot hold a NUL character")
    if name == "pool_id" and value:
        require_pool(session, caller, value)
    if name == "owner_id" and caller.owner_id not in (None, value):
        raise not_found(f"owner {value}")
    if name == "battery_id" and caller.battery_id not in (None, value):
        raise not_found(f"battery {value}")
