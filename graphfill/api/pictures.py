"""Arrays in, arrays out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from graphfill import detect
from graphfill._util.arrays import BoolArray, FloatArray, any_channel, union
from graphfill._util.axes import Layout
from graphfill.api.evidence import Evidence
from graphfill.api.operand import Operand
from graphfill.errors import InputError, UsageError
from graphfill.inpainting import methods
from graphfill.inpainting.options import SMOOTHING_KEPT, FillOptions, require_number
from graphfill.layer import Layer, Sensor
from graphfill.masks.regions import Region
from graphfill.masks.selection import Level, Selection, Sensitivity
from graphfill.pipeline.fill import fill
from graphfill.pipeline.holes import choose_layer_holes
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import pose
from graphfill.quality import metrics
from graphfill.quality.scores import on_one_scale, peak_of

_OPTIONS = sorted({item.name for item in fields(FillOptions)} - {"render"})
_NAME = "The image"


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    channel_axis: int | str | None = None,
    method: str = "auto",
    guide: ArrayLike | None = None,
    ignore: ArrayLike | None = None,
    source: ArrayLike | None = None,
    dilate: int = 0,
    enclosed: bool = False,
    max_hole: int | None = None,
    max_distance: float | None = None,
    skip_unreachable: bool = False,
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
        "auto", "laplace", "biharmonic", "edge", "patch", "texture", "wgl", "tv", "nearest" or "kernel".
    guide
        An aligned picture whose edges the fill should follow. Its channels, if it has any, are last, or
        where the image's are.
    ignore
        Like `mask`: pixels that are neither filled nor used.
    source
        Another picture of the same scene and size, which lends its detail to the holes. Its units and
        its number of channels may differ. NaN and masked values are its own gaps.
    dilate
        Grow the holes by this many pixels.
    enclosed, max_hole, max_distance, skip_unreachable
        Leave holes that touch the border; holes of more pixels than this; pixels farther than this from
        a known one; pixels that no known one can reach.
    **options
        The flags of `graphfill fill` that say how to fill, with underscores: `effort`, `content`, `grain`,
        `bounds=(low, high)`, `border` and so on.
        `oracle=True` builds the graph from the values under the mask.

    Returns
    -------
    A new array of the same kind, shape and dtype, in which only the missing pixels differ.

    Raises
    ------
    GraphfillError
        As `UsageError`, `InputError` or `ConvergenceError`.
    """
    given = Operand(image, channel_axis)
    if mask is None and not given.can_have_voids:
        raise UsageError(f"An image of {given.layer.pixels.dtype} has no NaN. Pass a mask; `find` makes one.")
    selection = Selection(
        nodata=mask is None,
        dilate=_whole_number("dilate", dilate),
        enclosed=enclosed,
        max_hole=max_hole,
        max_distance=max_distance,
        skip_unreachable=skip_unreachable,
    )
    marked = given.masked if mask is None else given.region(mask, "mask")
    ignored = union(
        None if ignore is None else given.region(ignore, "ignore mask"),
        None if given.masked is None or marked is None else given.masked & ~marked,
    )
    guiding = None if guide is None else given.aligned(guide, "guide")
    second_source = None if source is None else given.aligned(source, "source")
    return _filled(
        given,
        selection,
        _options(given.layout, method=method, **options),
        marked,
        ignored,
        guiding,
        second_source,
    )


def find(
    image: ArrayLike,
    kind: str | Sequence[str] = "dust",
    *,
    channel_axis: int | None = None,
    shade: str = "auto",
    size: int | None = None,
    sensitivity: float | Mapping[str, float] = 0.5,
    bayer: bool = False,
    infrared: ArrayLike | None = None,
    gain: float | None = None,
    read_noise: float | None = None,
    return_confidence: bool = False,
) -> Any:
    """Detect damage, as `--find` does.

    Parameters
    ----------
    image, channel_axis
        As for `inpaint`. A volume is searched slice by slice.
    kind
        "dust", "cracks", "pixels", "infrared", "cosmic-rays" or "overlay", or several of them. With
        "overlay", `image` is a list of pictures, which may differ in size.
    shade
        "light", "dark" or "both". "auto" takes either.
    size
        The widest defect, in pixels. By default it follows from the picture.
    sensitivity
        From 0 to 1. More never finds less. A mapping, such as `{"dust": 0.7}`, leaves other kinds at 0.5.
    bayer
        Whether the image is a raw mosaic.
    infrared
        For "infrared": the scanner's infrared picture, with one value a pixel. By default it is the last
        of the image's four channels, or two, and no detector searches that channel.
    gain, read_noise
        For "cosmic-rays": electrons a count, and the noise in electrons. By default they are estimated.
    return_confidence
        Also return each suspect's confidence.

    Returns
    -------
    A mask for `inpaint`: True is damage. With "overlay", a list of masks; `unblend` repairs those better.
    With `return_confidence`, the pair of that and a float32 array of the mask's shape, or a list of them.
    It holds the chance that each suspect is damage, and elsewhere 0. A suspect outside the mask is
    doubtful. A detector that gives no confidence has 1 on its marks.
    """
    kinds = (kind,) if isinstance(kind, str) else tuple(kind)
    selection = Selection(
        find=kinds,
        find_shade=shade,
        find_size=size,
        with_confidence=return_confidence,
        **_sensitivities(sensitivity),
    )
    options = FillOptions(graph="bayer" if bayer else "lattice")
    learned: dict[str, Any] = {}
    evidence = Evidence(selection, infrared, Sensor(gain, read_noise))

    def found(given: Operand) -> tuple[BoolArray, FloatArray | None]:
        layer, spatial = given.layer, given.layout.spatial
        holes = choose_layer_holes(
            layer, selection, options, [], [Region.of(layer, given.masked)], Notes(), _NAME, learned
        )
        assert holes is not None and holes.findings is not None
        mask, confidence = any_channel(holes.repaired.read(layer.whole)), holes.findings.confidence
        return mask.reshape(spatial), None if confidence is None else confidence.reshape(spatial)

    if selection.learns_from_batch:
        pictures, learned = _sharing_overlay(image, channel_axis, evidence)
        pair: tuple[Any, ...] = tuple(map(list, zip(*map(found, pictures), strict=True)))
    else:
        pair = found(evidence.searchable(image, channel_axis))
    return pair if return_confidence else pair[0]


def unblend(
    images: Sequence[ArrayLike], *, channel_axis: int | None = None, sensitivity: float = 0.5, **options: Any
) -> list[Any]:
    """Take off the logo, caption or sensor's spot that pictures share, as `--find overlay` does.

    Parameters
    ----------
    images
        Five or more pictures of different scenes, which may differ in size; twenty are better.
    channel_axis
        The axis of each picture that holds channels.
    sensitivity
        From 0 to 1: how readily a picture is believed to carry the overlay.
    **options
        As for `inpaint`. They say how to fill where the overlay is opaque.

    Returns
    -------
    A new array for each picture. One that lacks the overlay is unchanged.
    """
    selection = Selection(find=("overlay",), **_sensitivities(sensitivity))
    pictures, learned = _sharing_overlay(images, channel_axis, Evidence(selection))
    return [
        _filled(each, selection, _options(each.layout, **options), None, each.masked, None, learned=learned)
        for each in pictures
    ]


def _sensitivities(given: float | Mapping[str, float]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return {"find_sensitivity": tuple(Sensitivity(*each) for each in given.items())}
    return {"sensitivity": given}


def _sharing_overlay(
    images: Any, channel_axis: int | None, evidence: Evidence
) -> tuple[list[Operand], dict[str, Any]]:
    from graphfill.pipeline.prepare import scan_of

    pictures = [
        evidence.searchable(each, channel_axis) for each in (images if hasattr(images, "__iter__") else ())
    ]
    if not pictures or any(min(each.layer.shape) == 1 or len(each.layer.shape) != 2 for each in pictures):
        raise UsageError("An overlay is learned from a list of flat pictures, of five or more scenes.")
    layers = [replace(each.layer, hidden=each.masked) for each in pictures]
    learned = detect.prepare(evidence.selection.find, len(layers), lambda number: scan_of(layers[number]))
    for warning in (warning for each in learned.values() for warning in each.warnings):
        Notes().warn(_NAME, warning)
    return pictures, learned


def smooth(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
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

    References
    ----------
    L. Grady and E. Schwartz, "Anisotropic interpolation on graphs: the combinatorial Dirichlet
    problem", 2003.
    """
    given = Operand(image, channel_axis)
    settings = _options(given.layout, **{"method": "laplace", **options})
    if low_gradient is None and keep is None and random is None:
        low_gradient = SMOOTHING_KEPT
    threshold = None if low_gradient is None else Level.parse(low_gradient, "low_gradient")
    selection = Selection(random=random, low_gradient=threshold, keep=keep)
    settings = replace(settings, oracle=settings.weights != "isotropic")
    return _filled(given, selection, settings, None, given.masked, None)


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
        Of one shape. Where the reference is not finite, or either is masked, nothing is compared. Floating
        point from 0 to 1 is scaled to the depth of unsigned integers, with a warning.
    peak
        By default the dtype's largest value for unsigned integers, and otherwise the reference's range.
    mask
        Score only these pixels.
    channel_axis
        The axis that `mask` lacks, if any.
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


def _filled(
    given: Operand,
    selection: Selection,
    settings: FillOptions,
    marked: BoolArray | None,
    ignored: BoolArray | None,
    guide: Layer | None,
    second_source: Layer | None = None,
    learned: Mapping[str, Any] | None = None,
) -> Any:
    """The stages of `pipeline.run`, less the files. Under the oracle, the image is its own truth."""
    layer, options, notes = given.layer, methods.resolve(settings, guided=guide is not None), Notes()
    holes = choose_layer_holes(
        layer,
        selection,
        options,
        [Region.of(layer, marked)],
        [Region.of(layer, ignored)],
        notes,
        _NAME,
        learned or {},
    )
    assert holes is not None
    reference = layer if options.oracle else None
    task = pose(
        layer,
        holes,
        selection,
        options,
        notes,
        _NAME,
        guide=guide,
        reference=reference,
        second_source=second_source,
    )
    return given.returned(fill(task).layer.pixels, holes.missing.get(layer.whole))


def _whole_number(name: str, number: object) -> int:
    if not isinstance(number, Integral):
        raise UsageError(f"{name} must be a whole number, not {number!r}.")
    return int(number)


def _options(layout: Layout, **given: Any) -> FillOptions:
    for name in sorted(set(given) - set(_OPTIONS)):
        raise UsageError(f"There is no option {name!r}. The options are {', '.join(_OPTIONS)}.")
    if len(layout.spatial) > 2 and given.get("graph", "lattice") == "lattice":
        given["graph"] = "volume"
    _whole_number("seed", given.get("seed", 0))
    return FillOptions(**given)
