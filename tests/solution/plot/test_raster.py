"""The rasteriser and the outer surface, against geometry."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay
from support import pictured

from sepfeti.solution.plot.raster import rasterise, view_axes
from sepfeti.solution.plot.surface import TRIANGLES, surface


def pixel_centres(raster):
    left, right, bottom, top = raster.extent
    fractions = (np.argwhere(raster.inside)[:, ::-1] + 0.5) / raster.inside.shape[::-1]
    return [left, bottom] + fractions * [right - left, top - bottom]


@pytest.mark.parametrize("count", [5, 30_000])
def test_each_pixel_of_a_random_mesh_gets_the_triangle_that_holds_it(count):
    points = np.random.default_rng(count).random((count, 2)) * [3, 1] + 1000
    triangles = Delaunay(points - 1000).simplices
    raster = rasterise(points, triangles, np.arange(len(triangles)))
    assert raster.weights.min() > -1e-6
    assert np.abs(raster.interpolate(points[:, 1]) - pixel_centres(raster)[:, 1]).max() < 1e-8
    left, right, bottom, top = raster.extent
    assert raster.inside.mean() * (right - left) * (top - bottom) == pytest.approx(ConvexHull(points).volume, rel=2e-3)


@pytest.mark.parametrize(("element", "order"), [("hexahedron", 1), ("hexahedron", 2), ("tetra", 1), ("tetra", 2)])
def test_only_the_near_faces_of_a_block_show(element, order):
    solution = pictured.block(element, order)
    triangles, cells = surface(solution.cells)
    a, b, c = solution.points[triangles].transpose(1, 0, 2)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(10)
    raster = rasterise(solution.points @ view_axes(-60, 25).T, triangles, cells)
    x, y, z = (raster.interpolate(coordinate) for coordinate in solution.points.T)
    assert (np.isclose(x, 2) | np.isclose(y, 0) | np.isclose(z, 1)).all()
    assert np.array_equal(solution.cell_regions[raster.cells], x > 1)


@pytest.mark.parametrize("kind", ["quad", "quad8", "quad9"])
def test_a_quadrilaterals_triangles_tile_it(kind):
    nodes = np.array([0, 2, 2 + 2j, 2j, 1, 2 + 1j, 1 + 2j, 1j, 1 + 1j])
    a, b, c = nodes[np.array(TRIANGLES[kind])].T
    areas = ((b - a).conjugate() * (c - a)).imag / 2
    assert areas.min() > 0 and areas.sum() == 4 and areas @ (a + b + c) / 12 == 1 + 1j
