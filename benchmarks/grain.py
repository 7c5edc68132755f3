"""What grain restores and what it costs: `python -m benchmarks.grain`.

Detail is the mean absolute Laplacian in a hole's core over the truth's, as the median of the holes. The
settings were chosen on both sets of pictures, so neither is held out.
"""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import masks
from benchmarks.common import (
    bench_mask,
    blanked,
    data_folder,
    filled,
    print_table,
    psnr,
    read,
    read_folder,
    timed,
    verdict,
)
from graphfill._util.arrays import Array, BoolArray
from graphfill.quality.metrics import detail_ratio

PITCHES = {5: 40, 10: 60, 16: 80}
GREATEST_LOSS = 1.2
BENCH_TARGETS = {"scratches": 37.6, "blocks": 32.7}


def ours(truth: Array, missing: BoolArray, grain: bool | None) -> Array:
    return filled(blanked(truth, missing), missing, grain=grain)


def discs(data: Path) -> None:
    rows = []
    for radius, pitch in PITCHES.items():
        scores = []
        for truth in map(np.atleast_3d, read_folder(data / "dust/clean")):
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
    rows, truths = [], read_folder(data / "bench/images")
    for name, target in BENCH_TARGETS.items():
        missing = bench_mask(data, name)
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
