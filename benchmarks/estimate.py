"""How far `--estimate` is from the true error in the holes: python -m benchmarks.estimate [METHOD...]."""

import json
import sys
from pathlib import Path
from statistics import median
from typing import Any

import imageio.v3 as iio
import numpy as np

from benchmarks import masks
from benchmarks.common import ROOT, SAMPLES, data_folder, print_table, read, verdict
from benchmarks.speed.processes import GRAPHFILL, run

OUT = ROOT / "out" / "estimate"
SHAPE = (256, 256)
TARGETS = {"random50": 0.5, "random90": 0.5, "scratches": 1.5, "blocks": 1.5}
HEADER = ("Method", "Mask", "Median error, dB", "Worst", "Median range", "Truth in range", "Target")


def main(methods: list[str]) -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    data = data_folder()
    images = data / "bench" / "images" if data else _cropped_samples()
    mask_files = [data / "bench" / "masks" / f"{name}.png" for name in TARGETS] if data else []
    # The further masks show the estimate's reach, for which one quick method is enough.
    cases = [(method, mask) for method in methods for mask in mask_files]
    cases += [("laplace", mask) for mask in _further_masks()]
    rows = [_row(images, method, mask) for method, mask in cases]
    print_table("The estimate against the true PSNR in the holes", HEADER, rows)
    if data:
        rows = [_series_row(path) for path in sorted((data / "series").glob("*.nc"))]
        print_table("A series' estimate against the true RMSE", ("Series", "True", "Estimate", "Range"), rows)


def _cropped_samples() -> Path:
    folder = OUT / "samples"
    folder.mkdir(exist_ok=True)
    for path in SAMPLES.glob("*.png"):
        iio.imwrite(folder / path.name, read(path)[: SHAPE[0], : SHAPE[1]])
    return folder


def _further_masks() -> list[Path]:
    disc = masks.disc(SHAPE, 140, 110, 18)
    further = {
        "text": masks.text(SHAPE),
        "dust": masks.dust(SHAPE, 25),
        "one disc": disc,
        "random50 and a disc": masks.scattered(SHAPE, 0.5) | disc,
    }
    for name, missing in further.items():
        iio.imwrite(OUT / f"{name}.png", missing.astype(np.uint8) * 255)
    return [OUT / f"{name}.png" for name in further]


def _series_row(path: Path) -> tuple[str, ...]:
    """The estimate speaks of all holes, so only those that have a truth are filled."""
    (result,) = _estimated(path, "--mask-layer", "holdout_flag", "--ignore-layer", "land_mask")
    guess, low, high = (result[f"rmse_hole_estimate{end}"] for end in ("", "_low", "_high"))
    return path.stem, f"{result['rmse_hole']:.3g}", f"{guess:.3g}", f"{low:.3g} to {high:.3g}"


def _estimated(given: Path, *options: object) -> list[dict[str, Any]]:
    """Each input is its own reference."""
    flags = *options, "--reference", given, "--estimate", "--out-dir", OUT / "filled", "--report", "-"
    return json.loads(run(*GRAPHFILL, "fill", given, *flags).output)["results"]


def _row(images: Path, method: str, mask: Path) -> tuple[object, ...]:
    """A picture with no estimate counts as an infinite error, and as outside its range."""
    results = _estimated(images, "--mask", mask, "--method", method)
    errors, reaches, inside = [], [], 0
    for result in results:
        guess, low, high = (result[f"psnr_hole_estimate{end}"] for end in ("", "_low", "_high"))
        errors.append(np.inf if guess is None else abs(guess - result["psnr_hole"]))
        reaches.append(np.inf if guess is None else (high - low) / 2)
        inside += guess is not None and low <= result["psnr_hole"] <= high
    target = TARGETS.get(mask.stem)
    outcome = "" if target is None else f"{target}: {verdict(median(errors) <= target)}"
    reach = f"±{median(reaches):.1f}"
    return method, mask.stem, median(errors), max(errors), reach, f"{inside} of {len(results)}", outcome


if __name__ == "__main__":
    main(sys.argv[1:] or ["laplace", "auto"])
