"""Errors that a user can mend."""


class InputError(ValueError):
    """The input cannot be used. The message says what is wrong, where, and what to do; commands exit 2."""
