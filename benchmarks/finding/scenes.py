"""Clean pictures for measuring the detectors. No model was fitted on `held_out`."""

from pathlib import Path

from benchmarks.common import SAMPLES, read
from graphfill._util.arrays import Array
from training.crops import Random, as_bytes, cut, resized, through_jpeg

__all__ = ["Random", "as_bytes", "cut", "held_out", "resized", "through_jpeg"]


def held_out(folder: Path) -> dict[str, Array]:
    paths = sorted((folder / "photos").glob("*.png"))
    paths += [SAMPLES / f"{name}.png" for name in ("astronaut", "camera", "chelsea", "coffee")]
    return {path.stem: read(path) for path in paths}
