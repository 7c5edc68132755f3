"""JPEG. Written back from a JPEG, only the blocks that have changed are compressed again."""

from collections import defaultdict
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from graphfill._util.arrays import Array, cast
from graphfill.imaging.colour import TO_YCC
from graphfill.io.images import libjpeg, mpo
from graphfill.io.images.jpeg_segments import (
    APP0,
    APP14,
    QUANTISATION,
    START_OF_SCAN,
    ZIGZAG,
    Frame,
    Segment,
    frame_of,
    join_segments,
    metadata_segments,
    quantisation_tables,
    read_metadata,
    split_segments,
    without_gain_map_flags,
    xmp_packet,
)
from graphfill.io.metadata.ifd import Directory
from graphfill.io.metadata.previews import note_trailer
from graphfill.io.orientation import displayed, stored
from graphfill.io.picture import Encoded, Page, Picture, peak_of, plain_page
from graphfill.io.reading import CorruptError, Reading

DEFAULT_QUALITY = 95
_PROGRESSIVE_MARKERS, _LOSSLESS_MARKER = (0xC2, 0xCA), 0xC3
# Pillow's codes, by the luminance's sampling factors. Any other layout is written in full.
_SUBSAMPLING = {0x21: 1, 0x22: 2}
_PROBE_BYTES = bytes(range(1, 255))
# The last byte of Adobe's segment names the colour transform.
_YCCK = b"\2"
# If more than this share of the blocks is compressed again, a notice says that known pixels change.
_MANY_BLOCKS = 0.25
_ADVICE = "Write .png or .tif to keep them."


@dataclass(frozen=True)
class _Native:
    """An image as it was read. `pixels` is shared with its page, so `checksum` tells if it has changed."""

    content: bytes
    frame: Frame
    is_ycc: bool
    adobe: list[Segment]
    segments: list[Segment]
    kind: int
    viewpoint: Directory | None
    pixels: Array
    checksum: int

    @property
    def lossless(self) -> bool:
        return self.frame.marker == _LOSSLESS_MARKER

    def original(self) -> Array:
        intact = _checksum(self.pixels) == self.checksum
        return self.pixels if intact else _decode(self.content, self.frame)


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = stream.read()
    first = split_segments(content, headers_only=True)[0]
    images: dict[str, list[tuple[mpo.Member, list[Segment], bytes]]] = defaultdict(list)
    end = 0
    for member in mpo.members(first):
        # Editors often keep the index but drop the images that it lists.
        if member.start and (member.start < end or not content.startswith(b"\xff\xd8", member.start)):
            reading.notices.append(f"{reading.name} lists a further image that it does not hold.")
            continue
        headers = split_segments(content, member.start, headers_only=True)[0]
        role = member.role(headers, first) if member.start else "view"
        if role != "extra":
            frame = frame_of(headers)
            reading.admit(frame.width, frame.height, len(frame.components))
        segments, end = split_segments(content, member.start)
        images[role].append((member, segments, content[member.start : end]))
    reading.dropped += ["an embedded preview or depth map"] * bool(images["extra"])
    note_trailer(content[end:], reading.dropped)
    pages = [_page(*image, reading.dropped) for image in images["view"]]
    try:
        gain_maps = tuple(_gain_map(*image, pages[0], reading.dropped) for image in images["gain map"])
        pages[0] = replace(pages[0], gain_maps=gain_maps)
    except (CorruptError, imagecodecs.JpegError):
        reading.dropped.append("a damaged gain map")
    return reading.picture(pages, lossy=not pages[0].metadata.native.lossless)


def _checksum(pixels: Any) -> int:
    return imagecodecs.deflate_crc32(pixels)


def _decode(content: bytes, frame: Frame) -> Array:
    pixels: Array = libjpeg.decode(content)
    # libjpeg paints mid-grey where a scan ends early. If it did, appending bytes changes the picture.
    if np.abs(pixels[-1, -1] - np.float32(2 ** (frame.bits - 1))).max() <= 1:
        extended = content[:-2] + _PROBE_BYTES + content[-2:]
        if not np.array_equal(libjpeg.decode(extended), pixels):
            raise CorruptError("its pixels end early")
    # Adobe stores CMYK inverted, and other programs follow it.
    return 2**frame.bits - 1 - pixels if len(frame.components) == 4 else pixels


def _page(member: mpo.Member, segments: list[Segment], content: bytes, dropped: list[str]) -> Page:
    frame = frame_of(segments)
    scan = next((at for at, segment in enumerate(segments) if segment.marker == START_OF_SCAN), None)
    if scan is None:
        raise CorruptError("it has no pixels")
    # libjpeg has chosen the colours by then. Written back at the head, these would change them.
    segments = segments[:scan] + [each for each in segments[scan:] if each.marker not in (APP0, APP14)]
    adobe = [segment for segment in segments if segment.is_a(APP14, b"Adobe") and segment.body[11:]][-1:]
    metadata, own = read_metadata(segments, dropped)
    # This is how libjpeg tells whether the components are luma and chroma.
    count, transformed = len(frame.components), bool(adobe and adobe[0].body[11])
    named_rgb = bytes(name for name, *_ in frame.components) == b"RGB"
    has_jfif = any(segment.is_a(APP0, b"JFIF") for segment in own)
    is_ycc = (count > 1 and transformed) or (count == 3 and (has_jfif or not (adobe or named_rgb)))
    pixels = _decode(content, frame)
    checksum, viewpoint = _checksum(pixels), mpo.viewpoint(segments)
    native = _Native(content, frame, is_ycc, adobe, own, member.attributes, viewpoint, pixels, checksum)
    page = plain_page(pixels, replace(metadata, native=native), 2**frame.bits - 1)
    return replace(page, colour="cmyk", alpha=False) if count == 4 else page


def _gain_map(
    member: mpo.Member, segments: list[Segment], content: bytes, of: Page, dropped: list[str]
) -> Page:
    """It takes the orientation of its picture. Its XMP, which says how to apply it, is kept whole."""
    page = _page(member, segments, content, dropped)
    metadata = replace(page.metadata, xmp=xmp_packet(segments), orientation=of.metadata.orientation)
    return displayed(replace(page, metadata=metadata))


def write(picture: Picture, quality: int | None) -> Encoded:
    notices: list[str] = []
    first = picture.pages[0]
    gain_maps = [stored(page) for page in first.gain_maps]
    # `quality` applies to the picture alone, and no notices are given for gain maps.
    extras = [(_head(page, page.metadata.native.segments, []), _body(page, None, [])) for page in gain_maps]
    is_ultra_hdr = [b"hdrgm:" in (page.metadata.xmp or b"") for page in gain_maps]
    ultra_hdr = sum(map(len, extras[0])) if is_ultra_hdr[:1] == [True] and len(picture.pages) == 1 else None
    images = []
    for page in picture.pages:
        own = page.metadata.native.segments if page.metadata.native else None
        own = without_gain_map_flags(own) if own and not page.gain_maps else own
        images.append((_head(page, own, notices, ultra_hdr), _body(page, quality, notices)))
    content = b"".join(images[0])
    natives: list[_Native] = [page.metadata.native for page in (*picture.pages, *gain_maps)]
    if len(natives) > 1:
        viewpoints = [native.viewpoint for native in natives[: len(images)]]
        content = mpo.join_images(images + extras, [native.kind for native in natives], viewpoints)
    exact = quality is None and all(native and native.lossless for native in natives)
    return Encoded(content, tuple(dict.fromkeys(notices)), exact)


def _head(page: Page, own: list[Segment] | None, notices: list[str], ultra_hdr: int | None = None) -> bytes:
    """An image up to the end of its metadata."""
    segments = metadata_segments(page.metadata, own, notices, ultra_hdr)
    # A JFIF header would declare the components to be grey or YCbCr.
    kept = [segment for segment in segments if segment.marker != APP0 or page.colour != "cmyk"]
    return b"\xff\xd8" + join_segments(kept)


def _body(page: Page, quality: int | None, notices: list[str]) -> bytes:
    """The rest of an image."""
    native: _Native | None = page.metadata.native
    if native is None or quality is not None:
        quality = quality or DEFAULT_QUALITY
        notices.append(f"JPEG is lossy: unmasked pixels change too, at quality {quality}. {_ADVICE}")
    elif not native.lossless:
        try:
            return _with_changed_blocks(page, native, notices)
        except CorruptError as error:
            notices.append(
                f"The JPEG was compressed afresh, as {error}: unmasked pixels change too. {_ADVICE}"
            )
    coded = _recompressed(page, native, quality)
    coding, scan = split_segments(coded, headers_only=True)
    return join_segments(segment for segment in coding if segment.marker != APP0) + coded[scan:]


def _with_changed_blocks(page: Page, native: _Native, notices: list[str]) -> bytes:
    from graphfill.io.images.jpeg_blocks import read_blocks, update_blocks, write_blocks

    if page.pixels.shape != native.pixels.shape or page.pixels.dtype != native.pixels.dtype:
        raise CorruptError("its size or depth has changed")
    blocks = read_blocks(native.content, native.frame)
    share = update_blocks(blocks, native.original(), page.pixels, _colour_matrix(native))
    if share > _MANY_BLOCKS:
        notices.append(
            f"The holes touch over {_MANY_BLOCKS:.0%} of the JPEG's blocks, where unmasked pixels change "
            f"too. {_ADVICE}"
        )
    return join_segments(native.adobe) + write_blocks(blocks)


def _colour_matrix(native: _Native) -> Array:
    """A row for each component: the weights of the channels, then an offset that centres it on zero."""
    count, middle = len(native.frame.components), 2 ** (native.frame.bits - 1)
    # Inks are stored inverted.
    sign, offset = (-1, middle - 1) if count == 4 else (1, -middle)
    matrix = np.column_stack([sign * np.eye(count), np.full(count, offset)])
    if native.is_ycc:
        matrix[:3, :3], matrix[:3, -1] = TO_YCC, (-middle, 0, 0)
    return matrix


def _recompressed(page: Page, native: _Native | None, quality: int | None) -> bytes:
    """A whole file with no metadata. Without `quality`, it is coded as the input was."""
    lossless, bits = native is not None and native.lossless, peak_of(page).bit_length()
    if native and ((lossless and quality is None) or bits != 8):
        space = {"grey": "GRAYSCALE", "rgb": "RGB", "cmyk": "CMYK"}[page.colour]
        pixels = peak_of(page) - page.pixels if page.colour == "cmyk" else page.pixels
        lossy = {"level": quality or DEFAULT_QUALITY, "subsampling": "444"}
        coding: dict = {"lossless": True} if lossless else lossy
        coding["outcolorspace"] = "YCBCR" if native.is_ycc and space == "RGB" and not lossless else space
        return bytes(libjpeg.encode(pixels, colorspace=space, bitspersample=bits, **coding))
    settings = _settings(native, quality)
    if native is None or page.colour != "cmyk" or not native.is_ycc:
        return _compress(page, settings)
    # The input's tables were made for luma and chroma, but Pillow only inverts four channels.
    pixels = page.pixels.copy()
    pixels[..., :3] = cast(np.array([255, 127, 127], "f4") - page.pixels[..., :3] @ TO_YCC.T, np.uint8)
    coded = _compress(replace(page, pixels=pixels), settings)
    transform = coded.index(b"Adobe") + 11
    return coded[:transform] + _YCCK + coded[transform + 1 :]


def _settings(native: _Native | None, quality: int | None) -> dict[str, Any]:
    if native is None:
        return {"quality": quality, "subsampling": 0}
    luminance, *chroma = (sampling for _, sampling, _ in native.frame.components)
    settings: dict[str, Any] = {
        "progressive": native.frame.marker in _PROGRESSIVE_MARKERS,
        "subsampling": _SUBSAMPLING.get(luminance, 0) if chroma == [0x11, 0x11] and native.is_ycc else 0,
        "keep_rgb": len(chroma) == 2 and not native.is_ycc,
    }
    segments = split_segments(native.content, headers_only=True)[0]
    tables = quantisation_tables(b"".join(body for marker, body, _ in segments if marker == QUANTISATION))
    used = [table for *_, table in native.frame.components]
    if quality is not None or not set(used) <= set(tables):
        return settings | {"quality": quality or DEFAULT_QUALITY}
    # Pillow gives its last table to all remaining components.
    while len(used) > 1 and used[-1] == used[-2]:
        used.pop()
    by_rows = np.argsort(ZIGZAG)
    qtables = [tables[table][by_rows].astype(int).clip(1, 32767).tolist() for table in used]
    return settings | {"qtables": qtables}


def _compress(page: Page, settings: dict[str, Any]) -> bytes:
    from PIL import Image

    pixels = np.ascontiguousarray(page.pixels)
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[page.colour]
    image = Image.frombuffer(mode, pixels.shape[1::-1], pixels, "raw", mode, 0, 1)
    content = BytesIO()
    try:
        image.save(content, "JPEG", **settings)
    except OSError:
        if not settings.get("progressive"):
            raise
        # Pillow's buffer for a progressive file is too small for fine noise at the highest qualities.
        return _compress(page, settings | {"progressive": False})
    return content.getvalue()
