"""Read a job's files, and state the problem of each sheet."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, BoolArray, describe_size
from graphfill._util.threads import thread_count
from graphfill.errors import InputError, UsageError
from graphfill.inpainting import methods
from graphfill.inpainting.damaged import Damaged
from graphfill.inpainting.options import FillOptions
from graphfill.io.picture import Picture
from graphfill.io.sidecars import georeferencing_beside
from graphfill.jobs import footprint, regions
from graphfill.jobs.job import Settings, Sources
from graphfill.jobs.notes import Notes, about
from graphfill.jobs.sheets import Sheet, partners, read, refuse_size, sheets_of
from graphfill.masks.choose import Holes, choose
from graphfill.masks.marker_advice import marker_advice
from graphfill.masks.sampling import with_noise
from graphfill.masks.surface import Surface
from graphfill.masks.values import any_layer, equal_to, non_data, union

WAYS_TO_SAY = (
    "Nothing says what to fill, and the file has no NaN or nodata. Give a mask in which white is filled "
    "(--mask FILE), a marker (--value 0, --value inf, --value '#ff0000', --alpha), a list (--pixels FILE), "
    "or a rule that removes pixels (--random 0.5, --circle X,Y,R)."
)
_SLOW_TO_DECODE = 500_000
NOTHING_TO_FILL = "No pixel is to be filled, so the picture is copied as it is."


@dataclass(frozen=True)
class Task:
    """One sheet's problem. `truth` is the intact picture, if there is one, except where `untrue`."""

    sheet: Sheet
    damaged: Damaged
    found: int = 0
    truth: Surface | None = None
    untrue: BoolArray | None = None

    @property
    def filled(self) -> int:
        return int(np.count_nonzero(any_layer(self.damaged.missing)))


@dataclass(frozen=True)
class Case:
    """A file, ready to fill. `options` are resolved, and `oracle` says whether the truth shapes the graph."""

    picture: Picture
    tasks: list[Task]
    options: FillOptions
    oracle: bool

    @property
    def sheets(self) -> list[Sheet]:
        return [task.sheet for task in self.tasks]


def load(sources: Sources, settings: Settings, notes: Notes) -> Case:
    options = methods.resolve(settings.options, guided=sources.guide is not None)
    if settings.command != "mask":
        footprint.require_for_file(sources.image, settings)
    with _meanwhile(sources, settings):
        picture = read(sources.image, settings.max_pixels)
    if georeferencing_beside(sources.image):
        picture = replace(picture, pages=tuple(replace(page, measured=True) for page in picture.pages))
    for notice in picture.notices:
        notes.tell(picture.name, notice)
    sheets = sheets_of(picture, options.graph == "volume", settings.channel_axis)
    picture = replace(picture, pages=tuple(page for sheet in sheets for page in sheet.pages))
    all_holes = _holes(sources, sheets, settings, notes)
    references = aligned(sources.reference, "reference", sources, sheets, settings)
    guides = aligned(sources.guide, "guide", sources, sheets, settings)
    tasks, oracle = [], options.oracle
    for sheet, holes, reference, guide in zip(sheets, all_holes, references, guides, strict=True):
        if holes is None:
            nothing = np.zeros((*sheet.surface.shape, 1), dtype=bool)
            tasks.append(Task(sheet, Damaged(sheet.surface.pixels, nothing, ~nothing)))
            continue
        task = task_of(sheet, holes, reference, settings, notes, picture.name)
        if options.oracle and task.truth is None:
            raise UsageError("--oracle needs the intact picture: give --reference, or use a sampling rule.")
        shaping = task.truth if options.oracle else guide
        if shaping is not None:
            content = options.content or "data" if guide is not None else task.damaged.content
            task = replace(task, damaged=replace(task.damaged, guide=_as_guide(shaping), content=content))
        if guide is not None and _shows_hidden(guide, task):
            oracle = True
            notes.warn(
                sources.guide, "The guide shows the very pixels that are to be filled, so it is an oracle."
            )
        tasks.append(task)
    return Case(picture, tasks, options, oracle)


@contextmanager
def _meanwhile(sources: Sources, settings: Settings) -> Iterator[None]:
    """Use a spare core while a large file is decoded, which frees the GIL. Faults surface later, in order."""
    # Readers swap the process's warning filters. Two at once could leave them swapped, but for this.
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(1) as spare:
        with suppress(OSError, ValueError):
            is_slow = sources.image.stat().st_size > _SLOW_TO_DECODE
            if is_slow and settings.command == "fill" and thread_count() > 1:
                # PNG is the usual mask, and its reader shares no other state. A pipe is read only once.
                if sources.mask and sources.mask.suffix == ".png" and sources.mask.is_file():
                    spare.submit(regions.read_mask, sources.mask, settings.max_pixels)
                spare.submit(import_module, "graphfill.solvers.multigrid.solve")
        yield


def _holes(sources: Sources, sheets: list[Sheet], settings: Settings, notes: Notes) -> list[Holes | None]:
    """What to fill on each sheet, or None for one that is passed through."""
    name = sources.name
    marks = [] if sources.mask is None else [regions.masked(sources.mask, name, sheets, settings, notes)]
    if sources.pixels is not None:
        marks.append(regions.listed(sources.pixels, name, sheets))
    ignores = [regions.masked(sources.ignore, name, sheets, settings, notes, True)] if sources.ignore else []
    chosen: list[Holes | None] = []
    for index, sheet in enumerate(sheets):
        if any(each[index] is None for each in marks + ignores):
            size = describe_size(sheet.surface.shape)
            notes.warn(name, f"Page {index + 1} is {size}, which the mask does not fit; it is kept as it is.")
            chosen.append(None)
            continue
        marked, ignored = (union(*(each[index] for each in files)) for files in (marks, ignores))
        with about(name):
            holes = choose(sheet.surface, settings.selection, settings.options, marked, ignored)
        for notice in holes.notices if holes else ():
            notes.tell(name, notice)
        if (
            holes
            and not index
            and (advice := marker_advice(sheet.surface, settings.selection, holes.missing))
        ):
            notes.warn(name, advice)
        chosen.append(holes)
    if not any(chosen):
        with about(name):
            raise UsageError(WAYS_TO_SAY)
    return chosen


def aligned(
    path: Path | None, role: str, sources: Sources, sheets: list[Sheet], settings: Settings
) -> list[Surface | None]:
    if path is None:
        return [None] * len(sheets)
    surfaces = partners(read(path, settings.max_pixels), sheets, settings.channel_axis)
    pairs = list(zip(surfaces, (sheet.surface for sheet in sheets), strict=True))
    if not any(other.shape == own.shape for other, own in pairs):
        refuse_size(str(path), surfaces[0].shape, sources.name, sheets[0].surface.shape, role)
    for other, own in pairs if role == "reference" else ():
        require_comparable(own, other, sources.name, str(path))
    return [other if other.shape == own.shape else None for other, own in pairs]


def require_comparable(result: Surface, truth: Surface, result_name: str, truth_name: str) -> None:
    counts = result.colours.shape[-1], truth.colours.shape[-1]
    if counts[0] != counts[1] and set(counts) != {1, 3}:
        raise InputError(
            f"{truth_name} has {counts[1]} channels but {result_name} has {counts[0]}. "
            "Give a reference with the same channels."
        )


def task_of(
    sheet: Sheet, holes: Holes, reference: Surface | None, settings: Settings, notes: Notes, name: str
) -> Task:
    surface, selection = sheet.surface, settings.selection
    pixels = surface.pixels
    if selection.add_noise is not None:
        measured = np.ones(pixels.shape, dtype=bool)
        measured[..., surface.colours.shape[-1] :] = False
        if (flaws := union(holes.unusable, holes.flawed)) is not None:
            measured &= ~flaws
        pixels, sigma = with_noise(pixels, measured, selection.add_noise, settings.options.seed, surface.peak)
        notes.tell(name, f"Added noise of sigma {sigma:.4g}. --method tv --noise {sigma:.4g} removes it too.")
    reserved = [] if surface.nodata is None else [surface.nodata]
    marks_depth = selection.value is not None and surface.colours.shape[-1] == 1
    if marks_depth and selection.value is not None and not selection.value.hexadecimal:
        reserved.append(selection.value.levels[0])
        reference = reference and _without_marker(reference, reserved[-1], notes, name)
    is_data = (
        pixels.dtype.kind in "fi"
        or surface.nodata is not None
        or sheet.pages[0].measured
        or marks_depth
        or settings.options.graph == "bayer"
    )
    content = settings.options.content or ("data" if is_data else "photo")
    damaged = Damaged(
        pixels, holes.missing, holes.unusable, content, surface.alpha, surface.peak, tuple(reserved)
    )
    if reference is None and selection.samples:
        return Task(sheet, damaged, holes.found, surface, holes.flawed)
    return Task(sheet, damaged, holes.found, reference)


def _without_marker(reference: Surface, marker: float, notes: Notes, name: str) -> Surface:
    """A depth map's truth has pixels with no reading too, and no fill may equal their value."""
    if reference.nodata is not None or not equal_to(reference.colours, marker).any():
        return reference
    notes.tell(name, f"Where the reference is {marker:g} too, it has no data, and is not scored.")
    return replace(reference, nodata=marker)


def _as_guide(surface: Surface) -> Array:
    """The colours, with nodata as NaN so that its huge value does not set the weights' scale."""
    if surface.nodata is None or non_data(surface.pixels, surface.nodata) is None:
        return surface.colours
    return np.where(equal_to(surface.colours, surface.nodata), np.float32(np.nan), surface.colours)


def _shows_hidden(guide: Surface, task: Task) -> bool:
    intact = [each for each in (task.truth, task.sheet.surface) if each is not None]
    return any(np.array_equal(guide.colours, each.colours, equal_nan=True) for each in intact)
