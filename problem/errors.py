"""The exception for bad input."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the place; the exit status is 2.

    >>> try:
    ...     sepfeti.make_case({"physics": {"kind": "diffusion"}})
    ... except sepfeti.InputError as error:
    ...     print(error)
    the case needs at least one [[region]]
    """
