"""Turn pages between the way that a file stores them and the way that a viewer shows them."""

from dataclasses import replace

import numpy as np

from graphfill._util.arrays import Array
from graphfill.io.metadata.exif import upright_exif
from graphfill.io.metadata.xmp import upright_xmp
from graphfill.io.picture import Metadata, Page

# For each EXIF code: the steps through the stored rows and columns, and whether to transpose afterwards.
_TURNS = {
    2: (1, -1, False),
    3: (-1, -1, False),
    4: (-1, 1, False),
    5: (1, 1, True),
    6: (-1, 1, True),
    7: (-1, -1, True),
    8: (1, -1, True),
}


def displayed(page: Page) -> Page:
    return _turned(page, page.metadata.orientation)


def stored(page: Page) -> Page:
    """Undo `displayed`. A JPEG's blocks then fall where they were, and re-encoding loses least."""
    code = page.metadata.orientation
    # The two quarter turns undo each other, and every other orientation undoes itself.
    return _turned(page, {6: 8, 8: 6}.get(code, code))


def _turned(page: Page, code: int) -> Page:
    if code not in _TURNS:
        return page
    down, across, transposed = _TURNS[code]

    def turn(pixels: Array) -> Array:
        flipped = pixels[::down, ::across]
        return np.ascontiguousarray(flipped.swapaxes(0, 1) if transposed else flipped)

    return replace(page, pixels=turn(page.pixels), hidden=None if page.hidden is None else turn(page.hidden))


def upright(metadata: Metadata) -> Metadata:
    """The metadata for pixels that are written as displayed, so that no viewer turns them again."""
    if metadata.orientation not in _TURNS:
        return metadata
    transposed = _TURNS[metadata.orientation][2]
    dpi = metadata.dpi
    return replace(
        metadata,
        orientation=1,
        exif=metadata.exif and upright_exif(metadata.exif, transposed),
        xmp=metadata.xmp and upright_xmp(metadata.xmp),
        dpi=(dpi[1], dpi[0]) if dpi and transposed else dpi,
        palette=None,
    )
