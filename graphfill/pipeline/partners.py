"""Open the masks, references and guides that go with a picture, and pair their layers with its own."""

import math
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from graphfill._util.arrays import describe_size
from graphfill.errors import InputError
from graphfill.georeference import flipped
from graphfill.io.catalogue import FORMATS
from graphfill.io.picture import Page, Picture
from graphfill.layer import Layer
from graphfill.pipeline import memory
from graphfill.pipeline.job import Job, Settings
from graphfill.pipeline.notes import about
from graphfill.pipeline.source import Source, held, read, read_cached, streamed
from graphfill.quality.scores import require_comparable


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


def open_partner(path: Path, role: str, source: Source, settings: Settings, files: ExitStack) -> Source:
    """A mask, reference or guide of `source`, streamed if that is and if its own format allows."""
    shape = source.layers[0].shape
    if role == "source" and source.layers[0].georeference and not source.is_volume:
        # It may cover a far larger area than is needed.
        partner = streamed(path, settings.max_pixels, None, files)
        if partner is not None and partner.layers[0].georeference:
            return partner
    if source.raster is not None:
        partner = streamed(path, settings.max_pixels, None, files)
        if (
            partner is not None
            and partner.layers[0].shape != shape
            and (source.raster.channels_first or role == "mask")
        ):
            partner = streamed(path, settings.max_pixels, 0, files) or partner
        if partner is not None:
            return partner
        advice = "Save it as a tiled TIFF or a .npy, which are read in parts."
        memory.require(source.raster.whole.area, settings, f"Holding {path}", advice)
    picture = _matching_steps(path, role, source, settings)
    picture = _with_every_channel(picture, len(shape)) if role == "mask" else picture
    partner = held(picture, source.is_volume)
    if picture.pages[0].pixels.ndim > 2 and partner.layers[0].shape != shape:
        if settings.channel_axis is not None:
            return held(picture, source.is_volume, settings.channel_axis)
        # Segmentation models save a stack of masks, one for each object.
        if role == "mask" and FORMATS[picture.format].array and picture.pages[0].pixels.shape[1:] == shape:
            return held(picture, source.is_volume, 0)
    return partner


def _matching_steps(path: Path, role: str, source: Source, settings: Settings) -> Picture:
    """The partner's pages for the slices that `source` holds, which may be a part of a series."""
    steps, length = (source.steps.own, source.steps.total) if source.steps else (None, 0)
    if source.steps and (picture := source.steps.partner(path)):
        return picture
    picture = (read_cached if role == "mask" else read)(path, settings.max_pixels)
    if not FORMATS[source.picture.format].series or (source.is_volume and steps is None):
        return picture
    own = source.layers[0]
    pages = _cut_again(picture.pages, source.picture.pages[own.pages[0]]) if role == "mask" else picture.pages
    held_slices = sum(len(layer.pages) for layer in source.layers if layer.name == own.name)
    slices = held_slices if steps is None else held_slices // len(steps) * length
    # An array shaped like the variable has a page for each slice.
    first = pages[0].pixels
    if (
        len(pages) == 1
        and first.ndim > 2
        and (first.size, first.shape[-2:]) == (slices * own.whole.area, own.whole.shape)
    ):
        planes = first.reshape(-1, *own.whole.shape)
        pages = tuple(replace(pages[0], pixels=plane, channel_axis=None, colour="grey") for plane in planes)
    if steps is not None and len(pages) == slices > 1:
        pages = pages[steps.start * slices // length : steps.stop * slices // length]
    return replace(picture, pages=pages)


def _cut_again(pages: tuple[Page, ...], own: Page) -> tuple[Page, ...]:
    """A mask saved by an earlier release has a page for each row of a swath whose bands come last."""
    grid = own.metadata.native.grid
    shapes = [page.pixels.shape for page in pages]
    if own.pixels.shape == grid.shape[-2:] or shapes != [grid.shape[-2:]] * math.prod(grid.shape[:-2]):
        return pages
    whole = np.stack([page.pixels for page in pages]).reshape(grid.shape)
    planes = np.moveaxis(whole, grid.plane, (-2, -1)).reshape(-1, *own.pixels.shape)
    return tuple(replace(pages[0], pixels=plane) for plane in planes)


def as_mask(source: Source, settings: Settings) -> Source:
    """All of a picture's own layers and channels, among which its mask is."""
    if source.layers[0].streamed:
        return replace(source, layers=source.every)
    return held(_with_every_channel(source.picture, None), source.is_volume, settings.channel_axis)


def _with_every_channel(picture: Picture, dimensions: int | None) -> Picture:
    """With spare channels too, since infrared may be the mask. Leading axes of length 1 are dropped."""

    def whole(page: Page) -> Page:
        pixels = page.pixels
        while (
            dimensions and FORMATS[picture.format].array and pixels.ndim > dimensions + 1 and len(pixels) == 1
        ):
            pixels = pixels[0]
        return replace(page, pixels=pixels, spare_channels=0)

    return replace(picture, pages=tuple(map(whole, picture.pages)))


def paired(partner: Source, role: str, source: Source, any_size: bool = False) -> list[Layer | None]:
    """For each layer of `source`, the partner's that goes with it, or None if that is of another size."""
    fitting: list[Layer | None] = []
    for other, own in zip(_counterparts(partner, role, source), source.layers, strict=True):
        # A flat mask serves every slice of a volume.
        is_flat = role == "mask" and len(other.shape) == 2 and (any_size or other.shape == own.shape[-2:])
        is_placed = role == "source" and other.georeference and own.georeference
        if is_placed and other.shape[:-2] == own.shape[:-2]:
            fitting.append(other)
        else:
            fitting.append(_upright(other, own) if is_flat or other.shape == own.shape else None)
    if not any(fitting):
        _refuse_size(partner, role, source)
    return fitting


def _upright(other: Layer, own: Layer) -> Layer:
    """A map with north up, against a grid whose latitude rises, is the same grid upside down."""
    if not (own.georeference and other.georeference):
        return other
    turned = other.georeference.moved(flipped(other.georeference.transform, other.whole.bottom))
    laid = turned.resized(other.whole.shape, own.whole.shape)
    is_opposite = other.georeference.transform[4] * own.georeference.transform[4] < 0
    if not is_opposite or own.georeference.disagreement(laid, own.whole.shape):
        return other
    return replace(other.upside_down(), georeference=turned)


def _counterparts(partner: Source, role: str, source: Source) -> list[Layer]:
    """Layers pair by their place in files that are alike, else by name, else in their order."""
    found, own = partner.layers, source.layers
    countings = [_ordinals(own, among) for among in (own, source.every)]
    by_name = {name: [layer for layer in found if layer.name == name] for name in countings[0][1]}
    for ordinals, names in countings:
        if all(name and len(by_name[name]) == names[name] for name in names):
            return [by_name[layer.name][ordinal] for layer, ordinal in zip(own, ordinals, strict=True)]
    if len(found) == len(partner.every) == len(source.every):
        places = {layer.pages: place for place, layer in enumerate(source.every)}
        return [found[places[layer.pages]] for layer in own]
    for candidates in (found, [layer for layer in found if layer.role == "data" and role != "mask"]):
        if len(candidates) in (1, len(own)):
            return candidates * (len(own) // len(candidates))
        for ordinals, names in countings:
            if set(names.values()) == {len(candidates)}:
                return [candidates[ordinal] for ordinal in ordinals]
    advice = "Give one page, or one for each."
    if role == "mask" and len(found) == len(partner.every):
        advice += " --mask-layer chooses among them."
    if len(by_name) > 1:
        advice += f" --layer chooses among the picture's: {source.listing(own)}."
    raise InputError(f"{partner.name} has {len(found)} pages, but the picture has {len(own)}. {advice}")


def _ordinals(own: list[Layer], among: list[Layer]) -> tuple[list[int], dict[str, int]]:
    """Each layer's number among those of its name, such as 1 for a second SCI. Also each name's count."""
    counts: Counter[str] = Counter()
    ordinals = {}
    for layer in among:
        ordinals[layer.pages] = counts[layer.name]
        counts[layer.name] += 1
    return [ordinals[layer.pages] for layer in own], {layer.name: counts[layer.name] for layer in own}


def _refuse_size(partner: Source, role: str, source: Source) -> NoReturn:
    shape, wanted = partner.layers[0].shape, source.layers[0].shape
    advice = f"Export the {role} at the picture's size." + " Or say how it lies, with --mask-fit." * (
        role == "mask"
    )
    if role == "source":
        advice = "Give a source of the picture's size, or georeference both, so that it can be resampled."
    if shape == wanted[::-1]:
        advice = f"One is rotated against the other. Export the {role} as this picture is displayed."
    elif len(shape) > len(wanted) or (len(wanted) == 2 and wanted[1] == shape[0]):
        advice += " For an array with its channels first, add --channel-axis 0."
    with about(partner.name):
        raise InputError(
            f"{partner.name} is {describe_size(shape)} but {source.name} is {describe_size(wanted)}. {advice}"
        )
