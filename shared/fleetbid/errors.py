"""Errors that a user can mend, and the checks of input that raise them."""


class InputError(ValueError):
    """The input cannot be used. The message says what is wrong, where, and what to do; commands exit 2."""


class ConflictError(Exception):
    """It cannot be done as things stand. The API answers 409, with `fields` beside the message."""

    def __init__(self, message: str, **fields: object) -> None:
        super().__init__(message)
        self.fields = fields


class StoppedError(RuntimeError):
    """The input is fine, but the work cannot go on until something else is mended; commands exit 1."""


class RefusesUnknownFields:
    """For a dataclass that pydantic reads from a request."""

    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012


def require_within(name: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{name} is {value:g}; it must lie from {least:,g} to {most:,g}")
