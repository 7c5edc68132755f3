"""Pose the problem: what kind of picture a layer is, what guides its fill, and what it is scored against."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from graphfill._util.arrays import Array, union
from graphfill._util.boxes import Box
from graphfill._util.progress import Progress, no_progress, portion
from graphfill.errors import UsageError
from graphfill.inpainting.geometry import longitude
from graphfill.inpainting.methods import METHODS
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged
from graphfill.layer import Layer
from graphfill.masks.choose import Holes
from graphfill.masks.sampling import with_noise
from graphfill.masks.selection import Selection
from graphfill.masks.values import equal_to, gaps_in, markers
from graphfill.pipeline.codes import advice_on_codes
from graphfill.pipeline.job import Job
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.partners import partner_layers
from graphfill.pipeline.second_source import SecondSource
from graphfill.pipeline.source import Source
from graphfill.pipeline.windows import Window, cut, is_cut, uncut


@dataclass(frozen=True)
class Task:
    """A layer with all that its fill and its scores need, whichever route it came by.

    Attributes
    ----------
    options
        Resolved, and this layer's own.
    guide
        The user's guide, or under the oracle the truth.
    truth
        The intact picture, if there is one, except where `holes.flawed`.
    oracle
        Whether the truth shapes the graph, is the second source, or is what the kept pixels are fitted to.
    content_rule
        Why it counts as data, if it looks like a photograph.
    second_source
        The picture that `--from` names.
    warn
        Takes a warning about the layer that can be given only once all of it has been read.
    overlaid
        The input, if `layer` is what is left of it once an overlay has been un-blended.
    """

    layer: Layer
    holes: Holes
    options: FillOptions
    content: str
    reserved: tuple[float, ...] = ()
    guide: Layer | None = None
    truth: Layer | None = None
    oracle: bool = False
    content_rule: str | None = None
    second_source: SecondSource | None = None
    warn: Callable[[str], None] | None = None
    overlaid: Layer | None = None

    @property
    def missing_count(self) -> int:
        return self.holes.missing.count

    @property
    def physical_bounds(self) -> tuple[float | None, float | None] | None:
        if self.options.bounds is None:
            return None
        low, high = (
            None if end is None else end * self.layer.scale + self.layer.offset for end in self.options.bounds
        )
        return (low, high) if self.layer.scale > 0 else (high, low)

    @cached_property
    def crosses_seam(self) -> bool:
        """Whether a hole lies where the first and last meridians of a global grid meet."""
        layer = self.layer
        if layer.period is None or not longitude.is_joined(self.options):
            return False
        return longitude.at_seam(self.holes.missing.read(layer.whole), layer.period)

    @cached_property
    def windows(self) -> list[Window] | None:
        """None for a held layer that is filled whole."""
        missing = self.holes.missing
        if self.crosses_seam:
            return None
        if self.guide is None and is_cut(
            self.layer, self.options, self.content, self.second_source is not None
        ):
            return cut(missing)
        return uncut(missing) if self.layer.streamed else None

    def damaged(self, box: Box) -> Damaged:
        """The problem within a box, for `restore`."""
        layer = self.layer.read(box)
        missing, unusable = self.holes.missing.read(box), self.holes.unusable.get(box)
        guide = None if self.guide is None else _guide_pixels(self.guide.read(box))
        return Damaged(
            layer.pixels,
            missing,
            unusable,
            self.content,
            layer.alpha,
            layer.peak,
            self.reserved,
            guide,
            None if self.second_source is None else self.second_source.read(box),
            valid=layer.valid,
            premultiplied=layer.premultiplied,
        )


def pose_tasks(
    source: Source,
    chosen: list[Holes | None],
    job: Job,
    notes: Notes,
    files: ExitStack,
    progress: Progress = no_progress,
) -> list[Task]:
    """A task for each layer that has holes to fill."""
    if not any(chosen):
        return []
    partners = (partner_layers(job, role, source, files) for role in ("guide", "reference", "from_"))
    # `compare` chooses the holes once, for methods that join dates and methods that do not.
    chosen = chosen if job.joins_dates else [holes and replace(holes, series=None) for holes in chosen]
    tasks = [
        pose(layer, holes, job.settings.selection, job.options, notes, source.name, *own)
        for layer, holes, *own in zip(source.layers, chosen, *partners, strict=True)
        if holes is not None
    ]
    if job.settings.command == "mask":
        return tasks
    for index, task in enumerate(tasks):
        warn_of_codes(task)
        if job.settings.selection.tonal and not job.is_skipped:
            tasks[index] = with_best_values(task, notes, source.name, portion(progress, index, len(tasks)))
    return tasks


def warn_of_codes(task: Task) -> None:
    """Warn if a map of classes is about to be mixed, since nothing said that it is one."""
    is_open = task.options.content is None and task.content != "classes" and task.guide is None
    if not (task.warn and task.missing_count and is_open and METHODS[task.options.method].mixes):
        return
    if advice := advice_on_codes(task.layer, task.holes, task.content == "data"):
        task.warn(advice)


def pose(
    layer: Layer,
    holes: Holes,
    selection: Selection,
    options: FillOptions,
    notes: Notes,
    name: str,
    guide: Layer | None = None,
    reference: Layer | None = None,
    second_source: Layer | None = None,
) -> Task:
    """`options` are resolved, and messages call the picture `name`."""
    content = content_of(layer, selection, options, guide is not None)
    rule = None if options.content else _rule_for_data(layer, selection, options, guide is not None)
    declared = () if layer.nodata is None else (layer.nodata,)
    reserved = (*declared, *layer.reserved, *markers(layer, selection))
    if reference is None:
        truth = layer if selection.samples else None
    else:
        truth = truth_of(reference, layer, selection, notes, name)
        holes = replace(holes, flawed=holes.flawed.emptied())
    if options.oracle and truth is None:
        raise UsageError("--oracle needs the intact picture: give --reference, or use a sampling rule.")
    shows_hidden = guide is not None and any(
        np.array_equal(guide.colours, each.colours, equal_nan=True) for each in (truth, layer) if each
    )
    if shows_hidden:
        notes.warn(name, "The guide shows the very pixels that are to be filled, so it is an oracle.")
    for warning in filter(None, (layer.misplaced("guide", guide), layer.misplaced("reference", reference))):
        notes.warn(name, warning)
    options = _with_cell_spacing(layer, options, notes, name)
    if second_source is not None and any(_is_same(second_source, each) for each in (truth, layer) if each):
        notes.warn(name, "The second source shows the very pixels that are to be filled, so it is an oracle.")
        shows_hidden = True
    overlaid = None
    if holes.unblended is not None:
        overlaid, layer = layer, layer.holding(holes.unblended)
    if selection.add_noise is not None:
        layer, sigma = _noisy(layer, holes, selection.add_noise, options.seed)
        removal = (
            "--tonal sees it too" if selection.tonal else f"--method tv --noise {sigma:.4g} removes it too"
        )
        notes.tell(name, f"Added noise of sigma {sigma:.4g}. {removal}.")
    if selection.samples and options.grain is None:
        # A sampling experiment measures the error, which grain would raise.
        options = replace(options, grain=False)
    if holes.series is not None:
        options = replace(options, graph="series")
    elif len(layer.shape) == 3 and len(layer.levels) > 1:
        options = _with_levels(layer, options, notes, name)
    options = in_stored_units(options, layer)
    guide = truth if options.oracle else guide
    return Task(
        layer,
        holes,
        options,
        content,
        reserved,
        guide,
        truth,
        oracle=options.oracle or shows_hidden or bool(selection.optimising),
        content_rule=rule,
        second_source=None if second_source is None else SecondSource.on(layer, second_source, content),
        warn=partial(notes.warn, name),
        overlaid=overlaid,
    )


def with_best_values(task: Task, notes: Notes, name: str, progress: Progress) -> Task:
    """`--tonal`. The new values are rounded as the file holds them, so that it alone gives the same fill."""
    from graphfill.inpainting.tonal import toned

    obstacles = {
        f"its content is {task.content}": task.content not in ("photo", "data"),
        "its slices' steps are uneven": task.options.uneven_steps,
        "--from lends it detail": task.second_source,
    }
    if obstacle := next((text for text, holds in obstacles.items() if holds), None):
        raise UsageError(f"--tonal chooses values for a plain fill, but {obstacle}. Leave it out.")
    notes.tell(name, "--tonal saw the intact picture, and changed the kept pixels' values.")
    whole = task.layer.whole
    pixels = toned(task.damaged(whole), task.holes.flawed.get(whole), task.options, progress)
    return replace(task, layer=task.layer.holding(pixels), overlaid=None)


def in_stored_units(options: FillOptions, layer: Layer) -> FillOptions:
    """The user's bounds are physical, and it is stored values that are filled."""
    scale, bounds = layer.scale or 1, options.bounds
    if bounds is not None:
        low, high = (
            None if end is None else _stored_bound(end, inward, scale, layer.offset)
            for end, inward in zip(bounds, (1, -1), strict=True)
        )
        bounds = (low, high) if scale > 0 else (high, low)
    return replace(options, bounds=bounds, zero=-layer.offset / scale, descending=scale < 0)


def _stored_bound(end: float, inward: int, scale: float, offset: float) -> float:
    """Rounding must not carry a value across its bound, or a least value of 0 would be read as -5e-14."""
    if (scale, offset) == (1, 0):
        return end
    stored = (end - offset) / scale
    if (stored * scale + offset - end) * inward < 0:
        stored += inward * 4 * math.ulp(abs(end) + abs(offset)) / scale
    return stored


def _with_levels(layer: Layer, options: FillOptions, notes: Notes, name: str) -> FillOptions:
    """The options with the places of a volume's slices, if those run one way."""
    levels = np.array(layer.levels) * np.sign(layer.levels[-1] - layer.levels[0])
    if not (np.diff(levels) >= 0).all():
        notes.warn(name, "Its slices' coordinates are out of order, so their steps are taken to be even.")
        return options
    options = replace(options, times=tuple(levels.tolist()))
    if options.uneven_steps and not METHODS[options.method].on_edges:
        notes.warn(name, f"Its slices' steps are uneven, which --method {options.method} does not heed.")
    return options


def _is_same(one: Layer, other: Layer) -> bool:
    pairs = ((one.read(strip).colours, other.read(strip).colours) for strip in other.strips())
    return one.shape == other.shape and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def content_of(layer: Layer, selection: Selection, options: FillOptions, guided: bool) -> str:
    """Only a photograph may get invented texture, so any sign of measurements makes a layer data."""
    is_data = is_measured(layer) or _rule_for_data(layer, selection, options, guided)
    return options.content or ("classes" if layer.is_codes else "data" if is_data else "photo")


def _rule_for_data(layer: Layer, selection: Selection, options: FillOptions, guided: bool) -> str | None:
    """Why a layer that looks like a photograph counts as data, if it does."""
    if is_measured(layer) and (layer.measured or layer.colour != "rgb"):
        return None
    rules = {
        "its number type": layer.pixels.dtype.kind in "fi",
        "its nodata": layer.nodata is not None,
        "--value": bool(selection.value) and layer.colours.shape[-1] == 1,
        "--graph bayer": options.topology.colour_period > 1,
        "--guide": guided,
    }
    return next((rule for rule, holds in rules.items() if holds), None)


def _with_cell_spacing(layer: Layer, options: FillOptions, notes: Notes, name: str) -> FillOptions:
    """The options with the shape of a georeferenced layer's cells."""
    place, shape = layer.georeference, layer.whole.shape
    if place and options.topology.spherical and (extent := place.unlike_globe(shape)):
        advice = "--graph sphere takes it for the whole globe, from pole to pole. Leave that out."
        notes.warn(name, f"Its georeferencing disagrees with the graph: it {extent}, but {advice}")
    is_open = (
        options.method == "auto"
        and (options.topology.plain or options.topology.dated)
        and options.spacing is None
    )
    if not (place and is_open and (spacing := place.spacing(shape))):
        return options
    notes.tell(
        name, "Its cells are not square on the ground, so it has --spacing {:.3g},{:.3g}.".format(*spacing)
    )
    return replace(options, spacing=spacing)


def is_measured(layer: Layer) -> bool:
    return layer.pixels.dtype.kind in "fi" or layer.nodata is not None or layer.measured


def truth_of(reference: Layer, layer: Layer, selection: Selection, notes: Notes, name: str) -> Layer:
    """The reference, less its pixels that have the --value of no reading, as a depth map's truth does."""
    levels = [level for level in markers(layer, selection) if level != reference.nodata]

    def hidden(box: Box) -> Array:
        part = reference.read(box)
        return np.asarray(union(*(equal_to(part.colours, level) for level in levels), part.hidden))

    if not levels or not any(hidden(strip).any() for strip in reference.strips()):
        return reference
    listed = " or ".join(f"{level:g}" for level in levels)
    notes.tell(name, f"Where the reference is {listed} too, it has no data, and is not scored.")
    if reference.nodata is None and len(levels) == 1:
        return replace(reference, nodata=levels[0])
    return (
        replace(reference, hidden_reader=hidden)
        if reference.streamed
        else replace(reference, hidden=hidden(reference.whole))
    )


def _noisy(layer: Layer, holes: Holes, snr: float, seed: int) -> tuple[Layer, float]:
    measured = np.ones(layer.pixels.shape, dtype=bool)
    measured[..., layer.colours.shape[-1] :] = False
    if (flaws := union(holes.unusable.get(layer.whole), holes.flawed.get(layer.whole))) is not None:
        measured &= ~flaws
    pixels, sigma = with_noise(layer.pixels, measured, snr, seed, layer.peak)
    return layer.holding(pixels), sigma


def _guide_pixels(guide: Layer) -> Array:
    """The colours, with nodata as NaN so that its huge value does not set the weights' scale."""
    gaps = None if guide.nodata is None and guide.hidden is None else gaps_in(guide)
    return guide.colours if gaps is None else np.where(gaps, np.float32(np.nan), guide.colours)
