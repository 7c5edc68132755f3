"""Coordinate search on `patch`'s constants: `python -m training.patch KIND [NAME...]`.

KIND is a column of `TABLE`, or `fast` for those of `FAST_SCHEDULE`. Each number is raised or lowered by a
factor for as long as that improves the mean PSNR in the holes, less a price on the work. The entries that
changed are printed, to be copied into `patch/settings.py`.

`FAST_SCHEDULE` came from this search, on these pictures, starting from ones, in four rounds. `TABLE` came
from an earlier one whose script and pictures were not kept: this cannot derive it again, and the ten
benchmark pictures may have been among those used. None of the pictures below is one of the ten, or of the
eleven in `benchmarks/pictures.py`.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks import masks
from benchmarks.common import blanked, data_folder, filled, print_table, psnr, read
from graphfill._util.arrays import BoolArray
from graphfill.imaging.blocks import block_any
from graphfill.inpainting.methods.patch import rounds, settings

PICTURES = (
    *(f"photos/{name}.png" for name in ("boat512", "man512", "kodak03", "kodak08")),
    *(f"dust/clean/kodak{name}.png" for name in ("04_dark", "07_light", "11_dark", "21_light")),
    *(f"depth/{name}_colour.png" for name in ("cones", "motorcycle")),
)
CROP = np.s_[60:316, 100:356]
# In the order of the table's columns, and then a mixture of the first two.
KINDS: dict[str, Callable[..., BoolArray]] = {
    "blots": partial(masks.dust, count=20, radii=(6, 10)),
    "strokes": partial(masks.scratches, count=30, widths=(1, 4)),
    **{f"random{share}": partial(masks.scattered, fraction=share / 100) for share in (50, 75, 89, 95)},
    "fast": lambda shape, seed: masks.scratches(shape, 22, seed=seed) | masks.dust(shape, 8, seed=seed),
}
# What twice the work must gain, in dB. Without a price, the search would only ask for more of everything.
PRICE, FAST_PRICE = 0.05, 0.15
# The operations on a patch that `work_in_cell` leaves out.
OVERHEAD = 4000
LEAST_GAIN = 0.003
# Shares stay below 1, and lengths within the kernel's reach.
CEILINGS = {"keep": 0.9, "contrast_freedom": 0.9, "colour_share": 1, "stride": 8, "patch_radius": 15}
FAST_CEILINGS = {
    "keep": 2,
    "contrast_freedom": 2.5,
    "colour_share": 4,
    "stride": 1.35,
    "patch_radius": 1.05,
}


class Search:
    """Alters the package's own table in place."""

    def __init__(self, data: Path, kind: str) -> None:
        crops = [read(data / name)[CROP] for name in PICTURES]
        self.cases = [(crop, KINDS[kind](crop.shape[:2], seed=seed)) for seed, crop in enumerate(crops)]
        if kind == "fast":
            self.table, self.column = settings.FAST_SCHEDULE, 0
            self.damage, self.pace = 0.75, rounds.FAST_PACES[1]
            self.price, self.ceilings = FAST_PRICE, FAST_CEILINGS
            self.table |= {name: ((1, 1),) for name in settings.TABLE if name not in self.table}
        else:
            self.table, self.column = settings.TABLE, list(KINDS).index(kind)
            self.damage, self.pace = self.column, settings.Pace(1, 1, 1, 1)
            self.price, self.ceilings = PRICE, CEILINGS
        self.best = self.merit()

    def merit(self) -> float:
        settings.schedule.cache_clear()
        with mock.patch.object(rounds, "_PACES", [(self.pace,)] * 3):
            scores = [
                psnr(filled(blanked(truth, missing), missing, method="patch"), truth, missing)
                for truth, missing in self.cases
            ]
        work = 0.0
        for each in settings.schedule(self.damage, 0, self.pace, 2):
            stride = round(each.stride)
            patches = sum(block_any(missing, stride).sum() for _, missing in self.cases)
            work += patches * (rounds.work_in_cell(each, 3, 2) * (stride / 4) ** 2 + OVERHEAD)
        return float(np.mean(scores) - self.price * np.log2(work))

    def improve(self, name: str, factor: float) -> None:
        """The two ends of a pair move separately."""
        for end in range(np.size(self.table[name][self.column])):
            for step in (factor, 1 / factor):
                before = self.best
                while self._step(name, end, step):
                    pass
                if self.best > before:
                    break

    def _step(self, name: str, end: int, factor: float) -> bool:
        row = self.table[name]
        ends = np.array(row[self.column], float, ndmin=1)
        ends[end] = min(float(f"{ends[end] * factor:.2g}"), self.ceilings.get(name, np.inf))
        entry = tuple(ends.tolist()) if len(ends) == 2 else ends.item()
        self.table[name] = (*row[: self.column], entry, *row[self.column + 1 :])
        if (found := self.merit()) < self.best + LEAST_GAIN:
            self.table[name] = row
            return False
        self.best = found
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("names", nargs="*", help="rows of the table; by default all")
    parser.add_argument("--factors", type=float, nargs="+", default=(1.4, 1.18), help="one for each pass")
    arguments = parser.parse_args()
    for unknown in sorted(set(arguments.names) - set(settings.TABLE)):
        parser.error(f"the table has no row {unknown}; choose from {', '.join(settings.TABLE)}")
    if (data := data_folder()) is None:
        return
    search = Search(data, arguments.kind)
    start, first, column = dict(search.table), search.best, search.column
    for factor in arguments.factors:
        for name in arguments.names or start:
            search.improve(name, factor)
    rows = [(name, str(start[name][column]), str(row[column])) for name, row in search.table.items()]
    title = f"{arguments.kind}: {search.best - first:+.3f} dB, after the price of the work"
    print_table(title, ("Setting", "Was", "Found"), [row for row in rows if row[1] != row[2]])


if __name__ == "__main__":
    main()
