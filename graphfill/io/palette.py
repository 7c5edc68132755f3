"""Move pixels to and from the compact forms that files use: palettes and packed bits."""

import numpy as np

from graphfill._util.arrays import Array
from graphfill.io.picture import Page, Palette
from graphfill.io.reading import CorruptError

TRUE_COLOUR_NOTICE = "The fill needs colours that the palette lacks, so the output is in true colour."


def expand(palette: Palette) -> Array:
    if palette.indices.max() >= len(palette.colours):
        raise CorruptError("a pixel points past the end of its palette")
    return palette.colours.take(palette.indices, axis=0)


def colour_keys(colours: Array) -> Array:
    """One integer for each colour of up to four 16-bit channels."""
    keys = np.zeros(colours.shape[:-1], np.uint32 if colours.itemsize == 1 else np.uint64)
    for channel in range(colours.shape[-1]):
        keys <<= 8 * colours.itemsize
        keys |= colours[..., channel]
    return keys


def palette_indices(page: Page) -> Array | None:
    """The page in terms of its own palette, or None if it has none or needs new colours.

    An unchanged pixel keeps its index, even where the palette lists its colour twice.
    """
    palette = page.metadata.palette
    if palette is None or page.pixels.shape != (*palette.indices.shape, palette.colours.shape[1]):
        return None
    entries, wanted = colour_keys(palette.colours), colour_keys(page.pixels)
    changed = entries[palette.indices] != wanted
    listed, first = np.unique(entries, return_index=True)
    found = np.searchsorted(listed, wanted[changed]).clip(max=len(listed) - 1)
    if (listed[found] != wanted[changed]).any():
        return None
    indices = palette.indices.copy()
    indices[changed] = first[found]
    return indices


def packed_rows(samples: Array, bits: int, order: str = ">") -> Array:
    """Each row as bytes, with `bits` a sample, and padded to a whole byte."""
    rows = samples.reshape(len(samples), -1)
    if bits == 8 * rows.itemsize:
        dtype = rows.dtype.newbyteorder("<" if order == "<" else ">")
        return np.ascontiguousarray(rows, dtype).view(np.uint8)
    if bits == 1:
        return np.packbits(rows, axis=1)
    digits = (rows[..., None] >> np.arange(bits - 1, -1, -1, dtype=rows.dtype)) & 1
    return np.packbits(digits.reshape(len(rows), -1), axis=1)
