"""Open a picture for review, read or search for its marks, and rank it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from io import BytesIO

import numpy as np

from graphfill._util.arrays import Array, BoolArray, any_channel
from graphfill.detect import Remembered
from graphfill.errors import InputError
from graphfill.imaging.regions import label_areas, labelled
from graphfill.masks.choose import Holes
from graphfill.masks.extent import Extent
from graphfill.masks.selection import Sensitivity
from graphfill.pipeline import memory
from graphfill.pipeline.holes import choose_holes
from graphfill.pipeline.job import Job
from graphfill.pipeline.mask_files import read_mask
from graphfill.pipeline.notes import Notes, about, explained
from graphfill.pipeline.opening import open_whole
from graphfill.pipeline.pose import content_of
from graphfill.pipeline.source import Source
from graphfill.report.attention import priority_of
from graphfill.report.scene import Scene, fitted
from graphfill.review.marks import SUSPECT, Marks, Record, encode, read_file, record_in
from graphfill.review.subjects import Subject

_THUMBNAIL_SIDE = 96
# The bytes a pixel of the two pictures that the page is shown, and of the flags
_SHOWN_BYTES = 9


@dataclass(frozen=True)
class Survey:
    """What the list of pictures needs. `first_mask` is a file's bytes, to be saved if there is still none."""

    thumbnail: bytes = b""
    priority: float = 0.0
    first_mask: bytes = b""
    warnings: tuple[str, ...] = ()
    error: str | None = None


def survey(subject: Subject, needs_mask: bool) -> Survey:
    """Run in the worker, for each picture in turn. If it `needs_mask`, even a blank one is made."""
    try:
        with about(subject.search.files.name):
            return _survey(subject, needs_mask)
    except Exception as error:
        return Survey(error=explained(error, subject.search.files.name)[0])


def _survey(subject: Subject, needs_mask: bool) -> Survey:
    source = open_flat(subject.fill)
    scene, jpeg = scene_of(source, subject), BytesIO()
    size = fitted(scene.whole, _THUMBNAIL_SIDE, _THUMBNAIL_SIDE)
    scene.picture(scene.given, scene.whole, size).save(jpeg, "JPEG")
    if content := read_file(subject.mask):
        record = record_in(content)
        priority = record.priority if record else _priority_of_mask(read_missing(subject, source))
        return Survey(jpeg.getvalue(), priority)
    search = Search(subject, source)
    marks = search.marks(sensitivities_of(subject, Record()))
    # A blank mask that nobody asked for would take the place of a later run's search.
    first_mask = encode(marks) if needs_mask or subject.is_marked or marks.flags.any() else b""
    return Survey(jpeg.getvalue(), marks.record.priority, first_mask, tuple(search.notes.warnings))


def open_flat(job: Job) -> Source:
    """The job's picture, if it is a single flat one."""
    if job.fault:
        raise InputError(job.fault)
    source = open_whole(job, Notes(quiet=True))
    layer = source.layers[0]
    if len(source.layers) > 1 or source.is_volume:
        # The steps of a series share a name.
        names = {each.name or source.number(each) for each in source.layers}
        way_out = "Use `graphfill fill`."
        if len(names) == len(source.layers) > 1:
            way_out = f"Name one with --layer: {source.listing(source.layers)}."
        raise InputError(f"It holds several pictures, and the page shows only one of a file. {way_out}")
    need = memory.holding(layer.whole.area, layer.pixel_bytes) + _SHOWN_BYTES * layer.whole.area
    memory.require(need, job.settings, "Showing it")
    return source


def scene_of(source: Source, subject: Subject) -> Scene:
    (layer,), job = source.layers, subject.fill
    if subject.search.settings.selection.finds_infrared:
        # Scanners tag their infrared as alpha.
        layer = replace(layer, alpha=False)
    is_data = content_of(layer, job.settings.selection, job.options, False) in ("data", "classes")
    nothing, icc = np.zeros(layer.shape, bool), source.picture.pages[layer.pages[0]].metadata.icc
    return Scene(layer, nothing, colour=layer.colour, is_data=is_data, icc=icc)


def read_missing(subject: Subject, source: Source) -> BoolArray:
    """The saved mask, as `fill` reads it."""
    ((region,),) = filter(None, read_mask(subject.mask, source, subject.fill.settings, Notes(quiet=True)))
    return any_channel(region.read(region.whole))


def sensitivities_of(subject: Subject, record: Record) -> dict[str, float]:
    """For each kind that is searched for: what the mask was made with, or else the command line's."""
    selection = subject.search.settings.selection
    return {
        kind: record.sensitivities.get(kind, selection.find_options(kind).sensitivity)
        for kind in selection.find
    }


class Search:
    """What the command line marks in a picture, at any sensitivities. Only the first time is slow."""

    def __init__(self, subject: Subject, source: Source) -> None:
        job, self.notes = subject.search, Notes(quiet=True)
        # Both take a layer or a channel out of the picture, so the file is opened in another way.
        is_split = job.settings.selection.finds_infrared or job.is_own_mask
        self._source = open_flat(job) if is_split else source
        learned = {kind: Remembered(job.learned.get(kind)) for kind in job.settings.selection.find}
        self._job = replace(job, learned=learned)

    def marks(self, sensitivities: Mapping[str, float]) -> Marks:
        own = tuple(Sensitivity(*each) for each in sensitivities.items())
        settings = replace(
            self._job.settings, selection=replace(self._job.settings.selection, find_sensitivity=own)
        )
        (holes,) = choose_holes(self._source, replace(self._job, settings=settings), self.notes)
        if holes is None:
            return Marks(np.zeros(self._source.layers[0].shape, np.uint8), Record())
        flags = _flags(holes)
        priority = priority_of(holes.findings.extent) if holes.findings else _priority_of_mask(flags > 0)
        return Marks(flags, Record(False, priority, sensitivities))


def _flags(holes: Holes) -> Array:
    flags = any_channel(holes.repaired.read(holes.missing.whole)).astype(np.uint8)
    if holes.findings and holes.findings.doubtful is not None:
        flags[holes.findings.doubtful] = SUSPECT
    return flags


def _priority_of_mask(missing: BoolArray) -> float:
    """With no search to ask, the largest repair decides."""
    labels, count = labelled(missing)
    largest = int(label_areas(labels, missing).max(initial=0))
    return priority_of(Extent(count, 0, missing.size, {}, largest, 0))
