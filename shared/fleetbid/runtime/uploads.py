"""Files that are sent to the API: one as the request's body, or several as a form."""

import re
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Annotated

from fastapi import Depends, HTTPException, Query, Request
from starlette.formparsers import MultiPartException, MultiPartParser

from fleetbid.errors import InputError
from fleetbid.tables import limits

_FILE = {"type": "string", "format": "binary"}
UPLOAD_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            "application/octet-stream": {"schema": _FILE},
            "multipart/form-data": {
                "schema": {"type": "object", "properties": {"file": {"type": "array", "items": _FILE}}}
            },
        },
    }
}
"""For `openapi_extra`. FastAPI would read a declared body before it checks the key, and whatever its size."""


def _require_size(size: int) -> None:
    if size > limits.MOST_FILE_BYTES:
        raise HTTPException(413, f"past the limit of {limits.MOST_FILE_BYTES / 1e6:g} MB for an upload")


async def _blocks(request: Request) -> AsyncGenerator[bytes, None]:
    if (declared := request.headers.get("content-length", "")).isdecimal():
        _require_size(int(declared))
    size = 0
    async for block in request.stream():
        _require_size(size := size + len(block))
        yield block


async def _uploads(
    request: Request, name: Annotated[str, Query(description="Of a file that is sent as the body")] = "upload"
) -> list[tuple[bytes, str]]:
    async with aclosing(_blocks(request)) as blocks:
        if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            return [(b"".join([block async for block in blocks]), _printable(name))]
        try:
            form = await MultiPartParser(request.headers, blocks).parse()
        except (MultiPartException, ValueError) as error:
            raise InputError(f"the form cannot be read: {error}") from error
    parts = [part for _, part in form.multi_items() if not isinstance(part, str)]
    files = [(await part.read(), _printable(part.filename or name)) for part in parts]
    await form.close()
    if not files:
        raise InputError("the form holds no file")
    return files


def _printable(name: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", "?", name[:200])


Uploads = Annotated[list[tuple[bytes, str]], Depends(_uploads)]
"""Each file's content and name."""
