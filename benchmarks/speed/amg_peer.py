"""The least script that solves on a lattice with PyAMG: `equal|anisotropic 4|8 IMAGE MASK OUTPUT`.

It prints the seconds of the fill alone. Anisotropic weights are the equalised ones of `--oracle`.

The settings are the quickest of those tried that come as near the exact answer as graphfill does. Smoothed
aggregation is slower with equal weights. With the paper's it stalls, as one pass of splitting does.
"""

import sys
import time

import numpy as np
import pyamg
from PIL import Image
from scipy import sparse

from graphfill._util.arrays import Array, BoolArray, FloatArray

_BETA = 30
_SWEEPS = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}


def laplacian(image: Array, anisotropic: bool, diagonals: bool) -> sparse.csr_array:
    index = np.arange(image[..., 0].size, dtype=np.int32).reshape(image.shape[:2])
    pairs = [(index[:, :-1], index[:, 1:]), (index[:-1], index[1:])]
    pairs += [(index[:-1, :-1], index[1:, 1:]), (index[:-1, 1:], index[1:, :-1])] * diagonals
    tails, heads = (np.concatenate([end.ravel() for end in ends]) for ends in zip(*pairs, strict=True))
    weights = np.ones(len(tails))
    if anisotropic:
        planes = image.reshape(index.size, -1).T.astype(np.int32)
        squares = sum((plane[tails] - plane[heads]) ** 2 for plane in planes)
        counts = np.bincount(squares)
        weights = np.exp(-_BETA * (np.cumsum(counts) - counts) / len(squares))[squares]
    one_way = sparse.csr_array((weights, (tails, heads)), shape=(index.size, index.size))
    adjacency = one_way + one_way.T
    return sparse.diags_array(adjacency.sum(axis=1), format="csr") - adjacency


def solve(image: Array, missing: BoolArray, anisotropic: bool, diagonals: bool) -> FloatArray:
    rows = laplacian(image, anisotropic, diagonals)[missing.ravel()]
    matrix, rhs = rows[:, missing.ravel()], -(rows[:, ~missing.ravel()] @ image[~missing].astype(float))
    del rows
    solver = pyamg.ruge_stuben_solver(
        matrix, ("classical", {"theta": 0.4}), ("RS", {"second_pass": anisotropic}), "direct", **_SWEEPS
    )
    tolerance = 1e-10 if anisotropic else 1e-6
    return np.transpose([solver.solve(column.copy(), tol=tolerance, accel="cg") for column in rhs.T])


def main(weights: str, connectivity: str, image_path: str, mask_path: str, output_path: str) -> None:
    image, missing = np.array(Image.open(image_path)), np.asarray(Image.open(mask_path)) > 0
    started = time.perf_counter()
    image[missing] = np.rint(
        solve(image, missing, weights == "anisotropic", connectivity == "8").clip(0, 255)
    )
    print(time.perf_counter() - started)
    Image.fromarray(image).save(output_path, compress_level=1)


if __name__ == "__main__":
    main(*sys.argv[1:])
