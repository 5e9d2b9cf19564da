"""`sepfeti export`: write a result's fields for ParaView or a spreadsheet."""

import argparse
import sys
import warnings
from pathlib import Path

from sepfeti.launch import status
from sepfeti.launch.run.paths import try_writing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="the .h5 file that `sepfeti run` wrote")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="a name that ends in .vtu, .xdmf or .csv (default: NAME.vtu here, or NAME.csv if there are no points)",
    )
    parser.add_argument(
        "--sobol",
        choices=("region", "source", "input", "none"),
        default="region",
        help="which fields of Sobol' indices to include (default: region)",
    )
    parser.add_argument(
        "--derived",
        action=argparse.BooleanOptionalAction,
        help="include stress and strain, or flux; by default yes, but for .csv, where they go to NAME.cells.csv",
    )


def run(arguments: argparse.Namespace) -> int:
    from sepfeti.solution.data.wording import wording_of
    from sepfeti.solution.export.export import export, files_of
    from sepfeti.solution.export.fields import MARK
    from sepfeti.solution.solution import load

    for file in files_of(arguments.output, bool(arguments.derived)) if arguments.output else ():
        try_writing(file, [arguments.result])
    solution = load(arguments.result)
    path = arguments.output or Path(arguments.result.stem + (".vtu" if solution.points.shape[1] else ".csv"))
    try_writing(path, [arguments.result])
    sobol = None if arguments.sobol == "none" else arguments.sobol
    with warnings.catch_warnings(record=True) as omissions:
        warnings.simplefilter("always", UserWarning)
        files = export(solution, path, sobol, arguments.derived)
    for omission in omissions:
        print(f"sepfeti: warning: {omission.message}", file=sys.stderr)
    if stamp := wording_of(solution.run).stamp:
        print(f"sepfeti: warning: {stamp}; the export is marked with the field {MARK}", file=sys.stderr)
    print(f"Wrote {' and '.join(map(str, files))}")
    return status.DONE
