"""The regions that files mark on each layer: masks, and lists of pixels."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, BoolArray, any_channel, describe_size
from graphfill._util.boxes import Box
from graphfill._util.text import listed
from graphfill.errors import InputError
from graphfill.io.catalogue import FORMATS
from graphfill.layer import Layer
from graphfill.masks.choose import SUSPECT_SHARE
from graphfill.masks.decode import DecodedMask, decode, erased, fitted, is_pointwise
from graphfill.masks.regions import Region
from graphfill.masks.selection import Selection
from graphfill.masks.values import blanks_in, equal_to, gaps_in
from graphfill.pipeline import memory
from graphfill.pipeline.job import Settings
from graphfill.pipeline.notes import Notes, about
from graphfill.pipeline.partners import as_mask, open_partner, paired
from graphfill.pipeline.source import Source, named
from graphfill.pipeline.stacked_masks import dealt_mask

# Above a half, so that a mask of half the pixels at random does not look inverted.
_MOST = 0.55
_NEARLY_ALL = 0.9
# A mask with no more colours than this is read the same however often each occurs.
_FEW_COLOURS = 8
_SAME_ASPECT = 0.05
_COLOURS = ("rgb", "cmyk")


def read_mask(
    path: Path | None, source: Source, settings: Settings, notes: Notes, ignoring: bool = False
) -> list[list[Region] | None]:
    """What a mask marks on each layer, or None where it does not fit. With no path, it is the file's own."""
    selection, flag = settings.selection, "--ignore-layer" if ignoring else "--mask-layer"
    if ignoring:
        selection = Selection(
            selection.invert_ignore, mask_layer=selection.ignore_layer, mask_fit=selection.mask_fit
        )
    if selection.finds_infrared:
        selection = replace(selection, mask_layer=(), mask_channel=None)
    marks: list[list[Region] | None] = [[] for _ in source.layers]
    with ExitStack() as files:
        if path is None:
            partner = as_mask(source, settings)
        else:
            dealt = None if selection.mask_layer else dealt_mask(path, source, settings)
            partner = dealt or open_partner(path, "mask", source, settings, files)
        with about(partner.name):
            parts = [named(partner, (name,), flag) for name in selection.mask_layer] or [partner]
        for part, name in zip(parts, selection.mask_layer or [""], strict=True):
            band = part.layers[0].channel_named(name)
            rule = selection if band is None else replace(selection, mask_channel=band)
            regions: dict[tuple[int, tuple[int, ...]], Region] = {}
            masks = paired(part, "mask", source, any_size=selection.mask_fit is not None)
            for index, (mask, layer) in enumerate(zip(masks, source.layers, strict=True)):
                if mask is not None and (id(mask), layer.shape) not in regions:
                    if warning := layer.misplaced("mask", mask, stretched=selection.mask_fit == "scale"):
                        notes.warn(source.name, warning)
                    with about(partner.name):
                        regions[id(mask), layer.shape] = _read(
                            part, mask, layer, rule, settings, notes, ignoring
                        )
                    if not mask.georeference and not layer.streamed:
                        _check_way_up(regions[id(mask), layer.shape], layer, partner.name, notes)
                earlier = marks[index]
                marks[index] = (
                    None if mask is None or earlier is None else [*earlier, regions[id(mask), layer.shape]]
                )
    return marks


def _read(
    file: Source,
    mask: Layer,
    layer: Layer,
    selection: Selection,
    settings: Settings,
    notes: Notes,
    ignoring: bool,
) -> Region:
    region, count = Region.like(layer), 0
    by_plane = selection.mask_channel is None and _has_a_plane_for_each(file, mask, layer)
    mask = _as_slices(mask) if by_plane else mask
    decoder = _decoder(file, mask, layer, selection, settings)
    for tile in region.tiles:
        decoded = decoder(tile)
        marks = np.moveaxis(decoded.region, 0, -1) if by_plane else decoded.region[..., None]
        spread = np.broadcast_to(marks, (*layer.shape[:-2], *tile.shape, marks.shape[-1]))
        region.put(tile, np.ascontiguousarray(spread))
        count += int(np.count_nonzero(decoded.region))
    name = f"{file.name}, layer {file.listing([mask])}" if selection.mask_layer else file.name
    name += ", plane by plane" * by_plane
    size = math.prod(mask.shape[:-2]) * layer.whole.area
    if ignoring:
        notes.tell(name, f"Read as: ignore {decoded.how} ({count:,} pixels, {count / size:.1%}).")
    else:
        _describe(name, count, size, decoded, file, selection, notes, layer, region)
    if decoded.classes and not (ignoring or ("zero" in decoded.how and count < SUSPECT_SHARE * size)):
        levels = listed([f"{level:g}" for level in decoded.classes])
        advice = "Choose among them with --mask-values or --mask-bits."
        notes.warn(name, f"Its levels are classes or flags, and no soft edge: {levels}. {advice}")
    if selection.mask_fit == "scale" and abs(math.log(_aspect(mask) / _aspect(layer))) > _SAME_ASPECT:
        notes.warn(
            name, f"It is {describe_size(mask.shape)}, and is stretched to fit {describe_size(layer.shape)}."
        )
    return region


def takes_planes(layer: Layer, file_format: str) -> bool:
    """Whether a mask of this format can give each of the layer's channels a plane of its own."""
    channels = layer.pixels.shape[-1]
    # A bare array does not say whether three or four channels are colours.
    may_be_colours = layer.colour in _COLOURS or (FORMATS[file_format].bare_array and channels in (3, 4))
    return channels > 1 and not may_be_colours


def _has_a_plane_for_each(file: Source, mask: Layer, layer: Layer) -> bool:
    """Whether a mask's channels are those of a cube or of a scene's bands, and so are no colours."""
    is_alike = mask.pixels.shape[-1] == layer.pixels.shape[-1] and len(mask.shape) == 2
    is_plain = not mask.alpha and mask.colour not in _COLOURS
    return is_alike and is_plain and takes_planes(layer, file.picture.format)


def _as_slices(mask: Layer) -> Layer:
    def stacked(pixels: Array) -> Array:
        return np.moveaxis(pixels, -1, 0)[..., None]

    read = mask.reader
    reader = read and (lambda box: stacked(read(box)))
    return replace(mask, pixels=stacked(mask.pixels), reader=reader, hidden=None, hidden_reader=None)


def _check_way_up(region: Region, layer: Layer, name: str, notes: Notes) -> None:
    """Viewers turn a grid whose latitude rises so that north is up, and masks get drawn that way."""
    if layer.georeference is None or layer.georeference.transform[4] <= 0:
        return
    notes.tell(name, "Its top row is laid on the grid's first row, which is the southern edge.")
    marks, gaps = region.read(layer.whole), gaps_in(layer)
    if gaps is not None and marks.any():
        on_voids = [(each & gaps).sum() / marks.sum() for each in (marks, marks[..., ::-1, :, :])]
        if on_voids[1] > max(0.9, on_voids[0] + 0.1):
            notes.warn(name, "It fits the voids only when upside down. Flip it, so that south is at the top.")


def _aspect(layer: Layer) -> float:
    return layer.shape[-1] / layer.shape[-2]


def _describe(
    name: str,
    count: int,
    size: int,
    decoded: DecodedMask,
    file: Source,
    selection: Selection,
    notes: Notes,
    layer: Layer,
    region: Region,
) -> None:
    flip, share = "leave out --invert" if selection.invert else "add --invert", count / size
    # One slice of a series may well be all cloud.
    is_dated = layer.dates is not None
    if count == size and not (is_dated or (selection.mask_layer and len(file.layers) > 1)):
        raise InputError(
            f"The mask covers everything, so there is nothing to fill from. It was read as: "
            f"fill {decoded.how}. If that is the wrong way round, {flip}."
        )
    notes.tell(name, f"Read as: fill {decoded.how} ({count:,} pixels, {share:.1%}).")
    flags = file.first_flags
    hint = (
        f" For its own flags, add --mask-layer {flags}."
        if flags and not selection.mask_layer and len(file.every) > 1
        else ""
    )
    is_most = share > _MOST and not (is_dated or selection.names_mask_values)
    is_cut_wide = share >= SUSPECT_SHARE and selection.mask_threshold is not None
    if (is_most or is_cut_wide) and _lies_on_blanks(region, layer):
        return
    if is_most:
        notes.warn(
            name, f"The mask covers {share:.0%} of the picture. If it is the wrong way round, {flip}.{hint}"
        )
    elif is_cut_wide:
        notes.warn(
            name,
            f"--mask-threshold marks {share:.0%} of the picture. Is that only damage?{hint}",
        )
    elif not count and selection.names_mask_values:
        notes.tell(name, "No pixel has those values or bits.")


def _lies_on_blanks(region: Region, layer: Layer) -> bool:
    """Whether the mask is plainly meant so: nearly all that it marks is nodata or clear, or all is black."""
    count, is_black = 0, True
    for tile in region.tiles:
        part, marked = layer.read(tile), any_channel(region.read(tile))
        is_black = is_black and not part.colours[marked].any()
        if (blanks := blanks_in(part)) is not None:
            count += int(np.count_nonzero(any_channel(blanks) & marked))
    return is_black or count >= _NEARLY_ALL * region.count


def _decoder(
    file: Source, mask: Layer, layer: Layer, selection: Selection, settings: Settings
) -> Callable[[Box], DecodedMask]:
    """A reader of tiles. The meaning depends on the whole mask, so a streamed one's palette is decoded."""
    kind = "lossy" if file.picture.lossy else "array" if FORMATS[file.picture.format].array else "picture"
    if not is_pointwise(mask, selection) and selection.mask_channel is None and _is_erased_copy(mask, layer):
        return lambda tile: erased(mask.read(tile), selection)
    if layer.streamed and mask.whole == layer.whole:
        if kind != "lossy" and (found := _colours(mask, Region.like(layer).tiles)) is not None:
            palette, sample = found
            meaning = decode(mask.holding(_headed(sample, palette)), kind, selection)
            marking = palette[meaning.region.flat[: len(palette)]]
            return lambda tile: replace(meaning, region=_among(mask.read(tile).pixels, marking))
        if is_pointwise(mask, selection):
            return lambda tile: decode(_without_nodata(mask.read(tile), selection), kind, selection)
        advice = "Say what marks a pixel with --mask-threshold, --mask-values or --mask-bits."
        memory.require(6 * mask.whole.area, settings, "Reading a mask with so many shades", advice)
    decoded = decode(mask.read(mask.whole), kind, selection)
    if mask.whole != layer.whole and selection.mask_fit:
        memory.require(3 * layer.whole.area, settings, "Fitting the mask", "Export it at the picture's size.")
        decoded = replace(decoded, region=fitted(decoded.region, layer.whole.shape, selection.mask_fit))
    return lambda tile: replace(decoded, region=decoded.region[..., *tile.slices])


def _is_erased_copy(mask: Layer, layer: Layer) -> bool:
    """Whether the mask is the picture itself wherever it is opaque, and is mostly so."""
    if not mask.alpha or mask.colours.shape != layer.colours.shape:
        return False
    opaque = 0
    for strip in layer.strips():
        own, copy = layer.read(strip), mask.read(strip)
        kept = copy.pixels[..., -1] == (copy.peak or 1)
        if not np.array_equal(copy.colours[kept], own.colours[kept]):
            return False
        opaque += int(np.count_nonzero(kept))
    return 0.5 < opaque / math.prod(layer.shape) < 1


def _without_nodata(shades: Layer, selection: Selection) -> Layer:
    """Clear nodata here, since `decode` could take it for a level when it sees only one tile."""
    if shades.nodata is None or selection.mask_threshold is None:
        return shades
    pixels = np.where(equal_to(shades.pixels, shades.nodata), 0, shades.pixels)
    return replace(shades, pixels=pixels, nodata=None)


def _colours(mask: Layer, tiles: list[Box]) -> tuple[Array, Array] | None:
    """The distinct pixels, and the tile that showed the last of them. None if they are more than a few."""
    colours: list[Array] = []
    for tile in tiles:
        pixels = mask.read(tile).pixels
        others = ~_among(pixels, colours)
        while others.any():
            if len(colours) == _FEW_COLOURS:
                return None
            colours.append(pixels[np.unravel_index(others.argmax(), others.shape)].copy())
            others &= ~_among(pixels, colours[-1:])
            sample = pixels
    return np.array(colours), sample


def _headed(sample: Array, palette: Array) -> Array:
    """A tile, which shows whether the levels are soft edges, after rows that begin with all of them."""
    width, channels = sample.shape[-2:]
    head = np.tile(palette[0], (math.ceil(len(palette) / width) * width, 1))
    head[: len(palette)] = palette
    return np.concatenate([head, sample.reshape(-1, channels)]).reshape(-1, width, channels)


def _among(pixels: Array, colours: Iterable[Array]) -> BoolArray:
    found = np.zeros(pixels.shape[:-1], dtype=bool)
    for colour in colours:
        channels = (equal_to(pixels[..., channel], level) for channel, level in enumerate(colour.tolist()))
        found |= reduce(np.logical_and, channels)
    return found


def read_pixel_regions(path: Path, source: Source) -> list[list[Region] | None]:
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
    return [[region_of(layer)] if inside(layer.whole).all() else None for layer in source.layers]
