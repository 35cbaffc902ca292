"""Files that are sent to the API: one as the request's body, or several as a form."""

import re
from contextlib import aclosing
from typing import Annotated

from fastapi import Depends, Query, Request
from starlette.formparsers import MultiPartException, MultiPartParser

from fleetbid.errors import InputError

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
"""For `openapi_extra`. The gateway gives such a route the larger limit on its size."""


async def _uploads(
    request: Request, name: Annotated[str, Query(description="Of a file that is sent as the body")] = "upload"
) -> list[tuple[bytes, str]]:
    async with aclosing(request.stream()) as blocks:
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
