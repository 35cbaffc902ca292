"""Errors that a user can mend."""


class InputError(ValueError):
    """The input cannot be used. The message says what is wrong, where, and what to do; commands exit 2."""


class StoppedError(RuntimeError):
    """The input is fine, but the work cannot go on until something else is mended; commands exit 1."""
