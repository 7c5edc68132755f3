"""Wide holes beside OpenCV's shift-map and G'MIC's patch matching: `python -m benchmarks.texture`.

Writes a sheet of each set's results under out/texture/, because numbers alone cannot judge texture.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw

from benchmarks import masks
from benchmarks.common import (
    ROOT,
    SAMPLES,
    blanked,
    data_folder,
    filled,
    print_table,
    psnr,
    read,
    timed,
    verdict,
)
from graphfill._util.arrays import Array, BoolArray

Case = tuple[Array, BoolArray]
Tool = Callable[[Array, BoolArray], Array]

DISCS = {
    "kodak03": (380, 90),
    "kodak08": (250, 200),
    "kodak19": (250, 420),
    "barbara512": (400, 400),
    "boat512": (200, 450),
}
OURS = "graphfill texture"
TILE = 160


ours = partial(filled, method="texture")


def shift_map(image: Array, missing: BoolArray, lab: bool) -> Array:
    converts = lab and image.ndim == 3
    source = cv2.cvtColor(image, cv2.COLOR_RGB2Lab) if converts else image
    result = np.zeros_like(source)
    cv2.xphoto.inpaint(source, np.uint8(255) * ~missing, result, cv2.xphoto.INPAINT_SHIFTMAP)
    restored = image.copy()
    restored[missing] = (cv2.cvtColor(result, cv2.COLOR_Lab2RGB) if converts else result)[missing]
    return restored


def gmic(image: Array, missing: BoolArray) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(image).save(Path(folder, "in.png"))
        Image.fromarray(np.uint8(255) * missing).save(Path(folder, "mask.png"))
        steps = "in.png mask.png srand 0 inpaint_matchpatch[0] [1] keep[0] cut 0,255 round output out.png"
        subprocess.run(["gmic", *steps.split()], cwd=folder, check=True, capture_output=True)
        return read(Path(folder, "out.png"))


def tools() -> dict[str, Tool]:
    found: dict[str, Tool] = {
        "graphfill laplace": partial(ours, method="laplace"),
        "shift-map, RGB": partial(shift_map, lab=False),
        "shift-map, Lab": partial(shift_map, lab=True),
        "G'MIC": gmic,
        f"{OURS}, fast": partial(ours, effort="fast"),
        OURS: ours,
        f"{OURS}, best": partial(ours, effort="best"),
    }
    if not shutil.which("gmic"):
        print("gmic is not on PATH, so it is left out.\n")
        del found["G'MIC"]
    return found


def texture_ratio(result: Array, truth: Array, missing: BoolArray) -> float:
    """The mean gradient magnitude of the grey fill over that of the truth, inside the hole."""

    def roughness(image: Array) -> float:
        return float(np.hypot(*np.gradient(np.atleast_3d(image).mean(axis=2)))[missing].mean())

    return roughness(result) / roughness(truth)


def seam_ratio(result: Array, truth: Array, missing: BoolArray) -> float:
    """The mean step across the hole's outline over that of the truth. A seam lifts it above 1."""

    def steps(image: Array) -> float:
        across = (np.diff(image.astype(float), axis=axis)[np.diff(missing, axis=axis)] for axis in (0, 1))
        return sum(float(np.abs(step).sum()) for step in across)

    return steps(result) / steps(truth)


def sample_cases() -> Iterator[Case]:
    """A disc, a box and a disc on the border, at seeded places in each sample picture."""
    random = np.random.default_rng(0)
    for path in sorted(SAMPLES.glob("*.png")):
        image = read(path)
        shape = image.shape[:2]
        (y, x), (top, left), (row, _) = random.integers(60, np.array(shape) - 60, (3, 2))
        box = np.zeros(shape, dtype=bool)
        box[top - 22 : top + 22, left - 45 : left + 45] = True
        for missing in (masks.disc(shape, x, y, random.uniform(24, 48)), box, masks.disc(shape, 10, row, 40)):
            yield image, missing


def crop(image: Array, missing: BoolArray) -> Image.Image:
    top, left = np.clip(np.argwhere(missing).mean(axis=0) - TILE / 2, 0, np.array(missing.shape) - TILE)
    return Image.fromarray(image).crop((left, top, left + TILE, top + TILE))


def compare(title: str, cases: list[Case], rivals: dict[str, Tool]) -> dict[str, Array]:
    """Print and return each tool's mean scores, and draw its results as one row of a sheet."""
    sheet = Image.new("RGB", (TILE * len(cases), TILE * len(rivals)))
    means = {}
    for row, (name, tool) in enumerate(rivals.items()):
        scores = []
        for column, (truth, missing) in enumerate(cases):
            run = timed(partial(tool, blanked(truth, missing), missing))
            marks = (measure(run.result, truth, missing) for measure in (psnr, texture_ratio, seam_ratio))
            scores.append((*marks, run.seconds))
            sheet.paste(crop(run.result, missing), (TILE * column, TILE * row))
        ImageDraw.Draw(sheet).text((4, TILE * row + 4), name, stroke_width=2, stroke_fill="black")
        means[name] = np.mean(scores, axis=0)
    folder = ROOT / "out" / "texture"
    folder.mkdir(parents=True, exist_ok=True)
    sheet.save(folder / f"{title.lower().replace(' ', '_')}.png")
    header = ("Tool", "Hole PSNR", "Texture ratio", "Seam ratio", "Seconds a hole")
    print_table(title, header, ((name, *scores) for name, scores in means.items()))
    return means


def judge(scores: Array, least_psnr: float) -> None:
    met = scores[0] >= least_psnr and 0.7 <= scores[1] <= 1.3
    print(f"Target, at least {least_psnr:.2f} dB with a texture ratio of 0.7 to 1.3: {verdict(met)}\n")


def large_discs(photo: Array) -> None:
    """The second disc has ten times the pixels of the first."""
    rows = []
    for radius in (158, 500):
        missing = masks.disc(photo.shape[:2], photo.shape[1] / 2, photo.shape[0] / 2, radius)
        run = timed(partial(ours, blanked(photo, missing), missing))
        rows.append((radius, np.count_nonzero(missing), run.seconds))
    print_table("A disc in 16 megapixels", ("Radius", "Pixels", "Seconds"), rows)


def main() -> None:
    data, rivals = data_folder(), tools()
    samples = list(sample_cases())
    ours(*samples[0])  # Compiles, so that no timing includes it.
    if data is not None:
        photos = {name: read(data / "photos" / f"{name}.png") for name in DISCS}
        discs = [(photo, masks.disc(photo.shape[:2], *DISCS[name], 40)) for name, photo in photos.items()]
        judge(compare("Five discs", discs, rivals)[OURS], 18.9)
    means = compare("Sample pictures", samples, rivals)
    judge(means[OURS], 1 + max(scores[0] for name, scores in means.items() if "shift-map" in name))
    if data is not None:
        large_discs(read(data / "damaged" / "large_photo.jpg"))


if __name__ == "__main__":
    main()
