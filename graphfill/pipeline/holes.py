"""Choose each layer's holes, and say what was understood."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from graphfill._util.arrays import BoolArray, describe_size
from graphfill._util.boxes import Box
from graphfill._util.progress import Progress, no_progress, portion
from graphfill.errors import InputError, UsageError
from graphfill.inpainting.geometry.longitude import stranded_anywhere
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged
from graphfill.io.catalogue import FORMATS
from graphfill.layer import COLOUR_CHANNELS, Layer
from graphfill.masks.choose import Holes, choose
from graphfill.masks.holes import touching
from graphfill.masks.regions import Region
from graphfill.masks.selection import Selection
from graphfill.masks.values import marker_advice
from graphfill.pipeline import memory
from graphfill.pipeline.job import Job
from graphfill.pipeline.mask_files import read_mask, read_pixel_regions
from graphfill.pipeline.notes import Notes, about
from graphfill.pipeline.pose import content_of
from graphfill.pipeline.source import Source
from graphfill.pipeline.timeline import Timeline
from graphfill.pipeline.windows import cut, isolated, uncut

# How far compression moves a flat colour beside an edge, as a share of the peak.
_LOSSY_SHIFT = 0.12
# Subsampled colour reaches this many pixels beyond a scratch.
_LOSSY_HALO = 2
_WAYS_TO_SAY = (
    "Nothing says what to fill, and the file has no NaN or nodata. Have the damage found (--find dust), or "
    "give a mask in which white is filled (--mask FILE), a rectangle (--box X,Y,W,H), a marker (--value 0, "
    "--value '#ff0000', --alpha), a list (--pixels FILE), or a rule that removes pixels (--random 0.5)."
)

# As Landsat, Sentinel-2, MODIS and Planet name their bands of flags and classes.
_FLAG_BANDS = re.compile(r"(.*[ _-])?(f?mask|flags?|quality|dq|q[ac]\d*|scl|udm\d?)([ _-].*)?", re.IGNORECASE)


def choose_holes(
    source: Source, job: Job, notes: Notes, progress: Progress = no_progress
) -> list[Holes | None]:
    """What to fill in each layer, or None for one that is passed through."""
    if job.settings.selection.optimising:
        need = memory.OPTIMISING * max(math.prod(layer.shape) for layer in source.layers)
        memory.require(need, job.settings, "Optimising its kept pixels")
    chosen, timeline = marked_holes(source, job, notes, progress), source.timeline
    if timeline is None:
        timeline = Timeline(job.settings.selection, job.options)
        timeline.add(source.layers, chosen)
        close_timeline(timeline, source, job, notes)
    for index, layer in enumerate(source.layers):
        if (holes := timeline.limited(layer, chosen[index])) is not None:
            holes = within_reach(
                holes, layer, job.settings.selection, job.options, notes, source.label(layer)
            )
            if FORMATS[source.picture.format].series and holes.series is None:
                _require_known(source, layer, holes)
        chosen[index] = holes
    return chosen


def close_timeline(timeline: Timeline, source: Source, job: Job, notes: Notes, name: str = "") -> None:
    """Decide whether the dates are filled together. Unless that was asked for, it must fit in memory."""
    may_join, name = job.joins_dates, name or source.name
    if may_join and not job.options.topology.dated and not memory.fits(timeline.window_bytes, job.settings):
        need = memory.describe_bytes(timeline.window_bytes)
        notes.warn(name, f"Filling its dates together takes {need} of memory, so each is filled alone.")
        may_join = False
    own_flags = "" if job.settings.selection.ignore_layer else source.listing(source.flag_layers)
    timeline.close(may_join, notes, name, own_flags)


def marked_holes(
    source: Source, job: Job, notes: Notes, progress: Progress = no_progress
) -> list[Holes | None]:
    """What the files and the options say of each layer, before other dates or the reach are considered."""
    files, settings, selection = job.files, job.settings, job.settings.selection
    masks = [read_mask(path, source, settings, notes) for path in files.mask or [None] * job.is_own_mask]
    masks += [read_pixel_regions(path, source) for path in files.pixels]
    ignored_files = files.ignore or [None] * bool(selection.ignore_layer)
    ignores = [read_mask(path, source, settings, notes, ignoring=True) for path in ignored_files]
    chosen: list[Holes | None] = []
    for index, layer in enumerate(source.layers):
        if source.steps and layer.name in source.steps.done:
            chosen.append(None)
            continue
        if any(each[index] is None for each in masks + ignores):
            page, size = layer.pages[0] + 1, describe_size(layer.shape)
            notes.warn(
                source.name, f"Page {page} is {size}, which the mask does not fit; it is kept as it is."
            )
            chosen.append(None)
            continue
        marked, ignored = ([own for each in kind for own in each[index] or ()] for kind in (masks, ignores))
        with about(source.name):
            name, share = source.label(layer), portion(progress, index, len(source.layers))
            holes = mark_layer(
                layer, selection, job.options, marked, ignored, notes, name, job.learned, share
            )
        if holes is not None:
            holes = _without_kept_channels(holes, layer, job, notes, source.name)
        chosen.append(holes)
    return chosen


def require_holes(any_chosen: bool, source: Source) -> None:
    """It is an error if neither an option nor the file says what is missing, in any part."""
    if not any_chosen:
        hint = f" For its own flags, give --mask-layer {source.first_flags}." if source.first_flags else ""
        with about(source.name):
            raise UsageError(_WAYS_TO_SAY + hint)


def advise(job: Job, source: Source, changes: bool, notes: Notes) -> None:
    """Say if nothing was marked, or if compression has probably spread the damage past the marks."""
    selection = job.settings.selection
    if not changes and not job.options.noise:
        # A search that finds nothing is an ordinary result.
        if not (selection.find or job.date):
            notes.warn(source.name, "No pixel is to be filled, so the picture is copied as it is.")
    elif not source.picture.lossy or selection.samples:
        return
    elif selection.value and selection.value_tolerance is None:
        tolerance = round(_LOSSY_SHIFT * (source.layers[0].peak or 1), 2)
        notes.warn(
            source.name,
            "Its compression has shifted the colours, so --value may match only a part of the mark. "
            f"Add --value-tolerance {tolerance:.{0 if tolerance > 1 else 2}f} "
            f"--dilate {max(selection.dilate, _LOSSY_HALO)}.",
        )
    elif selection.dilate < _LOSSY_HALO and not job.is_only_searched:
        # A detector's marks take in the smear themselves.
        advice = f"If a trace stays, add --dilate {_LOSSY_HALO}."
        notes.tell(source.name, f"Its compression smears damage past the outline. {advice}")


def _require_known(source: Source, layer: Layer, holes: Holes) -> None:
    """Refuse a wholly missing slice by its number, since a series often lacks a day."""
    slices = [each.pages for each in source.layers if each.name == layer.name]
    if holes.missing.count and (holes.missing | holes.unusable).count == math.prod(layer.shape):
        steps = source.steps.own if source.steps else range(1)
        number = steps.start * len(slices) // len(steps) + slices.index(layer.pages)
        raise InputError(
            f"Slice {number} of {layer.name}, counting from 0, has no known cell. --graph series or volume "
            "fills it from the others, and --skip-unreachable leaves it."
        )


def mark_layer(
    layer: Layer,
    selection: Selection,
    options: FillOptions,
    marked: list[Region],
    ignored: list[Region],
    notes: Notes,
    name: str,
    learned: Mapping[str, Any],
    progress: Progress = no_progress,
) -> Holes | None:
    """`choose`, with its notices and warnings passed on."""
    content = content_of(layer, selection, options, guided=False)
    holes = choose(layer, selection, options, marked, ignored, learned, progress, content)
    if holes is None:
        return None
    for notice in holes.notices:
        notes.tell(name, notice)
    advice = (marker_advice(layer, colour, selection, holes.missing) for colour in selection.value)
    for warning in (*holes.warnings, *filter(None, advice)):
        notes.warn(name, warning)
    return holes


def within_reach(
    holes: Holes, layer: Layer, selection: Selection, options: FillOptions, notes: Notes, name: str
) -> Holes:
    """Undo what --dilate or a filter has put out of reach, and apply --skip-unreachable.

    A series has had this done for all its dates together.
    """
    if holes.series is not None:
        return holes
    unreachable = partial(_unreachable, options=options, period=layer.period)
    # With nothing unusable, only a --dilate over the whole picture leaves no known pixel. That is an error.
    if holes.added and holes.unusable.count and (kept := holes.added & unreachable(holes)).count:
        notes.tell(name, f"--dilate spares {kept.count:,} pixels, where it would leave none to fill from.")
        missing = holes.missing - kept
        holes = replace(holes, missing=missing, marked=holes.marked - holes.missing.count + missing.count)
    # A mosaic's neighbours of one colour may lie in another hole.
    may_cut_off = holes.left is not None and (selection.cuts_holes or options.topology.colour_period > 1)
    beside = None if selection.skip_unreachable else holes.left
    if (selection.skip_unreachable or may_cut_off) and (left := unreachable(holes, beside=beside)).count:
        notes.tell(name, f"Left {left.count:,} pixels that no known pixel can reach.")
        return holes.leaving(left)
    return holes


def _unreachable(
    holes: Holes, options: FillOptions, period: tuple[int, int] | None, beside: Region | None = None
) -> Region:
    """What no known pixel can reach; or only those parts of that which touch `beside`.

    A streamed layer is judged window by window, each of which holds its own holes whole.
    """
    missing, left = holes.missing, holes.missing.emptied()
    for window in cut(missing) if missing.packed else uncut(missing):
        marks = missing.read(window.box)
        known = ~(marks | holes.unusable.read(window.box))
        stranded = stranded_anywhere(marks, known, period, options)
        marks = np.broadcast_to(marks, known.shape)
        if beside is not None and stranded.any():
            stranded = touching(stranded, beside.read(window.box), options, period)
        if stranded.any():
            core = window.core.moved(-window.box.top, -window.box.left).cropped(stranded)
            if missing.packed:
                core = core & isolated(Damaged(marks, marks), window)[1][..., None]
            left = left | _placed(core, window.core, left)
    return left


def _placed(marks: BoolArray, box: Box, like: Region) -> Region:
    def draw(tile: Box) -> BoolArray | None:
        if not (shared := tile & box).area:
            return None
        drawn = np.zeros((*marks.shape[:-3], *tile.shape, marks.shape[-1]), dtype=bool)
        drawn[..., *shared.within(tile), :] = marks[..., *shared.within(box), :]
        return drawn

    return like.drawn(draw)


def _without_kept_channels(holes: Holes, layer: Layer, job: Job, notes: Notes, name: str) -> Holes:
    """Less the channels that are not to be filled."""
    filled = channels_to_fill(layer, job)
    if filled.all():
        return holes
    if all(layer.band_names or [""]):
        names = np.array(layer.band_names)
        notes.tell(name, f"Bands kept as they are: {', '.join(names[~filled])}.")
    missing = holes.missing.drawn(lambda tile: holes.missing.read(tile) & filled)
    # What is marked in a channel that is kept must still not be used as data.
    unusable = holes.unusable | (holes.missing - missing)
    marked = holes.marked - holes.missing.count + missing.count
    return replace(holes, missing=missing, unusable=unusable, marked=marked)


def channels_to_fill(layer: Layer, job: Job, with_own_mask: bool = True) -> BoolArray:
    """The bands that --layer names. Or all but flags, and one that serves as the mask and is no colour."""
    selection, channels = job.settings.selection, np.arange(layer.pixels.shape[-1])
    if named := layer.channels_named(selection.layer):
        return np.isin(channels, named)
    kept = [band for band, name in enumerate(layer.band_names) if _FLAG_BANDS.fullmatch(name)]
    kept += [] if job.files.ignore else layer.channels_named(selection.ignore_layer)
    if with_own_mask and job.is_own_mask:
        kept += layer.channels_named(selection.mask_layer)
        colours = COLOUR_CHANNELS.get(layer.colour, 0)
        channel = None if selection.mask_layer or (layer.alpha and job.files.mask) else selection.mask_channel
        kept += [channel] if channel is not None and channel >= colours else []
    others = ~np.isin(channels, kept)
    return others if others.any() else ~others
