"""The interface work that the subdomains share, against dense matrices."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import linalg

from sepfeti.coordinator.feti import Feti
from sepfeti.interface.gluing import Gluing
from sepfeti.interface.messages import Border, ModeShare
from sepfeti.interface.processes import Processes
from sepfeti.interface.remote import NUMBER, Remote, each
from sepfeti.interface.shared.draws import DealtSystems
from sepfeti.interface.shared.modes import ModeSpace
from sepfeti.interface.shared.neighbours import Neighbours
from sepfeti.interface.shared.shares import Sharing
from sepfeti.interface.shared.tree import LANES, Hierarchy
from sepfeti.interface.team import Team


def placed(values):
    team = Team(Processes(), values.__getitem__, lambda error: error)
    team.owners = [0] * len(values)
    return Remote(team, range(len(values)))


def sightings(rng, subdomains, unknowns):
    """Each unknown is seen by up to four subdomains. Some subdomains see none."""
    seen = np.zeros((subdomains, unknowns), bool)
    seen[rng.integers(subdomains, size=(4, unknowns)), np.arange(unknowns)] = True
    return [rng.permutation(np.flatnonzero(own)) for own in seen]


def definite(rng, size):
    root = rng.standard_normal((size, size))
    return root @ root.T + np.eye(size)


def dense_solution(numbers, matrices, forces):
    size = 1 + np.concatenate(numbers).max()
    matrix, load = np.zeros((size, size)), np.zeros((size, forces[0].shape[1]))
    for own, block, force in zip(numbers, matrices, forces):
        matrix[np.ix_(own, own)] += block
        load[own] += force
    return np.linalg.solve(matrix, load)[np.concatenate(numbers)]


@settings(max_examples=6)
@given(st.integers(1, 90), st.integers(1, 60), st.sampled_from([1, 50, 131]), st.integers(0, 99))
@example(70, 60, 50, 0)
@example(17, 30, 131, 1)
def test_the_tree_solves_the_sum_of_the_subdomains_matrices(subdomains, unknowns, columns, seed):
    rng = np.random.default_rng(seed)
    numbers = sightings(rng, subdomains, unknowns)
    matrices, forces = zip(*((definite(rng, len(own)), rng.standard_normal((len(own), columns))) for own in numbers))
    stiffnesses = placed(matrices)
    modes, wanted = ModeSpace.of(numbers, stiffnesses), dense_solution(numbers, matrices, forces)
    for precision, digits in ((np.float64, 1e-11), (np.float32, 1e-4)):
        found = np.concatenate(modes.solve(stiffnesses.place(each(own.astype(precision) for own in forces))).fetch())
        assert found.dtype == precision
        assert np.abs(found - wanted).max() < digits


def test_a_grid_is_grouped_in_squares_and_a_star_in_few_levels():
    cells = np.array(list(itertools.product(range(8), repeat=2)))
    apart = np.abs(cells[:, None] - cells)
    sizes = np.where(apart.max(axis=2) > 1, 0, np.where(apart.sum(axis=2) == 1, 20, 1))
    tree = Hierarchy(placed(cells), [np.array([np.flatnonzero(own), own[own > 0]]) for own in sizes])
    assert np.array_equal(cells[[own.parents[0] for own in tree.routes[0].fetch()]], cells // 2 * 2)
    assert list(map(len, tree.routes)) == [64, 16, 4 * LANES, LANES]
    star = [np.array([range(64), [9] * 64]), *(np.array([[0, leaf], [9, 9]]) for leaf in range(1, 64))]
    assert list(map(len, Hierarchy(placed(cells), star).routes)) == [64, 16, 4 * LANES, LANES]


def test_dealt_out_draws_each_get_their_own_solve():
    rng, draws = np.random.default_rng(0), 70
    numbers = sightings(rng, 13, 20)
    matrices = [np.dstack([definite(rng, len(own)) for _ in range(draws)]) for own in numbers]
    forces = [rng.standard_normal((len(own), draws)) for own in numbers]
    shares = placed(list(map(ModeShare, matrices, forces)))
    found = np.concatenate(DealtSystems(shares, numbers).solve(shares, draws).fetch())
    for draw in range(draws):
        wanted = dense_solution(numbers, [own[..., draw] for own in matrices], [own[:, [draw]] for own in forces])
        assert found[:, [draw]] == pytest.approx(wanted, abs=1e-11)


@settings(max_examples=12)
@given(st.integers(2, 9), st.sampled_from([1, 1e12]), st.integers(0, 99))
def test_the_exchanges_are_those_of_the_scaled_gluing_matrix(subdomains, contrast, seed):
    rng = np.random.default_rng(seed)
    numbers = sightings(rng, subdomains, 15)
    borders = [
        Border(own, contrast ** rng.random() * (1 + rng.random(len(own))), np.zeros((len(own), 0))) for own in numbers
    ]
    gluing, unknowns = Gluing(borders), np.concatenate(numbers)
    stiffness, same = np.concatenate([border.stiffness for border in borders]), unknowns[:, None] == unknowns
    share, identity, (first, second) = (
        stiffness / (same @ stiffness),
        np.eye(len(unknowns)),
        np.nonzero(np.triu(same, 1)),
    )
    jump = identity[first] - identity[second]
    scaled = share[second, None] * identity[first] - share[first, None] * identity[second]
    assert linalg.null_space(gluing.jump.toarray()).shape[1] == gluing.size
    assert not (gluing.jump @ unknowns).any()

    own = placed(borders)
    neighbours = own.make(Neighbours, NUMBER, own.here, each(gluing.sharers()))
    sharing, values = (
        Sharing(neighbours, own.place(each(gluing.split(stiffness[:, None])))),
        rng.random((len(share), 2)),
    )
    for operation, wanted in [
        (sharing.departures, scaled.T @ (jump @ values)),
        (sharing.reactions, jump.T @ (scaled @ values)),
        (sharing.average, same @ (share[:, None] * values)),
        (sharing.distribute, share[:, None] * (same @ values)),
    ]:
        found = np.concatenate(operation(own.place(each(gluing.split(values)))).fetch())
        assert found == pytest.approx(wanted, rel=1e-9, abs=0)


def test_neighbours_pair_their_unknowns_in_whatever_order_they_list_them():
    """A plate's leader, or a region given as matrices, has its unknowns out of order."""
    numbers = sightings(np.random.default_rng(0), 5, 30)
    borders = [Border(own, np.ones(len(own)), np.zeros((len(own), 0))) for own in numbers]
    values = placed([1.0 + own[:, None] for own in numbers])
    neighbours = values.make(Neighbours, NUMBER, each(borders), each(Gluing(borders).sharers()))
    mails = neighbours.send(Neighbours.letters, values.here).fetch()
    for subdomain, (own, mail) in enumerate(zip(neighbours.fetch(), mails)):
        expected = np.column_stack([np.isin(numbers[subdomain], numbers[other]) for other in mail])
        assert np.array_equal(own.side_by_side(mail), expected * (1 + numbers[subdomain][:, None]))


class Springs:
    """Between all of some unknowns. They float unless `held`."""

    def __init__(self, rng, unknowns, held):
        weights, size = rng.random((len(unknowns),) * 2), len(unknowns)
        self.matrix = np.diag((weights + weights.T).sum(axis=1) + held) - weights - weights.T
        self.border = Border(unknowns, self.matrix.diagonal(), np.full((size, 1 - held), size**-0.5))

    def pseudo_inverse(self, forces):
        return np.linalg.pinv(self.matrix, 1e-10) @ forces

    def dirichlet(self, trace):
        return self.matrix @ trace


@pytest.mark.parametrize(
    ("subdomains", "preconditioner", "by_column"),
    [(5, "none", False), (6, "dirichlet", True), (20, "dirichlet", False)],
)
def test_feti_solves_the_assembled_system(subdomains, preconditioner, by_column):
    rng = np.random.default_rng(subdomains)
    numbers = [rng.permutation(2 * s + np.arange(7)) for s in range(subdomains)]
    springs = [Springs(rng, own, held=s == 0) for s, own in enumerate(numbers)]
    own, borders = placed(springs), [own.border for own in springs]
    forces = [rng.standard_normal((7, 2)) for _ in numbers]
    diagonals = own.place(each(1 + rng.random((subdomains, 7, 2)))) if by_column else None
    feti = Feti(own, Gluing(borders), borders, preconditioner)
    found = np.concatenate(feti.solve(own, own.place(each(forces)), 1e-11, diagonals=diagonals).fetch())
    assert found == pytest.approx(dense_solution(numbers, [own.matrix for own in springs], forces), abs=1e-8)
