"""Run one job: open, choose the holes, pose the problem, fill, write, score."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from graphfill._util.progress import Progress, no_progress, portion
from graphfill.errors import GraphfillError, InputError, system_error
from graphfill.io.atomic import STREAM, check_destination
from graphfill.io.formats import check_conversion, format_for
from graphfill.io.picture import Metadata, Picture, plain_page
from graphfill.io.raster import copy_file
from graphfill.layer import Layer
from graphfill.masks.choose import Holes
from graphfill.pipeline.fill import Dispatch, Filling, require_room
from graphfill.pipeline.holes import COPIED_AS_IT_IS, holes_in
from graphfill.pipeline.job import Job, failure
from graphfill.pipeline.notes import Notes, about, log
from graphfill.pipeline.opening import format_of, open_input
from graphfill.pipeline.partners import open_partner, paired
from graphfill.pipeline.pose import Task, pose
from graphfill.pipeline.result import Showing, estimated, result_of, scored, tally_for
from graphfill.pipeline.retype import retyped
from graphfill.pipeline.second_source import tell_what_was_lent
from graphfill.pipeline.series import fill_series, long_series
from graphfill.pipeline.source import Source, held, read
from graphfill.pipeline.write import Output, blanked, layers_like, mask_file
from graphfill.quality.scores import Tally, require_comparable
from graphfill.report.result import Result

# For the progress bar: an estimate takes as long as this many fills, and a raster's first pass this share.
_TRIALS_COST, _FIRST_PASS = 6, 0.1
# How far compression moves a flat colour beside an edge, as a share of the peak.
_LOSSY_SHIFT = 0.12
# Subsampled colour reaches this many pixels beyond a scratch.
_LOSSY_HALO = 2


def run(
    job: Job, progress: Progress = no_progress, notes: Notes | None = None, dispatch: Dispatch | None = None
) -> Result:
    """A job's result, which is a failed one rather than an exception, so that a batch goes on."""
    notes, name = notes or Notes(), job.files.name
    try:
        with about(name), ExitStack() as files:
            result = _run(job, notes, progress, dispatch, files)
        tell_what_was_lent(result, job.files.from_, notes)
    except GraphfillError as error:
        result = failure(job, str(error), error.exit_code)
    except OSError as error:
        result = failure(job, f"{name}: {system_error(error)}")
    except MemoryError:
        result = failure(job, f"{name}: Out of memory. Use fewer --jobs, or a larger machine.")
    except Exception as error:
        log.debug("The fault's traceback:", exc_info=True)
        cause = f"{type(error).__name__}: {error}"
        result = failure(job, f"{name}: A fault in graphfill ({cause}). --verbose shows where.", 1)
    return replace(result, notices=tuple(notes.kept), warnings=tuple(notes.warnings))


def _run(job: Job, notes: Notes, progress: Progress, dispatch: Dispatch | None, files: ExitStack) -> Result:
    if job.fault:
        raise InputError(job.fault)
    outputs, settings = job.outputs, job.settings
    for path in outputs.paths():
        check_destination(path)
    if series := long_series(job, notes, files):

        def tasks_in(part: Source) -> list[Task]:
            return tasks_of(part, holes_in(part, job, notes), job, notes, files)

        return fill_series(series, job, tasks_in, notes, progress)
    source = open_input(job, notes, files, spread=dispatch is not None)
    start = _FIRST_PASS * (source.raster is not None)
    end = 1 / (1 + _TRIALS_COST * (settings.estimate and source.raster is None))
    tasks = tasks_of(source, holes_in(source, job, notes, _between(progress, 0, start)), job, notes, files)
    if settings.command == "mask":
        return _masked(job, source, tasks, notes)
    if settings.skip_existing and outputs.image != STREAM and outputs.image.is_file():
        return _skipped(job, source, tasks, notes, progress, files)

    file_format, is_copied = format_of(job, source), _is_copied(job, source, tasks)
    source, tasks = retyped(source, tasks, settings.dtype, notes)
    check_conversion(source.outline, file_format, settings.quality, outputs.image)
    if dispatch is None:
        require_room(tasks, settings)
    extras = _by_products(job, source, tasks)
    _advise(job, source, tasks, notes)
    fillings = [
        files.enter_context(
            closing(Filling(task, portion(_between(progress, start, end), at, len(tasks)), dispatch))
        )
        for at, task in enumerate(tasks)
    ]
    if outputs.render is not None:
        extras.append(_extra(outputs.render, job, source, [each.drawing for each in fillings]))

    tally, layers = tally_for(tasks, settings), [each.layer for each in fillings]
    output = (
        None
        if is_copied
        else Output(outputs.image, file_format, source, layers, settings, settings.quality, tasks)
    )
    if any(task.truth for task in tasks):
        layers = (output and output.as_encoded()) or layers
        layers = [scored(layer, task, tally) for layer, task in zip(layers, tasks, strict=True)]
        if output is not None and source.raster is not None:
            output.layers = layers
    judged = _judged(job, tasks, layers, tally.peak, notes, _between(progress, end, 1))
    # A cancelled job stops when it reports progress, and this is its last chance.
    progress(1 if source.raster is None else start)
    for extra in extras:
        for notice in extra.save():
            notes.tell(extra.path, notice)
    # The restored picture comes last, so that Make and --skip-existing never take a half-done job as done.
    if output is None:
        _drain(layers)
    for notice in output.save() if output else copy_file(job.files.image, outputs.image):
        notes.warn(outputs.name, notice)
    return replace(result_of(job, tasks, fillings, tally), **judged)


def tasks_of(
    source: Source, chosen: list[Holes | None], job: Job, notes: Notes, files: ExitStack
) -> list[Task]:
    """A task for each layer that has holes to fill."""
    partners = zip(
        *(partner_layers(job, role, source, files) for role in ("guide", "reference", "from_")), strict=True
    )
    selection = job.settings.selection
    return [
        pose(
            layer,
            holes,
            selection,
            job.options,
            notes,
            source.name,
            guide=guide,
            reference=reference,
            second=second,
        )
        for layer, holes, (guide, reference, second) in zip(source.layers, chosen, partners, strict=True)
        if holes is not None
    ]


def partner_layers(job: Job, role: str, source: Source, files: ExitStack) -> list[Layer | None]:
    """For each layer, that of the job's guide, reference or second source."""
    if (path := getattr(job.files, role)) is None:
        return [None] * len(source.layers)
    role = "source" if role == "from_" else role
    layers = paired(open_partner(path, role, source, job.settings, files), role, source)
    for other, own in zip(layers, source.layers, strict=True):
        if other is not None and role == "reference":
            require_comparable(own, other, source.name, str(path))
    return layers


def _between(progress: Progress, start: float, end: float) -> Progress:
    return lambda share_done: progress(start + (end - start) * share_done)


def _advise(job: Job, source: Source, tasks: list[Task], notes: Notes) -> None:
    selection = job.settings.selection
    if not any(task.holes.changes for task in tasks) and not job.options.noise:
        # That a search finds a picture clean is no cause for alarm.
        if not selection.find:
            notes.warn(source.name, COPIED_AS_IT_IS)
    elif not source.picture.lossy or selection.samples:
        return
    elif selection.value and selection.value_tolerance is None:
        tolerance = round(_LOSSY_SHIFT * (source.layers[0].peak or 1), 2)
        notes.warn(
            source.name,
            "Its compression has shifted the colours, so --value may match only a part of the mark. "
            f"Add --value-tolerance {tolerance:.{0 if tolerance > 1 else 2}f} "
            f"--dilate {max(selection.dilate, _LOSSY_HALO)}.",
        )
    elif selection.dilate < _LOSSY_HALO and not job.is_only_searched:
        # A detector's marks take in the smear themselves.
        advice = f"If a trace stays, add --dilate {_LOSSY_HALO}."
        notes.tell(source.name, f"Its compression smears damage past the outline. {advice}")


def _is_copied(job: Job, source: Source, tasks: list[Task]) -> bool:
    """The input's own bytes serve when nothing changes, since encoding a JPEG again would alter it."""
    settings, path = job.settings, job.files.image
    changes = job.options.noise or settings.selection.add_noise is not None or settings.quality
    changes = changes or any(settings.dtype not in (None, layer.pixels.dtype.name) for layer in source.layers)
    same_format = format_of(job, source) == source.picture.format
    return (
        not (changes or any(task.holes.changes for task in tasks))
        and same_format
        and path != STREAM
        and path.is_file()
    )


def _by_products(job: Job, source: Source, tasks: list[Task]) -> list[Output]:
    """Made before the fill, so that a format that cannot hold them is refused early."""
    outputs, extras = job.outputs, []
    if outputs.save_mask is not None:
        mask = mask_file(source, tasks, format_for(outputs.save_mask.name))
        extras.append(_extra(outputs.save_mask, job, mask, mask.layers))
    if outputs.save_damaged is not None:
        extras.append(_extra(outputs.save_damaged, job, source, [blanked(task) for task in tasks]))
    if outputs.render is not None:
        check_conversion(source.outline, format_for(outputs.render.name), None, outputs.render)
    return extras


def _extra(path: Path, job: Job, source: Source, layers: list[Layer]) -> Output:
    with about(path):
        return Output(path, format_for(path.name), source, layers, job.settings)


def _masked(job: Job, source: Source, tasks: list[Task], notes: Notes) -> Result:
    """Write the mask, and fill nothing."""
    outputs, file_format = job.outputs, job.outputs.format or "png"
    with about(outputs.name):
        mask = mask_file(source, tasks, file_format)
        output = Output(outputs.image, file_format, mask, mask.layers, job.settings)
    if file_format == "jpeg":
        notes.warn(outputs.name, "JPEG blurs a mask. Prefer PNG.")
    if outputs.preview is not None:
        scene = Showing(tasks, job.settings).scene
        drawn = np.asarray(scene.outlined(scene.whole, scene.whole.shape[::-1]))
        preview = held(Picture("the preview", "png", (plain_page(drawn, Metadata()),)))
        _extra(outputs.preview, job, preview, []).save()
    output.save()
    return replace(
        result_of(job, tasks, [], Tally(None)), status="ok", filled=sum(task.filled for task in tasks)
    )


def _skipped(
    job: Job, source: Source, tasks: list[Task], notes: Notes, progress: Progress, files: ExitStack
) -> Result:
    """The scores of an output that exists."""
    path, settings = job.outputs.image, job.settings
    tally, own = tally_for(tasks, settings), [task.layer for task in tasks]
    if source.raster is None:
        layers = layers_like(read(path, settings.max_pixels), source, own, settings)
    else:
        layers = open_partner(path, "output", source, settings, files).layers
    if layers is not None and [each.shape for each in layers] != [each.shape for each in own]:
        if any(task.truth for task in tasks):
            raise InputError(
                f"{path} is not of this picture's size. Remove it, or leave out --skip-existing."
            )
        layers = None
    for layer, task in zip(layers or (), tasks, strict=False):
        if task.truth is not None:
            require_comparable(layer, task.truth, str(path), "the reference")
            _drain([scored(layer, task, tally)])
    return replace(
        result_of(job, tasks, [], tally), **_judged(job, tasks, layers, tally.peak, notes, progress)
    )


def _drain(layers: list[Layer]) -> None:
    """Read streamed layers that nothing writes, so that they are scored."""
    for layer in layers:
        for band in layer.bands():
            layer.read(band)


def _judged(
    job: Job,
    tasks: list[Task],
    layers: list[Layer] | None,
    peak: float | None,
    notes: Notes,
    progress: Progress,
) -> dict[str, Any]:
    """The estimate and the preview, if they were asked for. Only then are their libraries imported."""
    settings, name = job.settings, job.files.name
    if tasks[0].layer.streamed:
        for wanted, what in ((settings.estimate, "estimate"), (settings.preview_side, "picture in the page")):
            if wanted:
                notes.warn(name, f"Filled window by window, it has no {what}. Try --no-windows.")
        return {}
    judged = estimated(tasks, job, peak, notes, progress) if settings.estimate else {}
    if settings.preview_side and layers is None:
        notes.warn(job.outputs.name, "It is not of the input's size, so it has no picture in the page.")
    elif settings.preview_side and layers:
        from graphfill.report.pictures import previews

        showing = Showing(tasks, settings)
        judged["preview"] = previews(showing.scene, [showing.within(layers)], settings.preview_side)[0]
    return judged
