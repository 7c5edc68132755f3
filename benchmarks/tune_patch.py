"""Coordinate search on one column of `patch`'s table: `python -m benchmarks.tune_patch KIND [NAME...]`.

Each number is raised or lowered by a factor for as long as that improves the mean PSNR in the holes, less a
price on the work. It prints the entries that changed, to be copied into `patch/settings.py` by hand.

The table's numbers came from a search of this kind whose script and pictures were not kept. So this starts
from them and cannot derive them again, and the ten benchmark pictures may have been among those used.
None of the pictures below is one of the ten, or of the eleven in `pictures.py`.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import graphfill
from benchmarks import masks
from benchmarks.common import blanked, data_folder, print_table, psnr, read
from graphfill._util.arrays import Array, BoolArray
from graphfill.inpainting.methods.patch import rounds, settings

PICTURES = (
    *(f"photos/{name}.png" for name in ("boat512", "man512", "kodak03", "kodak08")),
    *(f"dust/clean/kodak{name}.png" for name in ("04_dark", "07_light", "11_dark", "21_light")),
    *(f"depth/{name}_colour.png" for name in ("cones", "motorcycle")),
)
SIDE = 192
# In the order of the table's columns.
KINDS: dict[str, Callable[..., BoolArray]] = {
    "blots": partial(masks.dust, count=14, radii=(6, 10)),
    "strokes": partial(masks.scratches, count=30, widths=(1, 4)),
    **{f"random{share}": partial(masks.scattered, fraction=share / 100) for share in (50, 75, 89, 95)},
}
# What twice the work must gain, in dB. Without a price, the search would only ask for more of everything.
PRICE = 0.08
LEAST_GAIN = 0.003
# These are shares, or counts of pixels that the kernel's reach bounds.
CEILINGS = {"keep": 0.9, "contrast_freedom": 0.9, "colour_share": 1, "stride": 8, "patch_radius": 15}

Case = tuple[Array, BoolArray]


def cases(data: Path, kind: str) -> list[Case]:
    crops = [read(data / name)[100 : 100 + SIDE, 120 : 120 + SIDE] for name in PICTURES]
    return [(crop, KINDS[kind](crop.shape[:2], seed=seed)) for seed, crop in enumerate(crops)]


def merit(trials: list[Case], column: int) -> float:
    settings.schedule.cache_clear()
    scores = []
    for truth, missing in trials:
        axis = -1 if truth.ndim == 3 else None
        filled = graphfill.inpaint(blanked(truth, missing), missing, channel_axis=axis, method="patch")
        scores.append(psnr(filled, truth, missing))
    schedule = settings.schedule(column, 0, settings.Pace(1, 1, 1, 1), 2)
    return float(np.mean(scores) - PRICE * np.log2(sum(rounds.work_in_cell(each, 3, 2) for each in schedule)))


def search(name: str, column: int, factor: float, best: float, measure: Callable[[], float]) -> float:
    """Leave the best entry in the table, and return its merit. The two ends of a pair move separately."""
    for end in range(np.size(settings.TABLE[name][column])):
        for step in (factor, 1 / factor):
            before = best
            while True:
                row = settings.TABLE[name]
                ends = np.array(row[column], float, ndmin=1)
                ends[end] = min(float(f"{ends[end] * step:.2g}"), CEILINGS.get(name, np.inf))
                entry = tuple(ends.tolist()) if len(ends) == 2 else ends.item()
                settings.TABLE[name] = (*row[:column], entry, *row[column + 1 :])
                if (found := measure()) < best + LEAST_GAIN:
                    settings.TABLE[name] = row
                    break
                best = found
            if best > before:
                break
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("names", nargs="*", help="rows of the table; by default all")
    parser.add_argument("--factors", type=float, nargs="+", default=(1.6, 1.25), help="one for each pass")
    arguments = parser.parse_args()
    for unknown in sorted(set(arguments.names) - set(settings.TABLE)):
        parser.error(f"the table has no row {unknown}; choose from {', '.join(settings.TABLE)}")
    if (data := data_folder()) is None:
        return
    column, start = list(KINDS).index(arguments.kind), dict(settings.TABLE)
    measure = partial(merit, cases(data, arguments.kind), column)
    first = best = measure()
    for factor in arguments.factors:
        for name in arguments.names or start:
            best = search(name, column, factor, best, measure)
    rows = [(name, start[name][column], row[column]) for name, row in settings.TABLE.items()]
    title = f"{arguments.kind}: {best - first:+.3f} dB, after the price of the work"
    print_table(title, ("Setting", "Was", "Found"), [list(map(str, row)) for row in rows if row[1] != row[2]])


if __name__ == "__main__":
    main()
