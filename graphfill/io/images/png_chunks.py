"""PNG's chunks, and the metadata in them."""

import hashlib
import struct
import zlib
from dataclasses import replace
from typing import NamedTuple

from graphfill.io.metadata.captions import clean_resources
from graphfill.io.metadata.exif import PREFIX, clean_exif, orientation_of
from graphfill.io.metadata.previews import holds_picture, note_trailer
from graphfill.io.metadata.xmp import clean_xmp
from graphfill.io.picture import Metadata
from graphfill.io.reading import CorruptError

SIGNATURE = b"\x89PNG\r\n\x1a\n"
STRUCTURE = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND", b"acTL", b"fcTL", b"fdAT")
SEAL = b"gfSl"
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_XMP_KEYWORD = "XML:com.adobe.xmp"
_RAW_PROFILE = "Raw profile type "
# A capital last letter marks a chunk as unsafe to copy once pixels change. These are the exceptions.
_VALID_AFTER_FILL = b"gAMA cHRM sRGB iCCP cICP mDCV cLLI sBIT bKGD hIST sPLT tIME pCAL sCAL sTER".split()
_INCHES_PER_METRE = 1 / 0.0254
_LONGEST_INFLATED = 1 << 26


class Chunk(NamedTuple):
    kind: bytes
    body: bytes | memoryview


def split_chunks(content: bytes, dropped: list[str]) -> list[Chunk]:
    view = memoryview(content)
    chunks: list[Chunk] = []
    start = len(SIGNATURE)
    while not chunks or chunks[-1].kind != b"IEND":
        stop = start + 12 + int.from_bytes(view[start : start + 4])
        if stop > len(content):
            raise CorruptError("it is cut short")
        kind = content[start + 4 : start + 8]
        intact = zlib.crc32(view[start + 4 : stop - 4]) == int.from_bytes(view[stop - 4 : stop])
        critical = kind in STRUCTURE or not kind[:1].islower() or not kind.isalpha()
        if critical and not (intact and kind in STRUCTURE):
            raise CorruptError(f"its {kind.decode('latin-1')!a} chunk is damaged or unknown")
        if intact:
            chunks.append(Chunk(kind, view[start + 8 : stop - 4]))
        else:
            dropped.append(f"a damaged {kind.decode()} chunk")
        start = stop
    note_trailer(content[start:], dropped)
    return chunks


def join_chunks(chunks: list[Chunk]) -> bytes:
    parts: list[bytes | memoryview] = [SIGNATURE]
    for kind, body in chunks:
        parts += [len(body).to_bytes(4), kind, body, zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)]
    return b"".join(parts)


def with_chunks(content: bytes, chunks: list[Chunk]) -> bytes:
    """A whole PNG with these chunks after its header."""
    header, *rest = split_chunks(content, [])
    return join_chunks([header, *chunks, *rest])


def sealed(content: bytes) -> bytes:
    """A whole PNG with a digest of itself, which no editor keeps true."""
    return with_chunks(content, [Chunk(SEAL, hashlib.sha256(content).digest()[:16])])


def read_metadata(chunks: list[Chunk], dropped: list[str]) -> tuple[Metadata, list[Chunk]]:
    """The metadata that other formats can hold, and the ancillary chunks to write back to a PNG."""
    metadata = Metadata()
    kept = []
    inflater = _Inflater()
    for kind, body in chunks:
        if kind in STRUCTURE:
            continue
        if kind[3:].isupper() and kind not in _VALID_AFTER_FILL:
            dropped.append(f"the {kind.decode()} chunk")
            continue
        try:
            metadata, chunk = _read_ancillary(metadata, Chunk(kind, bytes(body)), inflater, dropped)
        except (ValueError, IndexError, zlib.error, struct.error):
            dropped.append(f"an unreadable {kind.decode()} chunk")
            continue
        kept += [chunk] if chunk else []
    return replace(metadata, orientation=orientation_of(metadata.exif)), kept


class _Inflater:
    """Inflates a file's text and profiles within one budget, since each may grow a thousandfold."""

    budget = _LONGEST_INFLATED

    def __call__(self, packed: bytes) -> bytes:
        stream = zlib.decompressobj()
        inflated = stream.decompress(packed, max(self.budget, 1))
        self.budget -= len(inflated)
        if not stream.eof:
            raise ValueError("cut short, or too long")
        return inflated


def _read_ancillary(
    metadata: Metadata, chunk: Chunk, inflate: _Inflater, dropped: list[str]
) -> tuple[Metadata, Chunk | None]:
    kind, body = chunk.kind, bytes(chunk.body)
    if kind == b"iCCP":
        return replace(metadata, icc=inflate(body.split(b"\0", 1)[1][1:])), chunk
    if kind == b"eXIf":
        exif = clean_exif(body, dropped)
        return replace(metadata, exif=exif or metadata.exif), Chunk(kind, exif) if exif else None
    if kind == b"pHYs" and body[8] == 1:
        across, down = (dots / _INCHES_PER_METRE for dots in struct.unpack_from(">II", body))
        return replace(metadata, dpi=(across, down) if across and down else None), chunk
    if kind not in _TEXT and holds_picture(body):
        dropped.append(f"the preview or signature in the {kind.decode()} chunk")
        return metadata, None
    if kind not in _TEXT:
        return replace(metadata, native_names=(*metadata.native_names, f"the {kind.decode()} chunk")), chunk
    keyword, words = _read_text(kind, body, inflate)
    if keyword == _XMP_KEYWORD:
        packet = words.encode(errors="surrogateescape")
        xmp = clean_xmp(packet, dropped)
        return replace(metadata, xmp=xmp), chunk if xmp == packet else _itxt_chunk(keyword, xmp)
    if keyword.startswith(_RAW_PROFILE):
        return _read_raw_profile(metadata, keyword, words, dropped)
    if holds_picture(words.encode(errors="surrogateescape")):
        dropped.append(f"a picture in the text {keyword!a}")
        return metadata, None
    return replace(metadata, text=(*metadata.text, (keyword, words))), chunk


def _read_raw_profile(
    metadata: Metadata, keyword: str, words: str, dropped: list[str]
) -> tuple[Metadata, Chunk | None]:
    """ImageMagick and GIMP store metadata, thumbnails included, as hexadecimal text."""
    name = keyword.removeprefix(_RAW_PROFILE)
    profile: bytes = bytes.fromhex("".join(words.split()[2:]))
    if name.lower() in ("exif", "app1"):
        exif = clean_exif(profile, dropped)
        if exif is None:
            return metadata, None
        metadata, profile = replace(metadata, exif=metadata.exif or exif), PREFIX + exif
    elif name.lower() == "xmp":
        profile = clean_xmp(profile, dropped)
        metadata = replace(metadata, xmp=metadata.xmp or profile)
    elif profile.startswith(b"8BIM"):
        profile, iptc = clean_resources(profile, dropped)
        metadata = replace(metadata, iptc=iptc)
    elif name.lower() not in ("icc", "icm") and holds_picture(profile):
        dropped.append(f"a picture in the raw {name!a} profile")
        return metadata, None
    else:
        metadata = replace(metadata, native_names=(*metadata.native_names, f"the raw {name!a} profile"))
    lines = profile.hex("\n", -36)
    return metadata, _text_chunk(keyword, f"\n{name}\n{len(profile):8}\n{lines}\n")


def _read_text(kind: bytes, body: bytes, inflate: _Inflater) -> tuple[str, str]:
    keyword, rest = body.split(b"\0", 1)
    if kind == b"iTXt":
        raw = rest[2:].split(b"\0", 2)[2]
        words = (inflate(raw) if rest[0] else raw).decode(errors="surrogateescape")
    else:
        words = (inflate(rest[1:]) if kind == b"zTXt" else rest).decode("latin-1")
    return keyword.decode("latin-1"), words


def _itxt_chunk(keyword: str, words: bytes) -> Chunk:
    return Chunk(b"iTXt", keyword.encode("latin-1") + bytes(5) + words)


def _text_chunk(keyword: str, words: str) -> Chunk:
    raw = words.rstrip("\0").encode(errors="surrogateescape")
    # Bytes that are not UTF-8 came from an old comment, and are best taken for Latin-1.
    if raw.isascii() or raw.decode(errors="ignore").encode() != raw:
        return Chunk(b"tEXt", keyword.encode("latin-1") + b"\0" + raw)
    return _itxt_chunk(keyword, raw)


def metadata_chunks(metadata: Metadata) -> list[Chunk]:
    """The chunks for metadata that came from another format."""
    chunks = []
    if metadata.icc:
        chunks.append(Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.dpi:
        across, down = (min(round(dots * _INCHES_PER_METRE), 2**31 - 1) for dots in metadata.dpi)
        chunks.append(Chunk(b"pHYs", struct.pack(">IIB", across, down, 1)))
    if metadata.exif:
        chunks.append(Chunk(b"eXIf", metadata.exif))
    if metadata.xmp:
        chunks.append(_itxt_chunk(_XMP_KEYWORD, metadata.xmp))
    return chunks + [_text_chunk(keyword, words) for keyword, words in metadata.text]
