"""Finding dust, beside a photo editor's filter and a top-hat with Telea's fill: gain, harm and cost.

    python -m benchmarks.dust [quality] [cost]

graphfill runs as a user would run it, with no option but `--find dust`. Each peer is told the shade
where it can use it, and takes whichever of its settings suits the whole set best.
"""

import sys
from collections.abc import Callable
from functools import reduce
from itertools import product
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks.common import ROOT, chosen_parts, data_folder, print_table, psnr, read, verdict
from benchmarks.dust import simulate
from benchmarks.speed import processes
from graphfill._util.arrays import Array
from training.network.pen import blur

OUT = ROOT / "out" / "dust"
Cleaner = Callable[[Array, str], Array]
# By name, which ends in the dust's shade: a clean picture and its dusty copy.
Pairs = dict[str, tuple[Array, Array]]


def thresholded_median(radius: int, threshold: int) -> Cleaner:
    def clean(picture: Array, shade: str) -> Array:
        median = cv2.medianBlur(picture, 2 * radius + 1)
        return np.where(cv2.absdiff(picture, median) > threshold, median, picture)

    return clean


def top_hat_telea(width: int, threshold: int) -> Cleaner:
    def clean(picture: Array, shade: str) -> Array:
        # Light dust stands out most in each pixel's darkest channel.
        darkest = reduce(np.minimum, cv2.split(picture if shade == "light" else 255 - picture))
        height = cv2.morphologyEx(darkest, cv2.MORPH_TOPHAT, np.ones((width, width), np.uint8))
        mask = cv2.dilate((height > threshold).astype(np.uint8), None)
        return cv2.inpaint(picture, mask, 3, cv2.INPAINT_TELEA)

    return clean


PEERS = {
    "Thresholded median": [thresholded_median(*each) for each in product((2, 4, 8), (30, 50, 80))],
    "Top-hat and Telea": [top_hat_telea(*each) for each in product((5, 7, 15), (55, 80, 110))],
}


def given_pairs(data: Path) -> Pairs:
    folder = data / "dust"
    return {
        path.stem: (read(path), read(folder / "dusty" / path.name)) for path in sorted(folder.glob("clean/*"))
    }


def simulated_pairs(data: Path, zoom: float, density: float, seed: int) -> Pairs:
    """Photographs and outlines that no fit has seen, under dust of each shade."""
    outlines = simulate.read_outlines(data, simulate.FRAMES)
    pairs = {}
    for number, (path, shade) in enumerate(product(sorted(data.glob("photos/*.png")), ("light", "dark"))):
        scene = np.asarray(Image.open(path).convert("RGB"), np.float32) / 255
        margin = max(0, len(scene) - round(600 / zoom)) // 2
        scene = np.ascontiguousarray(scene[margin : len(scene) - margin, margin : len(scene) - margin])
        pair = simulate.scan(np.random.default_rng([seed, number]), scene, outlines, [shade], zoom, density)
        if (pair.clean != pair.dusty).any():
            pairs[f"{path.stem}_{shade}"] = pair.clean, pair.dusty
    return pairs


def by_graphfill(pictures: dict[str, Array], label: str, *options: str) -> list[Array]:
    scans, cleaned = OUT / label, OUT / f"{label}_cleaned{''.join(options)}"
    scans.mkdir(parents=True, exist_ok=True)
    for name, picture in pictures.items():
        Image.fromarray(picture).save(scans / f"{name}.png", compress_level=1)
    processes.run(*processes.GRAPHFILL, "fill", scans, "--find", "dust", "--out-dir", cleaned, *options)
    return [read(cleaned / f"{name}.png") for name in pictures]


def compare(title: str, label: str, pairs: Pairs, *variants: str) -> None:
    cleans, dusties = ({name: pair[side] for name, pair in pairs.items()} for side in (0, 1))

    def scores(results: list[Array]) -> Array:
        return np.array([psnr(*each) for each in zip(results, cleans.values(), strict=True)])

    def by_peer(cleaner: Cleaner, pictures: dict[str, Array]) -> Array:
        return scores([cleaner(picture, name.rpartition("_")[2]) for name, picture in pictures.items()])

    before, results = scores(list(dusties.values())), {}
    for name, settings in PEERS.items():
        after, best = max(((by_peer(each, dusties), each) for each in settings), key=lambda it: it[0].mean())
        results[name] = after, by_peer(best, cleans)
    for options in ([], *map(str.split, variants)):
        results[" ".join(["graphfill", *options])] = (
            scores(by_graphfill(dusties, f"{label}_dusty", *options)),
            scores(by_graphfill(cleans, f"{label}_clean", *options)),
        )
    print_table(
        f"{title}: {len(pairs)} pictures, which start at {before.mean():.1f} dB",
        ["Method", "Mean gain, dB", "Least gain", "Clean pictures: median PSNR", "Least", "Unchanged"],
        [
            [
                name,
                (after - before).mean(),
                (after - before).min(),
                np.median(clean),
                clean.min(),
                np.isinf(clean).sum(),
            ]
            for name, (after, clean) in results.items()
        ],
    )


_TIMED = """
import sys, time, numpy
picture = numpy.load(sys.argv[1])
if sys.argv[2] != "peer":
    import graphfill
    work = lambda part: graphfill.find(part, sys.argv[2], channel_axis=-1)
else:
    from benchmarks.dust.__main__ import top_hat_telea
    work = lambda part: top_hat_telea(7, 80)(part, "light")
work(picture[:64, :64].copy())
started = time.perf_counter()
work(picture)
print(time.perf_counter() - started)
"""


def cost(data: Path) -> None:
    photograph = read(data / "damaged" / "large_photo.jpg")
    outlines = simulate.read_outlines(data, [2])[0]
    opacity = blur(cv2.resize(np.float32(0.8) * (outlines > 0), photograph.shape[1::-1]), 1.0)
    dusty = (photograph + opacity[..., None] * (248 - photograph.astype(np.float32))).astype(np.uint8)
    rows = []
    for picture in (dusty[: len(dusty) // 2, : dusty.shape[1] // 2], dusty):
        np.save(OUT / "large.npy", picture)
        runs = {
            who: processes.run(sys.executable, "-c", _TIMED, OUT / "large.npy", who)
            for who in ("peer", "dust", "cracks")
        }
        peer = float(runs.pop("peer").output)
        for kind, ours in runs.items():
            seconds = float(ours.output)
            met = verdict(seconds <= 10 and ours.gigabytes <= 1)
            rows.append(
                [
                    kind,
                    picture[..., 0].size / 1e6,
                    seconds,
                    ours.cpu_seconds,
                    ours.gigabytes,
                    seconds / peer,
                    met,
                ]
            )
    header = [
        "--find",
        "Megapixels",
        "Seconds",
        "CPU seconds",
        "Peak, GB",
        "Times top-hat and Telea's",
        "10 s and 1 GB",
    ]
    print_table("Searching a photograph under the dust of one real frame", header, rows)


def main() -> None:
    if (data := data_folder()) is None:
        return
    OUT.mkdir(parents=True, exist_ok=True)
    parts = chosen_parts("quality", "cost")
    if "quality" in parts:
        compare("dust/dusty", "given", given_pairs(data), "--no-grain")
        compare("Other pictures and dust", "other", simulated_pairs(data, zoom=1, density=1, seed=1))
        compare("A tenth as much dust", "sparse", simulated_pairs(data, zoom=1, density=0.1, seed=2))
        compare("Oversampled three times", "oversampled", simulated_pairs(data, zoom=3, density=1, seed=3))
    if "cost" in parts:
        cost(data)


if __name__ == "__main__":
    main()
