"""Files that are sent inside a JSON body, beside the choices that go with them."""

from base64 import b64decode
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from fleetbid.errors import InputError


class Encoded(BaseModel):
    model_config = ConfigDict(extra="forbid")

    base64: str


InlineFile = Annotated[
    str | Encoded | None, Field(description='The text of a CSV file, or any file as `{"base64": "..."}`')
]


def content_of(file: str | Encoded, name: str) -> bytes:
    if isinstance(file, str):
        if "\n" not in file and "\r" not in file:
            raise InputError(f"{name}: send the file's content, with its header and its rows; no path is read")
        return file.encode()
    try:
        return b64decode("".join(file.base64.split()), validate=True)
    except ValueError:
        raise InputError(f"{name}.base64: it is not Base64") from None
