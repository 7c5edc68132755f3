"""The encoded pictures that travel with a result to the HTML page."""

import math
from dataclasses import dataclass

# Shared among a page's results, which keeps a large batch's file and its memory in a browser in bounds.
_PIXELS_A_PAGE = 36_000_000
_LEAST_SIDE = 64


@dataclass(frozen=True)
class Figure:
    media_type: str
    content: bytes
    width: int
    height: int


@dataclass(frozen=True)
class View:
    """One part of a picture. `error` and `reference` need a reference."""

    title: str
    before: Figure
    after: Figure
    mask: Figure
    error: Figure | None = None
    reference: Figure | None = None


@dataclass(frozen=True)
class Preview:
    """`error_top` is the error that the maps' brightest colour stands for."""

    thumbnail: Figure
    views: tuple[View, ...]
    remarks: tuple[str, ...]
    error_top: float | None = None


def preview_side(result_count: int) -> int:
    """The side of the square that each picture may take up in a page of this many results."""
    return max(_LEAST_SIDE, math.isqrt(_PIXELS_A_PAGE // result_count))
