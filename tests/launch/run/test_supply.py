"""Which way the owners come by their pieces."""

import numpy as np
import pytest
from support import ladders
from support.bodies import box_table

from sepfeti.launch.run import distribution
from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.partition import partition
from sepfeti.solution.files import storage

TABLE = box_table(6, solver={"method": "separated"}, coefficient=ladders.lognormal(0.3), source=1, parts=3)


def stored_nodes(path):
    return [storage.read_subdomain(path, subdomain).piece.nodes.tolist() for subdomain in range(3)]


def test_boxes_are_never_meshed_whole(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(partition, "mesh_boxes")
        done = ladders.run(TABLE, tmp_path)
    np.testing.assert_array_equal(done.solution.points, partition.split(make_case(TABLE)).mesh.points)
    assert ladders.error(done.solution, ladders.by_quadrature(TABLE)) < 1e-3


def test_a_run_that_had_its_boxes_whole_goes_on_in_the_same_parts(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(distribution, "plan_boxes", lambda case: None)
        done = ladders.run(TABLE, tmp_path, lambda events: True)
    ragged = stored_nodes(done.path)
    assert ragged != stored_nodes(ladders.run(TABLE, tmp_path / "afresh").path)
    done = ladders.run(TABLE, tmp_path, resume=done.path)
    assert stored_nodes(done.path) == ragged
    assert ladders.error(done.solution, ladders.by_quadrature(TABLE)) < 1e-3


@pytest.mark.parametrize("keys", [{"where": "x < 2"}, {"parts": 5}])
def test_a_region_that_is_no_box_of_whole_squares_is_cut_from_the_whole_mesh(tmp_path, keys):
    table = TABLE | {"mesh": {"cells_per_unit": 2}, "region": [TABLE["region"][0] | keys]}
    done = ladders.run(table, tmp_path)
    assert "the mesh" in storage.read_run(done.path)[0].fingerprint
    assert ladders.error(done.solution, ladders.by_quadrature(table)) < 1e-3
