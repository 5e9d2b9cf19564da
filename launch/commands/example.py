"""`sepfeti example`: write a bundled case file."""

import argparse
import difflib
import shlex
from pathlib import Path

from sepfeti.launch import status
from sepfeti.launch.run.paths import try_writing
from sepfeti.problem.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example; without it, they are listed")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="where to write it (default: NAME.toml)")


def run(arguments: argparse.Namespace) -> int:
    from sepfeti.problem.bundled import example_names, example_text

    names = list(example_names())
    if arguments.name is None:
        for name in names:
            print(f"{name:{max(map(len, names))}}  {example_text(name).splitlines()[0].lstrip('# ')}")
        return status.DONE
    name = arguments.name.lower().removesuffix(".toml")
    if name not in names:
        guess = "".join(f" (did you mean {near!r}?)" for near in difflib.get_close_matches(name, names, 1))
        raise InputError(f"there is no example {arguments.name!r}{guess}; the examples are {', '.join(names)}")
    path = arguments.output or Path(f"{name}.toml")
    text = example_text(name).encode()
    try_writing(path)
    if path.exists() and path.read_bytes() != text:
        raise InputError(f"{path} exists and differs from the example; remove it, or choose another file with -o")
    path.write_bytes(text)
    print(f"Wrote {path}. Next: sepfeti run {shlex.quote(str(path))}")
    return status.DONE
