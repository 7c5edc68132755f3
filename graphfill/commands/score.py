"""Score any tool's output against a reference."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from graphfill._util.arrays import any_channel
from graphfill.errors import GraphfillError, InputError
from graphfill.execution.plan import Request, gather, refuse_collisions
from graphfill.io.atomic import STREAM
from graphfill.layer import Layer
from graphfill.masks.holes import grown
from graphfill.masks.values import non_data
from graphfill.pipeline.holes import masked
from graphfill.pipeline.job import Job, Outputs, Settings, recorded_settings
from graphfill.pipeline.notes import Notes, about
from graphfill.pipeline.run import partner_layers
from graphfill.pipeline.source import held, read
from graphfill.quality.scores import Tally, peak_of
from graphfill.report.formats import check_report
from graphfill.report.result import Result


def score_files(request: Request, settings: Settings) -> Iterator[Result]:
    gathered = gather(request, settings)
    refuse_collisions([sources for _, sources, _ in gathered], [], request)
    if request.report is not None:
        check_report(request.report)
    for _, sources, fault in gathered:
        notes = Notes()
        recorded = recorded_settings(sources, settings)
        kept = ("mask", "reference", "invert", "dilate", "mask_channel", "mask_threshold", "channel_axis")
        result = Result(
            str(sources.image), None, settings={name: recorded[name] for name in kept if name in recorded}
        )
        try:
            if fault:
                raise InputError(fault)
            with about(sources.name):
                result = _scored(result, Job(sources, Outputs(STREAM), settings), notes)
        except GraphfillError as error:
            result = result.failed(str(error), error.exit_code)
        yield replace(result, notices=tuple(notes.kept))


def _scored(result: Result, job: Job, notes: Notes) -> Result:
    settings, mask = job.settings, job.files.mask
    source = held(read(job.files.image, settings.max_pixels), False, settings.channel_axis)
    with ExitStack() as files:
        truths = partner_layers(job, "reference", source, files)
    marks = [None] * len(truths) if mask is None else masked(mask, source, settings, notes)
    holes = [region and grown(region, settings.selection.dilate) for region in marks]
    tally, unfilled = Tally(settings.peak or peak_of(filter(None, truths)), with_ssim=True), 0
    for layer, truth, hole in zip(source.layers, truths, holes, strict=True):
        if truth is None:
            continue
        if layer.colours.shape[-1] != truth.colours.shape[-1]:
            notes.warn(
                source.name, "Only one picture is grey, so it is scored against each colour of the other."
            )
        tally.add(layer, truth, None if hole is None else hole.read(layer.whole))
        unfilled += _unfilled(layer, truth)
    if unfilled:
        notes.warn(
            source.name,
            f"{unfilled:,} pixels are NaN or nodata where the reference has data; they are not scored.",
        )
    if not tally.whole.count:
        raise InputError("No pixel holds data in both pictures, so there is nothing to score.")
    figures: dict[str, Any] = tally.figures()
    return replace(result, missing=sum(hole.count for hole in holes if hole) if mask else None, **figures)


def _unfilled(result: Layer, truth: Layer) -> int:
    gaps, excused = (non_data(each.colours, each.nodata) for each in (result, truth))
    return (
        0
        if gaps is None
        else int(np.count_nonzero(any_channel(gaps if excused is None else gaps & ~excused)))
    )
