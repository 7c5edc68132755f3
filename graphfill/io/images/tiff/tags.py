"""What TIFF's tags mean, and how they are converted to and from other formats."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np

from graphfill.io import gdal
from graphfill.io.images.tiff import geo
from graphfill.io.metadata import ifd
from graphfill.io.metadata.captions import as_comments, clean_resources, holds_more_than_iptc
from graphfill.io.metadata.exif import ORIENTATION, first_directory, resolution_of
from graphfill.io.metadata.ifd import Directory, Tag, make_tag
from graphfill.io.metadata.previews import blank_previews
from graphfill.io.metadata.xmp import clean_xmp
from graphfill.io.picture import CONTROL_POINTS, SENSOR_MODEL, Metadata, Page, peak_of

SUBFILE_TYPE, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, DESCRIPTION = 254, 256, 257, 258, 259, 262, 270
STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP, STRIP_LENGTHS, PLANAR, PREDICTOR = 273, 277, 278, 279, 284, 317
COLOUR_MAP, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_LENGTHS = 320, 322, 323, 324, 325
SUB_DIRECTORIES, EXTRA_SAMPLES, SAMPLE_FORMAT, METAMORPH_PLANES, DNG_VERSION = 330, 338, 339, 33629, 50706
PAGE_NAME, SOFTWARE, NODATA = 285, 305, 42113
REDUCED, IS_MASK = 1, 4
JPEG, LERC, WEBP, JPEGS = 7, 34887, 50001, (6, 7, 34892)
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, MASK, INKS, YCBCR, LAB = 0, 1, 2, 3, 4, 5, 6, 8
YCBCR_TAGS = (529, 530, 531, 532)
EXTREMES = (280, 281, 340, 341)

_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 282, 283, 296
_XMP, _IPTC, _PHOTOSHOP, _ICC, _MAKER_NOTE = 700, 33723, 34377, 34675, 37500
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
_FLOATS = 3
# An attribute table with a column of text. Heights often have one too, of counts alone.
_NAMED_CLASSES = re.compile(r'tableType="thematic".*<Type\b[^>]*>2<', re.DOTALL)
_POINTER_TYPES = (13, 18)
# The tags that EXIF shares with TIFF's own directory.
_DESCRIPTIVE = frozenset(
    {DESCRIPTION, ORIENTATION, PAGE_NAME, SOFTWARE}
    | {269, 271, 272, 306, 315, 316, 318, 319, 18246, 33432, *range(40091, 40096)}
)
_NOT_WORTH_NAMING = frozenset({SUBFILE_TYPE, 255, 297, COLOUR_MAP, 332, *EXTREMES, *YCBCR_TAGS})
_CARRIED = frozenset({_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _XMP, _IPTC, _PHOTOSHOP, _ICC, NODATA})


def colour_of(photometric: int, channels: int) -> str:
    if channels == 1:
        return "grey"
    return {(RGB, 3): "rgb", (INKS, 4): "cmyk"}.get((photometric, channels), "bands")


def declares_classes(directory: Directory, is_map: bool) -> bool:
    """Whether GDAL finds a colour table, as it does whatever the photometric tag says, or a legend."""
    bits = directory.number(BITS, 1)
    if directory.number(SAMPLE_FORMAT) == _FLOATS:
        return False
    if bits <= 16 and (table := directory.tags.get(COLOUR_MAP)) and table.values.size == 3 << bits:
        # A photograph may carry a table of greys, which other readers ignore.
        colours = table.values.reshape(3, -1)
        return is_map or directory.number(PHOTOMETRIC) == PALETTE or bool((colours != colours[0]).any())
    has_legend = any(map(_NAMED_CLASSES.search, geo.items(directory, 'role="rat"')))
    return has_legend or "thematic" in geo.items(directory, 'name="LAYER_TYPE"')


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
    return gdal.parse_nodata((directory.blob(NODATA) or b"").strip(b"\0 ").decode("latin-1"), dtype)


def read_metadata(directory: Directory, order: str, dropped: list[str]) -> tuple[Metadata, Directory]:
    """What other formats could carry, and the tags to write back to a TIFF."""
    dropped += [name for code, name in _STALE.items() if code in directory.tags]
    dropped += ["unreadable EXIF tags"] * directory.damaged
    tags = {
        code: tag
        for code, tag in directory.tags.items()
        if code not in _STORAGE and code not in _STALE and tag.kind not in _POINTER_TYPES
    }
    tags = _without_statistics(tags, directory, dropped)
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
    bands = directory.number(SAMPLES, 1)
    photoshop = ["Photoshop resources"] * holds_more_than_iptc(resources, iptc)
    metadata = Metadata(
        icc=directory.blob(_ICC),
        exif=ifd.standalone([described], order) if has_exif else None,
        xmp=xmp.rstrip(b"\0") or None,
        iptc=directory.blob(_IPTC) or iptc,
        dpi=resolution_of(directory),
        band_names=geo.band_names(directory, bands),
        # GDAL ignores the orientation, and a map's coordinates follow the stored rows.
        orientation=1 if tags.keys() & geo.GEOREFERENCING else directory.number(ORIENTATION, 1),
        native_names=(*_native_names(kept, bands), *photoshop),
    )
    return metadata, kept


def _without_statistics(tags: dict[int, Tag], directory: Directory, dropped: list[str]) -> dict[int, Tag]:
    whole_range = {0, 2 ** min(directory.number(BITS, 1), 64) - 1}
    stale = [code for code in EXTREMES if code in tags and not {*tags[code].values.tolist()} <= whole_range]
    dropped += ["the least and greatest sample values"] * bool(stale)
    dropped += ["statistics"] * bool(geo.items(directory, gdal.STATISTICS))
    return geo.without_items({code: tags[code] for code in tags if code not in stale}, gdal.STATISTICS)


def _native_names(directory: Directory, bands: int) -> list[str]:
    codes = set(directory.tags)
    others = codes - _DESCRIPTIVE - _NOT_WORTH_NAMING - _CARRIED - {*geo.GEOREFERENCING, geo.GDAL_METADATA}
    not_affine = codes.intersection(geo.GEOREFERENCING) and not geo.read_georeference(directory)
    names = [SENSOR_MODEL] if geo.RPC in codes else [CONTROL_POINTS] if not_affine else []
    if geo.items(directory, '^(?!.*(role="(scale|offset|description)"|IMAGE_STRUCTURE))'):
        names.append("GDAL metadata")
    scales, offsets = (set(geo.items(directory, f'role="{role}"')) for role in ("scale", "offset"))
    if (scales - {"1"} or offsets - {"0"}) and geo.read_scaling(directory, bands) == (1, 0):
        names.append("each band's own scale")
    return names + [f"TIFF tag {code}" for code in sorted(others)]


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
    if page.name:
        tags[PAGE_NAME] = make_tag(ifd.ASCII, page.name.encode() + b"\0")
    if page.georeference:
        tags |= geo.georeference_tags(page.georeference)
    attributes = 'name="DESCRIPTION" sample="{}" role="description"'
    names = [(attributes.format(band), name) for band, name in enumerate(metadata.band_names) if name]
    tags = geo.with_items(tags, names)
    for code, dots in zip((_X_RESOLUTION, _Y_RESOLUTION), metadata.dpi or (1, 1), strict=True):
        ratio = Fraction(min(dots, 4e5)).limit_denominator(10000)
        tags[code] = make_tag(ifd.RATIONAL, ratio.as_integer_ratio())
    tags[_RESOLUTION_UNIT] = make_tag(ifd.SHORT, 2 if metadata.dpi else 1)
    return Directory(tags, exif.children)
