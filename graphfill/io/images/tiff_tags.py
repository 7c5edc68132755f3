"""What TIFF's tags mean, and how they cross to and from other formats."""

from dataclasses import replace
from decimal import Decimal, InvalidOperation
from fractions import Fraction

import numpy as np

from graphfill.io.metadata import ifd
from graphfill.io.metadata.captions import as_comments, clean_resources, holds_more_than_iptc
from graphfill.io.metadata.exif import ORIENTATION, blank_previews, first_directory, resolution_of
from graphfill.io.metadata.ifd import Directory, make_tag
from graphfill.io.metadata.xmp import clean_xmp
from graphfill.io.picture import Metadata, Page, peak_of

SUBFILE_TYPE, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, DESCRIPTION = 254, 256, 257, 258, 259, 262, 270
STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP, STRIP_LENGTHS, PLANAR, PREDICTOR = 273, 277, 278, 279, 284, 317
COLOUR_MAP, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_LENGTHS = 320, 322, 323, 324, 325
SUB_DIRECTORIES, EXTRA_SAMPLES, SAMPLE_FORMAT, METAMORPH_PLANES, DNG_VERSION = 330, 338, 339, 33629, 50706
GEOREFERENCING = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, MASK, INKS, YCBCR, LAB = 0, 1, 2, 3, 4, 5, 6, 8
YCBCR_TAGS = (529, 530, 531, 532)

_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 282, 283, 296
_XMP, _IPTC, _PHOTOSHOP, _ICC, _MAKER_NOTE, _GDAL_METADATA, _NODATA = (
    700,
    33723,
    34377,
    34675,
    37500,
    42112,
    42113,
)
# How the pixels were stored: fill order, free space, fax and JPEG settings, depth and LERC among them.
_STORAGE = frozenset(
    {WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP, STRIP_LENGTHS}
    | {PLANAR, PREDICTOR, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_LENGTHS, SUB_DIRECTORIES, EXTRA_SAMPLES}
    | {SAMPLE_FORMAT, 266, 288, 289, 292, 293, 347, 400, *range(512, 522), 32997, 32998, 50674}
)
# Tags that hold another copy of the picture, or offsets into the old file.
_STALE = {
    37724: "Photoshop's layers",
    34412: "Zeiss LSM offsets",
    33628: "MetaMorph offsets",
    52545: "a signature",
}
_POINTER_TYPES = (13, 18)
# The tags that EXIF shares with TIFF's own directory.
_DESCRIPTIVE = frozenset(
    {
        269,
        DESCRIPTION,
        271,
        272,
        ORIENTATION,
        285,
        305,
        306,
        315,
        316,
        318,
        319,
        18246,
        33432,
        *range(40091, 40096),
    }
)
_NOT_WORTH_NAMING = frozenset({SUBFILE_TYPE, 255, 280, 281, 297, COLOUR_MAP, 332, 340, 341, *YCBCR_TAGS})
_CARRIED = frozenset({_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _XMP, _IPTC, _PHOTOSHOP, _ICC, _NODATA})


def colour_of(photometric: int, channels: int) -> str:
    return (
        "grey"
        if channels == 1
        else {(RGB, 3): "rgb", (INKS, 4): "cmyk"}.get((photometric, channels), "bands")
    )


def recoded(page: Page, photometric: int) -> Page:
    """Switch between stored samples and ones that can be averaged, with larger as brighter."""
    if page.pixels.dtype.kind != "u" or photometric not in (WHITE_IS_ZERO, LAB):
        return page
    pixels, peak = page.pixels.copy(), peak_of(page)
    channels = np.atleast_3d(pixels)
    if photometric == LAB:
        # The a and b axes are signed, although the samples are declared unsigned.
        channels[..., 1:3] ^= (peak + 1) // 2
        return replace(page, pixels=pixels)
    channels[..., : -1 if page.alpha else None] ^= peak
    return replace(page, pixels=pixels, nodata=None if page.nodata is None else peak - page.nodata)


def declared_nodata(directory: Directory, dtype: np.dtype) -> float | None:
    """GDAL's nodata value as `dtype` holds it, or None if no pixel could equal it."""
    try:
        value = Decimal((directory.blob(_NODATA) or b"").strip(b"\0 ").decode("latin-1").replace(",", "."))
        nearest = float(value)
    except (InvalidOperation, ValueError):
        return None
    if dtype.kind == "f":
        # Written with few digits, the largest float32 can land just outside the type's range.
        largest = float(np.finfo(dtype).max)
        return float(dtype.type(np.clip(nearest, -largest, largest))) if np.isfinite(nearest) else nearest
    fits = value.is_finite() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max and value == int(value)
    return int(value) if fits else None


def read_metadata(directory: Directory, order: str, dropped: list[str]) -> tuple[Metadata, Directory]:
    """What other formats could carry, and the tags to write back to a TIFF."""
    dropped += [name for code, name in _STALE.items() if code in directory.tags]
    dropped += ["unreadable EXIF tags"] * directory.damaged
    tags = {
        code: tag
        for code, tag in directory.tags.items()
        if code not in _STORAGE and code not in _STALE and tag.kind not in _POINTER_TYPES
    }
    kept = Directory(tags, directory.children)
    xmp = clean_xmp(directory.blob(_XMP) or b"", dropped)
    resources, iptc = clean_resources(directory.blob(_PHOTOSHOP) or b"", dropped)
    for code, cleaned in ((_XMP, xmp), (_PHOTOSHOP, resources)):
        old = tags.pop(code, None)
        if old and cleaned:
            tags[code] = make_tag(old.kind if old.values.itemsize == 1 else ifd.BYTE, cleaned)
    exif = directory.children.get(ifd.EXIF_DIRECTORY, Directory())
    if note := exif.blob(_MAKER_NOTE):
        exif.tags[_MAKER_NOTE] = make_tag(ifd.UNDEFINED, blank_previews(note))
    described = Directory({code: tags[code] for code in tags.keys() & _DESCRIPTIVE}, directory.children)
    has_exif = described.children or described.tags.keys() - {ORIENTATION}
    metadata = Metadata(
        icc=directory.blob(_ICC),
        exif=ifd.standalone([described], order) if has_exif else None,
        xmp=xmp.rstrip(b"\0") or None,
        iptc=directory.blob(_IPTC) or iptc,
        dpi=resolution_of(directory),
        # GDAL ignores the orientation, and a map's coordinates follow the stored rows.
        orientation=1 if tags.keys() & GEOREFERENCING else directory.number(ORIENTATION, 1),
        native_names=(
            *_native_names(set(tags)),
            *["Photoshop resources"] * holds_more_than_iptc(resources, iptc),
        ),
    )
    return metadata, kept


def _native_names(codes: set[int]) -> list[str]:
    others = sorted(codes - _DESCRIPTIVE - _NOT_WORTH_NAMING - _CARRIED - {*GEOREFERENCING, _GDAL_METADATA})
    names = ["georeferencing"] if codes.intersection(GEOREFERENCING) else []
    names += ["GDAL metadata"] if _GDAL_METADATA in codes else []
    return names + [f"TIFF tag {code}" for code in others]


def imported_directory(page: Page) -> Directory:
    """The tags for metadata that came from another format."""
    metadata = page.metadata
    exif = first_directory(metadata.exif) if metadata.exif else Directory()
    tags = {code: exif.tags[code] for code in exif.tags.keys() & _DESCRIPTIVE}
    for code, kind, blob in (
        (_ICC, ifd.UNDEFINED, metadata.icc),
        (_XMP, ifd.BYTE, metadata.xmp),
        (_IPTC, ifd.UNDEFINED, metadata.iptc),
    ):
        if blob:
            tags[code] = make_tag(kind, blob)
    if metadata.text:
        lines = [(exif.blob(DESCRIPTION) or b"").strip(b"\0 "), *as_comments(metadata.text)]
        tags[DESCRIPTION] = make_tag(ifd.ASCII, b"\n".join(filter(None, lines)) + b"\0")
    if page.nodata is not None:
        tags[_NODATA] = make_tag(ifd.ASCII, f"{page.nodata}\0".encode())
    for code, dots in zip((_X_RESOLUTION, _Y_RESOLUTION), metadata.dpi or (1, 1), strict=True):
        tags[code] = make_tag(
            ifd.RATIONAL, Fraction(min(dots, 4e5)).limit_denominator(10000).as_integer_ratio()
        )
    tags[_RESOLUTION_UNIT] = make_tag(ifd.SHORT, 2 if metadata.dpi else 1)
    return Directory(tags, exif.children)
