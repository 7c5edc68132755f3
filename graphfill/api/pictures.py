"""Fill, smooth and score pictures: arrays in, arrays out."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import timedelta
from numbers import Integral
from typing import Any, Literal, Unpack, overload

from numpy.typing import ArrayLike

from graphfill._util.arrays import Array, BoolArray, FloatArray, union
from graphfill._util.axes import Layout
from graphfill._util.progress import Progress
from graphfill.api.arguments import with_plain_settings
from graphfill.api.keywords import ImageLike, InpaintKeywords, Labelled, SameKind, SmoothKeywords
from graphfill.api.operand import Operand
from graphfill.api.times import with_dates
from graphfill.errors import InputError, UsageError
from graphfill.inpainting import methods
from graphfill.inpainting.options import SMOOTHING_KEPT, FillOptions, require_number
from graphfill.layer import Layer
from graphfill.masks.regions import Region
from graphfill.masks.selection import Level, Selection, Span
from graphfill.pipeline.estimate import require_measurements, standard_error
from graphfill.pipeline.fill import Filled, fill, tell_unused_solver
from graphfill.pipeline.holes import mark_layer, within_reach
from graphfill.pipeline.joining import fill_together
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import Task, pose, warn_of_codes
from graphfill.pipeline.timeline import Timeline
from graphfill.quality import metrics
from graphfill.quality.scores import on_one_scale, peak_of

_OPTIONS = sorted({item.name for item in fields(FillOptions)} - {"render", "times", "zero", "descending"})
NAME = "The image"


@overload
def inpaint(
    image: SameKind,
    mask: ImageLike | None = ...,
    *,
    return_error: Literal[False] = ...,
    **options: Unpack[InpaintKeywords],
) -> SameKind: ...
@overload
def inpaint(
    image: ImageLike,
    mask: ImageLike | None = ...,
    *,
    return_error: Literal[False] = ...,
    **options: Unpack[InpaintKeywords],
) -> Array: ...
@overload
def inpaint(  # type: ignore[overload-overlap]
    image: Labelled,
    mask: ImageLike | None = ...,
    *,
    return_error: Literal[True],
    **options: Unpack[InpaintKeywords],
) -> tuple[Labelled, Labelled]: ...
@overload
def inpaint(
    image: SameKind,
    mask: ImageLike | None = ...,
    *,
    return_error: Literal[True],
    **options: Unpack[InpaintKeywords],
) -> tuple[SameKind, FloatArray]: ...
@overload
def inpaint(
    image: ImageLike,
    mask: ImageLike | None = ...,
    *,
    return_error: Literal[True],
    **options: Unpack[InpaintKeywords],
) -> tuple[Array, FloatArray]: ...
@with_plain_settings
def inpaint(
    image: Any,
    mask: ImageLike | None = None,
    *,
    channel_axis: int | str | None = None,
    method: str = "auto",
    guide: ImageLike | None = None,
    ignore: ImageLike | None = None,
    source: ImageLike | None = None,
    dilate: int = 0,
    enclosed: bool = False,
    max_hole: int | None = None,
    max_distance: float | None = None,
    max_width: int | None = None,
    max_gap: int | str | timedelta | None = None,
    skip_never_seen: bool = False,
    skip_unreachable: bool = False,
    times: ArrayLike | None = None,
    return_error: bool = False,
    **options: Any,
) -> Any:
    """Restore the missing pixels of a picture, a signal or a volume.

    Parameters
    ----------
    image
        An array of any real dtype, a masked array, an xarray DataArray or a Pillow image. NaN, infinity
        and masked values are never used as data.
    mask
        True or non-zero where a pixel is missing. Its shape is the image's without the channel axis; a
        flat one serves every slice. By default, NaN and masked values are missing.
    channel_axis
        The axis of `image` that holds channels, or its name in a DataArray. By default every axis is spatial.
    method
        "auto", "laplace", "biharmonic", "edge", "patch", "texture", "wgl", "tv", "nearest", "kernel", or for
        the shadows in a depth map, "farthest".
    guide
        An aligned picture whose edges the fill should follow. Its channels, if it has any, are last, or
        where the image's are.
    ignore
        Like `mask`: pixels that are neither filled nor used.
    source
        Another picture of the same scene and size, from which the holes take their detail. Its units and
        its number of channels may differ. NaN and masked values are its own gaps.
    dilate
        Grow the holes by this many pixels.
    enclosed, max_hole, max_distance, skip_unreachable
        Leave holes that touch the border; holes of more pixels than this; pixels farther than this from
        a known one; pixels that no known one can reach.
    max_width, max_gap, skip_never_seen
        Leave gaps that are wider than this; gaps in time of more steps than this, or longer than a span such
        as "10d"; cells that no date has seen.
    times
        The dates of a series along the first axis: `datetime64`, dates, or numbers of days. They select
        `graph="series"`, as does a DataArray's own axis of time.
    return_error
        Also return each value's standard error, which takes up to two more fills.
    **options
        The flags of `graphfill fill` that say how to fill, with underscores: `effort`, `content`, `grain`,
        `bounds=(low, high)`, `border` and so on.
        `oracle=True` builds the graph from the values under the mask.

    Returns
    -------
    A new array of the same kind, shape and dtype, in which only the missing pixels differ. With
    `return_error`, a pair: that, and an array of the same kind and shape in floating point, which is 0 where
    a value was known, and NaN where it was neither known nor filled.

    Raises
    ------
    GraphfillError
        As `UsageError`, `InputError` or `ConvergenceError`.

    Examples
    --------
    >>> ramp = np.array([[0, 10, 255, 255, 40]] * 3, np.uint8)
    >>> graphfill.inpaint(ramp, ramp == 255, method="laplace")[0]
    array([ 0, 10, 20, 30, 40], dtype=uint8)
    """
    given = Operand(image, channel_axis)
    if mask is None and not given.can_have_voids:
        raise UsageError(f"An image of {given.layer.pixels.dtype} has no NaN. Pass a mask; `find` makes one.")
    selection = Selection(
        nodata=mask is None,
        dilate=_whole_number("dilate", dilate),
        enclosed=bool(enclosed),
        max_hole=max_hole,
        max_distance=max_distance,
        max_width=None if max_width is None else _whole_number("max_width", max_width),
        max_gap=None if max_gap is None else Span.parse(max_gap),
        skip_never_seen=skip_never_seen,
        skip_unreachable=skip_unreachable,
    )
    settings = options_for(given.layout, method=method, **options)
    is_open = "graph" not in options and guide is None and source is None
    may_join = is_open and methods.suits_series(replace(settings, graph="lattice"))
    is_asked = settings.topology.dated or bool(selection.limits_in_time)
    given = with_dates(given, times, is_asked, may_join)
    if given.layer.dates and may_join:
        settings = replace(settings, graph="series")
    if settings.topology.dated and source is not None:
        raise UsageError("A series borrows from its own dates. Leave out source, or the graph.")
    marked = given.masked if mask is None else given.region(mask, "mask")
    ignored = union(
        None if ignore is None else given.region(ignore, "ignore mask"),
        None if given.masked is None or marked is None else given.masked & ~marked,
    )
    guiding = None if guide is None else given.aligned(guide, "guide")
    second_source = None if source is None else given.aligned(source, "source")
    return filled(
        given,
        selection,
        settings,
        marked,
        ignored,
        guiding,
        second_source,
        return_error=return_error,
    )


@overload
def smooth(image: SameKind, **options: Unpack[SmoothKeywords]) -> SameKind: ...
@overload
def smooth(image: ImageLike, **options: Unpack[SmoothKeywords]) -> Array: ...
@with_plain_settings
def smooth(
    image: Any,
    *,
    channel_axis: int | str | None = None,
    low_gradient: float | str | None = None,
    keep: str | None = None,
    random: float | None = None,
    **options: Any,
) -> Any:
    """Smooth but keep edges: fix sampled pixels, and interpolate the rest with the intact image's weights.

    Parameters
    ----------
    image, channel_axis
        As for `inpaint`.
    low_gradient
        Keep pixels whose gradient measure is below this, or with "60%" the flattest 60%, which is what
        happens when no rule is given.
    keep
        "center" or "border": sample densely there, and ever more sparsely away from it.
    random
        Interpolate this fraction of the pixels.
    **options
        As the flags of `graphfill smooth`: `beta`, `equalize`, `connectivity`, `seed` and so on.

    Returns
    -------
    A new array of the same kind, shape and dtype.

    References
    ----------
    L. Grady and E. Schwartz, "Anisotropic interpolation on graphs: the combinatorial Dirichlet
    problem", 2003.

    Examples
    --------
    >>> step = np.where(np.arange(32) < 16, 0.0, 1.0)
    >>> noisy = step + np.random.default_rng(0).normal(0, 0.02, (32, 32))
    >>> smoothed = graphfill.smooth(noisy, low_gradient="30%")
    >>> bool((smoothed - step).std() < (noisy - step).std())
    True
    """
    given = Operand(image, channel_axis)
    settings = options_for(given.layout, **{"method": "laplace", **options})
    if low_gradient is None and keep is None and random is None:
        low_gradient = SMOOTHING_KEPT
    threshold = None if low_gradient is None else Level.parse(low_gradient, "low_gradient")
    selection = Selection(random=random, low_gradient=threshold, keep=keep)
    settings = replace(settings, oracle=settings.weights != "isotropic")
    return filled(given, selection, settings, None, given.masked, None)


@with_plain_settings
def psnr(
    result: ImageLike,
    reference: ImageLike,
    *,
    peak: float | None = None,
    mask: ImageLike | None = None,
    channel_axis: int | None = None,
) -> float:
    """The peak signal-to-noise ratio in dB, computed in floating point. Equal pictures give infinity.

    Parameters
    ----------
    result, reference
        Of one shape. Where the reference is not finite, or either is masked, nothing is compared. Floating
        point from 0 to 1 is scaled to the depth of unsigned integers, with a warning.
    peak
        By default the dtype's largest value for unsigned integers, and otherwise the reference's range.
    mask
        Score only these pixels.
    channel_axis
        The axis that `mask` lacks, if any.

    Returns
    -------
    10 log10(peak^2 / mean squared error).

    Examples
    --------
    >>> reference = np.full((8, 8), 100, np.uint8)
    >>> round(graphfill.psnr(reference + 1, reference), 2)
    48.13
    """
    got, truth = (
        Operand(result, channel_axis, "The result"),
        Operand(reference, channel_axis, "The reference"),
    )
    if got.array.shape != truth.array.shape:
        raise InputError(
            f"The result has shape {got.array.shape}, but the reference has {truth.array.shape}."
        )
    if peak is not None:
        require_number("peak", peak, positive=True)
    where = None if mask is None else truth.region(mask, "mask")
    if (left_out := union(got.masked, truth.masked)) is not None:
        where = ~left_out if where is None else where & ~left_out
    ours, theirs = on_one_scale(got.layer, truth.with_nan(), lambda text: Notes().warn("The result", text))
    factor = theirs.peak / ours.peak if theirs.peak and ours.peak and 1 in (theirs.peak, ours.peak) else 1
    error = metrics.squared_error(ours.pixels if factor == 1 else ours.pixels * factor, theirs.pixels, where)
    if error.mean == 0:
        return math.inf
    if error.mean is None:
        raise InputError("There is no pixel to compare: the mask is empty, or the reference is not finite.")
    if not math.isfinite(error.mean):
        raise InputError("The result is NaN or infinite where the reference is not. Mask those pixels out.")
    decibels = error.psnr(peak or truth.layer.peak or peak_of([theirs]))
    if decibels is None:
        raise InputError("The reference is constant, so its range cannot be the peak. Pass peak.")
    return decibels


def filled(
    given: Operand,
    selection: Selection,
    settings: FillOptions,
    marked: BoolArray | None,
    ignored: BoolArray | None,
    guide: Layer | None,
    second_source: Layer | None = None,
    learned: Mapping[str, Any] | None = None,
    return_error: bool = False,
) -> Any:
    """Choose, pose and fill, as for a file. Under the oracle, the image is its own truth."""
    layer, options, notes = given.layer, methods.resolve(settings, guided=guide is not None), Notes()
    holes = mark_layer(
        layer,
        selection,
        options,
        [Region.of(layer, marked)],
        [Region.of(layer, ignored)],
        notes,
        NAME,
        learned or {},
    )
    timeline = Timeline(selection, options)
    timeline.add([layer], [holes])
    timeline.close(options.topology.dated, notes, NAME)
    holes = timeline.limited(layer, holes)
    assert holes is not None
    holes = within_reach(holes, layer, selection, options, notes, NAME)
    reference = layer if options.oracle else None
    task = pose(
        layer,
        holes,
        selection,
        options,
        notes,
        NAME,
        guide=guide,
        reference=reference,
        second_source=second_source,
    )
    warn_of_codes(task)
    if return_error:
        require_measurements(task)

    def fill_each(tasks: list[Task], progress: Progress) -> list[Filled]:
        results = [fill(each) for each in tasks]
        return [replace(each, error=standard_error(each)) if return_error else each for each in results]

    (result,) = fill_together([task], fill_each)
    if task.missing_count:
        tell_unused_solver(options, result.summary, notes, NAME)
    restored = given.returned(result.layer.pixels, holes.missing.get(layer.whole))
    return restored if result.error is None else (restored, given.returned_error(result.error.pixels))


def _whole_number(name: str, number: object) -> int:
    if not isinstance(number, Integral):
        raise UsageError(f"{name} must be a whole number, not {number!r}.")
    return int(number)


def options_for(layout: Layout, **given: Any) -> FillOptions:
    for name in sorted(set(given) - set(_OPTIONS)):
        raise UsageError(f"There is no option {name!r}. The options are {', '.join(_OPTIONS)}.")
    if len(layout.spatial) > 2 and given.get("graph", "lattice") == "lattice":
        given["graph"] = "volume"
    _whole_number("seed", given.get("seed", 0))
    return FillOptions(**given)
