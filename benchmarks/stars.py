"""The flux that a saturated star loses when its core is filled: `python -m benchmarks.stars`.

Each star is a Gaussian on a flat sky with a little noise, at a seeded place within a pixel. Every pixel at
or above the saturation level is missing. The loss is a share of the star's flux, as a mean over the places.
"""

import numpy as np

import graphfill
from benchmarks.common import print_table

SIDE, PLACES = 96, 5
SKY, PEAK, NOISE = 100, 10_000, 3
# Full widths at half height, in pixels, and saturation levels as shares of the peak.
WIDTHS = (3, 4, 8)
LEVELS = (0.5, 0.25, 0.1)
METHODS = ("auto", "biharmonic", "laplace")


def losses(width: float, level: float, seed: int) -> list[float]:
    """The share of the flux that each method loses, and then the share that the clipped frame has lost."""
    random = np.random.default_rng(seed)
    offsets = np.indices((SIDE, SIDE)) - (SIDE / 2 + random.random((2, 1, 1)))
    star = PEAK * 0.5 ** ((offsets**2).sum(axis=0) / (width / 2) ** 2)
    frame = (SKY + star + random.normal(0, NOISE, star.shape)).astype(np.float32)
    saturation = SKY + level * PEAK
    clipped = np.minimum(frame, saturation)
    fills = [graphfill.inpaint(clipped, frame >= saturation, method=method) for method in METHODS]
    return [float((frame - result).sum() / star.sum()) for result in (*fills, clipped)]


def main() -> None:
    rows = [
        (width, level, *100 * np.mean([losses(width, level, seed) for seed in range(PLACES)], axis=0))
        for width in WIDTHS
        for level in LEVELS
    ]
    print_table("Flux lost, %", ("Width", "Clipped at", *METHODS, "Left clipped"), rows)


if __name__ == "__main__":
    main()
