"""The two updates against dense algebra on an independent assembly."""

import itertools

import numpy as np
import pytest
from scipy import linalg
from support import strip
from support.core import Core

import sepfeti
from sepfeti.coordinator.separated.sweeps import Sweeps
from sepfeti.interface.roles import FactorsRole, SpatialRole


def saddle_point(solution):
    """The paper's system for the solution's own stochastic factors: U on all nodes, interface forces, and energy."""
    assembly, (xi, weights) = strip.Assembly(solution), strip.quadrature(8)
    terms, rank = solution.factors(xi).prod(axis=1), solution.rank
    gram = terms.T @ (weights[:, None] * terms)
    nodes = [np.setdiff1d(assembly.cells[assembly.square == k], np.flatnonzero(assembly.fixed)) for k in range(4)]
    blocks = [
        sum(
            w * np.kron(assembly.stiffness(k, x)[np.ix_(own, own)], np.outer(t, t))
            for x, w, t in zip(xi, weights, terms)
        )
        for k, own in enumerate(nodes)
    ]
    load = np.concatenate([np.kron(assembly.loads[k][own], weights @ terms) for k, own in enumerate(nodes)])
    copies = np.concatenate(nodes)
    ties = [pair for node in set(copies) for pair in itertools.pairwise(np.flatnonzero(copies == node))]
    identity = np.eye(len(copies))
    gluing = np.kron([identity[a] - identity[b] for a, b in ties], gram)
    stiffness = linalg.block_diag(*blocks)
    system = np.block([[stiffness, gluing.T], [gluing, np.zeros((len(gluing),) * 2)]])
    unknowns, multipliers = np.split(np.linalg.solve(system, np.pad(load, (0, len(gluing)))), [len(load)])
    field, forces = np.zeros((assembly.size, rank)), np.zeros((assembly.size, rank))
    field[copies] = unknowns.reshape(-1, rank)
    forces[nodes[0]] = -(gluing.T @ multipliers).reshape(-1, rank)[: len(nodes[0])] @ np.linalg.inv(gram)
    return field @ terms.T, forces, unknowns @ (stiffness @ unknowns / 2 - load), xi


@pytest.mark.parametrize(
    ("operator", "preconditioner"), [("block", "dirichlet"), ("block", "lumped"), ("block", "none"), ("mean", "lumped")]
)
def test_the_deterministic_update_solves_the_saddle_point_system(operator, preconditioner):
    settings = {"local_operator": operator, "preconditioner": preconditioner, "pcpg_tolerance": 1e-10}
    solution = sepfeti.solve(strip.case(rank=4, degree=2, tolerance=1e-3 if operator == "block" else 1e-8, **settings))
    fields, forces, energy, xi = saddle_point(solution)
    assert solution.rank == 4
    # "mean" solves the system within the local bases, which are no more accurate than a rank of 4 warrants.
    assert strip.relative(solution.evaluate(xi)[..., 0], fields.T) < (1e-7 if operator == "block" else 1e-5)
    assert solution.energy == pytest.approx(energy, rel=1e-9)
    first = solution.subdomains[0]
    assert strip.relative(first.forces, forces[first.piece.nodes[first.boundary]]) < 1e-4


@pytest.mark.parametrize(("operator", "value", "parts"), [("mean", 0, 1), ("mean", "1 + y", 2), ("block", 1, 1)])
def test_the_energy_never_rises(monkeypatch, operator, value, parts):
    energies = []

    def recorded(update):
        def run(self, *arguments, **options):
            result = update(self, *arguments, **options)
            energies.append(self.energy)
            return result

        return run

    for name in ("deterministic_update", "block_update", "stochastic_update"):
        monkeypatch.setattr(Sweeps, name, recorded(getattr(Sweeps, name)))
    sepfeti.solve(strip.case(value=value, parts=parts, local_operator=operator, tolerance=3e-4))
    assert len(energies) > 6
    assert energies[-1] < energies[0] - 1e-3
    assert np.diff(energies).max() < 1e-10


def bar(unit=1.0):
    """Sixteen segments in series: u(x) is a sum of x independent lognormal compliances."""
    coefficient = {"kind": "lognormal", "log_mean": np.log(unit), "log_std": 0.5}
    solution = sepfeti.solve(
        sepfeti.make_case(
            {
                "mesh": {"cells_per_unit": 1},
                "physics": {"kind": "diffusion"},
                "region": [{"name": "bar", "box": [[0, 0], [16, 1]], "tiles": [16, 1], "coefficient": coefficient}],
                "boundary": [{"where": "x == 0", "value": 0}, {"where": "x == 16", "flux": 1}],
                "solver": {"method": "separated"},
            }
        )
    )
    x = solution.points[:, 0]
    assert solution.converged
    assert strip.relative(solution.mean() * unit, x * np.exp(0.125)) < 1e-3
    assert strip.relative(solution.std() * unit, np.sqrt(x * np.exp(0.25) * np.expm1(0.25))) < 1e-3


@pytest.fixture
def precisions(monkeypatch):
    """Those of the weights, in the order in which they were formed."""
    seen, weights = [], Sweeps.weights
    monkeypatch.setattr(Sweeps, "weights", lambda self, *given: seen.extend(given) or weights(self, *given))
    return seen


@pytest.mark.parametrize(("unit", "single"), [(1.0, True), pytest.param(1e-40, False, marks=pytest.mark.slow)])
def test_many_regions_meet_the_tolerance_in_single_precision_where_their_units_allow(precisions, unit, single):
    bar(unit)
    assert (np.float32 in precisions) == single


def test_single_precision_is_given_up_once_it_misses_the_energy(precisions):
    core = Core().sweep()
    core.sweeps.stochastic_update(core.sweeps.deterministic_update(rough=True))
    assert core.sweeps.energy == pytest.approx(core.dense.energy(core.fields()), rel=1e-7)
    core.sweeps.deterministic_update((1e-30, 1e-30), rough=True)
    core.sweeps.deterministic_update(rough=True)  # what is left to gain is now below the rounding
    core.sweeps.deterministic_update(rough=True)
    assert precisions[-4:] == [np.float32, np.float32, np.float32, np.float64]


def best_spatial(core):
    """The spatial factors of least energy in the local bases, for the present stochastic ones."""
    dense, span, terms = core.dense, core.span(), core.factors().prod(axis=0)
    weighted = dense.weights[:, None] * terms
    matrix = np.einsum("qij,qk,ql->ikjl", span.T @ dense.matrices @ span, weighted, terms, optimize=True)
    load = span.T @ (dense.loads - dense.matrices @ core.lift()).T @ weighted
    spatial = span @ np.linalg.solve(matrix.reshape(load.size, -1), load.ravel()).reshape(load.shape)
    spatial[:, 0] += core.lift()
    return spatial


@pytest.mark.parametrize("parts", [1, 2])
def test_a_closing_update_finds_the_galerkin_solution_in_the_bases(parts):
    core = Core(parts=parts).sweep()
    wanted = best_spatial(core)
    assert strip.relative(core.spatial(), wanted) > 1e-3
    core.sweeps.deterministic_update((1e-20, 1e-20))
    assert strip.relative(core.spatial(), wanted) < 1e-8


def test_both_updates_lower_the_true_energy_and_report_it():
    core = Core().sweep(sweeps=0)
    sweeps, energies = core.sweeps, [core.dense.energy(core.fields())]
    for relaxed in (False, True, True):
        systems = sweeps.deterministic_update(relaxed=relaxed)
        energies.append(core.dense.energy(core.fields()))
        assert sweeps.energy == pytest.approx(energies[-1], abs=1e-9)
        sweeps.stochastic_update(systems)
        energies.append(core.dense.energy(core.fields()))
        assert sweeps.energy == pytest.approx(energies[-1], abs=1e-9)
    assert np.diff(energies).max() < -1e-6


def test_a_dependent_term_is_merged_without_changing_the_solution():
    core = Core().sweep()
    sweeps, before = core.sweeps, core.fields()
    sweeps.spatial.tell(SpatialRole.combine_terms, np.eye(4)[:, [0, 1, 2, 3, 2]] * [1, 1, 0.3, 1, 0.7])
    sweeps.copies.tell(FactorsRole.keep_terms, np.array([0, 1, 2, 3, 2]))
    sweeps.use(5)
    assert sweeps.rank == 4
    assert strip.relative(core.fields(), before) < 1e-10


def test_a_new_term_that_is_nearly_an_old_one_is_turned_away():
    core = Core().sweep()
    sweeps, before = core.sweeps, core.fields()
    for factors in sweeps.factors.fetch():
        factors.use(np.column_stack([factors.coefficients, factors.coefficients[:, 2] + 1e-3, [0, 0, 1]]))
    sweeps.admit(6)
    assert [own[:, 4:].tolist() for own in core.coefficients()] == [[[0], [0], [1]]] * 4
    assert strip.relative(core.fields(), before) < 1e-14
