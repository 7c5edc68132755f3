"""The slides on Laplace interpolation: delete 10, 50 and 90% of a 256x256 face, and restore it.

The face is a crop of the astronaut. The slides solve one unsymmetric system for all pixels by biconjugate
gradients. `--border along` solves the same equations as two symmetric systems: the border, then the
interior.
"""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import graphfill
from benchmarks.common import SAMPLES, blanked, table
from benchmarks.papers.figures import sheet

_FILLS: dict[str, dict[str, Any]] = {
    "The slides' stencil": {"method": "laplace", "border": "along"},
    "`laplace`": {"method": "laplace"},
    "`auto`": {"method": "auto"},
}


def run(data: Path | None, out: Path) -> list[str]:
    face = np.asarray(Image.open(SAMPLES / "astronaut.png").convert("L"))[:256, 40:296]
    lots = np.random.default_rng(0).random(face.shape)
    damaged, restored, best, scores = [], [], [], []
    for fraction in (0.1, 0.5, 0.9):
        missing = lots < fraction
        seen = blanked(face, missing)
        fills = [graphfill.inpaint(seen, missing, **options) for options in _FILLS.values()]
        decibels = [graphfill.psnr(each, face) for each in fills]
        damaged.append((f"{fraction:.0%} deleted", seen))
        restored.append((f"the slides' stencil: {decibels[0]:.2f} dB", fills[0]))
        best.append((f"auto: {decibels[-1]:.2f} dB", fills[-1]))
        scores.append((f"{fraction:.0%}", *decibels))
    picture = sheet(out / "deletions.png", damaged + restored + best, 3)
    return ["## The slides on Laplace interpolation", "", picture, "", *table(("Deleted", *_FILLS), scores)]
