"""The regions that files mark: masks, and lists of pixels."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from graphfill._util.arrays import BoolArray, IntArray, describe_size
from graphfill.errors import InputError
from graphfill.io.picture import Picture
from graphfill.jobs.job import Settings
from graphfill.jobs.notes import Notes, about
from graphfill.jobs.sheets import Sheet, partners, read, refuse_size
from graphfill.masks.decode import decode
from graphfill.masks.selection import Selection

# Above a half, so that a mask of half the pixels at random does not look inverted.
_MOST = 0.55


def masked(
    path: Path, image: str, sheets: Sequence[Sheet], settings: Settings, notes: Notes, ignoring: bool = False
) -> list[BoolArray | None]:
    """What a mask file marks on each sheet, as one layer; None for a sheet that it does not fit."""
    picture = read_mask(path, settings.max_pixels)
    surfaces = partners(picture, sheets, settings.channel_axis)
    selection = Selection() if ignoring else settings.selection
    decoded: dict[int, BoolArray] = {}
    regions: list[BoolArray | None] = []
    for sheet, surface in zip(sheets, surfaces, strict=True):
        shape = sheet.surface.shape
        if surface.shape not in (shape, shape[-2:]):
            regions.append(None)
            continue
        if id(surface) not in decoded:
            with about(path):
                mask = decode(surface, picture.lossy, selection)
                describe(
                    path,
                    int(np.count_nonzero(mask.region)),
                    mask.region.size,
                    mask.how,
                    selection,
                    notes,
                    ignoring,
                )
            decoded[id(surface)] = mask.region
        regions.append(np.ascontiguousarray(np.broadcast_to(decoded[id(surface)], shape))[..., None])
    if not decoded:
        refuse_size(str(path), surfaces[0].shape, image, sheets[0].surface.shape, "mask")
    return regions


def listed(path: Path, image: str, sheets: Sequence[Sheet]) -> list[BoolArray | None]:
    """The pixels that a list names, on each sheet that holds them all."""
    x, y = positions(path, image, sheets[0].surface.shape)
    regions: list[BoolArray | None] = []
    for sheet in sheets:
        shape = sheet.surface.shape
        outside = (x >= shape[-1]) | (y >= shape[-2])
        region = np.zeros((*shape, 1), dtype=bool)
        region[..., y[~outside], x[~outside], 0] = True
        regions.append(None if outside.any() else region)
    return regions


def positions(path: Path, image: str, shape: tuple[int, ...]) -> tuple[IntArray, IntArray]:
    """A list's x and y, which must all lie in a picture of this shape."""
    from graphfill.io.tables.points import read_pixel_list

    with about(path):
        x, y = read_pixel_list(path).reshape(-1, 2).T
    outside = (x < 0) | (y < 0) | (x >= shape[-1]) | (y >= shape[-2])
    if outside.any():
        at = outside.argmax()
        raise InputError(
            f"{path} lists x={x[at]}, y={y[at]}, but {image} is {describe_size(shape)}. "
            "Positions count from 0, with the column first."
        )
    return x, y


def read_mask(path: Path, max_pixels: int) -> Picture:
    """Read a mask, or recall it: one often serves a whole batch."""
    try:
        status = path.stat()
    except OSError:
        return read(path, max_pixels)
    return _recall(path, max_pixels, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=2)
def _recall(path: Path, max_pixels: int, version: tuple[int, ...]) -> Picture:
    return read(path, max_pixels)


def describe(
    path: Path, count: int, size: int, how: str, selection: Selection, notes: Notes, ignoring: bool
) -> None:
    flip = "leave out --invert" if selection.invert else "add --invert"
    if count == size and not ignoring:
        raise InputError(
            f"The mask covers everything, so there is nothing to fill from. It was read as: fill {how}. "
            f"If that is the wrong way round, {flip}."
        )
    share = count / size
    notes.tell(path, f"Read as: {'ignore' if ignoring else 'fill'} {how} ({count:,} pixels, {share:.1%}).")
    if share > _MOST and not ignoring:
        notes.warn(path, f"The mask covers {share:.0%} of the picture. If it is the wrong way round, {flip}.")
