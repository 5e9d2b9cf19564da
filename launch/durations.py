"""Lengths of time as people and SLURM write them."""

import argparse
import math
import re

UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


def seconds(text: str, bare: str = "s") -> float:
    """Read 90s, 30m, 1.5h, 2d, MM:SS, HH:MM:SS or D-HH[:MM[:SS]]. A number alone has the unit `bare`."""
    words = text.strip().lower()
    if match := re.fullmatch(rf"({NUMBER}) ?(s|m|min|h|d)?", words):
        total = float(match[1]) * UNITS[match[2] or bare]
    elif match := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", words) or re.fullmatch(
        r"()(?:(\d+):)?(\d+):(\d+)", words
    ):
        total = sum(float(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1)))
    else:
        total = math.inf
    if not math.isfinite(total):
        raise argparse.ArgumentTypeError(f"{text!r} is not a length of time; write 90s, 30m, 1.5h or HH:MM:SS")
    return total


def slurm_time(length: float) -> str:
    """Seconds as D-HH:MM:SS, without the days if there are none."""
    minutes, second = divmod(math.ceil(length), 60)
    hours, minute = divmod(minutes, 60)
    days, hour = divmod(hours, 24)
    return f"{f'{days}-' if days else ''}{hour:02}:{minute:02}:{second:02}"
