"""Write filled layers as a file like their source. Nothing appears under its name before `commit`."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

from graphfill.errors import InputError
from graphfill.io.atomic import is_file
from graphfill.io.formats import check_conversion, encode_picture, read_picture, with_destination
from graphfill.io.picture import Page, Picture
from graphfill.io.raster import write_raster
from graphfill.io.saving import copy_picture, put_in_place, save_picture
from graphfill.io.series import write_series
from graphfill.io.sidecars.carrying import carried
from graphfill.layer import Layer
from graphfill.pipeline.by_products import ByProducts, require_writable
from graphfill.pipeline.fill import Filled
from graphfill.pipeline.gain_maps import with_filled_gain_maps
from graphfill.pipeline.job import Job, Settings
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.opening import format_of
from graphfill.pipeline.partners import open_partner
from graphfill.pipeline.pose import Task
from graphfill.pipeline.score import Strip, strips_of
from graphfill.pipeline.source import Source, held, read
from graphfill.quality.scores import require_comparable


def open_output(job: Job, source: Source, notes: Notes, files: ExitStack) -> "Output":
    kind = _SeriesOutput if source.series else _StreamedOutput if source.raster else _HeldOutput
    return kind(job, format_of(job, source), notes, files)


class Output:
    """A job's files. `prepare` and `write` are called for each part of the source, and `commit` once."""

    def __init__(self, job: Job, file_format: str, notes: Notes, files: ExitStack) -> None:
        self._job, self._path, self._format, self._notes = job, job.outputs.image, file_format, notes
        self._by_products, self._is_copied = ByProducts(job, files), False
        self._taken = job.outputs.taken_from(self._path)
        # Closing this puts the partial file in place. After an error, `files` removes it instead.
        self._partial = files.enter_context(ExitStack())

    def prepare(self, part: Source, tasks: list[Task]) -> None:
        """Refuse, before the fill, what the formats cannot hold."""
        check_conversion(part.outline, self._format, self._job.settings.quality, self._path)
        self._by_products.prepare(part, tasks)
        self._is_copied = self._is_unchanged(part, tasks)

    def write(self, part: Source, filled: list[Filled]) -> Iterator[Strip]:
        """The layers as the file will hold them. A streamed one is written as its strips are taken."""
        self._by_products.add_results(part, filled)
        tasks, layers = [each.task for each in filled], [each.layer for each in filled]
        return strips_of(tasks, layers) if self._is_copied else self._write(part, tasks, layers)

    def commit(self, inputs: ExitStack) -> None:
        # The restored picture comes last, so that Make and --skip-existing never take half a job as done.
        self._by_products.save(self._notes)
        # The output may take an input's place, and Windows cannot replace a file that is open.
        inputs.close()
        for notice in self._copy() if self._is_copied else self._commit():
            self._notes.warn(self._job.outputs.name, notice)

    def _copy(self) -> tuple[str, ...]:
        return copy_picture(self._job.files.image, self._path, self._format, self._taken)

    def _is_unchanged(self, part: Source, tasks: list[Task]) -> bool:
        """If so, the input's own bytes are copied, since encoding a JPEG again would alter it."""
        settings, path = self._job.settings, self._job.files.image
        is_asked = self._job.options.noise or settings.selection.add_noise is not None or settings.quality
        is_retyped = any(settings.dtype not in (None, layer.pixels.dtype.name) for layer in part.layers)
        changes = is_asked or is_retyped or any(task.holes.changes for task in tasks)
        is_whole_file = part.steps is None and is_file(path)
        return not changes and is_whole_file and self._format == part.picture.format

    def _write(self, part: Source, tasks: list[Task], layers: list[Layer]) -> Iterator[Strip]:
        raise NotImplementedError

    def _commit(self) -> tuple[str, ...]:
        """Returns what the format could not keep."""
        raise NotImplementedError


class _HeldOutput(Output):
    def _write(self, part: Source, tasks: list[Task], layers: list[Layer]) -> Iterator[Strip]:
        settings = self._job.settings
        picture = part.with_layers(layers)
        if picture.pages[0].gain_maps and self._format == picture.format:
            picture = with_filled_gain_maps(part.picture, picture, tasks)
        self._encoded = encode_picture(picture, self._format, settings.quality, self._path)
        if not self._encoded.exact and any(task.truth for task in tasks):
            # The scores include what a lossy format does.
            written = read_picture(self._encoded.content, str(self._path), settings.max_pixels)
            layers = _layers_like(written, part, layers, settings) or layers
        return strips_of(tasks, layers)

    def _commit(self) -> tuple[str, ...]:
        return save_picture(self._path, self._encoded, self._taken)


class _StreamedOutput(Output):
    def _write(self, part: Source, tasks: list[Task], layers: list[Layer]) -> Iterator[Strip]:
        assert part.raster is not None
        require_writable(self._path, self._format, part.raster, self._job.settings)
        writing = write_raster(self._path, part.raster, self._format, self._taken)
        self._writer = self._partial.enter_context(writing)
        for strip in strips_of(tasks, layers, self._writer.rows):
            self._writer.write(strip.box, strip.layer.pixels, strip.layer.hidden)
            yield strip

    def _commit(self) -> tuple[str, ...]:
        self._partial.close()
        return self._writer.notices


class _SeriesOutput(Output):
    """A copy of the input, into which each part is put."""

    def __init__(self, job: Job, file_format: str, notes: Notes, files: ExitStack) -> None:
        super().__init__(job, file_format, notes, files)
        self._update = self._partial.enter_context(write_series(job.files.image, self._path))

    def prepare(self, part: Source, tasks: list[Task]) -> None:
        """The format is the input's own."""
        self._by_products.prepare(part, tasks)

    def _write(self, part: Source, tasks: list[Task], layers: list[Layer]) -> Iterator[Strip]:
        pages = part.with_layers(layers).pages
        self._update.put(pages[number] for layer in layers for number in layer.pages)
        self._picture = with_destination(part.picture, self._path)
        return strips_of(tasks, layers)

    def _commit(self) -> tuple[str, ...]:
        notices: list[str] = []
        beside = carried(self._picture, self._picture.pages[0], self._format, notices)
        return (*notices, *put_in_place(self._path, self._partial.close, beside, self._taken))


def existing_output(job: Job, source: Source, tasks: list[Task], files: ExitStack) -> Iterator[Strip]:
    """What `Output.write` would have returned, from the file that is there. Nothing if it does not fit."""
    path, settings, own = job.outputs.image, job.settings, [task.layer for task in tasks]
    if source.raster is None:
        layers = _layers_like(read(path, settings.max_pixels), source, own, settings)
    else:
        layers = open_partner(path, "output", source, settings, files).layers
    has_truth = any(task.truth for task in tasks)
    if layers is not None and [each.shape for each in layers] != [each.shape for each in own]:
        if has_truth:
            raise InputError(
                f"{path} is not of this picture's size. Remove it, or leave out --skip-existing."
            )
        layers = None
    for layer, task in zip(layers or (), tasks, strict=False):
        if task.truth is not None:
            require_comparable(layer, task.truth, str(path), "the reference")
    return strips_of(tasks, layers) if layers and (has_truth or not source.raster) else iter(())


def _layers_like(
    written: Picture, source: Source, layers: list[Layer], settings: Settings
) -> list[Layer] | None:
    """Those layers of a written picture that stand for `layers`. None after a change such as CMYK to RGB."""
    new, old = written.pages[0], source.picture.pages[0]
    if (new.colour == "cmyk") != (old.colour == "cmyk") or (old.alpha and new.colour == "bands"):
        return None
    as_arrays = new.pixels.shape == old.pixels.shape
    if len(written.pages) == len(source.picture.pages):
        written = replace(
            written, pages=tuple(map(_with_spare_channels, written.pages, source.picture.pages))
        )
    found = held(written, source.is_volume, settings.channel_axis if as_arrays else None).layers
    places = [[own.pages for own in source.every].index(layer.pages) for layer in layers]
    return [found[place] for place in places if place < len(found)]


def _with_spare_channels(page: Page, model: Page) -> Page:
    """A channel that the user called infrared is not read back as one."""
    if not model.spare_channels or page.pixels.shape != model.pixels.shape:
        return page
    return replace(page, spare_channels=model.spare_channels, colour=model.colour)
