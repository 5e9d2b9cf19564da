"""A region's random model: its inputs, its fields, and the terms into which its stiffness and load are expanded."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sepfeti.problem.case import Case, RandomField, Value
from sepfeti.problem.errors import InputError
from sepfeti.problem.expression import Expression
from sepfeti.problem.piece import Piece
from sepfeti.subdomain import geometry
from sepfeti.subdomain.field_setup import refuse_non_positive, set_up
from sepfeti.subdomain.grid_function import GridFunction
from sepfeti.subdomain.material import AXES
from sepfeti.subdomain.random_field import Field
from sepfeti.subdomain.terms import Terms

COEFFICIENT = "coefficient"


@dataclass(frozen=True)
class Role:
    """What a value does in a region: it is the coefficient, or one component of the source or of a boundary load."""

    label: str  # "coefficient", "source.y", "boundary2.traction.x"
    value: Value
    boundary: int | None = None
    component: int = 0


def roles(case: Case, region: int) -> Iterator[Role]:
    """The region's coefficient and every load that could act on it, in the order of their inputs."""

    def components(label: str, values: tuple[Value, ...], boundary: int | None) -> Iterator[Role]:
        for component, value in enumerate(values):
            yield Role(f"{label}.{AXES[component]}" if len(values) > 1 else label, value, boundary, component)

    yield Role(COEFFICIENT, case.regions[region].coefficient)
    yield from components("source", case.regions[region].source, None)
    for number, boundary in enumerate(case.boundaries):
        if boundary.kind == "convection":
            yield Role(f"boundary{number + 1}.ambient", boundary.values[1], number)
        elif boundary.kind != "value":
            yield from components(f"boundary{number + 1}.{boundary.kind}", boundary.values, number)


@dataclass(frozen=True, eq=False)
class RegionModel:
    """All that the subdomains of one region must agree on. `fields` is by role label, and empty for given matrices."""

    name: str
    input_names: tuple[str, ...]
    stiffness_terms: Terms
    load_terms: Terms
    notes: tuple[str, ...] = ()
    fields: dict[str, Field] = field(default_factory=dict)

    @property
    def families(self) -> tuple[str, ...]:
        return self.stiffness_terms.families

    @classmethod
    def given(cls, name: str, stiffness_terms: Terms, load_terms: Terms) -> "RegionModel":
        """The model of a region that comes as matrices."""
        names = tuple(f"xi[{number + 1}]" for number in range(len(stiffness_terms.families)))
        return cls(name, names, stiffness_terms, load_terms)

    def coefficient(self, points: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The exact coefficient (q, n) at points (q, dim) for the region's inputs (n, d)."""
        return self._coefficient.at(points).evaluate(xi[:, : self._coefficient.inputs])

    def coefficient_moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficient's mean and standard deviation at points (q, dim)."""
        values = self._coefficient.at(points)
        return values.mean, values.std

    @property
    def _coefficient(self) -> Field:
        if COEFFICIENT not in self.fields:
            raise InputError(f"region {self.name!r} was given as matrices, so its coefficient is not known")
        return self.fields[COEFFICIENT]

    def load_columns(self, label: str) -> slice:
        """Where one load's terms stand among `load_terms`."""
        loads = {key: load for key, load in self.fields.items() if key != COEFFICIENT}
        order = sorted(loads, key=lambda key: loads[key].is_lognormal)  # polynomials come before exponentials
        start = sum(len(loads[key].basis) for key in order[: order.index(label)])
        return slice(start, start + len(loads[label].basis))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """What `from_arrays` needs besides the case. "description" is JSON in UTF-8."""
        description = {
            "families": self.families,
            "input_names": self.input_names,
            "notes": self.notes,
            "fields": [[label, item.size, item.captured] for label, item in self.fields.items()],
        }
        arrays = {"description": np.frombuffer(json.dumps(description).encode(), np.uint8)}
        for name, terms in (("stiffness", self.stiffness_terms), ("load", self.load_terms)):
            arrays |= {f"{name}_indices": terms.indices, f"{name}_anchors": terms.anchors}
        for label, item in self.fields.items():
            if item.inputs:
                arrays[f"{label}_terms"] = item.basis
            if item.expansion is not None:
                arrays |= {f"{label}_box": item.expansion.box, f"{label}_modes": item.expansion.values}
        return arrays

    @classmethod
    def from_arrays(cls, case: Case, region: int, arrays: dict[str, np.ndarray]) -> "RegionModel":
        description = json.loads(arrays["description"].tobytes())
        values = {role.label: role.value for role in roles(case, region)}
        fields = {}
        for label, size, captured in description["fields"]:
            modes = arrays.get(f"{label}_modes")
            expansion = None if modes is None else GridFunction(arrays[f"{label}_box"], modes)
            basis = arrays.get(f"{label}_terms", np.zeros((0, 0)))
            fields[label] = Field(values[label], size, basis, expansion, captured)
        families, names, notes = (tuple(description[key]) for key in ("families", "input_names", "notes"))
        stiffness, load = (
            Terms(families, arrays[f"{k}_indices"], arrays[f"{k}_anchors"]) for k in ("stiffness", "load")
        )
        return cls(case.regions[region].name, names, stiffness, load, notes, fields)


def support(whole: Piece, boundary: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The quadrature points, weights and bounding box (2, dim) of a region's cells, or of its facets on a boundary."""
    if boundary is None:
        points, weights = geometry.measure(geometry.cell_batches(whole))
        nodes = whole.points
    else:
        points, weights = geometry.measure(geometry.facet_batches(whole, boundary))
        nodes = whole.points[np.concatenate([facets.ravel() for facets in whole.facets[boundary].values()])]
    box = np.array([(min(a.min(), b.min()), max(a.max(), b.max())) for a, b in zip(nodes.T, points.T)]).T
    return points, weights, box


def model_region(case: Case, region: int, whole: Piece) -> RegionModel:
    """Work out the fields of a region from all of its cells. A coefficient that can reach zero is refused."""
    name = case.regions[region].name
    supports: dict[int | None, tuple[np.ndarray, np.ndarray, np.ndarray]] = {None: support(whole, None)}
    fields: dict[str, Field] = {}
    notes: list[str] = []
    for role in roles(case, region):
        if role.boundary is not None and not any(map(len, whole.facets.get(role.boundary, {}).values())):
            continue
        if isinstance(role.value, Expression):
            fields[role.label] = Field(role.value, whole.size, np.zeros((0, 0)))
            continue
        if role.boundary not in supports:
            supports[role.boundary] = support(whole, role.boundary)
        is_load = role.label != COEFFICIENT
        fields[role.label], found = set_up(
            role.value, *supports[role.boundary], whole.size, case.solver.tolerance, is_load
        )
        notes += [f"{role.value.place}: {note}" for note in found]
    if not isinstance(case.regions[region].coefficient, RandomField):
        points = supports[None][0]
        refuse_non_positive(fields[COEFFICIENT].at(points), points, f"region {name!r}: coefficient")

    names = tuple(f"{label}[{number + 1}]" for label, item in fields.items() for number in range(item.inputs))
    stiffness_terms, load_terms = _terms(fields, of_loads=False), _terms(fields, of_loads=True)
    return RegionModel(name, names, stiffness_terms, load_terms, tuple(notes), fields)


def _terms(fields: dict[str, Field], of_loads: bool) -> Terms:
    """The coefficient's terms or the loads', as functions of all the region's inputs."""
    families = tuple(
        "normal" if item.is_lognormal else "uniform" for item in fields.values() for _ in range(item.inputs)
    )
    indices, anchors, first = [np.zeros((0, len(families)))], [np.zeros((0, len(families)))], 0
    for label, item in fields.items():
        if (label != COEFFICIENT) == of_loads:
            rows = np.zeros((len(item.basis), len(families)))
            rows[:, first : first + item.inputs] = item.basis
            (anchors if item.is_lognormal else indices).append(rows)
        first += item.inputs
    return Terms(families, np.vstack(indices).astype(int), np.vstack(anchors))
