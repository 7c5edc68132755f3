"""What HEIC and AVIF share: the primary image's metadata, and the file's other images."""

import re
import struct
from collections.abc import Callable
from typing import NamedTuple

from graphfill.errors import InputError
from graphfill.io.images.heif_items import Item, Items, Property, read_items, write_items
from graphfill.io.images.iso_boxes import split_boxes
from graphfill.io.metadata.exif import PREFIX, boxed_exif
from graphfill.io.metadata.xmp import clean_xmp, upright_xmp
from graphfill.io.picture import Encoded, Metadata, Page, Picture, lossy_notice
from graphfill.io.reading import CorruptError, Reading

# EXIF orientations, by the mirror (none, top to bottom, left to right) and by quarter turns anticlockwise.
_ORIENTATIONS = {None: (1, 8, 3, 6), 0: (4, 5, 2, 7), 1: (2, 7, 4, 5)}
_TRANSFORMS = (b"clap", b"irot", b"imir")
# Properties that a fill leaves valid: a pixel's aspect ratio, and an HDR picture's light levels.
_KEPT_PROPERTIES = (b"pasp", b"clli", b"mdcv", b"amve", b"cclv", b"reve", b"ndwt")
_IMAGES = (b"hvc1", b"av01", b"grid", b"iden", b"iovl", b"jpeg")
_ALPHA = re.compile(rb"auxiliary:alpha|hevc:2015:auxid:1")
_LARGEST_BLOCK = 64
_XMP_LABEL = b"\0application/rdf+xml\0"
# Codes of ITU-T H.273, for the primaries and the transfer curve.
_SRGB, _UNSPECIFIED = b"\0\1\0\x0d", b"\0\2\0\2"
_LIKE_SRGB = re.compile(rb"\0[\1\2]\0[\1\2\6\x0d]")


class _Native(NamedTuple):
    """`colour_space` holds the two codes of ITU-T H.273, if the file gives them."""

    colour_space: bytes | None
    properties: list[Property]


def read_checked_items(content: bytes, reading: Reading) -> Items:
    """The items, once the image's size has been counted against the pixel limit."""
    file = read_items(content)
    size = file.image.property(b"ispe")
    if not size:
        raise CorruptError("it gives no size")
    coded = shown = struct.unpack_from(">4xII", size)
    if aperture := file.image.property(b"clap"):
        shown = tuple(top // bottom for top, bottom in struct.iter_unpack(">II", aperture[:16]))
    # An encoder pads a picture to whole blocks, and crops it again. Any larger margin counts too.
    is_padding = all(0 <= a - b < _LARGEST_BLOCK for a, b in zip(coded, shown, strict=True))
    reading.admit(*(shown if is_padding else coded))
    return file


def coded_item(file: Items) -> Item:
    """The primary image, or its first tile."""
    return file.by_number[file.image.references.get(b"dimg", [file.primary])[0]]


def read_metadata(file: Items, content: bytes, dropped: list[str]) -> Metadata:
    image = file.image
    turns, mirror = image.property(b"irot") or b"\0", image.property(b"imir")
    orientation = _ORIENTATIONS[mirror[0] & 1 if mirror else None][turns[0] & 3]
    records = {item.label if item.kind == b"mime" else item.kind: item for item in file.linked(b"cdsc")}
    xmp = b"".join(next((item.parts for key, item in records.items() if _XMP_LABEL[:-1] in key), []))
    exif_item = records.get(b"Exif")
    exif = boxed_exif(b"".join(exif_item.parts), orientation, dropped) if exif_item else None
    colours = [*image.properties, *coded_item(file).properties]
    profile = next((body[4:] for kind, body, _ in colours if kind == b"colr" and body[:4] != b"nclx"), None)
    space = next((body[4:8] for kind, body, _ in colours if kind == b"colr" and body[:4] == b"nclx"), None)
    dropped += _dropped_items(file)
    dropped += ["a video"] * any(kind in (b"moov", b"mpvd") for kind, _ in split_boxes(content))
    is_special = space and not profile and not _LIKE_SRGB.match(space)
    return Metadata(
        icc=profile,
        cicp=(space[1], space[3]) if space and is_special else None,
        exif=exif,
        xmp=clean_xmp(upright_xmp(xmp) if orientation == 1 else xmp, dropped) or None,
        orientation=orientation,
        native=_Native(space, [each for each in image.properties if each.kind in _KEPT_PROPERTIES]),
        native_names=("the wide or HDR colour space, so the colours will look wrong",) if is_special else (),
    )


def _dropped_items(file: Items) -> list[str]:
    """The names of the other images and records, none of which is written back."""
    tiles = {tile for item in file.by_number.values() for tile in item.references.get(b"dimg", ())}
    names = []
    for number, item in file.by_number.items():
        purpose = item.property(b"auxC") or b""
        if item.kind == b"tmap" or b"gainmap" in purpose:
            names.append("the HDR gain map")
        elif b"thmb" in item.references:
            names.append("the thumbnail")
        elif purpose and not _ALPHA.search(purpose):
            names.append("a depth map or matte")
        elif item.kind in _IMAGES and not purpose and number != file.primary and number not in tiles:
            names.append("a further image")
        elif item.kind not in (*_IMAGES, b"Exif") and _XMP_LABEL[:-1] not in item.label:
            names.append("the camera's own records")
    return names


def encode_still(
    picture: Picture, title: str, quality: int | None, compress: Callable[[Page, int | None], bytes]
) -> Encoded:
    page = picture.pages[0]
    try:
        file = read_items(compress(page, quality))
    except (RuntimeError, ValueError) as error:
        raise InputError(f"Cannot encode {picture.name} as {title}: {error}. Write .png instead.") from error
    _attach_metadata(page.metadata, file)
    # libavif leaves out an alpha channel that is opaque throughout.
    exact = quality is None and page.alpha == bool(file.linked(b"auxl"))
    return Encoded(write_items(file), (lossy_notice(title, quality),) if quality else (), exact)


def _attach_metadata(metadata: Metadata, file: Items) -> None:
    """Give a bare image its colours, orientation, EXIF and XMP."""
    image, native = file.image, metadata.native or _Native(None, [])
    space = native.colour_space or (_UNSPECIFIED if metadata.icc else _SRGB)
    # The matrix and the range are the encoder's.
    coding = (image.property(b"colr", b"nclx") or bytes(8) + b"\0\6\x80")[8:]
    added = [Property(b"colr", b"prof" + metadata.icc)] if metadata.icc else []
    added += [Property(b"colr", b"nclx" + space + coding), *native.properties]
    kept = [each for each in image.properties if each.kind not in (b"colr", *_KEPT_PROPERTIES)]
    image.properties = sorted(kept + added, key=lambda each: each.kind in _TRANSFORMS)
    mirror, codes = next(each for each in _ORIENTATIONS.items() if metadata.orientation in each[1])
    for item in (image, *file.linked(b"auxl")):
        if turns := codes.index(metadata.orientation):
            item.properties.append(Property(b"irot", bytes([turns]), essential=True))
        if mirror is not None:
            item.properties.append(Property(b"imir", bytes([mirror]), essential=True))
    exif = metadata.exif and len(PREFIX).to_bytes(4) + PREFIX + metadata.exif
    for kind, label, data in ((b"Exif", b"\0", exif), (b"mime", _XMP_LABEL, metadata.xmp)):
        if data:
            item = Item(kind, label, [memoryview(data)], references={b"cdsc": [file.primary]})
            file.by_number[max(file.by_number) + 1] = item
