"""Unite every source of missing pixels, and apply the filters. A held layer is a single tile."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, BoolArray, any_channel, describe_size, union
from graphfill._util.boxes import Box
from graphfill._util.progress import Progress, no_progress
from graphfill.errors import InputError
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.layer import Layer
from graphfill.masks import sampling
from graphfill.masks.holes import farther_than, grown, passed_over, reaches_border, wider_than
from graphfill.masks.regions import Region
from graphfill.masks.search import Findings, Search
from graphfill.masks.selection import Colour, Selection
from graphfill.masks.sightings import Series
from graphfill.masks.values import markers, names_alpha, non_data, painted, voids

# A rule that marks this much has probably caught the picture itself.
SUSPECT_SHARE = 0.1
_MOST_OF_A_BOX = 0.9


@dataclass(frozen=True)
class Holes:
    """What to fill in a layer.

    Attributes
    ----------
    missing, unusable
        What to fill, and what neither to fill nor to use; `missing` wins where both are set.
    flawed
        Under a sampling rule, where the picture itself is damaged, and so is not scored.
    marked
        The count of missing pixels, with those that the filters passed over.
    left, added
        What a filter passed over, and what `--dilate` added.
    findings
        What `--find` detected, and what it doubts.
    unblended
        The layer's pixels, if a detector has removed a translucent overlay or halo from them.
    lifted
        Where it removed an overlay.
    series
        Set if they are filled together with those of other dates.
    """

    missing: Region
    unusable: Region
    flawed: Region
    marked: int = 0
    notices: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    findings: Findings | None = None
    unblended: Array | None = None
    lifted: Region | None = None
    series: Series | None = None
    left: Region | None = None
    added: Region | None = None

    @property
    def repaired(self) -> Region:
        """What masks and pictures show as damage, and what is scored as holes."""
        return self.missing if self.lifted is None else self.missing | self.lifted

    def leaving(self, region: Region) -> "Holes":
        """With these missing pixels neither filled nor used."""
        left = region if self.left is None else self.left | region
        return replace(self, missing=self.missing - region, unusable=self.unusable | region, left=left)

    @property
    def changes(self) -> bool:
        return bool(self.missing.count) or self.unblended is not None


def choose(
    layer: Layer,
    selection: Selection,
    options: FillOptions,
    marked: list[Region],
    ignored: list[Region],
    learned: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
    content: str = "photo",
) -> Holes | None:
    """What to fill, or None if nothing says. `marked` and `ignored` are what files or arrays mark."""
    missing, unusable, flawed, outside = (Region.like(layer) for _ in range(4))
    by_default = not (marked or selection.marks or selection.samples)
    is_bordered = not options.has_seam
    is_limited = selection.filters or selection.max_distance or selection.max_width or selection.within
    advises = is_bordered and not (is_limited or layer.dates)
    boxes, limits = ([each.on(layer.whole) for each in given] for given in (selection.box, selection.within))
    notices, has_voids, painted_count = set(), False, 0
    for index, tile in enumerate(missing.tiles):
        progress(index / len(missing.tiles))
        part = layer.read(tile)
        ignored_here = union(*(each.get(tile) for each in ignored))
        hidden = part.hidden if part.hidden is not None and part.hidden.any() else None
        gaps = union(non_data(part.pixels, part.nodata), hidden, ignored_here)
        matching = _by_value(part, selection)
        damage = union(
            *(each.get(tile) for each in marked),
            matching,
            _transparent(part, selection),
            _drawn(boxes, tile, part),
        )
        if (selection.nodata or by_default) and (
            empty := union(voids(part.pixels, part.nodata), hidden)
        ) is not None:
            damage, has_voids = union(damage, empty), True
            if advises and reaches_border(empty, tile, layer.whole):
                notices.add(
                    "NaN or nodata reaches the border. --enclosed fills only the voids inside the outline."
                )
        if selection.samples:
            flawed.put(tile, damage)
            removed = _sampled(part.colours, gaps, tile, selection, options)
            if selection.optimal is not None:
                removed = _not_optimal(
                    part, gaps, damage, removed, selection.optimal, options, content, progress
                )
                chosen_for = "biharmonic" if options.method == "biharmonic" else "laplace with equal weights"
                notices.add(f"--optimal saw the intact picture, and chose its pixels for {chosen_for}.")
            damage = union(damage, removed)
        if (inside := _drawn(limits, tile, part)) is not None and damage is not None:
            # A depth map's marker is no reading outside the rectangle either.
            if matching is not None and markers(layer, selection):
                outside.put(tile, matching & ~inside)
            damage, matching = damage & inside, None if matching is None else matching & inside
        if matching is not None and selection.value_tolerance:
            painted_count += int(np.count_nonzero(matching))
        missing.put(tile, damage if damage is None or ignored_here is None else damage & ~ignored_here)
        unusable.put(tile, gaps)
    # Denoising and drawing have work to do even when nothing is missing.
    has_work = (
        selection.nodata
        or options.noise
        or options.render
        or layer.nodata is not None
        or part.hidden is not None
    )
    if by_default and not (has_voids or has_work):
        return None
    warnings = [
        f"--box {given} reaches past the picture, which is {describe_size(layer.whole.shape)}."
        for given, box in zip(selection.box, boxes, strict=True)
        if (box & layer.whole).area < _MOST_OF_A_BOX * box.area
    ]
    if (share := painted_count / math.prod(layer.shape)) >= SUSPECT_SHARE:
        warnings.append(f"--value-tolerance marks {share:.0%} of the picture. If that is too much, lower it.")
    if not is_bordered and (selection.enclosed or selection.at_border):
        warnings.append(
            f"It has no border, so {'every' if selection.enclosed else 'no'} hole is filled. Try --max-hole."
        )
    holes = Holes(missing, unusable, flawed, 0, tuple(notices), tuple(warnings))
    holes = holes.leaving(outside) if outside.count else holes
    if selection.find:
        return _with_detected(
            holes, layer, _drawn(limits, layer.whole, layer), selection, options, learned or {}
        )
    return _filtered(holes, selection, options, layer.period)


def _by_value(layer: Layer, selection: Selection) -> BoolArray | None:
    def matching(colour: Colour) -> BoolArray:
        compared = layer.pixels if names_alpha(colour, layer) else layer.colours
        return painted(compared, colour, selection.value_tolerance or 0, layer.peak)

    return union(*map(matching, selection.value))


def _transparent(layer: Layer, selection: Selection) -> BoolArray | None:
    if selection.alpha and not layer.alpha:
        raise InputError("--alpha fills transparent pixels, but there is no alpha channel. Use --mask.")
    return layer.pixels[..., -1:] < (layer.peak or 1) if selection.alpha else None


def _drawn(boxes: list[Box], tile: Box, part: Layer) -> BoolArray | None:
    if not boxes:
        return None
    marks = np.zeros((*part.shape, 1), dtype=bool)
    for box in boxes:
        if (box & tile).area:
            marks[..., *(box & tile).within(tile), :] = True
    return marks


def _with_detected(
    holes: Holes,
    layer: Layer,
    inside: BoolArray | None,
    selection: Selection,
    options: FillOptions,
    learned: Mapping[str, Any],
) -> Holes:
    """The filtered holes with what the detectors find, which is counted only where it is repaired."""
    missing, unusable = holes.missing.get(layer.whole), holes.unusable.get(layer.whole)
    search = Search(layer, selection, learned, missing, unusable, inside, options.topology.colour_period > 1)
    marks = Region.of(layer, search.marks)
    holes = replace(
        holes,
        missing=holes.missing | marks,
        flawed=holes.flawed | marks if selection.samples else holes.flawed,
        unblended=search.unblended,
        lifted=Region.of(layer, search.lifted) if selection.learns_from_batch else None,
    )
    holes = _filtered(holes, selection, options, layer.period)
    findings = search.findings(any_channel(holes.repaired.read(layer.whole)))
    return replace(
        holes,
        findings=findings,
        notices=(*holes.notices, *search.notices),
        warnings=(*holes.warnings, *search.warnings, *findings.warnings),
    )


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
        # A rule may remove all of an isolated component of data, which then could not be filled.
        islets = stranded_pixels(removed & valid, valid & ~removed, options)
        removed = removed if islets is None else removed & ~islets
    for x, y, radius in selection.circle:
        removed |= sampling.circle(shape, x - tile.left, y - tile.top, radius)
    return (removed if valid is None else removed & valid)[..., None]


def _not_optimal(
    layer: Layer,
    unusable: BoolArray | None,
    damage: BoolArray | None,
    removed: BoolArray,
    fraction: float,
    options: FillOptions,
    content: str,
    progress: Progress,
) -> BoolArray:
    """The fraction of the intact pixels that is missed least. It includes those already `removed`."""
    from graphfill.inpainting.isotropic import lattice_energy
    from graphfill.masks.optimal import best_kept

    usable = np.ones(layer.shape, bool) if unusable is None else ~any_channel(unusable)
    intact = usable if damage is None else usable & ~any_channel(damage)
    count, energy = int(np.count_nonzero(intact)), lattice_energy(options, content)
    count -= round(fraction * count)
    # What is transparent has no colour to keep.
    pixels = layer.pixels if (clear := layer.clear) is None else np.where(clear, 0, layer.pixels)
    kept = best_kept(pixels, usable, intact, intact & ~removed[..., 0], count, energy, options.seed, progress)
    return (intact & ~kept)[..., None]


def _filtered(
    holes: Holes, selection: Selection, options: FillOptions, period: tuple[int, int] | None
) -> Holes:
    missing, unusable, left = holes.missing, holes.unusable, holes.missing.emptied()
    if not missing.count:
        return holes
    if selection.filters:
        left = passed_over(missing, selection, options, period)
    if selection.max_width is not None:
        left = left | wider_than(selection.max_width, missing, options, period)
    if selection.max_distance is not None:
        left = left | farther_than(
            selection.max_distance, missing - left, missing | unusable, options, period
        )
    if left.count:
        holes = holes.leaving(left)
    # Dilation comes last, so that the filters see each hole's own size and place.
    if selection.dilate:
        added = grown(holes.missing, selection.dilate) - holes.unusable - holes.missing
        holes = replace(holes, missing=holes.missing | added, added=added)
    return replace(holes, marked=(holes.missing | left).count)
