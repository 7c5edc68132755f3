"""See a file as sheets: its pages one by one, or for a volume all of them stacked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from graphfill._util.arrays import Array, describe_size
from graphfill._util.axes import Layout, require_pixels
from graphfill.errors import InputError
from graphfill.io.atomic import STREAM, read_standard_input
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import read_picture
from graphfill.io.picture import Page, Picture
from graphfill.jobs.notes import about
from graphfill.masks.surface import Surface
from graphfill.quality.metrics import depth_peak


@dataclass(frozen=True)
class Sheet:
    """What is filled in one go, and the way back to the pages that it came from."""

    surface: Surface
    pages: tuple[Page, ...]
    layout: Layout

    def with_pixels(self, pixels: Array) -> list[Page]:
        slices = pixels if len(self.pages) > 1 else [pixels]
        pairs = zip(self.pages, slices, strict=True)
        return [replace(page, pixels=self.layout.original(each)) for page, each in pairs]


def read(path: Path, max_pixels: int) -> Picture:
    name = "standard input" if path == STREAM else str(path)
    with about(name):
        return read_picture(read_standard_input() if path == STREAM else path, name, max_pixels)


def sheets_of(picture: Picture, volume: bool, channel_axis: int | None = None) -> list[Sheet]:
    stacked = volume and len(picture.pages) > 1
    with about(picture.name):
        is_array = FORMATS[picture.format].array
        sheets = [_sheet(page, volume and not stacked, channel_axis, is_array) for page in picture.pages]
        if not stacked:
            return sheets
        if len({(each.surface.pixels.shape, each.surface.pixels.dtype) for each in sheets}) > 1:
            raise InputError(
                "Its pages differ in size or depth, so they are no volume. Leave out --graph volume."
            )
    first = sheets[0]
    stack = np.stack([each.surface.pixels for each in sheets])
    return [Sheet(replace(first.surface, pixels=stack), picture.pages, first.layout)]


def rebuilt(picture: Picture, sheets: Sequence[Sheet], pixels: Sequence[Array]) -> Picture:
    """The picture with new pixels for each of its sheets."""
    pages = [page for sheet, each in zip(sheets, pixels, strict=True) for page in sheet.with_pixels(each)]
    return replace(picture, pages=tuple(pages))


def partners(picture: Picture, sheets: Sequence[Sheet], channel_axis: int | None) -> list[Surface]:
    """For each sheet, the surface of `picture` that goes with it, whether or not its size fits."""
    volume = any(len(sheet.surface.shape) > 2 for sheet in sheets)
    found = [each.surface for each in sheets_of(picture, volume)]
    first = picture.pages[0].pixels
    if channel_axis is not None and first.ndim > 2 and found[0].shape != sheets[0].surface.shape:
        found = [each.surface for each in sheets_of(picture, volume, channel_axis)]
    if len(found) not in (1, len(sheets)):
        raise InputError(
            f"{picture.name} has {len(found)} pages, but the picture has {len(sheets)}. "
            "Give one page, or one for each."
        )
    return found * len(sheets) if len(found) == 1 else found


def refuse_size(
    name: str, shape: tuple[int, ...], image: str, wanted: tuple[int, ...], role: str
) -> NoReturn:
    advice = f"Export the {role} at the picture's size."
    if shape == wanted[::-1]:
        advice = f"One is rotated against the other. Export the {role} as this picture is displayed."
    elif len(shape) > len(wanted) or (len(wanted) == 2 and wanted[1] == shape[0]):
        advice += " For an array with its channels first, add --channel-axis 0."
    with about(name):
        raise InputError(f"{name} is {describe_size(shape)} but {image} is {describe_size(wanted)}. {advice}")


def _sheet(page: Page, volume: bool, channel_axis: int | None, is_array: bool) -> Sheet:
    pixels = page.pixels
    require_pixels(pixels, "It")
    if channel_axis is None and not (
        volume and pixels.ndim == 3 and page.colour in ("grey", "bands") and not page.alpha
    ):
        channel_axis = page.channel_axis
        if channel_axis is None and pixels.ndim == 3 + volume:
            channel_axis = -1
    layout = Layout.of(pixels.shape, channel_axis)
    if len(layout.spatial) > 2 + volume:
        way_out = "Split it into volumes." if volume else "Use --graph volume for a stack, or split it."
        raise InputError(f"An array of shape {pixels.shape} has too many axes. {way_out}")
    peak = page.peak or depth_peak(pixels.dtype)
    if is_array:
        # A writer of pictures must know which axis of the array was taken for channels.
        page = replace(page, channel_axis=channel_axis)
    return Sheet(Surface(layout.arranged(pixels), page.alpha, peak, page.nodata), (page,), layout)
