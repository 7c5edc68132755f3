"""Open a file as layers, held or streamed, and the files that go with it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.axes import Layout, require_pixels
from graphfill._util.boxes import Box
from graphfill._util.text import listed
from graphfill.errors import InputError
from graphfill.io.atomic import STREAM, read_standard_input
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import read_picture
from graphfill.io.picture import Page, Picture
from graphfill.io.raster import Raster, open_raster
from graphfill.layer import Dates, Description, Layer
from graphfill.masks.selection import Selection
from graphfill.pipeline.notes import about
from graphfill.pipeline.timeline import Timeline
from graphfill.quality.metrics import depth_peak


class Steps(NamedTuple):
    """A part's place in its series: its `own` steps, their `total`, and the `static` variables, with none.

    `partner` gives the same steps of another file, or None unless that is a series of the same length.
    """

    own: range
    total: int
    static: frozenset[str]
    partner: Callable[[Path], Picture | None]

    @property
    def done(self) -> frozenset[str]:
        """A static variable is in every part, where it may serve as a mask, but is filled in the first."""
        return self.static if self.own.start else frozenset()


class Parts(Protocol):
    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator["Source"]: ...


@dataclass(frozen=True)
class Source:
    """An open file.

    Attributes
    ----------
    layers, every
        The layers in use, and all that it has.
    layouts
        For each page, the way from its layer back to its own axes.
    raster
        Set if it is streamed.
    series, steps
        The first is set if it is read in parts, and the second in each of those parts.
    timeline
        For a part of a series, or a file of a folder of dates, what all the dates say of the holes.
    """

    picture: Picture
    layers: list[Layer]
    every: list[Layer]
    layouts: list[Layout]
    raster: Raster | None = None
    series: Parts | None = None
    steps: Steps | None = None
    timeline: Timeline | None = None

    @property
    def parts(self) -> Parts:
        """What is filled in turn. Any file but a long series is its own only part."""
        return self.series or [self]

    @property
    def name(self) -> str:
        return self.picture.name

    @property
    def is_volume(self) -> bool:
        return any(len(layer.shape) > 2 for layer in self.layers)

    @property
    def outline(self) -> Picture:
        """The picture at its true size, though a streamed one's pixels are blank."""
        return self.picture if self.raster is None else self.raster.outline

    def label(self, layer: Layer) -> str:
        """How a message refers to a layer."""
        if len(self.layers) == 1:
            return self.name
        return f"{self.name}, {layer.name or f'page {self.number(layer) + 1}'}"

    def number(self, layer: Layer) -> int:
        """The place in the file, from 0, of the layer's first page."""
        number = self.picture.pages[layer.pages[0]].number
        return layer.pages[0] if number is None else number

    @property
    def first_flags(self) -> str:
        """The first layer of flags as `--mask-layer` takes it, or nothing."""
        return self.listing(self.flag_layers[:1])

    @property
    def flag_layers(self) -> list[Layer]:
        return [layer for layer in self.every if layer.role == "flags"]

    def listing(self, layers: list[Layer]) -> str:
        """The layers as `--layer` takes them, each once."""
        return listed(list(dict.fromkeys(layer.name or str(self.number(layer)) for layer in layers)))

    def with_layers(self, layers: list[Layer]) -> Picture:
        """The picture with these held layers in place of its own."""
        pages = list(self.picture.pages)
        for layer in layers:
            planes = layer.pixels if len(layer.pages) > 1 else [layer.pixels]
            for index, (number, plane) in enumerate(zip(layer.pages, planes, strict=True)):
                page, pixels = pages[number], self.layouts[number].original(plane)
                if page.spare_channels:
                    spare = page.pixels[..., -page.spare_channels :]
                    pixels = np.concatenate([pixels, spare.astype(pixels.dtype)], axis=-1)
                if layer.hidden is not None and page.hidden is not None:
                    page = replace(page, hidden=layer.hidden[index] if len(layer.pages) > 1 else layer.hidden)
                pages[number] = replace(page, pixels=pixels)
        return replace(self.picture, pages=tuple(pages))


def read(path: Path, max_pixels: int) -> Picture:
    name = "standard input" if path == STREAM else str(path)
    with about(name):
        return read_picture(read_standard_input() if path == STREAM else path, name, max_pixels)


def read_cached(path: Path, max_pixels: int) -> Picture:
    """`read`, for a mask, which often serves a whole batch."""
    with suppress(OSError):
        status = path.stat()
        return _read_version(path, max_pixels, (status.st_ino, status.st_mtime_ns, status.st_size))
    return read(path, max_pixels)


@lru_cache(maxsize=2)
def _read_version(path: Path, max_pixels: int, version: tuple[int, ...]) -> Picture:
    return read(path, max_pixels)


def held(picture: Picture, volume: bool = False, channel_axis: int | None = None) -> Source:
    """A layer a page; or with `volume`, a layer for each stack of pages."""
    stacks: dict[object, list[int]] = {}
    for number, page in enumerate(picture.pages):
        stacks.setdefault((page.role, page.stack) if volume else number, []).append(number)
    pages, layouts, layers = list(picture.pages), [Layout((), None)] * len(picture.pages), []
    with about(picture.name):
        for numbers in stacks.values():
            for number in numbers:
                layouts[number] = layout = _layout(pages[number], volume and len(numbers) == 1, channel_axis)
                if FORMATS[picture.format].array:
                    # A writer of pictures must know which axis of the array was taken for channels.
                    pages[number] = replace(pages[number], channel_axis=layout.channel_axis)
            planes = [layouts[number].arranged(_without_spare_channels(pages[number])) for number in numbers]
            if len({(plane.shape, plane.dtype) for plane in planes}) > 1:
                raise InputError(
                    "Its pages differ in size or depth, so they are no volume. Leave out --graph volume."
                )
            pixels = planes[0] if len(planes) == 1 else np.stack(planes)
            layer = _layer(pages[numbers[0]], pixels, tuple(numbers))
            own = [pages[number] for number in numbers]
            levels = tuple(level for page in own for level in page.levels)
            layers.append(replace(layer, hidden=_hidden(own, layer), dates=_dates(own), levels=levels))
    return Source(replace(picture, pages=tuple(pages)), layers, layers, layouts)


def streamed(path: Path, max_pixels: int, channel_axis: int | None, files: ExitStack) -> Source | None:
    """The file with its pixels left on disk until `files` closes, or None if it can only be held."""
    with about(path):
        raster = files.enter_context(open_raster(path, max_pixels, channel_axis))
    if raster is None or raster.page.spare_channels:
        return None

    def read_box(box: Box) -> Array:
        with about(path):
            return raster.read(box)

    source = held(raster.picture)
    outline = np.broadcast_to(source.layers[0].pixels, (*raster.whole.shape, raster.channels))
    layer = replace(
        source.layers[0], pixels=outline, reader=read_box, hidden=None, hidden_reader=raster.hidden
    )
    return replace(source, layers=[layer], every=[layer], raster=raster)


def named(source: Source, names: tuple[str, ...], flag: str) -> Source:
    """With only the layers of these names, numbers or bands in use. Case matters only between two."""
    wanted: set[tuple[int, ...]] = set()
    for name in names:
        found = (
            [layer for layer in source.every if layer.name == name]
            or [layer for layer in source.every if layer.name.casefold() == name.casefold()]
            or [layer for layer in source.every if str(source.number(layer)) == name]
            or [layer for layer in source.every if layer.channel_named(name) is not None]
        )
        if not found:
            bands = listed(list(filter(None, source.every[0].band_names)))
            raise InputError(
                f"It has no layer {name}. {flag} takes a name, or a number from 0: "
                f"{source.listing(source.every)}." + f" Or a band's name: {bands}." * bool(bands)
            )
        wanted |= {layer.pages for layer in found}
    return replace(source, layers=[layer for layer in source.every if layer.pages in wanted])


def own_masks(source: Source, names: Mapping[str, tuple[str, ...]]) -> list[Layer]:
    return [layer for flag, own in names.items() for layer in named(source, own, flag).layers]


def to_be_filled(source: Source, selection: Selection, mask_names: Mapping[str, tuple[str, ...]]) -> Source:
    """Those layers that the user named, or else all that hold measurements and do not serve as a mask."""
    with about(source.name):
        if selection.layer:
            return named(source, selection.layer, "--layer")
        bands = [name for names in mask_names.values() for name in names]
        masks = [mask for mask in own_masks(source, mask_names) if not mask.channels_named(bands)]
        others = [layer for layer in source.every if all(layer is not mask for mask in masks)]
        layers = [layer for layer in others if layer.role == "data"]
        if not layers:
            raise InputError(
                "It holds only flags, masks or previews. To fill one all the same, "
                f"name it with --layer: {source.listing(source.every)}."
            )
    return replace(source, layers=layers)


def _without_spare_channels(page: Page) -> Array:
    spare = page.spare_channels
    return np.ascontiguousarray(page.pixels[..., :-spare]) if spare else page.pixels


def _hidden(pages: list[Page], layer: Layer) -> BoolArray | None:
    """The pages' own masks, laid out like the layer that they make."""
    masks = [page.hidden for page in pages if page.hidden is not None]
    if not masks:
        return None
    if len(pages) > 1:
        each = (np.zeros_like(masks[0]) if page.hidden is None else page.hidden for page in pages)
        return np.stack(np.broadcast_arrays(*each))
    if masks[0].shape[:-1] != layer.shape:
        raise InputError(
            "It has a mask of voids, so its bands are channels. Leave out --graph volume and --channel-axis."
        )
    return masks[0][..., : layer.pixels.shape[-1]]


def _dates(pages: list[Page]) -> Dates | None:
    """A volume along time holds many dates, and one along depth is a single date."""
    each = [page.dates for page in pages if page.dates]
    if len(each) < 2 or each[0].series != each[1].series:
        return next(iter(each), None)
    return each[0]._replace(days=tuple(own.days[0] for own in each), axis=0)


def _layout(page: Page, volume: bool, channel_axis: int | None) -> Layout:
    pixels = page.pixels[..., : -page.spare_channels or None]
    require_pixels(pixels, "It")
    is_slices = volume and pixels.ndim == 3 and page.colour in ("grey", "bands") and not page.alpha
    if channel_axis is None and not is_slices:
        channel_axis = page.channel_axis
        if channel_axis is None and pixels.ndim == 3 + volume:
            channel_axis = -1
    layout = Layout.of(pixels.shape, channel_axis)
    if len(layout.spatial) > 2 + volume:
        way_out = "Split it into volumes." if volume else "Use --graph volume for a stack, or split it."
        raise InputError(f"An array of shape {pixels.shape} has too many axes. {way_out}")
    return layout


def _layer(page: Page, pixels: Array, numbers: tuple[int, ...]) -> Layer:
    described = {field.name: getattr(page, field.name) for field in fields(Description)}
    described["alpha"] = page.alpha and not page.spare_channels
    if len(page.metadata.band_names) == pixels.shape[-1] > 1:
        described["band_names"] = page.metadata.band_names
    described["peak"] = page.peak or depth_peak(pixels.dtype)
    return Layer(pixels, pages=numbers, premultiplied=page.metadata.premultiplied, **described)
