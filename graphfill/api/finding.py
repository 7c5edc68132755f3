"""Find damage in arrays, and take off the overlay that several share."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from graphfill import detect
from graphfill._util.arrays import Array, BoolArray, FloatArray, any_channel
from graphfill.api.arguments import with_plain_settings
from graphfill.api.keywords import FindKeywords, ImageLike
from graphfill.api.operand import Operand
from graphfill.api.pictures import NAME, filled, options_for
from graphfill.detect import DETECTORS
from graphfill.errors import InputError, UsageError
from graphfill.inpainting.options import FillOptions, require_number
from graphfill.layer import UNKNOWN_SENSOR, Sensor
from graphfill.masks.regions import Region
from graphfill.masks.selection import Selection, Sensitivity
from graphfill.pipeline.holes import mark_layer
from graphfill.pipeline.notes import Notes

_Chances = NDArray[np.float32]


@overload
def find(  # type: ignore[overload-overlap]
    image: ImageLike,
    kind: Literal["overlay"],
    *,
    return_confidence: Literal[False] = ...,
    **options: Unpack[FindKeywords],
) -> list[BoolArray]: ...
@overload
def find(  # type: ignore[overload-overlap]
    image: ImageLike,
    kind: Literal["overlay"],
    *,
    return_confidence: Literal[True],
    **options: Unpack[FindKeywords],
) -> tuple[list[BoolArray], list[_Chances]]: ...
@overload
def find(
    image: ImageLike,
    kind: str = ...,
    *,
    return_confidence: Literal[False] = ...,
    **options: Unpack[FindKeywords],
) -> BoolArray: ...
@overload
def find(
    image: ImageLike, kind: str = ..., *, return_confidence: Literal[True], **options: Unpack[FindKeywords]
) -> tuple[BoolArray, _Chances]: ...
@overload
def find(
    image: ImageLike, kind: Sequence[str], *, return_confidence: bool = ..., **options: Unpack[FindKeywords]
) -> Any: ...
@with_plain_settings
def find(
    image: ImageLike,
    kind: str | Sequence[str] = "dust",
    *,
    channel_axis: int | None = None,
    shade: str = "auto",
    size: int | None = None,
    sensitivity: float | Mapping[str, float] = 0.5,
    bayer: bool = False,
    infrared: ImageLike | None = None,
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

    Examples
    --------
    >>> frame = np.random.default_rng(0).normal(100, 2, (64, 64)).astype(np.uint8)
    >>> frame[20, 30] = 255
    >>> np.argwhere(graphfill.find(frame, "pixels")).tolist()
    [[20, 30]]
    """
    kinds = tuple(kind) if isinstance(kind, Iterable) and not isinstance(kind, str) else (str(kind),)
    if size is not None:
        require_number("find_size", size, positive=True)
    selection = Selection(
        find=kinds,
        find_shade=shade,
        find_size=size,
        with_confidence=return_confidence,
        **_sensitivities(sensitivity),
    )
    options = FillOptions(graph="bayer" if bayer else "lattice")
    learned: dict[str, Any] = {}
    evidence = _Evidence(selection, infrared, Sensor(gain, read_noise))

    def found(given: Operand) -> tuple[BoolArray, FloatArray | None]:
        layer, spatial = given.layer, given.layout.spatial
        holes = mark_layer(
            layer, selection, options, [], [Region.of(layer, given.masked)], Notes(), NAME, learned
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


@with_plain_settings
def unblend(
    images: Sequence[ImageLike], *, channel_axis: int | None = None, sensitivity: float = 0.5, **options: Any
) -> list[Array]:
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

    Examples
    --------
    >>> from scipy.ndimage import gaussian_filter
    >>> noise = np.random.default_rng(0).normal(0.4, 2, (12, 120, 160))
    >>> scenes = gaussian_filter(noise, 6, axes=(1, 2))
    >>> marked = scenes.copy()
    >>> marked[:, 80:100, 110:140] = 0.6 * scenes[:, 80:100, 110:140] + 0.4
    >>> clean = graphfill.unblend(list(marked))
    >>> graphfill.psnr(clean[0], scenes[0]) > graphfill.psnr(marked[0], scenes[0]) + 10
    True
    """
    selection = Selection(find=("overlay",), **_sensitivities(sensitivity))
    pictures, learned = _sharing_overlay(images, channel_axis, _Evidence(selection))
    return [
        filled(each, selection, options_for(each.layout, **options), None, each.masked, None, learned=learned)
        for each in pictures
    ]


def _sensitivities(given: float | Mapping[str, float]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return {"find_sensitivity": tuple(Sensitivity(*each) for each in given.items())}
    return {"sensitivity": given}


def _sharing_overlay(
    images: Any, channel_axis: int | None, evidence: "_Evidence"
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
        Notes().warn(NAME, warning)
    return pictures, learned


@dataclass(frozen=True)
class _Evidence:
    """What a file would tell the detectors, as a caller gives it: the infrared and the sensor's figures."""

    selection: Selection
    infrared: Any = None
    sensor: Sensor = UNKNOWN_SENSOR

    def __post_init__(self) -> None:
        selection = self.selection
        if self.infrared is not None and not selection.finds_infrared:
            raise UsageError('infrared= is only for the kind "infrared". Add that, or leave it out.')
        if self.infrared is not None and selection.learns_from_batch:
            raise UsageError("infrared= serves one picture. Give each its own, as its last channel.")
        for name, value in self.sensor._asdict().items():
            if value is None:
                continue
            if not any(DETECTORS[kind].needs_counts for kind in selection.find):
                raise UsageError(f'{name}= is only for the kind "cosmic-rays". Add that, or leave it out.')
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf) or (name, value) == ("gain", 0):
                raise UsageError(f"{name} must be a positive number, not {value!r}.")

    def searchable(self, image: Any, channel_axis: int | None) -> Operand:
        """The image, whose layer holds the evidence."""
        given = Operand(image, channel_axis)
        spatial, wants_infrared = given.layout.spatial, self.selection.finds_infrared
        colourful = (2, 3, 4) if wants_infrared else (3, 4)
        if len(spatial) > 2 and channel_axis is None and spatial[-1] in colourful:
            raise UsageError(f"The image has shape {spatial}. For colour, pass channel_axis=-1.")
        layer = replace(given.layer, sensor=self.sensor)
        if self.infrared is not None:
            infrared = given.aligned(self.infrared, "infrared picture").pixels
            if infrared.shape[-1] > 1:
                raise InputError(f"The infrared picture has {infrared.shape[-1]} channels. Pass one of them.")
            layer = replace(layer, infrared=infrared[..., 0])
        elif wants_infrared:
            if (channels := layer.pixels.shape[-1]) not in (2, 4):
                raise InputError(
                    f"The image has {channels} channel{'s' * (channels > 1)}, and so none for infrared. "
                    "Pass infrared=, or make it the last of four channels, or of two."
                )
            layer = replace(layer, pixels=layer.pixels[..., :-1], infrared=layer.pixels[..., -1])
            if given.masked is not None:
                given.masked = any_channel(given.masked)[..., None]
        given.layer = layer
        return given
