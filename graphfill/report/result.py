"""One image's entry in a report, with its encoded pictures for the HTML report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

from graphfill.masks.extent import Extent

# All results share this many pixels, which bounds the HTML file's size and a browser's memory.
_PIXELS_PER_REPORT = 36_000_000
_LEAST_SIDE = 64
_UNREPORTED = ("exit_code", "preview", "warnings", "extents", "share_missing")


@dataclass(frozen=True)
class Figure:
    media_type: str
    content: bytes
    width: int
    height: int


@dataclass(frozen=True)
class View:
    """One part of a picture. `error` and `reference` need a reference, and `standard_error` --save-error.

    `has_doubt` says whether `outlined` shows a suspect that was left alone.
    """

    title: str
    before: Figure
    after: Figure
    mask: Figure
    error: Figure | None = None
    reference: Figure | None = None
    outlined: Figure | None = None
    has_doubt: bool = False
    standard_error: Figure | None = None


@dataclass(frozen=True)
class Preview:
    """The two tops are the errors that the maps' brightest colour stands for."""

    thumbnail: Figure
    views: tuple[View, ...]
    remarks: tuple[str, ...]
    error_top: float | None = None
    standard_error_top: float | None = None


def preview_side(result_count: int) -> int:
    """The side of the square that each picture may take up in a report of this many results."""
    return max(_LEAST_SIDE, math.isqrt(_PIXELS_PER_REPORT // result_count))


@dataclass(frozen=True)
class Result:
    """The fields are the report's keys, in its order, except those in `_UNREPORTED`."""

    input: str
    output: str | None
    status: str = "ok"
    error: str | None = None
    method: str | None = None
    oracle: bool = False
    missing: int | None = None
    filled: int | None = None
    peak: float | None = None
    mse: float | None = None
    psnr: float | None = None
    psnr_hole: float | None = None
    psnr_hole_estimate: float | None = None
    psnr_hole_estimate_low: float | None = None
    psnr_hole_estimate_high: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    ssim: float | None = None
    details: Mapping[str, object] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    settings: Mapping[str, object] = field(default_factory=dict)
    command: str = ""
    found: int | None = None
    rmse_hole: float | None = None
    mae_hole: float | None = None
    bias_hole: float | None = None
    fraction: float | None = None
    beta: float | None = None
    detail_ratio: float | None = None
    exit_code: int = 0
    preview: Preview | None = None
    warnings: tuple[str, ...] = ()
    unblended: int | None = None
    doubtful: int | None = None
    rmse_hole_estimate: float | None = None
    rmse_hole_estimate_low: float | None = None
    rmse_hole_estimate_high: float | None = None
    extents: tuple[Extent, ...] = ()
    rule: str | None = None
    connectivity: int | None = None
    weights: str | None = None
    tonal: bool = False
    share_missing: float | None = None

    def failed(self, message: str, exit_code: int) -> "Result":
        return replace(self, status="failed", error=message, exit_code=exit_code)

    def row(self) -> dict[str, object]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name not in _UNREPORTED}
