"""The entry point of the numerical code: hidden pixels are erased here, once, and the fill is put back."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from graphfill._util.arrays import Array, BoolArray, cast, copied, put_pixels
from graphfill._util.progress import Progress, no_progress, portion
from graphfill.errors import ConvergenceError, InputError
from graphfill.imaging.colour import mosaic_planes
from graphfill.inpainting import content
from graphfill.inpainting.allowed import Allowed
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem, joined_methods
from graphfill.layer import ANY_VALUE


@dataclass(frozen=True)
class Damaged:
    """A picture and what to fill in it.

    Attributes
    ----------
    pixels
        Channels last, one for grey. They may hold anything where they are missing or unusable.
    missing, unusable
        What to fill, and what neither to fill nor to use; `missing` wins where both are set. Each has
        one channel, which serves all, or as many as the pixels.
    alpha, premultiplied
        Whether the last channel is opacity, and whether the colours have been multiplied by it.
    peak
        The largest value that the file can hold, where that is less than the dtype's.
    reserved, valid
        Values that mean "missing", which a filled pixel must never take, and the range that it must keep to.
    guide
        An aligned picture with channels last: the user's guide, or under the oracle the truth.
    second_source
        A second picture of the scene on the same grid, with channels last, and NaN in its gaps.
    corner, share
        For a window of a larger picture, its first row and column there, and its share of the holes.
    """

    pixels: Array
    missing: BoolArray
    unusable: BoolArray | None = None
    content: str = "photo"
    alpha: bool = False
    peak: int | None = None
    reserved: tuple[float, ...] = ()
    guide: Array | None = None
    second_source: Array | None = None
    corner: tuple[int, int] | None = None
    share: float = 1.0
    valid: tuple[float, float] = ANY_VALUE
    premultiplied: bool = False

    def allowed(self, options: FillOptions) -> Allowed:
        return Allowed(self.pixels.dtype, self.peak, options.bounds, self.valid, self.reserved)

    def visible(self) -> BoolArray:
        """Where a picture with alpha has a colour. A premultiplied one shows even with no opacity."""
        visible = self.pixels[..., -1] > 0
        if not self.premultiplied:
            return visible
        hidden = self.missing if self.unusable is None else self.missing | self.unusable
        return visible | ((self.pixels != 0) & ~hidden).any(axis=-1)

    def within(self, part: tuple[slice, ...]) -> "Damaged":
        """The same problem on a part of the picture."""
        names = "pixels", "missing", "unusable", "guide", "second_source"
        arrays = {name: getattr(self, name) for name in names}
        return replace(self, **{name: array[part] for name, array in arrays.items() if array is not None})


@dataclass(frozen=True)
class Restored:
    """`pixels` and `drawing` have the shape and dtype of `Damaged.pixels`. See `Fill` for the rest."""

    pixels: Array
    method: str
    iterations: int = 0
    details: Mapping[str, object] = field(default_factory=dict)
    drawing: Array | None = None
    seconds: float = 0.0


@dataclass(frozen=True)
class _Channels:
    """Channels of one plane that share their holes, and so are filled together."""

    plane: tuple[slice, ...]
    channels: list[int]
    missing: BoolArray
    known: BoolArray
    opacity: bool = False

    def of(self, pixels: Array) -> Array:
        whole = len(self.channels) == pixels.shape[-1]
        return pixels[self.plane] if whole else np.take(pixels[self.plane], self.channels, axis=-1)

    def put(self, pixels: Array, where: BoolArray, values: Array) -> None:
        if len(self.channels) == pixels.shape[-1]:
            put_pixels(pixels[self.plane], where, values)
            return
        for column, channel in enumerate(self.channels):
            pixels[self.plane][..., channel][where] = values[..., column]


def restore(damaged: Damaged, options: FillOptions, progress: Progress = no_progress) -> Restored:
    """Fill the missing pixels of a copy. `options` has been through `methods.resolve`."""
    _check_topology(damaged, options)
    groups = list(channel_groups(damaged, options))
    if options.topology.colour_period > 1:
        options = replace(options, graph="lattice")
    for group in groups:
        _require_reach(group, damaged, options)
    pixels, drawing = copied(damaged.pixels), damaged.pixels.copy() if options.render else None
    fills = []
    for index, group in enumerate(groups):
        if group.opacity:
            _fill_opacity(damaged, group, options, pixels)
            continue
        if damaged.alpha:
            group = _without_transparency(damaged, group, options, pixels)
        if group.known.any() and (group.missing.any() or options.noise or options.render):
            fill = _fill(damaged, group, options, pixels, portion(progress, index, len(groups)))
            if drawing is not None and fill.drawing is not None:
                usable = group.known | group.missing
                group.put(drawing, usable, cast(fill.drawing[usable], drawing.dtype, damaged.peak))
            fills.append(Restored(pixels, fill.method, fill.iterations, fill.details))
    if damaged.alpha and damaged.premultiplied:
        for group in groups[:-1]:
            _fade(damaged, group, groups[-1], options, pixels)
    return replace(summarise(fills or [Restored(pixels, options.plain_method)]), drawing=drawing)


def summarise(several: Iterable[Restored]) -> Restored:
    """The first of several results, with the method, the iterations and the seconds of them all."""
    results = list(several)
    method = joined_methods(each.method for each in results)
    details = dict(results[0].details)
    for key in ("grain_pixels", "source_pixels"):
        if counts := [count for each in results if isinstance(count := each.details.get(key), int)]:
            details[key] = sum(counts)
    iterations, seconds = max(each.iterations for each in results), sum(each.seconds for each in results)
    return replace(results[0], method=method, iterations=iterations, details=details, seconds=seconds)


def _check_topology(damaged: Damaged, options: FillOptions) -> None:
    dimensions = damaged.pixels.ndim - 1
    if options.topology.dimensions > 2 and dimensions < 3:
        raise InputError(
            f"--graph {options.graph} needs a 3-D array or a stack of pages, but this is one flat picture."
        )
    if options.topology.dimensions == 2 and dimensions != 2:
        raise InputError(
            f"--graph {options.graph} needs a flat picture, but this has {dimensions} dimensions."
        )
    if options.topology.colour_period > 1 and damaged.pixels.shape[-1] > 1:
        raise InputError(
            f"--graph bayer needs a raw mosaic of one channel, but this has {damaged.pixels.shape[-1]}. "
            "Leave the option out for a developed picture."
        )


def channel_groups(damaged: Damaged, options: FillOptions) -> Iterator[_Channels]:
    channels = damaged.pixels.shape[-1]
    hidden = damaged.missing if damaged.unusable is None else damaged.missing | damaged.unusable
    # Channels first, so that each one's holes are read from one stretch of memory.
    missing, known = (np.ascontiguousarray(np.moveaxis(each, -1, 0)) for each in (damaged.missing, ~hidden))
    holes = [b""]
    if len(known) > 1:
        holes = [np.packbits([missing[at % len(missing)], each]).tobytes() for at, each in enumerate(known)]
    alike: dict[tuple[bytes, bool], _Channels] = {}
    for channel in range(channels):
        opacity = damaged.alpha and channel == channels - 1
        group = _Channels((), [], missing[channel % len(missing)], known[channel % len(known)], opacity)
        alike.setdefault((holes[channel % len(holes)], opacity), group).channels.append(channel)
    groups, period = alike.values(), options.topology.colour_period
    if period == 1:
        yield from groups
        return
    for group, plane in product(groups, mosaic_planes(period)):
        yield _Channels(plane, group.channels, group.missing[plane].copy(), group.known[plane].copy())


def _require_reach(group: _Channels, damaged: Damaged, options: FillOptions) -> None:
    if not group.known.any() and group.missing.any() and damaged.corner is None:
        place = "one colour of the mosaic" if group.plane else f"channel {group.channels[0]}"
        unnamed = len(group.channels) > 1 or (not group.plane and group.channels == [0])
        place = "" if unnamed else f" in {place}"
        may_be_a_date = damaged.content == "data" and not options.topology.dated
        raise InputError(
            f"No pixel is known{place}, so there is nothing to fill from. Check what is missing."
            + " If it is a blank date, fill it with the others by --graph series." * may_be_a_date
        )
    stranded = stranded_pixels(group.missing, group.known, options)
    if stranded is not None:
        first = np.unravel_index(stranded.argmax(), stranded.shape)
        if group.plane:
            first = tuple(axis.step * at + axis.start for at, axis in zip(first, group.plane, strict=True))
        if damaged.corner is not None:
            first = tuple(np.add(first, damaged.corner))
        raise InputError(
            f"{np.count_nonzero(stranded):,} missing pixels, the first at x={first[-1]}, y={first[-2]}, are "
            "cut off from every known pixel by ignored, nodata or infinite ones. "
            "Leave them (--skip-unreachable), or fill what surrounds them (--nodata)."
        )


def _without_transparency(
    damaged: Damaged, group: _Channels, options: FillOptions, output: Array
) -> _Channels:
    """Colours under transparent pixels are arbitrary. A hole among only those needs no colour."""
    known = group.known & damaged.visible()[group.plane]
    unseen = stranded_pixels(group.missing, known, options)
    if unseen is None:
        return replace(group, known=known)
    black = np.zeros((1, len(group.channels)), output.dtype)
    group.put(output, unseen, damaged.allowed(options).nearest(black))
    return replace(group, known=known, missing=group.missing & ~unseen)


def _fade(
    damaged: Damaged, group: _Channels, opacity: _Channels, options: FillOptions, output: Array
) -> None:
    """Premultiplied colours bring the opacity of the visible pixels that lent them. Give them their own."""
    lent = output.copy()
    lenders = replace(opacity, missing=group.missing, known=group.known & opacity.known)
    lenders = _without_transparency(damaged, lenders, options, lent)
    if not lenders.known.any():
        return
    _fill_opacity(damaged, lenders, options, lent)
    too_bright = lenders.missing & (lent[..., -1] > output[..., -1].clip(min=0))
    share = output[too_bright][:, -1:].clip(min=0) / lent[too_bright][:, -1:].astype(np.float64)
    group.put(output, too_bright, damaged.allowed(options).nearest(group.of(output)[too_bright] * share))


def _fill_opacity(damaged: Damaged, group: _Channels, options: FillOptions, output: Array) -> None:
    if not group.missing.any():
        return
    graph = options.graph if options.topology.on_pixels else "lattice"
    border = "wrap" if options.wraps else "reflect"
    plain = FillOptions("laplace", graph=graph, border=border, connectivity=options.connectivity)
    kind = "classes" if damaged.content == "classes" else "data"
    alone = replace(damaged, guide=None, second_source=None, reserved=(), valid=ANY_VALUE, content=kind)
    _fill(alone, group, plain, output, no_progress)
    given = damaged.pixels[..., -1][group.known]
    opaque = given.max()
    # Opacity that is all or nothing stays so, which is also all that some formats can hold.
    if ((given == 0) | (given == opaque)).all():
        opacity = output[..., -1]
        opacity[group.missing] = np.where(opacity[group.missing] >= opaque / 2, opaque, 0)


def _fill(
    damaged: Damaged, group: _Channels, options: FillOptions, output: Array, progress: Progress
) -> Fill:
    given, allowed = group.of(damaged.pixels), damaged.allowed(options)
    any_known = given[np.unravel_index(group.known.argmax(), group.known.shape)]
    working, hidden = _working_dtype(given.dtype), ~group.known
    # Where all that is erased will be filled, the output can serve, which saves a copy of the picture.
    in_place = given.shape == output.shape and working == output.dtype and output.flags.c_contiguous
    in_place = in_place and np.count_nonzero(hidden) == np.count_nonzero(group.missing)
    erased = output if in_place else given.astype(working, order="C")
    # The one erasure: from here on, no code can read what was under the mask.
    put_pixels(erased, hidden, any_known[None])
    guide = None if damaged.guide is None else _finite(damaged.guide[group.plane])
    problem = Problem(erased, group.known, group.missing, damaged.content, guide, progress, damaged.share)
    low, high = problem.known_range
    if (low == high).all() and not options.render and damaged.content != "classes":
        group.put(output, group.missing, allowed.nearest(any_known[None]))
        return Fill(low[None], options.plain_method)
    if damaged.second_source is None:
        fill = content.fill(problem, options)
    else:
        fill = content.fill_from(damaged.second_source[group.plane], problem, options)
    if not np.isfinite(fill.values).all():
        raise ConvergenceError(
            "The fill overflowed floating point. Scale the values down, or mark outliers as missing."
        )
    values = allowed.nearest(fill.values, problem.known_range)
    group.put(output, group.missing if fill.covers is None else fill.covers, values)
    return fill


def _working_dtype(dtype: np.dtype) -> np.dtype:
    """The nearest dtype that compiled kernels can take."""
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype.newbyteorder("=")


def _finite(guide: Array) -> Array:
    guide = np.ascontiguousarray(guide, _working_dtype(guide.dtype))
    if guide.dtype.kind != "f" or (finite := np.isfinite(guide)).all():
        return guide
    return np.where(finite, guide, guide[finite].min() if finite.any() else 0)
