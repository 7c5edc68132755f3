"""Arrays in, arrays out."""

import math
from dataclasses import fields, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.axes import Layout, require_pixels
from graphfill.errors import InputError, UsageError
from graphfill.inpainting import methods
from graphfill.inpainting.options import SMOOTHING_KEPT, FillOptions, require_number
from graphfill.layer import Layer
from graphfill.masks.regions import Region
from graphfill.masks.selection import Level, Selection
from graphfill.pipeline.fill import Filling
from graphfill.pipeline.holes import holes_of
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import pose
from graphfill.quality import metrics

_OPTIONS = sorted({item.name for item in fields(FillOptions)} - {"render"})
_NAME = "The image"


def inpaint(
    image: ArrayLike,
    mask: ArrayLike,
    *,
    channel_axis: int | None = None,
    method: str = "auto",
    guide: ArrayLike | None = None,
    ignore: ArrayLike | None = None,
    **options: Any,
) -> Array:
    """Restore the missing pixels of a picture, a signal or a volume.

    Parameters
    ----------
    image
        Any real dtype. NaN and infinity outside the mask are kept, and are not used.
    mask
        True or non-zero where a pixel is missing. Its shape is the image's without the channel axis.
    channel_axis
        The axis of `image` that holds channels. By default every axis is spatial.
    method
        "auto", "laplace", "biharmonic", "edge", "patch", "texture", "wgl", "tv", "nearest" or "kernel".
    guide
        An aligned picture whose edges the fill should follow. Its channels, if it has any, are last, or
        where the image's are.
    ignore
        Like `mask`: pixels that are neither filled nor used.
    **options
        The flags of `graphfill fill` that say how to fill, with underscores: `effort`, `content`, `border`
        and so on. `oracle=True` builds the graph from the values under the mask.

    Returns
    -------
    A new array of the same shape and dtype, in which only the missing pixels differ.

    Raises
    ------
    GraphfillError
        As `UsageError`, `InputError` or `ConvergenceError`.
    """
    layer, layout = _layer(image, channel_axis)
    marked = [Region.of(layer, _region(mask, layout, "mask"))]
    ignored = [] if ignore is None else [Region.of(layer, _region(ignore, layout, "ignore mask"))]
    guiding = None if guide is None else Layer(_guide(guide, layout))
    settings = _options(layout, method=method, **options)
    return layout.original(_filled(layer, Selection(), settings, marked, ignored, guiding))


def smooth(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    low_gradient: float | str | None = None,
    keep: str | None = None,
    random: float | None = None,
    **options: Any,
) -> Array:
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

    References
    ----------
    L. Grady and E. Schwartz, "Anisotropic interpolation on graphs: the combinatorial Dirichlet
    problem", 2003.
    """
    layer, layout = _layer(image, channel_axis)
    settings = _options(layout, **{"method": "laplace", **options})
    if low_gradient is None and keep is None and random is None:
        low_gradient = SMOOTHING_KEPT
    threshold = None if low_gradient is None else Level.parse(low_gradient, "low_gradient")
    selection = Selection(random=random, low_gradient=threshold, keep=keep)
    settings = replace(settings, oracle=settings.weights != "isotropic")
    return layout.original(_filled(layer, selection, settings, [], [], None))


def psnr(
    result: ArrayLike,
    reference: ArrayLike,
    *,
    peak: float | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
) -> float:
    """The peak signal-to-noise ratio in dB, computed in floating point. Equal pictures give infinity.

    Parameters
    ----------
    result, reference
        Of one shape. Where the reference is not finite, nothing is compared.
    peak
        By default the dtype's largest value for unsigned integers, and otherwise the reference's range.
    mask
        Score only these pixels.
    channel_axis
        The axis that `mask` lacks, if any.
    """
    got, truth = _array(result, "The result"), _array(reference, "The reference")
    if got.shape != truth.shape:
        raise InputError(f"The result has shape {got.shape}, but the reference has {truth.shape}.")
    if peak is not None:
        require_number("peak", peak, positive=True)
    layout = Layout.of(truth.shape, channel_axis)
    where = None if mask is None else _region(mask, layout, "mask")
    error = metrics.squared_error(layout.arranged(got), layout.arranged(truth), where)
    if error.mean == 0:
        return math.inf
    if error.mean is None:
        raise InputError("There is no pixel to compare: the mask is empty, or the reference is not finite.")
    if not math.isfinite(error.mean):
        raise InputError("The result is NaN or infinite where the reference is not. Mask those pixels out.")
    decibels = error.psnr(peak or metrics.depth_peak(truth.dtype) or metrics.value_range([truth]))
    if decibels is None:
        raise InputError("The reference is constant, so its range cannot be the peak. Pass peak.")
    return decibels


def _layer(image: ArrayLike, channel_axis: int | None) -> tuple[Layer, Layout]:
    array = _array(image, "The image")
    layout = Layout.of(array.shape, channel_axis)
    return Layer(layout.arranged(array), peak=metrics.depth_peak(array.dtype)), layout


def _filled(
    layer: Layer,
    selection: Selection,
    given: FillOptions,
    marked: list[Region],
    ignored: list[Region],
    guide: Layer | None,
) -> Array:
    """The stages of `pipeline.run`, less the files. Under the oracle, the image is its own truth."""
    options, notes = methods.resolve(given, guided=guide is not None), Notes()
    holes = holes_of(layer, selection, options, marked, ignored, notes, _NAME)
    if holes is None:
        return layer.pixels.copy()
    reference = layer if options.oracle else None
    return Filling(
        pose(layer, holes, selection, options, notes, _NAME, guide=guide, reference=reference)
    ).layer.pixels


def _options(layout: Layout, **given: Any) -> FillOptions:
    for name in sorted(set(given) - set(_OPTIONS)):
        raise UsageError(f"There is no option {name!r}. The options are {', '.join(_OPTIONS)}.")
    if len(layout.spatial) > 2 and given.get("graph", "lattice") == "lattice":
        given["graph"] = "volume"
    if not isinstance(given.get("seed", 0), Integral):
        raise UsageError(f"seed must be a whole number, not {given['seed']!r}.")
    return FillOptions(**given)


def _array(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not an array: {error}") from error
    require_pixels(array, name)
    return array


def _region(values: ArrayLike, layout: Layout, name: str) -> BoolArray:
    region = _array(values, f"The {name}")
    if region.shape != layout.spatial:
        hint = " For a colour image, pass channel_axis=-1." if region.shape == layout.spatial[:-1] else ""
        raise InputError(
            f"The {name} has shape {region.shape}, but needs {layout.spatial}: one value a pixel.{hint}"
        )
    return np.ascontiguousarray(Layout.of(region.shape, None).arranged(region != 0))


def _guide(values: ArrayLike, layout: Layout) -> Array:
    guide = _array(values, "The guide")
    for channel_axis in (None, layout.channel_axis, -1):
        if guide.ndim == len(layout.spatial) + (channel_axis is not None):
            own = Layout.of(guide.shape, channel_axis)
            if own.spatial == layout.spatial:
                return own.arranged(guide)
    raise InputError(f"The guide has shape {guide.shape}, which does not fit the image's {layout.spatial}.")
