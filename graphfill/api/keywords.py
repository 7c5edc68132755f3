"""The keywords and array types of the public functions, for type checkers and editors."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Protocol, TypeAlias, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike


class _DataArray(Protocol):
    @property
    def dims(self) -> Any: ...

    @property
    def attrs(self) -> Any: ...


class _PillowImage(Protocol):
    def getbands(self) -> tuple[str, ...]: ...


ImageLike: TypeAlias = ArrayLike | _PillowImage
# What comes back as its own kind: a plain or masked array of any dtype, or xarray's DataArray.
SameKind = TypeVar("SameKind", bound=np.ndarray[Any, Any] | _DataArray)
Labelled = TypeVar("Labelled", bound=_DataArray)


class FillKeywords(TypedDict, total=False):
    """`channel_axis`, and the fields of `FillOptions`."""

    channel_axis: int | str | None
    method: str
    effort: str
    content: str | None
    grain: bool | None
    bounds: Sequence[float | None] | ArrayLike | None
    graph: str
    connectivity: int | None
    spacing: ArrayLike | None
    border: str
    weights: str | None
    beta: float | None
    equalize: bool | None
    oracle: bool
    tension: float | None
    label_weight: float | None
    noise: float | None
    start: str | None
    sphere_weights: str | None
    fovea: ArrayLike | None
    solver: str
    tol: float | None
    seed: int


class InpaintKeywords(FillKeywords, total=False):
    guide: ImageLike | None
    ignore: ImageLike | None
    source: ImageLike | None
    dilate: int
    enclosed: bool
    max_hole: int | None
    max_distance: float | None
    max_width: int | None
    max_gap: int | str | timedelta | None
    skip_never_seen: bool
    skip_unreachable: bool
    times: ArrayLike | None


class SmoothKeywords(FillKeywords, total=False):
    low_gradient: float | str | None
    keep: str | None
    random: float | None


class SampleKeywords(TypedDict, total=False):
    channel_axis: int | str | None
    method: str
    connectivity: int | None
    tension: float | None
    border: str
    spacing: ArrayLike | None
    seed: int


class FindKeywords(TypedDict, total=False):
    channel_axis: int | None
    shade: str
    size: int | None
    sensitivity: float | Mapping[str, float]
    bayer: bool
    infrared: ImageLike | None
    gain: float | None
    read_noise: float | None
