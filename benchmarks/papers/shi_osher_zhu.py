"""Shi, Osher and Zhu's weighted graph Laplacian: the 1-D example, MNIST, and subsampled pictures."""

import time
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import graphfill
from benchmarks.common import SAMPLES, bench_mask, blanked, read, table, timed
from benchmarks.papers.figures import save, sheet
from graphfill._util.arrays import Array, BoolArray

_DRAWS = 5
# The means of the paper's five draws, weighted and plain.
_PAPER_ACCURACY = {100: (91.4, 56.3), 70: (86.2, 31.3), 50: (76.4, 29.4)}


def run(data: Path | None, out: Path) -> list[str]:
    lines = ["## Shi, Osher and Zhu", "", *one_dimension(out), *pictures(data, out)]
    if data is None:
        return [*lines, "The MNIST tables need GRAPHFILL_DATA."]
    with np.load(data / "mnist" / "mnist70k.npz") as archive:
        images, digits = archive["images"], archive["labels"]
    return [*lines, *paper_table(images, digits), *default_table(images, digits)]


def one_dimension(out: Path) -> list[str]:
    """5,000 random points on (0, 2), of which 0, 1, 2 and three others are known."""
    random = np.random.default_rng(0)
    x = np.concatenate([[0, 1, 2], random.uniform(0, 2, 4997)])
    values = np.where(np.arange(len(x)) < 6, np.sin(3 * x), np.nan)
    order = np.argsort(x)
    x, values = x[order], values[order]
    known = np.flatnonzero(~np.isnan(values))
    figure, rows = Figure(figsize=(12, 3.6), layout="constrained"), []
    for place, method in enumerate(("laplace", "wgl", "lipschitz"), start=1):
        filled = graphfill.interpolate(values, points=x, method=method)
        axes = figure.add_subplot(1, 3, place, title=method)
        axes.plot(x, filled)
        axes.plot(x[known], values[known], "o", color="tab:red", fillstyle="none")
        beside = np.clip(known[:, None] + (-1, 1), 0, len(x) - 1)
        rows.append((f"`{method}`", f"{np.abs(filled[beside] - values[known, None]).max():.4f}"))
    return [save(figure, out / "one_dimension.png"), "", *table(("Method", "Greatest jump at a label"), rows)]


def pictures(data: Path | None, out: Path) -> list[str]:
    random = np.random.default_rng(0)
    if data is None:
        name, image = "camera", read(SAMPLES / "camera.png")[:256, :256]
        most = random.random(image.shape) < 0.9
    else:
        name, image = "barbara", read(data / "bench" / "images" / "barbara.png")
        most = bench_mask(data, "random90")
    cases = (("1% kept, true patches", random.random(image.shape) < 0.99, True), ("10% kept", most, False))
    panels, rows = [], []
    for title, missing, oracle in cases:
        seen = image if oracle else blanked(image, missing)
        fill = partial(graphfill.inpaint, seen, missing, method="wgl", oracle=oracle)
        plain, weighted = timed(partial(fill, label_weight=1)), timed(fill)
        scores = [graphfill.psnr(each.result, image) for each in (weighted, plain)]
        panels += [(name, image), (title, blanked(image, missing))]
        panels += [
            (f"plain: {scores[1]:.2f} dB", plain.result),
            (f"wgl: {scores[0]:.2f} dB", weighted.result),
        ]
        rows.append((f"{name}, {title}", *scores, weighted.cpu_seconds))
    exact = _brute_force_seconds(image)
    return [
        sheet(out / "subsampled.png", panels, 4),
        "",
        *table(("PSNR", "Weighted", "Plain", "CPU seconds, weighted"), rows),
        f"Ten brute-force searches alone would take {exact:.0f} s of CPU, which is "
        f"{exact / weighted.cpu_seconds:.0f} times the whole 10% fill.",
        "",
    ]


def _brute_force_seconds(image: Array, sampled: int = 4096) -> float:
    """Matrix products and partial sorts in single precision, timed on some patches and scaled to all."""
    padded = np.pad(image.astype(np.float32), 5, mode="symmetric")
    patches = np.lib.stride_tricks.sliding_window_view(padded, (11, 11)).reshape(image.size, -1)
    halves = np.sum(patches**2, axis=1) / 2
    started = time.process_time()
    for block in np.array_split(np.linspace(0, image.size - 1, sampled).astype(int), sampled // 256):
        np.argpartition(halves - patches[block] @ patches.T, 50, axis=1)
    return 10 * (time.process_time() - started) * image.size / sampled


def paper_table(images: Array, digits: Array) -> list[str]:
    """The paper's algorithm is to interpolate each digit's indicator, so all draws can share one graph."""
    masks = [_unlabelled(digits, count, draw) for count in _PAPER_ACCURACY for draw in range(_DRAWS)]
    indicators = np.eye(10, dtype=np.float32)[digits]
    columns = np.hstack([np.where(missing[:, None], np.nan, indicators) for missing in masks])
    means = []
    for method in ("wgl", "laplace"):
        scores = graphfill.interpolate(columns, points=images, method=method)
        right = scores.reshape(len(digits), -1, _DRAWS, 10).argmax(axis=-1) == digits[:, None, None]
        means.append(100 * right.mean(axis=(0, 2)))
    rows = [
        (count, weighted, paper[0], plain, paper[1])
        for (count, paper), weighted, plain in zip(_PAPER_ACCURACY.items(), *means, strict=True)
    ]
    return table(("MNIST labels", "`wgl`, %", "The paper's", "`laplace`, %", "The paper's"), rows)


def default_table(images: Array, digits: Array) -> list[str]:
    """100 random labels, on all digits and on subsets whose classes differ greatly in size."""
    random = np.random.default_rng(0)
    shares = {
        "All 70,000": np.ones(10),
        "Class sizes from 1 to 1/20": random.permutation(np.geomspace(1, 0.05, 10)),
        "One class ten times the others": np.where(np.arange(10) == 4, 1, 0.1),
    }
    rows = []
    for title, share in shares.items():
        kept = random.random(len(digits)) < share[digits]
        points, truth = images[kept], digits[kept]
        for method in ("auto", "poisson") if kept.all() else ("auto", "poisson", "wgl"):
            masks = (_unlabelled(truth, 100, draw) for draw in range(_DRAWS))
            right = np.array([graphfill.label(points, truth, each, method=method) == truth for each in masks])
            by_class = np.mean([right[:, truth == digit].mean() for digit in range(10)])
            rows.append(
                (title, f"`{method}`", *(100 * np.array([right.mean(), right.mean(1).min(), by_class])))
            )
    return table(("Digits", "Method", "Accuracy, %", "Worst draw", "Mean over classes"), rows)


def _unlabelled(digits: Array, count: int, draw: int) -> BoolArray:
    """All but `count` random points. A draw that misses a digit is made again."""
    random = np.random.default_rng([count, draw])
    while True:
        missing = random.permutation(len(digits)) >= count
        if len(set(digits[~missing])) == 10:
            return missing
