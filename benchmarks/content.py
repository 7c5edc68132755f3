"""Pages and maps of classes, on seeded inputs that it draws itself: `python -m benchmarks.content`."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from scipy.spatial import KDTree

import graphfill
from benchmarks import masks
from benchmarks.common import SAMPLES, data_folder, print_table, read, timed
from graphfill._util.arrays import Array
from graphfill.inpainting.content.writing import find_writing

SHAPE = (360, 480)
PAPER, RULE, INK = 225, 150, 40


def page(size: int, skew: float, noise: float, ruled: bool, written: bool = True) -> Array:
    random = np.random.default_rng(size)
    canvas = Image.new("L", SHAPE[::-1], PAPER)
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(size)
    for top in range(4, SHAPE[0], round(1.6 * size)):
        if ruled:
            draw.line([0, top + 1.2 * size, SHAPE[1], top + 1.2 * size], fill=RULE)
        if written:
            draw.text((6, top), "".join(random.choice(list("etaoinshrdlgyT0123456789     "), 99)), INK, font)
    tones = np.asarray(canvas.rotate(skew, Image.Resampling.BICUBIC, fillcolor=PAPER), float)
    tones = ndimage.gaussian_filter(tones, 0.6 * bool(noise))
    return np.clip(np.rint(tones + random.normal(0, noise, SHAPE)), 0, 255).astype(np.uint8)


def pages() -> None:
    """Ink is whatever is 30 levels darker than the page would be with no writing."""
    blots, rows = masks.disc_grid(SHAPE, 24, 120), []
    for name, content in (("--content photo", "photo"), ("default", None)):
        false, kept = [], []
        for size, skew, noise, ruled in product((13, 24), (0, 1.5), (0, 4), (False, True)):
            bare = page(size, skew, 1e-9 * noise, ruled, written=False).astype(int)
            filled = graphfill.inpaint(page(size, skew, noise, ruled), blots, content=content)
            false.append(np.mean((filled < ndimage.minimum_filter(bare, 3) - 30)[blots]))
            if ruled:
                kept.append(
                    np.mean((ndimage.minimum_filter(filled, 3) < PAPER - 20)[blots & (bare < PAPER - 30)])
                )
        rows.append((name, 100 * float(np.mean(false)), 100 * float(np.mean(kept))))
    print_table(
        "Twelve blots in each of 16 pages", ("Fill", "Invented ink, % of the blots", "Rules kept, %"), rows
    )


def photographs() -> None:
    paths, data = sorted(SAMPLES.glob("*.png")), data_folder()
    for folder in ("bench/images", "photos", "dust/clean", "dust/dusty", "dust/real") if data else ():
        paths += sorted((data / folder).glob("*.png"))
    pictures = [np.atleast_3d(read(path)) for path in paths]
    mistaken = sum(find_writing(each, np.ones(each.shape[:2], dtype=bool)).recognised for each in pictures)
    print_table("Photographs", ("Tried", "Taken for a page"), [(len(pictures), mistaken)])


def maps() -> Iterator[tuple[str, Array]]:
    random = np.random.default_rng(0)
    for count in (4, 12):
        fields = ndimage.gaussian_filter(random.normal(size=(count, 600, 600)), (0, 9, 9))
        yield f"{count} winding classes", fields.argmax(axis=0).astype(np.uint8)
    places = np.indices((600, 600)).reshape(2, -1).T
    parcels = KDTree(random.uniform(0, 600, (500, 2))).query(places)[1]
    yield "500 parcels", parcels.reshape(600, 600).astype(np.uint16)


def classes() -> None:
    holes = {
        "discs of radius 10": masks.disc_grid((600, 600), 10, 40),
        "90%": masks.scattered((600, 600), 0.9),
    }
    rows = []
    for (name, truth), (kind, missing) in product(maps(), holes.items()):
        tools = (
            partial(graphfill.inpaint, truth, missing, content="classes", method=each)
            for each in ("nearest", "auto")
        )
        peer, walker = map(timed, tools)
        right = (100 * float(np.mean((run.result == truth)[missing])) for run in (peer, walker))
        rows.append((name, kind, *right, walker.cpu_seconds))
    print_table("Classes, % right", ("Map", "Missing", "nearest", "Random walker", "CPU seconds"), rows)


if __name__ == "__main__":
    pages()
    photographs()
    classes()
