"""Find what to fill in a raster, in one pass over its tiles."""

from dataclasses import dataclass, replace

import numpy as np

from graphfill._util.boxes import Box
from graphfill.errors import UsageError
from graphfill.inpainting.problem import Progress
from graphfill.io.raster import Raster
from graphfill.jobs.job import Settings, Sources
from graphfill.jobs.load import WAYS_TO_SAY
from graphfill.jobs.notes import Notes
from graphfill.jobs.windows import marks
from graphfill.jobs.windows.views import sheet_of
from graphfill.masks import packed_holes
from graphfill.masks.choose import Holes, choose
from graphfill.masks.packed import PackedRegion
from graphfill.masks.selection import Selection
from graphfill.masks.surface import Surface
from graphfill.masks.values import any_layer, non_data, union, voids


@dataclass(frozen=True)
class Survey:
    """`Holes`, for a whole raster."""

    missing: PackedRegion
    unusable: PackedRegion
    flawed: PackedRegion
    found: int

    def within(self, box: Box) -> Holes:
        unusable, flawed = (each.read(box) if each.count else None for each in (self.unusable, self.flawed))
        return Holes(self.missing.read(box), unusable, 0, flawed)


def survey(raster: Raster, sources: Sources, settings: Settings, notes: Notes, progress: Progress) -> Survey:
    """What `choose` would find in the whole raster."""
    marked = [] if sources.mask is None else [marks.masked(sources.mask, raster, settings, notes)]
    marked += [] if sources.pixels is None else [marks.listed(sources.pixels, raster)]
    ignored = None if sources.ignore is None else marks.masked(sources.ignore, raster, settings, notes, True)
    missing, unusable, flawed = (PackedRegion(raster.whole) for _ in range(3))
    selection, said = settings.selection, False
    for index, tile in enumerate(missing.tiles):
        progress(index / len(missing.tiles))
        surface = sheet_of(raster, raster.read(tile)).surface
        marks_here = union(*(each.read(tile) for each in marked))
        ignored_here = None if ignored is None else ignored.read(tile)
        holes = choose(surface, _in_tile(selection, tile), settings.options, marks_here, ignored_here)
        if holes is None:
            unusable.put(tile, union(non_data(surface.pixels, surface.nodata), ignored_here))
            continue
        said = True
        missing.put(tile, holes.missing)
        unusable.put(tile, holes.unusable)
        flawed.put(tile, holes.flawed if selection.samples else None)
        # The notice is of voids on the border, for which `choose` took the tile's own.
        if holes.notices and not selection.filters and _voids_reach_border(surface, tile, raster.whole):
            notes.tell(sources.name, holes.notices[0])
    if not said:
        raise UsageError(WAYS_TO_SAY)
    return _filtered(Survey(missing, unusable, flawed, missing.count), selection)


def _in_tile(selection: Selection, tile: Box) -> Selection:
    """The part of a selection that a tile can answer alone."""
    circles = tuple((x - tile.left, y - tile.top, radius) for x, y, radius in selection.circle)
    return replace(selection, circle=circles, enclosed=False, max_hole=None, dilate=0)


def _voids_reach_border(surface: Surface, tile: Box, whole: Box) -> bool:
    found = voids(surface.pixels, surface.nodata)
    if found is None:
        return False
    edges = found[0], found[:, 0], found[-1], found[:, -1]
    sides = zip(edges, tile, whole, whole.shape * 2, strict=True)
    return any(own == border and length > 1 and edge.any() for edge, own, border, length in sides)


def _filtered(raw: Survey, selection: Selection) -> Survey:
    whole, filters = raw.missing.whole, selection.filters
    if not filters and not selection.dilate:
        return raw
    left = PackedRegion(whole)
    if filters:
        left = packed_holes.passed_over(raw.missing, selection.enclosed, selection.max_hole)
    chosen, missing, unusable = (PackedRegion(whole) for _ in range(3))
    for tile in chosen.tiles:
        chosen.put(tile, raw.missing.read(tile) & ~left.read(tile))
    found = 0
    for tile in chosen.tiles:
        passed, region = left.read(tile), chosen.read(tile)
        barred = raw.unusable.read(tile) | passed
        if selection.dilate:
            region = region | (packed_holes.grown(chosen, selection.dilate, tile) & ~barred)
        missing.put(tile, region)
        unusable.put(tile, barred)
        found += int(np.count_nonzero(any_layer(region | passed)))
    return Survey(missing, unusable, raw.flawed, found)
