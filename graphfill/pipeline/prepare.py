"""Before any job runs, let the detectors that need it learn from the whole batch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graphfill import detect
from graphfill._util.arrays import any_channel, union
from graphfill.detect.scan import Scan
from graphfill.errors import GraphfillError
from graphfill.io.atomic import is_pipe
from graphfill.layer import Layer
from graphfill.masks.values import non_data
from graphfill.pipeline import memory
from graphfill.pipeline.infrared import with_infrared
from graphfill.pipeline.job import Job
from graphfill.pipeline.notes import log
from graphfill.pipeline.source import held, read


def prepare_batch(jobs: Sequence[Job]) -> list[Job]:
    """The jobs, each with what was learned. The pictures of a lone file are its pages or frames."""
    settings = jobs[0].settings
    # `compare` has several jobs a file.
    paths = list(dict.fromkeys(job.files.image for job in jobs))

    def layers_of(number: int) -> list[Layer]:
        memory.require_for_file(paths[number], settings)
        source = held(read(paths[number], settings.max_pixels), False, settings.channel_axis)
        return (with_infrared(source, settings) if settings.selection.finds_infrared else source).layers

    def first_page(number: int) -> Scan | None:
        try:
            return scan_of(layers_of(number)[0])
        except GraphfillError:
            # Its own job will say what is wrong with it.
            return None

    if len(paths) > 1:
        learned = detect.prepare(settings.selection.find, len(paths), first_page)
    else:
        # A pipe can be read only once.
        pages = [] if is_pipe(paths[0]) else layers_of(0)
        learned = detect.prepare(settings.selection.find, len(pages) or 1, lambda at: scan_of(pages[at]))
    for each in learned.values():
        log.info("%s", each.summary)
        for warning in each.warnings:
            log.warning("%s", warning)
    return [replace(job, learned=learned) for job in jobs]


def scan_of(layer: Layer) -> Scan | None:
    """A flat layer as a detector learns from it, or None for a volume."""
    if len(layer.shape) != 2:
        return None
    gaps = union(non_data(layer.pixels, layer.nodata), layer.hidden, layer.clear)
    usable = None if gaps is None else np.logical_not(any_channel(gaps))
    return Scan.of(layer.colours, usable, peak=layer.peak)
