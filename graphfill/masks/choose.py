"""Unite every source of missing pixels, and apply the filters. A held layer is a single tile."""

from dataclasses import dataclass, replace

import numpy as np

from graphfill._util.arrays import Array, BoolArray, any_channel, union
from graphfill._util.boxes import Box
from graphfill.errors import InputError
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Progress, no_progress
from graphfill.inpainting.reach import stranded_pixels
from graphfill.layer import Layer
from graphfill.masks import sampling
from graphfill.masks.holes import grown, passed_over, reaches_border
from graphfill.masks.regions import Region
from graphfill.masks.selection import Selection
from graphfill.masks.values import names_alpha, non_data, painted, voids


@dataclass(frozen=True)
class Holes:
    """What to fill in a layer.

    Attributes
    ----------
    missing, unusable
        What to fill, and what neither to fill nor to use; `missing` wins where both are set.
    flawed
        Under a sampling rule, where the picture itself is damaged, and so is no truth.
    marked
        The count of missing pixels, with those that the filters passed over.
    """

    missing: Region
    unusable: Region
    flawed: Region
    marked: int = 0
    notices: tuple[str, ...] = ()


def choose(
    layer: Layer,
    selection: Selection,
    options: FillOptions,
    marked: list[Region],
    ignored: list[Region],
    progress: Progress = no_progress,
) -> Holes | None:
    """What to fill, or None if nothing says. `marked` and `ignored` are what files or arrays mark."""
    missing, unusable, flawed = (Region.like(layer) for _ in range(3))
    by_default = not (marked or selection.marks or selection.samples)
    advises = not selection.filters and options.graph != "sphere" and not options.wraps
    notices = set()
    for index, tile in enumerate(missing.tiles):
        progress(index / len(missing.tiles))
        part = layer.read(tile)
        barred = union(*(each.get(tile) for each in ignored))
        gaps = union(non_data(part.pixels, part.nodata), barred)
        damage = union(*(each.get(tile) for each in marked), _by_value(part, selection))
        if (selection.nodata or by_default) and (empty := voids(part.pixels, part.nodata)) is not None:
            damage = union(damage, empty)
            if advises and reaches_border(empty, tile, layer.whole):
                notices.add(
                    "NaN or nodata reaches the border. --enclosed fills only the voids inside the outline."
                )
        if selection.samples:
            flawed.put(tile, damage)
            damage = union(damage, _sampled(part.colours, gaps, tile, selection, options))
        missing.put(tile, damage if damage is None or barred is None else damage & ~barred)
        unusable.put(tile, gaps)
    # Denoising and drawing have work to do even when nothing is missing.
    has_work = selection.nodata or options.noise or options.render or layer.nodata is not None
    if by_default and not (missing.count or has_work):
        return None
    return _filtered(Holes(missing, unusable, flawed, missing.count, tuple(notices)), selection, options)


def _by_value(layer: Layer, selection: Selection) -> BoolArray | None:
    transparent = matching = None
    if selection.alpha:
        if not layer.alpha:
            raise InputError("--alpha fills transparent pixels, but there is no alpha channel. Use --mask.")
        transparent = layer.pixels[..., -1:] < (layer.peak or 1)
    if selection.value is not None:
        compared = layer.pixels if names_alpha(selection.value, layer) else layer.colours
        matching = painted(compared, selection.value, selection.value_tolerance or 0, layer.peak)
    return union(transparent, matching)


def _sampled(
    pixels: Array, unusable: BoolArray | None, tile: Box, selection: Selection, options: FillOptions
) -> BoolArray:
    """What the sampling rules remove from a tile. They remove only pixels that hold data."""
    shape = pixels.shape[:-1]
    valid = None if unusable is None else ~any_channel(unusable)
    removed = np.zeros(shape, dtype=bool)
    if selection.random is not None:
        removed |= sampling.at_random(shape, selection.random, options.seed)
    if selection.keep is not None:
        removed |= sampling.away_from(shape, selection.keep, options.seed)
    if selection.low_gradient is not None:
        measured = np.ones(shape, dtype=bool) if valid is None else valid
        removed |= sampling.high_gradient(
            pixels, measured, selection.low_gradient, options.diagonals, options.seed
        )
    if valid is not None and (valid & ~removed).any():
        # By chance a rule may take the whole of an islet, which nothing could then restore.
        islets = stranded_pixels(removed & valid, valid & ~removed, options)
        removed = removed if islets is None else removed & ~islets
    for x, y, radius in selection.circle:
        removed |= sampling.circle(shape, x - tile.left, y - tile.top, radius)
    return (removed if valid is None else removed & valid)[..., None]


def _filtered(holes: Holes, selection: Selection, options: FillOptions) -> Holes:
    if not holes.missing.count or not (selection.filters or selection.dilate):
        return holes
    missing, unusable, left = holes.missing, holes.unusable, holes.missing.emptied()
    if selection.filters:
        axes = range(len(missing.shape))
        seams = tuple(axes) if options.wraps else (1,) if options.graph == "sphere" else ()
        left = passed_over(missing, selection.enclosed, selection.max_hole, seams)
        missing, unusable = missing - left, unusable | left
    # Growing comes last, or a hole would be judged by a size and a place that it never had.
    if selection.dilate:
        missing = missing | (grown(missing, selection.dilate) - unusable)
    return replace(holes, missing=missing, unusable=unusable, marked=(missing | left).count)
