"""Unite every source of missing pixels, and apply the filters."""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill.errors import InputError
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.reach import stranded_pixels
from graphfill.masks import sampling
from graphfill.masks.holes import chosen_holes, dilated, touches_border
from graphfill.masks.selection import Selection
from graphfill.masks.surface import Surface
from graphfill.masks.values import any_layer, names_alpha, non_data, painted, union, voids


@dataclass(frozen=True)
class Holes:
    """`missing` and `unusable` are as in `Damaged`.

    `found` also counts the pixels that the filters passed over. `flawed` is where the picture itself is
    damaged, as against what a sampling rule removed.
    """

    missing: BoolArray
    unusable: BoolArray | None
    found: int
    flawed: BoolArray | None = None
    notices: tuple[str, ...] = ()


def choose(
    surface: Surface,
    selection: Selection,
    options: FillOptions,
    marked: BoolArray | None = None,
    ignored: BoolArray | None = None,
) -> Holes | None:
    """What to fill, or None if nothing says. `marked` and `ignored` come from files, with one layer."""
    unusable = union(non_data(surface.pixels, surface.nodata), ignored)
    missing = union(marked, _by_value(surface, selection))
    notices = []
    if selection.nodata or (missing is None and not selection.samples):
        found = voids(surface.pixels, surface.nodata)
        # Denoising and drawing have work to do even when nothing is missing.
        wanted = selection.nodata or options.noise or options.render
        if found is None and surface.nodata is None and not wanted:
            return None
        has_border = options.graph != "sphere" and not options.wraps
        if found is not None and has_border and not selection.filters and touches_border(any_layer(found)):
            notices.append(
                "NaN or nodata reaches the border. --enclosed fills only the voids inside the outline."
            )
        missing = union(missing, found)
    flawed = missing
    if selection.samples:
        missing = union(missing, sampled(surface.colours, unusable, selection, options))
    if missing is None:
        missing = np.zeros((*surface.shape, 1), dtype=bool)
    if ignored is not None:
        missing = missing & ~ignored
    left = _left_out(missing, selection, options)
    if left is not None:
        missing, unusable = missing & ~left, union(unusable, left)
    # Growing comes last, or a hole would be judged by a size and a place that it never had.
    if selection.dilate:
        grown = np.stack([dilated(layer, selection.dilate) for layer in _layers(missing)], axis=-1)
        missing = grown if unusable is None else missing | (grown & ~unusable)
    found_count = np.count_nonzero(any_layer(missing if left is None else missing | left))
    return Holes(missing, unusable, int(found_count), flawed, tuple(notices))


def sampled(
    pixels: Array, unusable: BoolArray | None, selection: Selection, options: FillOptions
) -> BoolArray:
    """What the sampling rules remove, as one layer. They remove only pixels that hold data."""
    shape = pixels.shape[:-1]
    valid = None if unusable is None else ~any_layer(unusable)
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
        removed |= sampling.circle(shape, x, y, radius)
    return (removed if valid is None else removed & valid)[..., None]


def _by_value(surface: Surface, selection: Selection) -> BoolArray | None:
    transparent = matching = None
    if selection.alpha:
        if not surface.alpha:
            raise InputError("--alpha fills transparent pixels, but there is no alpha channel. Use --mask.")
        transparent = surface.pixels[..., -1:] < (surface.peak or 1)
    if selection.value is not None:
        compared = surface.pixels if names_alpha(selection.value, surface) else surface.colours
        matching = painted(compared, selection.value, selection.value_tolerance or 0, surface.peak)
    return union(transparent, matching)


def _left_out(missing: BoolArray, selection: Selection, options: FillOptions) -> BoolArray | None:
    """The holes that `--enclosed` and `--max-hole` pass over."""
    if not selection.filters:
        return None
    seams = tuple(range(missing.ndim - 1)) if options.wraps else (1,) if options.graph == "sphere" else ()
    kept = [chosen_holes(layer, selection.enclosed, selection.max_hole, seams) for layer in _layers(missing)]
    left = missing & ~np.stack(kept, axis=-1)
    return left if left.any() else None


def _layers(region: BoolArray) -> BoolArray:
    return np.moveaxis(region, -1, 0)
