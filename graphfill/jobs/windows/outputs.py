"""What is made of a raster's bands as they stream past: files, and scores."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import format_for
from graphfill.io.picture import Page, Picture
from graphfill.io.raster import Raster, Writer, write_raster
from graphfill.jobs import footprint
from graphfill.jobs.by_products import blanked
from graphfill.jobs.job import Job, Settings
from graphfill.jobs.load import Task
from graphfill.jobs.notes import about
from graphfill.jobs.scoring import Pairing, Scores, peak_of
from graphfill.masks.surface import Surface
from graphfill.masks.values import any_layer, non_data
from graphfill.quality.metrics import SquaredError

ByProduct = tuple[Path, Writer, Callable[[Task], Array]]


def by_products(job: Job, raster: Raster, files: ExitStack) -> list[ByProduct]:
    """Each file that explains the job, with its writer and the way to draw a band of it."""
    blank = Picture(f"the mask of {raster.picture.name}", "", (Page(np.zeros((1, 1), np.uint8), peak=255),))
    products: list[ByProduct] = []
    if (path := job.outputs.save_mask) is not None:
        mask = replace(raster, picture=replace(blank, format=format_for(path.suffix)), channels_first=False)
        products.append((path, _writer(path, mask, job.settings, files), _white_where_filled))
    if (path := job.outputs.save_damaged) is not None:
        products.append((path, _writer(path, raster, job.settings, files), blanked))
    return products


def _writer(path: Path, like: Raster, settings: Settings, files: ExitStack) -> Writer:
    with about(path):
        file_format = format_for(path.suffix)
        if not FORMATS[file_format].streamed:
            advice = "Name a .tif or a .npy, which are written in parts."
            footprint.require(like.whole.area * like.pixel_bytes, settings, "Writing it", advice)
        return files.enter_context(write_raster(path, like, file_format))


def _white_where_filled(task: Task) -> Array:
    return any_layer(task.damaged.missing)[..., None] * np.uint8(255)


class Tally:
    """Adds up the scores of the bands that have a truth."""

    def __init__(self) -> None:
        self.whole = self.hole = SquaredError()
        self.extremes: list[Surface] = []

    def add(self, result: Surface, task: Task) -> None:
        if (truth := task.truth) is None:
            return
        whole, hole = Pairing(result, truth, task.damaged.missing, task.untrue).errors()
        self.whole, self.hole = self.whole + whole, self.hole + hole
        gaps = non_data(truth.colours, truth.nodata)
        data = truth.colours if gaps is None else truth.colours[~np.broadcast_to(gaps, truth.colours.shape)]
        ends = [data.min(), data.max()] if data.size else []
        self.extremes.append(Surface(np.array(ends, data.dtype)[:, None], peak=truth.peak))

    def scores(self, peak: float | None, depth_peak: int | None) -> Scores:
        if not self.extremes:
            return Scores(peak or depth_peak)
        return Scores.of(self.whole, self.hole, peak or peak_of(self.extremes))
