"""Which pixels to keep: each rule's PSNR with 5% kept, and what choosing them costs beside a plain fill.

The search's constants were chosen on other pictures than the ten of `quality`. A plain fill is `laplace`
with 95% missing at random, and each time is the least of several calls. `picture` draws the rules.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import graphfill
from benchmarks import masks
from benchmarks.common import (
    ROOT,
    SAMPLES,
    chosen_parts,
    data_folder,
    filled,
    in_grey,
    middle,
    print_table,
    psnr,
    read,
    read_folder,
    timed,
    verdict,
)
from graphfill._util.arrays import Array
from graphfill.cli import graphfill as command

RULES = "--low-gradient 5%", "--random 0.95", "--optimal 0.95", "--optimal 0.95 --tonal"
_FILLS = "--method laplace", "--connectivity 8", "--method biharmonic"
# The targets, which are for a square of this side. A smaller one shows the growth.
_MOST_FILLS, _SIDE = {"--optimal": 40, "--tonal": 60}, 2000
_CAPTION, _GAP = 30, 6


def experiment(picture: Array, flags: str) -> tuple[Array, Array]:
    """What a rule keeps of a picture, and what is restored from that."""
    with tempfile.TemporaryDirectory() as folder:
        given, kept, restored = (Path(folder, f"{name}.png") for name in ("given", "kept", "restored"))
        Image.fromarray(picture).save(given)
        files = str(given), "--save-damaged", str(kept), "-o", str(restored)
        command.main(["fill", "-q", *files, *flags.split()], standalone_mode=False)
        return read(kept), read(restored)


def quality(data: Path) -> None:
    pictures = read_folder(data / "bench" / "images")
    kinds = {
        "Ten in grey": list(map(in_grey, pictures)),
        "Four in colour": [p for p in pictures if p.ndim == 3],
    }
    rows = [
        (kind, fill, *(np.mean([psnr(experiment(p, f"{rule} {fill}")[1], p) for p in own]) for rule in RULES))
        for kind, own in kinds.items()
        for fill in _FILLS
    ]
    print_table("Mean PSNR with 5% kept, dB", ["Pictures", "Fill", *RULES], rows)


def cost(data: Path) -> None:
    photo, rows = read(data / "damaged" / "large_photo.jpg"), []
    for side in _SIDE // 2, _SIDE:
        crop = middle(photo, side)
        rows += [(side**2 / 1e6, "grey", *_costs(in_grey(crop))), (side**2 / 1e6, "colour", *_costs(crop))]
    spent = (f"{flag}, {unit}" for unit in ("s", "fills") for flag in _MOST_FILLS)
    print_table("The cost", ["Megapixels", "Channels", "Plain fill, s", *spent, "Verdict"], rows)


def _costs(picture: Array) -> tuple[object, ...]:
    def least(turns: int, work: Callable[[], Array]) -> float:
        return min(timed(work).seconds for _ in range(turns))

    missing, axis = masks.scattered(picture.shape[:2], 0.95), -1 if picture.ndim == 3 else None
    plain = least(5, lambda: filled(picture, missing, method="laplace"))
    places = least(2, lambda: graphfill.sample(picture, 0.95, channel_axis=axis))
    values = least(2, lambda: graphfill.sample(picture, 0.95, channel_axis=axis, return_tonal=True)) - places
    fills = places / plain, values / plain
    met = np.less_equal(fills, [*_MOST_FILLS.values()]).all()
    return plain, places, values, *fills, verdict(met) if len(picture) == _SIDE else ""


def draw_picture() -> None:
    """A column for each rule: the kept pixels, and under them the restored picture."""
    picture = read(SAMPLES / "astronaut.png")[:288, 40:328]
    side, font = len(picture) + _GAP, ImageFont.load_default(16)
    sheet = Image.new("RGB", (len(RULES) * side - _GAP, 2 * side + _CAPTION - _GAP), "white")
    for index, rule in enumerate(RULES):
        kept, restored = experiment(picture, f"{rule} --method laplace")
        sheet.paste(Image.fromarray(kept), (index * side, _CAPTION))
        sheet.paste(Image.fromarray(restored), (index * side, _CAPTION + side))
        caption = f"{rule}: {psnr(restored, picture):.1f} dB"
        ImageDraw.Draw(sheet).text((index * side, _GAP), caption, "black", font)
    sheet.save(ROOT / "docs" / "pictures" / "rules.jpg", quality=88, subsampling=0)


def main() -> None:
    parts = chosen_parts("quality", "cost", others=["picture"])
    if "picture" in parts:
        draw_picture()
    for measure in quality, cost:
        if measure.__name__ in parts and (data := data_folder()):
            measure(data)


if __name__ == "__main__":
    main()
