"""EXIF, edited in place: maker notes hold absolute offsets, so nothing in the block may move."""

from io import BytesIO

import numpy as np

from graphfill.io.metadata.ifd import EXIF_DIRECTORY, RATIONAL, Directory, Tag, read_directories
from graphfill.io.metadata.previews import blank_previews
from graphfill.io.reading import CorruptError

PREFIX = b"Exif\0\0"
ORIENTATION = 274
_PIXEL_WIDTH, _PIXEL_HEIGHT = 40962, 40963
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 282, 283, 296
_INCHES_PER_UNIT = {2: 1.0, 3: 1 / 2.54}
# The tags of a thumbnail's offsets and lengths, as a JPEG and as strips.
_THUMBNAIL_TAGS = ((513, 514), (273, 279))


def clean_exif(block: bytes, dropped: list[str]) -> bytes | None:
    """The block without its thumbnails, or None if it is too damaged to be sure of that."""
    try:
        cleaned = _without_thumbnails(block.removeprefix(PREFIX), dropped)
        # In a damaged block, a thumbnail may have overlapped the first directory.
        first_directory(cleaned)
    except CorruptError:
        dropped.append("unreadable EXIF")
        return None
    return cleaned


def _without_thumbnails(block: bytes, dropped: list[str]) -> bytes:
    layout, chain = read_directories(BytesIO(block), strict=False)
    cleaned = bytearray(block)
    for directory in chain[1:]:
        for start, stop in reversed(_thumbnail_spans(directory, len(block))):
            # A thumbnail at the very end can be cut off, since nothing follows that would move.
            is_last = stop >= len(cleaned) and start > chain[0].link
            cleaned[start:stop] = b"" if is_last else bytes(stop - start)
    cleaned[chain[0].link : chain[0].link + layout.offset.size] = bytes(layout.offset.size)
    blanked = blank_previews(bytes(cleaned))
    if len(chain) > 1 or blanked != cleaned:
        dropped.append("the EXIF thumbnail")
    return blanked


def _thumbnail_spans(directory: Directory, size: int) -> list[tuple[int, int]]:
    return sorted(
        (start, min(start + length, size))
        for offsets, lengths in _THUMBNAIL_TAGS
        for start, length in zip(directory.numbers(offsets), directory.numbers(lengths), strict=False)
        if 8 <= start < size and length > 0
    )


def first_directory(exif: bytes) -> Directory:
    return read_directories(BytesIO(exif), strict=False)[1][0]


def orientation_of(exif: bytes | None) -> int:
    return first_directory(exif).number(ORIENTATION, 1) if exif else 1


def resolution_of(directory: Directory) -> tuple[float, float] | None:
    """Dots per inch, across and down, if the directory gives them in a real unit."""
    inches = _INCHES_PER_UNIT.get(directory.number(_RESOLUTION_UNIT, 2))
    tags = [directory.tags.get(code) for code in (_X_RESOLUTION, _Y_RESOLUTION)]
    fractions = [tag.values for tag in tags if tag and tag.kind == RATIONAL and tag.values.size == 2]
    if not inches or len(fractions) < 2 or not np.all(fractions):
        return None
    across, down = (float(top / bottom / inches) for top, bottom in fractions)
    return across, down


def upright_exif(exif: bytes, transposed: bool) -> bytes:
    """The block for a picture whose pixels have been turned as its orientation asked."""
    edited = bytearray(exif)

    def overwrite(tag: Tag, values: object) -> None:
        stored = np.resize(np.asarray(values), tag.values.size).astype(tag.values.dtype).tobytes()
        edited[tag.offset : tag.offset + len(stored)] = stored

    main = first_directory(exif)
    if ORIENTATION in main.tags:
        overwrite(main.tags[ORIENTATION], 1)
    tags = main.tags | main.children.get(EXIF_DIRECTORY, Directory()).tags
    for across, down in ((_PIXEL_WIDTH, _PIXEL_HEIGHT), (_X_RESOLUTION, _Y_RESOLUTION)):
        if transposed and across in tags and down in tags:
            overwrite(tags[across], tags[down].values)
            overwrite(tags[down], tags[across].values)
    return bytes(edited)


def boxed_exif(body: bytes, orientation: int, dropped: list[str]) -> bytes | None:
    """The clean block from a HEIF item or a JPEG XL box, which starts with the offset of its header.

    Those formats store their own `orientation`. An EXIF tag that differs is reset, or it would turn a copy.
    """
    exif = clean_exif(body[4 + int.from_bytes(body[:4]) :], dropped)
    return upright_exif(exif, False) if exif and orientation_of(exif) != orientation else exif
