"""Score any tool's output against a reference."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from graphfill.errors import GraphfillError, InputError
from graphfill.execution.plan import Request, gather, refuse_collisions
from graphfill.jobs import regions
from graphfill.jobs.job import Settings, Sources
from graphfill.jobs.load import aligned
from graphfill.jobs.notes import Notes, about
from graphfill.jobs.record import recorded_settings
from graphfill.jobs.scoring import Pairing, score, similarity
from graphfill.jobs.sheets import read, sheets_of
from graphfill.masks.holes import dilated
from graphfill.masks.values import any_layer, non_data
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
                result = _scored(result, sources, settings, notes)
        except GraphfillError as error:
            result = result.failed(str(error), error.exit_code)
        yield replace(result, notices=tuple(notes.kept))


def _scored(result: Result, sources: Sources, settings: Settings, notes: Notes) -> Result:
    sheets = sheets_of(read(sources.image, settings.max_pixels), False, settings.channel_axis)
    truths = aligned(sources.reference, "reference", sources, sheets, settings)
    holes = (
        [None] * len(sheets)
        if sources.mask is None
        else regions.masked(sources.mask, sources.name, sheets, settings, notes)
    )
    holes = [
        None if hole is None else dilated(hole[..., 0], settings.selection.dilate)[..., None]
        for hole in holes
    ]
    pairs = [
        Pairing(sheet.surface, truth, hole)
        for sheet, truth, hole in zip(sheets, truths, holes, strict=True)
        if truth is not None
    ]
    if any(pair.result.colours.shape[-1] != pair.truth.colours.shape[-1] for pair in pairs):
        notes.warn(
            sources.name, "Only one picture is grey, so it is scored against each colour of the other."
        )
    if unfilled := sum(map(_unfilled, pairs)):
        notes.warn(
            sources.name,
            f"{unfilled:,} pixels are NaN or nodata where the reference has data; they are not scored.",
        )
    scores = score(pairs, settings.peak)
    if scores.mse is None:
        raise InputError("No pixel holds data in both pictures, so there is nothing to score.")
    missing = (
        None
        if sources.mask is None
        else sum(int(np.count_nonzero(hole)) for hole in holes if hole is not None)
    )
    return replace(result, missing=missing, ssim=similarity(pairs, scores.peak), **asdict(scores))


def _unfilled(pair: Pairing) -> int:
    gaps, excused = (non_data(each.colours, each.nodata) for each in (pair.result, pair.truth))
    return (
        0 if gaps is None else int(np.count_nonzero(any_layer(gaps if excused is None else gaps & ~excused)))
    )
