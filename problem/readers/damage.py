"""Turns whatever goes wrong while a user's file is read into one message."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sepfeti.problem.errors import InputError


@contextmanager
def reading(place: str, path: Path, form: str) -> Iterator[None]:
    """`place` opens the message; `form` names the format expected."""
    try:
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError("the file is empty")
        with warnings.catch_warnings():
            # Older NumPy only warns when text that is not a number cuts an array short.
            warnings.filterwarnings("error", "string or file could not be read")
            warnings.simplefilter("ignore", RuntimeWarning)
            yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{place}: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{place}: the sizes that it states do not fit in memory") from None
    except Exception as error:
        # Decompressors, XML, HDF5 and netCDF each have their own exceptions for bytes that make no sense.
        detail = f"{error} is missing" if isinstance(error, KeyError) and len(str(error)) < 40 else str(error)
        raise InputError(f"{place}: it is cut short, damaged or not {form} ({detail[:200]})") from error
