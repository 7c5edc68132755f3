"""Denoising and drawing the foveal image need no mask."""

import imageio.v3 as iio
import numpy as np
from click.testing import CliRunner

from graphfill.cli import graphfill

NOISY = 100 + 5 * np.random.default_rng(0).standard_normal((40, 50))


def fill(tmp_path, *options):
    source, output = tmp_path / "in.png", tmp_path / "out.png"
    iio.imwrite(source, NOISY.astype(np.uint8))
    done = CliRunner().invoke(graphfill, ["fill", str(source), "-o", str(output), *map(str, options)])
    assert done.exit_code == 0, done.output
    return iio.imread(output)


def test_noise_alone_denoises(tmp_path):
    assert fill(tmp_path, "--method", "tv", "--noise", 5).std() < 2


def test_render_alone_draws_and_changes_nothing(tmp_path):
    output = fill(tmp_path, "--graph", "foveal", "--render", tmp_path / "drawn.png")
    np.testing.assert_array_equal(output, NOISY.astype(np.uint8))
    assert iio.imread(tmp_path / "drawn.png").std() < 0.7 * output.std()
