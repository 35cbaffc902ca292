"""What is recorded around each write: its line in the audit log, and its reply for a repeat."""

import hashlib
import re
from dataclasses import dataclass
from datetime import timedelta

from fastapi import HTTPException, Request, Response, status
from sqlmodel import Session, col, delete

from fleetbid.errors import ConflictError, InputError
from fleetbid.runtime.access import Caller
from fleetbid.runtime.database import lock
from fleetbid.runtime.service import Runtime
from fleetbid_gateway.routes import Route
from fleetbid_gateway.store import AuditRow, OutcomeRow, ReplyRow

REPLIES_ARE_KEPT = timedelta(hours=24)
IDEMPOTENCY_KEY_PATTERN = r"^[!-~]{1,200}$"
_MOST_AUDITED_CHARACTERS = 4000


@dataclass
class Write:
    runtime: Runtime
    caller: Caller
    route: Route
    request: Request
    body: bytes
    _audit_number: int | None = None

    @property
    def _idempotency_key(self) -> str | None:
        return self.request.headers.get("idempotency-key")

    @property
    def _line(self) -> str:
        scope = self.request.scope
        query = scope["query_string"].decode(errors="replace")
        return f"{scope['method']} {scope['path']}{'?' if query else ''}{query}"

    @property
    def is_recorded(self) -> bool:
        return self.route.admission.audited or self._idempotency_key is not None

    def refuse(self, refusal: HTTPException) -> None:
        with self.runtime.database.transaction() as session:
            session.add(OutcomeRow(number=self._audit(session), status=refusal.status_code))

    def begin(self) -> Response | None:
        """Returns the first reply if the request is a repeat."""
        with self.runtime.database.transaction() as session:
            if self._idempotency_key is not None and (first := self._claim(session, self._idempotency_key)):
                return first
            if self.route.admission.audited:
                self._audit_number = self._audit(session)
        return None

    def end(self, code: int, content_type: str | None, reply: bytes) -> None:
        with self.runtime.database.transaction() as session:
            if self._audit_number is not None:
                session.add(OutcomeRow(number=self._audit_number, status=code))
            if self._idempotency_key is not None:
                row = session.get_one(ReplyRow, (self.caller.key_id, self._idempotency_key))
                is_secret = self.route.admission.secret_reply and code < status.HTTP_400_BAD_REQUEST
                row.status, row.content_type, row.body = code, content_type, None if is_secret else reply

    def _audit(self, session: Session) -> int:
        body = self.body.decode(errors="replace") if not self.route.takes_files else ""
        if self.body and (not body or len(body) > _MOST_AUDITED_CHARACTERS):
            summary = f"[{len(self.body):,} bytes, SHA-256 {hashlib.sha256(self.body).hexdigest()}]"
            body = f"{body[:_MOST_AUDITED_CHARACTERS]} {summary}".strip()
        row = AuditRow(
            at=self.runtime.clock(),
            organisation=self.caller.organisation,
            key_id=self.caller.key_id,
            name=self.caller.name,
            role=self.caller.role,
            action=self.route.action,
            request=self._line[:_MOST_AUDITED_CHARACTERS].replace("\0", "?"),
            body=body.replace("\0", "?") or None,
        )
        session.add(row)
        session.flush()
        return row.number or 0

    def _fingerprint(self) -> str:
        """A client draws a new boundary each time that it sends a form."""
        boundary = re.search(r'boundary="?([^";]+)', self.request.headers.get("content-type", ""))
        body = self.body.replace(boundary[1].encode(), b"") if boundary else self.body
        return hashlib.sha256(f"{self._line}\n".encode() + body).hexdigest()

    def _claim(self, session: Session, key: str) -> Response | None:
        if not re.fullmatch(IDEMPOTENCY_KEY_PATTERN, key):
            raise InputError("Idempotency-Key: write 1 to 200 ASCII characters without spaces")
        now, fingerprint, key_id = self.runtime.clock(), self._fingerprint(), self.caller.key_id
        lock(session, f"idempotency {key_id}")
        old = delete(ReplyRow).where(col(ReplyRow.key_id) == key_id, col(ReplyRow.created_at) < now - REPLIES_ARE_KEPT)
        session.connection().execute(old)
        if (row := session.get(ReplyRow, (key_id, key))) is None:
            session.add(ReplyRow(key_id=key_id, idempotency_key=key, fingerprint=fingerprint, created_at=now))
            return None
        if row.fingerprint != fingerprint:
            raise InputError("Idempotency-Key: it was used for another request")
        if row.status is None:
            detail = "the first request with this Idempotency-Key is still running, or was cut off; look at its effect"
            raise ConflictError(detail)
        if row.body is None:
            raise ConflictError("this was done; its reply held a secret and was not kept")
        return Response(row.body, row.status, {"Idempotent-Replayed": "true"}, row.content_type)
