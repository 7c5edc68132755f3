"""Choose each layer's holes: read the files that mark them, and say what was understood."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, BoolArray, describe_size
from graphfill._util.boxes import Box
from graphfill.errors import InputError, UsageError
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Progress, no_progress, portion
from graphfill.layer import Layer
from graphfill.masks.choose import Holes, choose
from graphfill.masks.decode import DecodedMask, decode
from graphfill.masks.regions import Region
from graphfill.masks.selection import Selection
from graphfill.masks.values import equal_to, marker_advice
from graphfill.pipeline import memory
from graphfill.pipeline.job import Job, Settings
from graphfill.pipeline.notes import Notes, about
from graphfill.pipeline.source import Source, open_partner, paired

_WAYS_TO_SAY = (
    "Nothing says what to fill, and the file has no NaN or nodata. Give a mask in which white is filled "
    "(--mask FILE), a marker (--value 0, --value inf, --value '#ff0000', --alpha), a list (--pixels FILE), "
    "or a rule that removes pixels (--random 0.5, --circle X,Y,R)."
)
# Above a half, so that a mask of half the pixels at random does not look inverted.
_MOST = 0.55
# A mask with no more colours than this is read the same however often each occurs.
_FEW_COLOURS = 8


def holes_in(source: Source, job: Job, notes: Notes, progress: Progress = no_progress) -> list[Holes | None]:
    """What to fill in each layer, or None for one that is passed through."""
    files, settings = job.files, job.settings
    marks = [] if files.mask is None else [masked(files.mask, source, settings, notes)]
    marks += [] if files.pixels is None else [_listed(files.pixels, source)]
    ignores = [] if files.ignore is None else [masked(files.ignore, source, settings, notes, ignoring=True)]
    chosen: list[Holes | None] = []
    for index, layer in enumerate(source.layers):
        marked, ignored = ([own for each in kind if (own := each[index])] for kind in (marks, ignores))
        if len(marked) + len(ignored) < len(marks) + len(ignores):
            size = describe_size(layer.shape)
            notes.warn(
                source.name, f"Page {index + 1} is {size}, which the mask does not fit; it is kept as it is."
            )
            chosen.append(None)
            continue
        with about(source.name):
            name, share = source.label(layer), portion(progress, index, len(source.layers))
            chosen.append(
                holes_of(layer, settings.selection, job.options, marked, ignored, notes, name, share)
            )
    if not any(chosen):
        with about(source.name):
            raise UsageError(_WAYS_TO_SAY)
    return chosen


def holes_of(
    layer: Layer,
    selection: Selection,
    options: FillOptions,
    marked: list[Region],
    ignored: list[Region],
    notes: Notes,
    name: str,
    progress: Progress = no_progress,
) -> Holes | None:
    """`choose`, with all that a user should hear of its choice."""
    holes = choose(layer, selection, options, marked, ignored, progress)
    if holes is not None:
        for notice in holes.notices:
            notes.tell(name, notice)
        if advice := marker_advice(layer, selection, holes.missing):
            notes.warn(name, advice)
    return holes


def masked(
    path: Path, source: Source, settings: Settings, notes: Notes, ignoring: bool = False
) -> list[Region | None]:
    """What a mask file marks on each layer; None for a layer that it does not fit."""
    selection = Selection() if ignoring else settings.selection
    regions: dict[tuple[int, tuple[int, ...]], Region] = {}
    with ExitStack() as files:
        partner = open_partner(path, "mask", source, settings, files)
        pairs = list(zip(paired(partner, "mask", source), source.layers, strict=True))
        for mask, layer in pairs:
            if mask is None or (id(mask), layer.shape) in regions:
                continue
            region = regions[id(mask), layer.shape] = Region.like(layer)
            with about(path):
                decoder = _decoder(mask, partner.picture.lossy, region, selection, settings)
                count = 0
                for tile in region.tiles:
                    decoded = decoder(tile)
                    count += int(np.count_nonzero(decoded.region))
                    spread = np.broadcast_to(decoded.region, (*layer.shape[:-2], *tile.shape))
                    region.put(tile, np.ascontiguousarray(spread)[..., None])
                _describe(path, count, int(np.prod(mask.shape)), decoded.how, selection, notes, ignoring)
    return [regions.get((id(mask), layer.shape)) for mask, layer in pairs]


def _describe(
    path: Path, count: int, size: int, how: str, selection: Selection, notes: Notes, ignoring: bool
) -> None:
    flip = "leave out --invert" if selection.invert else "add --invert"
    if count == size and not ignoring:
        raise InputError(
            f"The mask covers everything, so there is nothing to fill from. It was read as: fill {how}. "
            f"If that is the wrong way round, {flip}."
        )
    share = count / size
    notes.tell(path, f"Read as: {'ignore' if ignoring else 'fill'} {how} ({count:,} pixels, {share:.1%}).")
    if share > _MOST and not ignoring:
        notes.warn(path, f"The mask covers {share:.0%} of the picture. If it is the wrong way round, {flip}.")


def _decoder(
    mask: Layer, lossy: bool, region: Region, selection: Selection, settings: Settings
) -> Callable[[Box], DecodedMask]:
    """How a mask is read depends on all of it. A large one's few colours are decoded side by side."""
    if region.packed:
        if not lossy and (palette := _colours(mask, region.tiles)) is not None:
            meaning = decode(mask.holding(palette[None]), lossy, selection)
            marking = palette[meaning.region[0]]
            return lambda tile: replace(meaning, region=_among(mask.read(tile).pixels, marking))
        is_one_channel = selection.mask_channel is not None or mask.pixels.shape[-1] == 1
        if selection.mask_threshold is not None and is_one_channel:
            return lambda tile: decode(_without_nodata(mask.read(tile)), lossy, selection)
        advice = "Say where to cut its shades with --mask-threshold."
        memory.require(6 * mask.whole.area, settings, "Reading a mask with so many shades", advice)
    decoded = decode(mask.read(mask.whole), lossy, selection)
    return lambda tile: replace(decoded, region=decoded.region[..., *tile.slices])


def _without_nodata(shades: Layer) -> Layer:
    """Among many shades nodata is background, though one tile alone might pass it for a level."""
    if shades.nodata is None:
        return shades
    pixels = np.where(equal_to(shades.pixels, shades.nodata), 0, shades.pixels)
    return replace(shades, pixels=pixels, nodata=None)


def _colours(mask: Layer, tiles: list[Box]) -> Array | None:
    """The distinct pixels, or None if they are more than a few."""
    colours: list[Array] = []
    for tile in tiles:
        pixels = mask.read(tile).pixels
        others = ~_among(pixels, colours)
        while others.any():
            if len(colours) == _FEW_COLOURS:
                return None
            colours.append(pixels[np.unravel_index(others.argmax(), others.shape)].copy())
            others &= ~_among(pixels, colours[-1:])
    return np.array(colours)


def _among(pixels: Array, colours: Iterable[Array]) -> BoolArray:
    found = np.zeros(pixels.shape[:-1], dtype=bool)
    for colour in colours:
        channels = (equal_to(pixels[..., channel], level) for channel, level in enumerate(colour.tolist()))
        found |= reduce(np.logical_and, channels)
    return found


def _listed(path: Path, source: Source) -> list[Region | None]:
    """The pixels that a list names, on each layer that holds them all. The first must."""
    from graphfill.io.tables.points import read_pixel_list

    with about(path):
        x, y = read_pixel_list(path).reshape(-1, 2).T

    def inside(box: Box) -> BoolArray:
        return (y >= box.top) & (y < box.bottom) & (x >= box.left) & (x < box.right)

    def region_of(layer: Layer) -> Region:
        def marks(tile: Box) -> BoolArray:
            here, drawn = inside(tile), np.zeros((*layer.shape[:-2], *tile.shape, 1), dtype=bool)
            drawn[..., y[here] - tile.top, x[here] - tile.left, 0] = True
            return drawn

        return Region.like(layer).drawn(marks)

    first = source.layers[0]
    if not inside(first.whole).all():
        at = inside(first.whole).argmin()
        raise InputError(
            f"{path} lists x={x[at]}, y={y[at]}, but {source.name} is {describe_size(first.shape)}. "
            "Positions count from 0, with the column first."
        )
    return [region_of(layer) if inside(layer.whole).all() else None for layer in source.layers]
