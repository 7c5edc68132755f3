"""Score any tool's output against a reference."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import Any

import numpy as np

from graphfill._util.arrays import any_channel
from graphfill.errors import GraphfillError, InputError
from graphfill.execution.collisions import without_collisions
from graphfill.execution.plan import Request, gather
from graphfill.io.atomic import STREAM
from graphfill.layer import Layer
from graphfill.masks.holes import grown
from graphfill.masks.regions import Region
from graphfill.masks.values import gaps_in, markers
from graphfill.pipeline.job import Job, Outputs, Settings, recorded_settings
from graphfill.pipeline.mask_files import read_mask
from graphfill.pipeline.notes import Notes, about
from graphfill.pipeline.partners import partner_layers
from graphfill.pipeline.pose import is_measured, truth_of
from graphfill.pipeline.source import held, read, to_be_filled
from graphfill.quality.scores import Tally, on_one_scale, peak_of
from graphfill.report.formats import check_report
from graphfill.report.result import Result

_RECORDED = (
    "mask",
    "reference",
    "invert",
    "dilate",
    "mask_channel",
    "mask_threshold",
    "channel_axis",
    "mask_layer",
    "mask_values",
    "mask_bits",
    "mask_fit",
    "layer",
    "value",
)


def score_files(request: Request, settings: Settings) -> Iterator[Result]:
    gathered = gather(request, settings)
    without_collisions([inputs for _, inputs, _ in gathered], [], request.report)
    if request.report is not None:
        check_report(request.report)
    for _, inputs, fault in gathered:
        notes = Notes()
        recorded = recorded_settings(inputs, settings)
        result = Result(
            str(inputs.image),
            None,
            settings={name: recorded[name] for name in _RECORDED if name in recorded},
        )
        try:
            if fault:
                raise InputError(fault)
            with about(inputs.name):
                result = _scored(result, Job(inputs, Outputs(STREAM), settings), notes)
        except GraphfillError as error:
            result = result.failed(str(error), error.exit_code)
        yield replace(result, notices=tuple(notes.kept))


def _scored(result: Result, job: Job, notes: Notes) -> Result:
    settings, selection = job.settings, job.settings.selection
    source = held(read(job.files.image, settings.max_pixels), False, settings.channel_axis)
    source = to_be_filled(source, selection, job.own_masks)
    with ExitStack() as files:
        references = partner_layers(job, "reference", source, files)
    marks = [read_mask(path, source, settings, notes) for path in job.files.mask or [None] * job.is_own_mask]
    pairs, holes = [], []
    for index, (layer, reference) in enumerate(zip(source.layers, references, strict=True)):
        if reference is not None:
            if warning := layer.misplaced("reference", reference):
                notes.warn(source.name, warning)
            truth = truth_of(reference, layer, selection, notes, source.name)
            pairs.append(on_one_scale(layer, truth, partial(notes.warn, source.name)))
            regions = (region for each in marks for region in each[index] or ())
            holes.append(grown(reduce(or_, regions, Region.like(layer)), selection.dilate))
    tally = Tally(settings.peak or peak_of(truth for _, truth in pairs), with_ssim=True)
    for (layer, truth), hole in zip(pairs, holes, strict=True):
        if layer.colours.shape[-1] != truth.colours.shape[-1]:
            notes.warn(
                source.name, "Only one picture is grey, so it is scored against each colour of the other."
            )
        tally.add(layer, truth, hole.get(layer.whole))
    if unfilled := sum(_unfilled(*pair) for pair in pairs):
        notes.warn(
            source.name,
            f"{unfilled:,} pixels are NaN or nodata where the reference has data; they are not scored.",
        )
    if not tally.whole.count:
        raise InputError("No pixel holds data in both pictures, so there is nothing to score.")
    figures: dict[str, Any] = tally.figures()
    is_data = bool(markers(pairs[0][1], selection)) or is_measured(pairs[0][1])
    result = replace(result, details={"content": "data"} if is_data else {}, **figures)
    return replace(result, missing=sum(hole.count for hole in holes) if marks else None)


def _unfilled(result: Layer, truth: Layer) -> int:
    gaps, truth_gaps = gaps_in(result), gaps_in(truth)
    return (
        0
        if gaps is None
        else int(np.count_nonzero(any_channel(gaps if truth_gaps is None else gaps & ~truth_gaps)))
    )
