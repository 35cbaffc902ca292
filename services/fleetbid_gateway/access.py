"""Lets only requests with a key through."""

from typing import Annotated

from fastapi import Depends, HTTPException, status
from fastapi.security import APIKeyHeader, HTTPAuthorizationCredentials, HTTPBearer

from fleetbid.runtime.web import Reading
from fleetbid_gateway.store import is_key


def require_key(
    session: Reading,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
    header: Annotated[str | None, Depends(APIKeyHeader(name="X-API-Key", auto_error=False))],
) -> None:
    key = bearer.credentials if bearer else header
    if not key or not is_key(session, key):
        detail = "the API key is not known" if key else "send an API key as 'Authorization: Bearer KEY'"
        raise HTTPException(status.HTTP_401_UNAUTHORIZED, detail, headers={"WWW-Authenticate": "Bearer"})
