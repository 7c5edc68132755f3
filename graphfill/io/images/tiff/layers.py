"""What a TIFF's pages are: their names and roles, and the axes that ImageJ, OME and tifffile give them."""

import html
import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from graphfill.io.images.tiff import tags
from graphfill.io.metadata.ifd import Directory
from graphfill.io.picture import INFRARED_NAME, Page, stale_notice

_FLAGS = re.compile(r"(.*[ _-])?(mask|flags?|quality|dq|qa)", re.IGNORECASE)
_PREVIEW = re.compile(r"(thumbnail|preview|label|macro)( image)?", re.IGNORECASE)
_SCANNERS = re.compile(r"silverfast|vuescan|nikon scan|coolscan", re.IGNORECASE)
_OME = re.compile(rb"<(\w+:)?OME\b")
_UUID = re.compile(rb"<((?:\w+:)?UUID)\b([^>]*)>([^<]*)</\1>")
_FILE_NAME = re.compile(rb"""FileName=(["'])(.*?)\1""")
# A page's name, and the volume that it is a slice of.
_Place = tuple[str, tuple[int, ...]]


def text_of(directory: Directory, code: int) -> str:
    return (directory.blob(code) or b"").strip(b"\0 ").decode("utf-8", "replace")


def from_scanner(directory: Directory) -> bool:
    return bool(_SCANNERS.search(text_of(directory, tags.SOFTWARE)))


def is_reduced(directory: Directory, first: Directory) -> bool:
    """Whether a page is an overview or a thumbnail, and so a copy of another."""
    named = text_of(directory, tags.PAGE_NAME).lower() in ("thumbnail", "preview")
    smaller = directory.number(tags.WIDTH) < first.number(tags.WIDTH)
    return bool(directory.number(tags.SUBFILE_TYPE) & tags.REDUCED) or (named and smaller)


def described(pages: list[Page], directories: list[Directory]) -> list[Page]:
    """The pages with their names, roles and stacks. Each one's `number` is that of its directory."""
    places = _places(directories[0], len(directories))
    named = []
    for page in pages:
        directory = directories[page.number or 0]
        name, stack = places.get(page.number or 0, ("", ()))
        name = text_of(directory, tags.PAGE_NAME) or name
        is_flags = directory.number(tags.SUBFILE_TYPE) & tags.IS_MASK or _FLAGS.fullmatch(name)
        is_flags = is_flags or (pages[0].colour == "rgb" and INFRARED_NAME.fullmatch(name))
        role = "flags" if is_flags else "preview" if _PREVIEW.fullmatch(name) else "data"
        named.append(replace(page, name=name, role=role, stack=stack))
    if not places and _has_infrared_page(named, directories):
        named[1] = replace(named[1], name=named[1].name or "infrared", role="flags")
    if not any(page.role == "data" for page in named):
        return [replace(page, role="data") for page in named]
    return named


def _has_infrared_page(pages: list[Page], directories: list[Directory]) -> bool:
    """A film scanner saves its picture, often a thumbnail, and then a grey page of the same size."""
    if len(pages) != 2 or pages[1].pixels.shape != pages[0].pixels.shape[:2] or pages[0].measured:
        return False
    picture, grey = pages
    if grey.name or grey.peak == 1:
        return False
    after_thumbnail = grey.number == 2 and len(directories) == 3
    # A document's colour page may be followed by a grey one too, but not at 16 bits.
    both_16_bit = picture.pixels.dtype == grey.pixels.dtype == np.uint16
    if picture.colour == "rgb":
        return after_thumbnail or grey.role == "flags" or both_16_bit
    return after_thumbnail and from_scanner(directories[0])


def _places(first: Directory, count: int) -> dict[int, _Place]:
    description = (first.blob(tags.DESCRIPTION) or b"").rstrip(b"\0")
    second = first.repeated.get(tags.DESCRIPTION)
    # A description that cannot be parsed is ordinary text.
    with suppress(ValueError, KeyError, TypeError, IndexError, ElementTree.ParseError):
        if description.startswith(b"ImageJ="):
            sizes = dict(re.findall(rb"^(frames|slices|channels)=(\d+)", description, re.MULTILINE))
            shape = [int(sizes.get(axis, 1)) for axis in (b"frames", b"slices", b"channels")]
            return _along("TZC", shape, count)
        if _OME.search(description) and b"<!DOCTYPE" not in description:
            return _ome_places(ElementTree.fromstring(description), count)
        shaped = json.loads(second.values.tobytes().rstrip(b"\0") if second else description)
        axes = shaped["axes"].partition("Y")[0].rstrip("S")
        return _along(axes, shaped["shape"][: len(axes)], count)
    return {}


def _along(axes: str, shape: list[int], count: int) -> dict[int, _Place]:
    if math.prod(shape) != count:
        return {}
    return {page: ("", _stack(axes, shape, page)) for page in range(count)}


def _stack(axes: str, shape: list[int], plane: int) -> tuple[int, ...]:
    """A plane's place on every axis but the volume's own: depth, or failing that any but channels."""
    long = [axis for axis, size in zip(axes, shape, strict=True) if size > 1 and axis != "C"]
    depth = "Z" if "Z" in long or not long else long[-1]
    place = np.unravel_index(plane, shape)
    return tuple(int(index) for axis, index in zip(axes, place, strict=True) if axis != depth)


def _ome_places(root: ElementTree.Element, count: int) -> dict[int, _Place]:
    places: dict[int, _Place] = {}
    for number, image in enumerate(root.iterfind("{*}Image")):
        for pixels in image.iterfind("{*}Pixels"):
            channels = pixels.findall("{*}Channel")
            axes = pixels.attrib["DimensionOrder"][:1:-1]
            sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in axes}
            sizes["C"] //= max(1, int(channels[0].get("SamplesPerPixel", 1))) if channels else 1
            shape = list(sizes.values())
            for run in pixels.iterfind("{*}TiffData"):
                if root.get("UUID") and run.findtext("{*}UUID", root.get("UUID")) != root.get("UUID"):
                    continue
                first = int(np.ravel_multi_index([int(run.get(f"First{axis}", 0)) for axis in axes], shape))
                length = int(run.get("PlaneCount", run.get("NumPlanes", 1 if "IFD" in run.attrib else count)))
                for step in range(min(length, count, math.prod(shape) - first)):
                    channel = np.unravel_index(first + step, shape)[axes.index("C")]
                    name = channels[channel].get("Name", "") if channel < len(channels) else ""
                    title = image.get("Name", "")
                    name = title if _PREVIEW.fullmatch(title) else name
                    stack = (number, *_stack(axes, shape, first + step))
                    places[int(run.get("IFD", 0)) + step] = name, stack
    return places


def is_one_stack(first: Directory) -> bool:
    """Whether the first page's description declares one type for all the pages."""
    description = first.blob(tags.DESCRIPTION) or b""
    return bool(_OME.search(description)) or description.startswith(b"ImageJ=")


def with_type(description: bytes, dtype: np.dtype) -> bytes:
    """OME-XML for planes that are now in floating point."""

    def changed(pixels: re.Match[bytes]) -> bytes:
        name = b"float" if dtype == np.float32 else b"double"
        typed = re.sub(rb"""(\s(?:Pixel)?Type=["'])\w+""", rb"\g<1>" + name, pixels[0])
        return re.sub(rb"""\sSignificantBits=["']\d+["']""", b"", typed)

    if not _OME.search(description):
        return description
    return re.sub(rb"<(\w+:)?Pixels\b[^>]*>", changed, description)


def renamed(description: bytes, destination: Path | None, notices: list[str]) -> bytes:
    """OME-XML that names `destination` as the file of its own planes, without the old planes' hashes."""
    if not _OME.search(description):
        return description
    own = re.search(rb"""<(?:\w+:)?OME\b[^>]*?\bUUID=["']([^"']*)""", description)
    listed = {found[3].strip() for found in _UUID.finditer(description)}
    ours = {own[1]} & listed if own and len(listed) > 1 else listed if len(listed) == 1 else set()
    if listed - ours or b"BinaryOnly" in description:
        notices.append(
            "It is one of a set of OME files, which name each other. "
            "Fill them all into one folder, under their own names."
        )

    def redirected(found: re.Match[bytes]) -> bytes:
        if found[3].strip() not in ours:
            return found[0]
        # With no UUID, a plane is in the file that holds the XML, whatever that comes to be called.
        if destination is None:
            return b""
        name = html.escape(destination.name).encode("ascii", "xmlcharrefreplace")
        return _FILE_NAME.sub(lambda _: b'FileName="' + name + b'"', found[0])

    description, hashes = re.subn(rb"<((?:\w+:)?HashSHA1)>[^<]*</\1>", b"", description)
    if hashes:
        notices.append(stale_notice("OME's hashes of the planes"))
    return _UUID.sub(redirected, description)
