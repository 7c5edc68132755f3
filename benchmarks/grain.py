"""What grain restores and what it costs: `python -m benchmarks.grain`.

Detail is the mean absolute Laplacian in a hole's core over the truth's, as the median of the holes. The
settings were chosen on both sets of pictures, so neither is held out.
"""

from functools import partial
from pathlib import Path

import numpy as np

import graphfill
from benchmarks import masks
from benchmarks.common import blanked, data_folder, print_table, psnr, read, timed, verdict
from graphfill._util.arrays import Array, BoolArray
from graphfill.quality.metrics import detail_ratio

PITCHES = {5: 40, 10: 60, 16: 80}
GREATEST_LOSS = 1.2
BENCH_TARGETS = {"scratches": 37.6, "blocks": 32.7}


def ours(truth: Array, missing: BoolArray, grain: bool | None) -> Array:
    return graphfill.inpaint(blanked(truth, missing), missing, channel_axis=-1, grain=grain)


def pictures(folder: Path) -> list[Array]:
    return [np.atleast_3d(read(path)) for path in sorted(folder.glob("*.png"))]


def discs(data: Path) -> None:
    rows = []
    for radius, pitch in PITCHES.items():
        scores = []
        for truth in pictures(data / "dust/clean"):
            missing = masks.disc_grid(truth.shape[:2], radius, pitch)
            fills = (ours(truth, missing, grain) for grain in (False, None))
            scores.append(
                [(psnr(each, truth, missing), detail_ratio(each, truth, missing)) for each in fills]
            )
        (plain, smooth), (grainy, detail) = np.mean(scores, axis=0).tolist()
        met = 0.8 <= detail <= 1.2 and plain - grainy <= GREATEST_LOSS
        rows.append((radius, plain, smooth, grainy, detail, verdict(met)))
    header = ("Radius", "--no-grain: hole PSNR", "Detail", "Default: hole PSNR", "Detail", "")
    print_table("Discs in twelve grainy pictures", header, rows)


def bench(data: Path) -> None:
    rows, truths = [], pictures(data / "bench/images")
    for name, target in BENCH_TARGETS.items():
        missing = read(data / f"bench/masks/{name}.png") > 0
        plain, grainy = (
            float(np.mean([psnr(ours(truth, missing, grain), truth) for truth in truths]))
            for grain in (False, None)
        )
        rows.append((name, plain, grainy, target, verdict(grainy >= target)))
    print_table("Mean PSNR on ten pictures", ("Mask", "--no-grain", "Default", "Target", ""), rows)


def large(data: Path) -> None:
    photo = read(data / "damaged/large_photo.jpg")
    missing, rows = masks.scratches(photo.shape[:2], widths=(2, 7)), []
    for name, grain in (("--no-grain", False), ("default", None)):
        runs = [timed(partial(ours, photo, missing, grain)) for _ in range(2)]
        seconds, cpu = min(run.seconds for run in runs), min(run.cpu_seconds for run in runs)
        rows.append((name, seconds, cpu, detail_ratio(runs[0].result, photo, missing)))
    print_table("60 scratches in 16 megapixels", ("Fill", "Seconds", "CPU seconds", "Detail"), rows)


def main() -> None:
    if (data := data_folder()) is not None:
        for section in (discs, bench, large):
            section(data)


if __name__ == "__main__":
    main()
