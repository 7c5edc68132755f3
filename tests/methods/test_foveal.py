import numpy as np
import pytest
from helpers import disc, make_problem

from graphfill import inpaint, psnr
from graphfill.errors import UsageError
from graphfill.graphs.foveal import foveal_mesh
from graphfill.inpainting.methods import foveal
from graphfill.inpainting.options import FillOptions

SHAPE = (64, 80)
HOLE = disc(SHAPE, 46, 30, 14)
STEP = np.tile(np.where(np.arange(80) < 42, 40.0, 200.0), (64, 1))


def drawing(render, **options):
    fill = foveal.fill(make_problem(STEP, HOLE), FillOptions(graph="foveal", render=render, **options))
    return fill.drawing[..., 0]


def test_each_node_in_the_hole_is_its_neighbours_mean():
    mesh = foveal_mesh(np.ones(SHAPE, bool), (20, 25))
    values = np.zeros(mesh.graph.size)
    values[mesh.cells] = drawing("cells", fovea=(20, 25))
    unknown = np.bincount(mesh.cells[~HOLE], minlength=mesh.graph.size) == 0
    assert unknown.sum() > 50
    np.testing.assert_allclose((mesh.graph.laplacian() @ values)[unknown], 0, atol=1e-8)


def test_only_the_hole_changes_and_its_values_are_unseen():
    restored = inpaint(STEP, HOLE, graph="foveal")
    np.testing.assert_array_equal(restored[~HOLE], STEP[~HOLE])
    np.testing.assert_array_equal(inpaint(np.where(HOLE, 0, STEP), HOLE, graph="foveal"), restored)


@pytest.mark.parametrize(
    ("weights", "gain"),
    [({"oracle": True}, 5), ({"guide": -STEP}, 5), ({"weights": "anisotropic", "equalize": False}, 0.5)],
)
def test_weights_carry_an_edge_through_the_hole(weights, gain):
    isotropic = psnr(inpaint(STEP, HOLE, graph="foveal"), STEP)
    assert psnr(inpaint(STEP, HOLE, graph="foveal", **weights), STEP) > isotropic + gain


def test_the_mesh_is_drawn_over_the_cells():
    cells, mesh = drawing("cells"), drawing("mesh")
    assert 0.2 < np.mean(cells != mesh) < 0.9
    assert (mesh[:, :20] >= cells[:, :20]).all() and (mesh[:, 65:] <= cells[:, 65:]).all()


@pytest.mark.parametrize("fovea", [(10, 70), (-1, 5), (np.nan, 5), (1, 2, 3), 4])
def test_a_fovea_that_is_no_place_in_the_picture_is_refused(fovea):
    with pytest.raises(UsageError, match="--fovea"):
        inpaint(STEP, HOLE, graph="foveal", fovea=fovea)


@pytest.mark.parametrize("shape", [(1, 2), (1, 300), (40, 1), (3, 3)])
def test_thin_pictures(shape):
    image = np.linspace(3, 9, np.prod(shape)).reshape(shape)
    restored = inpaint(image, (image > 4) & (image < 8), graph="foveal")
    assert restored.min() >= 3 and restored.max() <= 9


def test_a_corridor_between_ignored_pixels_is_filled_from_its_known_end():
    image, missing = np.full(SHAPE, 99.0), np.zeros(SHAPE, bool)
    missing[5, 2:] = missing[5:, -1] = True
    image[5, :2] = 3, 4
    restored = inpaint(image, missing, ignore=(image == 99) & ~missing, graph="foveal")
    assert restored[missing].min() >= 3 - 1e-9 and restored[missing].max() <= 4 + 1e-9
