"""Learn the overlay that a batch's pictures share: once, before its jobs run, each of which carries it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graphfill._util.arrays import any_channel, union
from graphfill.detect import overlay
from graphfill.detect.scan import Scan
from graphfill.errors import GraphfillError
from graphfill.io.atomic import STREAM
from graphfill.layer import Layer
from graphfill.masks.values import non_data
from graphfill.pipeline import memory
from graphfill.pipeline.infrared import with_infrared
from graphfill.pipeline.job import Job, Settings
from graphfill.pipeline.notes import log
from graphfill.pipeline.source import held, read


def with_overlay(jobs: Sequence[Job]) -> list[Job]:
    """The jobs, knowing the overlay. The pictures of a lone file are its pages or frames."""
    settings = jobs[0].settings
    # `compare` has several jobs a file.
    files = list({job.files.image: job for job in jobs}.values())

    def layers_of(job: Job) -> list[Layer]:
        memory.require_for_file(job.files.image, settings)
        source = held(read(job.files.image, settings.max_pixels), False, settings.channel_axis)
        return with_infrared(source, settings).layers

    def first_of(number: int) -> Scan | None:
        try:
            return view_of(layers_of(files[number])[0])
        except GraphfillError:
            # Its own job will say what is wrong with it.
            return None

    if len(files) > 1:
        learned = overlay.learn(len(files), first_of)
    else:
        # A pipe can be read only once.
        is_piped = jobs[0].files.image == STREAM or jobs[0].files.image.is_fifo()
        pages = [] if is_piped else layers_of(jobs[0])
        learned = overlay.learn(max(len(pages), 1), lambda number: view_of(pages[number]))
    marks = len(learned.marks)
    log.info("Learned an overlay of %d mark%s from %d pictures.", marks, "s" * (marks > 1), learned.pictures)
    for warning in learned.warnings:
        log.warning("%s", warning)

    def knowing(own: Settings) -> Settings:
        return replace(own, selection=replace(own.selection, overlay=learned))

    return [replace(job, settings=knowing(job.settings)) for job in jobs]


def view_of(layer: Layer) -> Scan | None:
    """A flat layer as the overlay is learned from it."""
    if len(layer.shape) != 2:
        return None
    clear = layer.pixels[..., -1:] == 0 if layer.alpha else None
    gaps = union(non_data(layer.pixels, layer.nodata), layer.hidden, clear)
    usable = None if gaps is None else np.logical_not(any_channel(gaps))
    return Scan.of(layer.colours, usable, peak=layer.peak)
