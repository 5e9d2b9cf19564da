"""The exception for bad input."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the place; the exit status is 2."""
