"""The entrance to the numerical code: hidden pixels are erased here, once, and the fill is put back."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, cast, put_pixels
from graphfill._util.progress import Progress, no_progress, portion
from graphfill.errors import ConvergenceError, InputError
from graphfill.inpainting import content
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem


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
    alpha
        Whether the last channel is opacity.
    peak
        The largest value that the file can hold, where that is less than the dtype's.
    reserved
        Values that mean "missing", which a filled pixel must never take.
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

    def within(self, part: tuple[slice, ...]) -> "Damaged":
        """The same problem on a part of the picture."""
        arrays = {
            name: getattr(self, name) for name in ("pixels", "missing", "unusable", "guide", "second_source")
        }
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
    parts = list(_parts(damaged, options))
    if options.topology.colour_period > 1:
        options = replace(options, graph="lattice")
    for part in parts:
        _require_reach(part, options, damaged.corner)
    pixels, drawing = damaged.pixels.copy(), damaged.pixels.copy() if options.render else None
    fills = []
    for index, part in enumerate(parts):
        if part.opacity:
            _fill_opacity(damaged, part, options, pixels)
            continue
        if damaged.alpha:
            part = _without_transparency(damaged, part, options, pixels)
        if part.known.any() and (part.missing.any() or options.noise or options.render):
            fill = _fill(damaged, part, options, pixels, portion(progress, index, len(parts)))
            if drawing is not None and fill.drawing is not None:
                usable = part.known | part.missing
                part.put(drawing, usable, cast(fill.drawing[usable], drawing.dtype, damaged.peak))
            fills.append(Restored(pixels, fill.method, fill.iterations, fill.details))
    idle = Restored(pixels, idle_method(options))
    return replace(summarise(fills or [idle]), drawing=drawing)


def summarise(several: Iterable[Restored]) -> Restored:
    """The first of several results, with the method, the iterations and the seconds of them all."""
    results = list(several)
    names = dict.fromkeys(name for result in results for name in result.method.split("+"))
    details = dict(results[0].details)
    for key in ("grain_pixels", "source_pixels"):
        if counts := [count for each in results if isinstance(count := each.details.get(key), int)]:
            details[key] = sum(counts)
    iterations, seconds = max(each.iterations for each in results), sum(each.seconds for each in results)
    return replace(
        results[0], method="+".join(names), iterations=iterations, details=details, seconds=seconds
    )


def _check_topology(damaged: Damaged, options: FillOptions) -> None:
    dimensions = damaged.pixels.ndim - 1
    if options.topology.dimensions > 2 and dimensions < 3:
        raise InputError(
            "--graph volume needs a 3-D array or a stack of pages, but this is one flat picture."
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


def _parts(damaged: Damaged, options: FillOptions) -> Iterator[_Channels]:
    channels = damaged.pixels.shape[-1]
    hidden = damaged.missing if damaged.unusable is None else damaged.missing | damaged.unusable
    # Bands first, so that each one's holes are read from one stretch of memory.
    missing, known = (np.ascontiguousarray(np.moveaxis(each, -1, 0)) for each in (damaged.missing, ~hidden))
    holes = (
        [np.packbits([missing[band % len(missing)], each]).tobytes() for band, each in enumerate(known)]
        if len(known) > 1
        else [b""]
    )
    alike: dict[tuple[bytes, bool], _Channels] = {}
    for channel in range(channels):
        opacity = damaged.alpha and channel == channels - 1
        group = _Channels((), [], missing[channel % len(missing)], known[channel % len(known)], opacity)
        alike.setdefault((holes[channel % len(holes)], opacity), group).channels.append(channel)
    groups, period = alike.values(), options.topology.colour_period
    if period == 1:
        yield from groups
        return
    for group, row, column in product(groups, range(period), range(period)):
        plane = slice(row, None, period), slice(column, None, period)
        yield _Channels(plane, group.channels, group.missing[plane].copy(), group.known[plane].copy())


def _require_reach(part: _Channels, options: FillOptions, corner: tuple[int, int] | None) -> None:
    if not part.known.any() and part.missing.any() and corner is None:
        place = "one colour of the mosaic" if part.plane else f"channel {part.channels[0]}"
        place = "" if len(part.channels) > 1 or (not part.plane and part.channels == [0]) else f" in {place}"
        raise InputError(
            f"No pixel is known{place}, so there is nothing to fill from. Check what is missing."
        )
    stranded = stranded_pixels(part.missing, part.known, options)
    if stranded is not None:
        first = np.unravel_index(stranded.argmax(), stranded.shape)
        if part.plane:
            first = tuple(
                axis.step * index + axis.start for index, axis in zip(first, part.plane, strict=True)
            )
        if corner is not None:
            first = tuple(np.add(first, corner))
        raise InputError(
            f"{np.count_nonzero(stranded):,} missing pixels, the first at x={first[-1]}, y={first[-2]}, are "
            "cut off from every known pixel by ignored or nodata ones. Leave them (--skip-unreachable), or "
            "fill what surrounds them (--nodata)."
        )


def _without_transparency(
    damaged: Damaged, part: _Channels, options: FillOptions, output: Array
) -> _Channels:
    """Colours under transparent pixels are arbitrary. A hole among only those needs no colour."""
    known = part.known & (damaged.pixels[part.plane][..., -1] > 0)
    unseen = stranded_pixels(part.missing, known, options)
    if unseen is None:
        return replace(part, known=known)
    part.put(output, unseen, np.zeros((1, len(part.channels)), output.dtype))
    return replace(part, known=known, missing=part.missing & ~unseen)


def _fill_opacity(damaged: Damaged, part: _Channels, options: FillOptions, output: Array) -> None:
    if not part.missing.any():
        return
    graph = options.graph if options.topology.on_pixels else "lattice"
    border = "wrap" if options.wraps else "reflect"
    plain = FillOptions("laplace", graph=graph, border=border, connectivity=options.connectivity)
    kind = "classes" if damaged.content == "classes" else "data"
    _fill(
        replace(damaged, guide=None, second_source=None, reserved=(), content=kind),
        part,
        plain,
        output,
        no_progress,
    )
    given = damaged.pixels[..., -1][part.known]
    opaque = given.max()
    # A cut-out stays a cut-out, which is also all that some formats can hold.
    if ((given == 0) | (given == opaque)).all():
        opacity = output[..., -1]
        opacity[part.missing] = np.where(opacity[part.missing] >= opaque / 2, opaque, 0)


def _fill(damaged: Damaged, part: _Channels, options: FillOptions, output: Array, progress: Progress) -> Fill:
    given = part.of(damaged.pixels)
    any_known = given[np.unravel_index(part.known.argmax(), part.known.shape)]
    working, hidden = _working_dtype(given.dtype), ~part.known
    # Where all that is erased will be filled, the output can serve, which saves a copy of the picture.
    in_place = given.shape == output.shape and working == output.dtype and output.flags.c_contiguous
    in_place = in_place and np.count_nonzero(hidden) == np.count_nonzero(part.missing)
    erased = output if in_place else given.astype(working, order="C")
    put_pixels(erased, hidden, any_known[None])
    guide = None if damaged.guide is None else _finite(damaged.guide[part.plane])
    problem = Problem(erased, part.known, part.missing, damaged.content, guide, progress, damaged.share)
    low, high = problem.known_range
    if (low == high).all() and not options.render and damaged.content != "classes":
        part.put(output, part.missing, _bounded(any_known[None].copy(), options))
        return Fill(low[None], idle_method(options))
    if damaged.second_source is None:
        fill = content.fill(problem, options)
    else:
        fill = content.fill_from(damaged.second_source[part.plane], problem, options)
    if not np.isfinite(fill.values).all():
        raise ConvergenceError(
            "The fill overflowed floating point. Scale the values down, or mark outliers as missing."
        )
    # Labels of 64 bits come as they are, since floating point would merge them.
    values = fill.values if fill.values.dtype.kind in "iu" else cast(fill.values, output.dtype, damaged.peak)
    values = values.astype(output.dtype, copy=False)
    if options.bounds is not None:
        values = _bounded(values, options)
        # A value that must leave nodata then moves away from the bound that it lies on.
        least, most = _limits(output.dtype, options)
        low, high = np.full_like(low, least), np.full_like(high, most)
    for reserved in damaged.reserved:
        _step_aside(values, fill.values, reserved, low, high)
    part.put(output, part.missing if fill.covers is None else fill.covers, values)
    return fill


def _bounded(values: Array, options: FillOptions) -> Array:
    return values if options.bounds is None else np.clip(values, *_limits(values.dtype, options), out=values)


def _limits(dtype: np.dtype, options: FillOptions) -> Array:
    """The outermost values of the dtype that lie within `--bounds`."""
    low, high = options.bounds or (None, None)
    ends = np.array([-np.inf if low is None else low, np.inf if high is None else high], np.float64)
    limits = cast(
        ends.clip(-1.7e308, 1.7e308)
        if dtype.kind == "f"
        else np.array([np.ceil(ends[0]), np.floor(ends[1])]),
        dtype,
    )
    if dtype.kind == "f":
        outside = [limits[0] < ends[0], limits[1] > ends[1]]
        limits = np.where(outside, np.nextafter(limits, np.array([np.inf, -np.inf], dtype)), limits)
    if not ends[0] <= limits[0] <= limits[1] <= ends[1]:
        raise InputError(f"No value of {dtype} lies within --bounds. Widen them, or add --dtype float32.")
    return limits


def idle_method(options: FillOptions) -> str:
    """What to report when there was nothing to choose between."""
    return "laplace" if options.method == "auto" else options.method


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


def _step_aside(values: Array, exact: FloatArray, reserved: float, low: FloatArray, high: FloatArray) -> None:
    """Move values that landed on `reserved` by the least step, staying within the known range."""
    rows, channels = np.nonzero(values == reserved)
    landed = values[rows, channels]
    inside = (low[channels] < reserved) & (reserved < high[channels])
    upward = np.where(inside, exact[rows, channels] >= reserved, high[channels] > reserved)
    if values.dtype.kind == "f":
        # Readers such as GDAL match nodata loosely, so one unit in the last place is too little.
        step = np.maximum(16 * np.spacing(np.abs(landed)), np.finfo(values.dtype).tiny)
        values[rows, channels] = np.where(upward, landed + step, landed - step)
    elif values.dtype.kind != "b":
        values[rows, channels] = np.where(upward, landed + 1, landed - 1)
