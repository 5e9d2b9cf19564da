"""A case that is written in the x, y and z of a flat mesh's file, restated in the two coordinates of its plane."""

import re
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sepfeti.problem.case.case import Case
from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.case.expression import AXES
from sepfeti.problem.errors import InputError
from sepfeti.problem.text import position, shorten

_TABLES = ("physics", "region", "boundary", "quantity")
_NO_FORMULAS = ("name", "group", "region", "unit", "expression", "measurements", "matrices")
_POINTS, _VECTORS = ("point", "box"), ("source", "value", "traction", "force")
_COORDINATE = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])([xyz])(?!\w)""")
_OFF = 1e-3  # the share of a vector, or of the mesh's extent, that may lie out of the plane
_PROJECTED = ". Of a vector of formulas, only the part in the plane counts"
_HINT = 'or set [mesh] coordinates = "plane" and write it in the plane\'s own x and y'


def in_plane(case: Case, origin: np.ndarray, axes: np.ndarray, extent: float) -> tuple[Case, str]:
    """The case for the mesh whose point p is the file's `origin` + p @ `axes` (2, 3), and a note that says so."""
    restater = _Restater(origin, axes, extent)
    named = {letter for key in _TABLES for letter in _letters("", case.table.get(key))}
    # Nobody names a coordinate that is the same everywhere, so such a case means the plane's.
    guess = "plane" if "z" not in named and restater.normal in named else "file"
    if case.table["mesh"].get("coordinates", guess).strip().lower() == "plane":
        return case, f"{restater.words}. The case, the results, plots and exports all use these"
    table = case.table | {key: restater.entry("", case.table[key], key) for key in _TABLES if key in case.table}
    table["mesh"] = table["mesh"] | {"coordinates": "plane"}
    return with_tables(case, table), (
        f"{restater.words}. Results, plots, exports and the case's lists of two numbers use these; its formulas, "
        "components and lists of three use the file's x, y and z" + _PROJECTED * restater.projected
    )


def with_tables(case: Case, table: dict[str, Any]) -> Case:
    """The case with the restated `table`."""
    restated = make_case(table, case.folder, case.name)
    changed = ("physics", "regions", "boundaries", "quantities", "variables", "table")
    return replace(case, **{key: getattr(restated, key) for key in changed})


def _letters(key: str, value: Any) -> Iterator[str]:
    """The coordinates that formulas and components name. A list of three has a z."""
    if key in _NO_FORMULAS:
        return
    if isinstance(value, dict):
        yield from (letter for inner, own in value.items() for letter in _letters(inner, own))
    elif isinstance(value, list):
        yield from "z" * (key in (*_POINTS, *_VECTORS) and len(value) == 3)
        yield from (letter for own in value for letter in _letters(key, own))
    elif key == "component":
        yield from value.strip().lower() if _is_axial(value) else ()
    elif isinstance(value, str):
        yield from filter(None, _COORDINATE.findall(value))


def _is_axial(component: Any) -> bool:
    return bool(re.fullmatch(r"(?i)\s*[xyz]{1,2}\s*", str(component)))


class _Restater:
    def __init__(self, origin: np.ndarray, axes: np.ndarray, extent: float) -> None:
        self._origin, self._axes, self._extent = origin, axes, extent
        self._across, self.projected = np.cross(*axes), False
        # The plane's name for each of the file's axes that it has, with z for its normal.
        frame = np.vstack([axes, np.abs(self._across)])
        self._names = {AXES[theirs]: AXES[ours] for ours, theirs in np.argwhere(frame > 1 - _OFF**2)}
        self.normal = next((theirs for theirs, ours in self._names.items() if ours == "z"), "")

    @property
    def words(self) -> str:
        if self.normal:
            first, second = (own for own in AXES if own != self.normal)
            level = f"{self.normal} = {self._origin[AXES.index(self.normal)]:.6g}"
            where, axes = f"the plane {level}", f"the file's {first} and {second} as x and y"
        else:
            first, second, origin = (position(own.round(12) + 0.0) for own in (*self._axes, self._origin))
            where, axes = "a tilted plane", f"x along {first} and y along {second}, from {origin}"
        return f"the mesh lies in {where}, and is solved in 2D with {axes}"

    def entry(self, key: str, value: Any, place: str) -> Any:
        """The `key` is empty for whole tables."""
        if key in _NO_FORMULAS:
            return value
        if isinstance(value, dict):
            return {inner: self.entry(inner, own, f"{place}, {inner}") for inner, own in value.items()}
        if isinstance(value, list):
            if key in (*_POINTS, *_VECTORS) and len(value) == 3:
                value = self._listed(value, key in _POINTS, place)
            return [self.entry(key, own, place if key else f"{place} {count}") for count, own in enumerate(value, 1)]
        if key == "component":
            return self._component(value, place) if _is_axial(value) else value
        return _COORDINATE.sub(self._coordinate, value) if isinstance(value, str) else value

    def _coordinate(self, found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        axis = AXES.index(found[1])
        factors = [(float(factor), name) for factor, name in zip(self._axes[:, axis], AXES) if factor]
        if len(factors) == 1 and factors[0][0] == 1 and not self._origin[axis]:
            return factors[0][1]
        return f"({' + '.join([repr(float(self._origin[axis])), *(f'{factor!r}*{name}' for factor, name in factors)])})"

    def _component(self, written: str, place: str) -> str:
        ours = "".join(sorted(self._names.get(letter, "?") for letter in written.strip().lower()))
        if "?" in ours or ("z" in ours and ours != "zz"):
            raise InputError(f"{place}: {written!r} is not along the axes of the mesh's plane; choose another, {_HINT}")
        return ours

    def _listed(self, entries: list[Any], is_point: bool, place: str) -> list[Any]:
        if all(isinstance(own, Real) for own in entries):
            vector = np.array(entries, float) - self._origin * is_point
            allowed = _OFF * (self._extent if is_point else np.linalg.norm(vector))
            if abs(vector @ self._across) <= allowed or (self.normal and place.endswith("box")):
                return (self._axes @ vector).tolist()
        elif self.normal and entries[AXES.index(self.normal)] in (0, "0"):
            return [own for own, axis in zip(entries, AXES) if axis != self.normal]
        elif not self.normal:
            if any(isinstance(own, dict) for own in entries):
                raise InputError(f"{place}: on a tilted mesh, give a vector with random entries along the plane's axes")
            self.projected = True  # Whether formulas stay in the plane cannot be told.
            return [" + ".join(f"{a!r}*({own})" for a, own in zip(axis, entries)) for axis in self._axes.tolist()]
        raise InputError(f"{place}: {shorten(entries)} does not lie in the plane of the mesh")
