"""Run one job: read, choose the mask, fill, score, write."""

import logging
import time
from dataclasses import asdict, replace
from pathlib import Path

from graphfill.errors import GraphfillError, InputError
from graphfill.inpainting.damaged import Restored
from graphfill.inpainting.problem import Progress, no_progress, portion
from graphfill.inpainting.restore import restore, summarise
from graphfill.io.atomic import STREAM, check_destination, deliver
from graphfill.io.formats import check_conversion, encode_picture, format_for, read_picture
from graphfill.io.picture import Encoded, Picture
from graphfill.io.sidecars import georeferencing_beside
from graphfill.jobs import footprint
from graphfill.jobs.by_products import damaged_picture, mask_picture
from graphfill.jobs.job import Job
from graphfill.jobs.load import NOTHING_TO_FILL, Case, load, require_comparable
from graphfill.jobs.notes import Notes, about
from graphfill.jobs.record import failure, outline
from graphfill.jobs.scoring import Pairing, Scores, score
from graphfill.jobs.sheets import Sheet, read, rebuilt, sheets_of
from graphfill.jobs.windows.stream import run_by_windows
from graphfill.jobs.windows.work import Dispatch
from graphfill.report.result import Result

# For the progress bar: the trials of an estimate take about as long as this many fills.
_TRIALS_COST = 6
# Subsampled colour reaches this many pixels beyond a scratch.
_LOSSY_HALO = 2


def run(
    job: Job, progress: Progress = no_progress, notes: Notes | None = None, dispatch: Dispatch | None = None
) -> Result:
    """A job's result, which is a failed one rather than an exception, so that a batch goes on."""
    notes = notes or Notes()
    try:
        with about(job.sources.name):
            result = _run(job, notes, progress, dispatch)
    except GraphfillError as error:
        result = failure(job, str(error), error.exit_code)
    except MemoryError:
        result = failure(job, f"{job.sources.name}: Out of memory. Use fewer --jobs, or a larger machine.")
    except Exception as error:
        logging.getLogger("graphfill").debug("The fault's traceback:", exc_info=True)
        cause = f"{type(error).__name__}: {error}"
        result = failure(
            job, f"{job.sources.name}: A fault in graphfill ({cause}). --verbose shows where.", 1
        )
    return replace(result, notices=tuple(notes.kept))


def fill_case(case: Case, progress: Progress = no_progress) -> tuple[list[Restored], float]:
    """Each sheet restored, and the seconds that this took."""
    started = time.perf_counter()
    count = len(case.tasks)
    fills = [
        restore(task.damaged, case.options, portion(progress, at, count))
        for at, task in enumerate(case.tasks)
    ]
    return fills, time.perf_counter() - started


def written_sheets(case: Case, written: Picture, channel_axis: int | None) -> list[Sheet]:
    as_arrays = written.pages[0].pixels.shape == case.picture.pages[0].pixels.shape
    return sheets_of(written, case.options.graph == "volume", channel_axis if as_arrays else None)


def pairings(case: Case, written: Picture, channel_axis: int | None) -> list[Pairing]:
    """Each written sheet that has a truth, beside it."""
    if all(task.truth is None for task in case.tasks):
        return []
    sheets = written_sheets(case, written, channel_axis)
    return [
        Pairing(sheet.surface, task.truth, task.damaged.missing, task.untrue)
        for task, sheet in zip(case.tasks, sheets, strict=False)
        if task.truth is not None and task.truth.shape == sheet.surface.shape
    ]


def _run(job: Job, notes: Notes, progress: Progress, dispatch: Dispatch | None) -> Result:
    if job.fault:
        raise InputError(job.fault)
    outputs, settings = job.outputs, job.settings
    for path in outputs.paths():
        check_destination(path)
    if (beside := georeferencing_beside(job.sources.image)) and not georeferencing_beside(outputs.image):
        advice = "Copy that beside the result, under the result's name."
        notes.warn(job.sources.name, f"Its georeferencing lies in {' and '.join(map(str, beside))}. {advice}")
    if (streamed := run_by_windows(job, notes, progress, dispatch)) is not None:
        for wanted, what in ((settings.estimate, "estimate"), (settings.preview_side, "picture in the page")):
            if wanted:
                notes.warn(job.sources.name, f"Filled window by window, it has no {what}. Try --no-windows.")
        return streamed
    case = load(job.sources, settings, notes)
    found, filled = sum(task.found for task in case.tasks), sum(task.filled for task in case.tasks)
    result = replace(outline(job), oracle=case.oracle, missing=found)
    if settings.skip_existing and outputs.image != STREAM and outputs.image.is_file():
        existing = read(outputs.image, settings.max_pixels)
        result = replace(result, status="skipped", **asdict(_scores(case, existing, job)))
        return _judged(result, case, existing, job, notes, progress)
    file_format = outputs.format or case.picture.format
    check_conversion(case.picture, file_format, settings.quality)
    footprint.require_for_sheets([task.damaged for task in case.tasks], case.options, settings)
    files = _by_products(case, job, notes)
    if not filled and not case.options.noise:
        notes.warn(job.sources.name, NOTHING_TO_FILL)
    elif case.picture.lossy and not settings.selection.samples and settings.selection.dilate < _LOSSY_HALO:
        advice = (
            f"Its compression smears damage past the outline. If a trace stays, add --dilate {_LOSSY_HALO}."
        )
        notes.tell(job.sources.name, advice)
    fills, seconds = fill_case(case, portion(progress, 0, 1 + _TRIALS_COST * settings.estimate))
    restored = rebuilt(case.picture, case.sheets, [each.pixels for each in fills])
    if outputs.render is not None:
        drawings = [each.pixels if each.drawing is None else each.drawing for each in fills]
        files[outputs.render] = _encoded(rebuilt(case.picture, case.sheets, drawings), outputs.render, notes)
    encoded = _untouched(job, case, filled) or encode_picture(restored, file_format, settings.quality)
    for notice in encoded.notices:
        notes.warn(outputs.name, notice)
    if not encoded.exact and any(task.truth is not None for task in case.tasks):
        written = read_picture(encoded.content, outputs.name, settings.max_pixels)
        restored = written if _comparable(written, restored) else restored
    result = replace(result, filled=filled, seconds=round(seconds, 4), **asdict(_scores(case, restored, job)))
    result = _judged(result, case, restored, job, notes, progress)
    progress(1)
    # The restored picture comes last, so that Make and --skip-existing never take a half-done job as done.
    for path, content in (*files.items(), (outputs.image, encoded.content)):
        deliver(path, content)
    overall = summarise([fill for fill, task in zip(fills, case.tasks, strict=True) if task.filled] or fills)
    details = {"content": case.tasks[0].damaged.content, **overall.details}
    return replace(result, method=overall.method, iterations=overall.iterations, details=details)


def _judged(
    result: Result, case: Case, written: Picture, job: Job, notes: Notes, progress: Progress
) -> Result:
    """With its estimate and its preview, if they were asked for. Only then are their libraries imported."""
    settings = job.settings
    if settings.estimate:
        from graphfill.jobs.estimating import with_estimate

        result = with_estimate(
            result,
            case,
            settings,
            notes,
            lambda share: progress((1 + _TRIALS_COST * share) / (1 + _TRIALS_COST)),
        )
    if settings.preview_side:
        from graphfill.jobs.showing import Showing
        from graphfill.report.pictures import previews

        showing = Showing.of(case, settings)
        if surface := showing.within(written_sheets(case, written, settings.channel_axis)):
            return replace(result, preview=previews(showing.scene, [surface], settings.preview_side)[0])
        notes.warn(written.name, "It is not of the input's size, so it has no picture in the page.")
    return result


def _by_products(case: Case, job: Job, notes: Notes) -> dict[Path, bytes]:
    """Made before the fill, so that a format that cannot hold them is refused early."""
    outputs, files = job.outputs, {}
    if outputs.save_mask is not None:
        mask = mask_picture(case, format_for(outputs.save_mask.suffix))
        files[outputs.save_mask] = _encoded(mask, outputs.save_mask, notes)
    if outputs.save_damaged is not None:
        files[outputs.save_damaged] = _encoded(damaged_picture(case), outputs.save_damaged, notes)
    if outputs.render is not None:
        check_conversion(case.picture, format_for(outputs.render.suffix), None)
    return files


def _encoded(picture: Picture, path: Path, notes: Notes) -> bytes:
    with about(path):
        file_format = format_for(path.suffix)
        check_conversion(picture, file_format, None)
        encoded = encode_picture(picture, file_format)
    for notice in encoded.notices:
        notes.tell(path, notice)
    return encoded.content


def _untouched(job: Job, case: Case, filled: int) -> Encoded | None:
    """The input's own bytes when nothing changes, since encoding a JPEG again would alter it."""
    settings, source = job.settings, job.sources.image
    changes = filled or case.options.noise or settings.selection.add_noise is not None or settings.quality
    if (
        changes
        or job.outputs.format not in (None, case.picture.format)
        or source == STREAM
        or not source.is_file()
    ):
        return None
    return Encoded(source.read_bytes(), (), True)


def _comparable(written: Picture, restored: Picture) -> bool:
    """False if the format changed what the channels mean, as from CMYK to RGB, or from alpha to a band."""
    new, old = written.pages[0], restored.pages[0]
    return (new.colour == "cmyk") == (old.colour == "cmyk") and not (old.alpha and new.colour == "bands")


def _scores(case: Case, written: Picture, job: Job) -> Scores:
    if all(task.truth is None for task in case.tasks) or not _comparable(written, case.picture):
        return Scores(job.settings.peak or case.tasks[0].sheet.surface.peak)
    pairs = pairings(case, written, job.settings.channel_axis)
    if not pairs:
        raise InputError(
            f"{written.name} is not of this picture's size. Remove it, or leave out --skip-existing."
        )
    for pair in pairs:
        require_comparable(pair.result, pair.truth, written.name, "the reference")
    return score(pairs, job.settings.peak)
