"""`--find dust` and `--find cracks` on real prints, beside a photo editor's filter.

    python -m benchmarks.prints [test] [folds] [scans] [picture]

`test` runs the command on prints that no model was fitted on. `folds` searches each `fit` print with the one
member of the committee that never saw it. `scans` repeats `test` on other scans of the same prints.
`picture` draws the README's.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from PIL import Image
from scipy import ndimage

import graphfill
from benchmarks.common import ROOT, chosen_parts, data_folder, filled, print_table
from benchmarks.speed import processes
from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill.detect import FindOptions, cracks, dust
from graphfill.detect.committee import Committee
from graphfill.detect.positive import Positive
from graphfill.detect.scan import Scan
from training import crops, data

OUT = ROOT / "out" / "prints"
LABELS = ("speck", "crack", "scene")
SEARCHES = {"dust": dust.search, "cracks": cracks.search}
SHOWN, SHOWN_PART = "Unidentified1855.jpg", Box(20, 320, 480, 880)
Restored = Iterable[tuple[data.Print, Array]]


def grey_of(picture: Array) -> Array:
    return np.asarray(Image.fromarray(picture.squeeze()).convert("L"), float)


def is_gone(before: Array, after: Array, point: data.Point) -> bool:
    """Whether under half is left of the point's height above the original's median on a ring round it."""
    ring = complex(point.x, point.y) + (3 * point.scale + 1) * np.exp(2j * np.pi * np.arange(32) / 32)
    ground = np.median(ndimage.map_coordinates(before, [ring.imag, ring.real], order=1))
    offsets = np.arange(-12, 13)
    bell = np.exp(-0.5 * (offsets / (0.6 * point.scale)) ** 2)
    window = np.ix_(point.y + offsets, point.x + offsets)
    height, left = (bell @ each[window] @ bell / bell.sum() ** 2 - ground for each in (before, after))
    return bool(left * height < height**2 / 2)


def row(name: str, restored: Restored) -> list[object]:
    points, gone, changed = data.points("points"), {label: [] for label in LABELS}, []
    for source, picture in restored:
        before, after = grey_of(source.read()), grey_of(picture)
        for point in points[source.name]:
            gone[point.label].append(is_gone(before, after, point))
        changed += [np.mean(before != after)] if source.cracks == "no" else []
    shares = [f"{np.mean(each):.1%} ({sum(each)}/{len(each)})" for each in gone.values()]
    return [name, *shares, f"{np.count_nonzero(changed)} of {len(changed)}", f"{max(changed):.2%}"]


def labelled(use: str) -> list[data.Print]:
    return [each for each in data.prints(use) if each.is_labelled]


def thresholded_median(picture: Array) -> Array:
    median = ndimage.median_filter(picture, (5, 5, 1))
    return np.where(abs(picture.astype(int) - median) > 20, median, picture)


def by_command(kind: str) -> Iterator[tuple[data.Print, Array]]:
    sources = labelled("test")
    paths = [each.path.resolve() for each in sources]
    processes.run(*processes.GRAPHFILL, "fill", *paths, "--find", kind, "--out-dir", OUT / kind)
    return ((each, data.decoded(OUT / kind / each.name)) for each in sources)


def by_folds(kind: str) -> Iterator[tuple[data.Print, Array]]:
    for source in labelled("fit"):
        picture = source.read()
        found = SEARCHES[kind](Positive(Scan.of(picture)), Committee((source.fold,)), FindOptions())
        yield source, filled(picture, found.mask[..., 0])


SCANS: dict[str, Callable[[Array], Array]] = {
    "as given": lambda picture: picture,
    "half the size": lambda picture: np.atleast_3d(crops.resized(picture.squeeze(), 0.5)),
    "twice the size": lambda picture: np.atleast_3d(crops.resized(picture.squeeze(), 2)),
    "12 bits in 16": lambda picture: picture.astype(np.uint16) * 16,
    "linear floats": lambda picture: (picture / np.float32(255)) ** 2.2,
    "sepia": lambda picture: np.uint8(
        25 + [225, 205, 170] * (grey_of(picture)[..., None] / 255) ** [0.8, 1, 1.3]
    ),
    "orange negative": lambda picture: np.uint8([235, 160, 105] * 10 ** (picture / -255 * [0.75, 0.8, 0.9])),
}


def by_scan(kind: str, rescan: Callable[[Array], Array]) -> Iterator[tuple[data.Print, Array]]:
    """The other scan is searched, and its mask fills the print as given, so that the scores compare."""
    for source in labelled("test"):
        picture = source.read()
        mask = graphfill.find(rescan(picture), kind, channel_axis=-1)
        cover = Image.fromarray(np.float32(mask)).resize(picture.shape[1::-1], Image.Resampling.BOX)
        yield source, filled(picture, np.asarray(cover) >= 0.5)


def draw_picture() -> None:
    source = next(each for each in labelled("test") if each.name == SHOWN)
    picture = source.read()
    restored = filled(picture, graphfill.find(picture, "dust", channel_axis=-1))
    before, after = (each[SHOWN_PART.slices] for each in (picture, restored))
    gap = np.full_like(before[:, :8], 255)
    Image.fromarray(np.hstack([before, gap, after])).save(ROOT / "docs" / "pictures" / "dust.jpg", quality=92)


def main() -> None:
    if data_folder() is None:
        return
    parts = chosen_parts("test", "folds", "scans", others=["picture"])
    header = [
        "Method",
        "Specks gone",
        "Cracks gone",
        "Scene gone",
        "Uncracked prints changed",
        "Most changed",
    ]
    for part, use, restore in (("test", "test", by_command), ("folds", "fit", by_folds)):
        if part in parts:
            rows = [row(f"--find {kind}", restore(kind)) for kind in SEARCHES]
            filtered = ((each, thresholded_median(each.read())) for each in labelled(use))
            print_table(f"The {use} prints", header, [*rows, row("Median of 5, at 20 levels", filtered)])
    if "picture" in parts:
        draw_picture()
    if "scans" in parts:
        rows = [row(f"{kind}, {name}", by_scan(kind, SCANS[name])) for kind in SEARCHES for name in SCANS]
        print_table("Other scans of the test prints", header, rows)


if __name__ == "__main__":
    main()
