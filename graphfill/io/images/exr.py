"""OpenEXR. The library codes the pixels, and the attributes are carried over as bytes, since it cannot
write back every kind that it reads.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from graphfill._util.arrays import Array, cast
from graphfill.errors import InputError, import_extra
from graphfill.io.picture import Encoded, Metadata, Page, Picture, peak_of
from graphfill.io.reading import CorruptError, Reading

exr = import_extra("OpenEXR", "exr", "EXR")

# Each attribute's type and value, by its name.
Attributes = dict[bytes, tuple[bytes, bytes]]

_LONG_NAMES, _DEEP, _MULTIPART = 0x400, 0x800, 0x1000
_LAYOUT = (b"channels", b"compression", b"dataWindow", b"displayWindow", b"lineOrder", b"tiles", b"type")
_STRUCTURE = (*_LAYOUT, b"name", b"version", b"chunkCount", b"pixelAspectRatio")
_NEEDED = (*_STRUCTURE, b"screenWindowCenter", b"screenWindowWidth")
_LOSSLESS = ("NO", "RLE", "ZIPS", "ZIP", "PIZ", "HTJ2K256", "HTJ2K32", "ZSTD")
_MASKS = ("a", "alpha", "mask", "matte", "id")


class _Origin(NamedTuple):
    """A page's part, the names and types of its channels, and the part's header, parsed and as bytes."""

    part: int
    channels: dict[str, np.dtype]
    header: dict[str, Any]
    attributes: Attributes


def read(stream: BinaryIO, reading: Reading) -> Picture:
    flags, headers = _headers(stream)
    for header in headers:
        _admit(header, flags, reading)
    stream.seek(0)
    needed = [{name: header[name] for name in _NEEDED if name in header} for header in headers]
    plain = BytesIO(_with_headers(stream.read(), needed))
    with _quietly():
        try:
            parts = exr.File(plain, separate_channels=True).parts
        except RuntimeError as error:
            raise CorruptError("its header is damaged") from error
    # The library leaves out a part that it cannot decode.
    if len(parts) != len(headers):
        raise CorruptError("its pixels are damaged or cut short")
    pages: list[Page] = []
    for index, (part, attributes) in enumerate(zip(parts, headers, strict=True)):
        if attributes.pop(b"preview", None):
            reading.dropped.append("the preview")
        if "tiles" in part.header and part.header["tiles"].mode != exr.ONE_LEVEL:
            part.header["tiles"].mode = exr.ONE_LEVEL
            reading.dropped.append("the smaller copies (mipmaps)")
        pages += _pages(part, _Origin(index, {}, dict(part.header), attributes), len(parts) > 1)
    return reading.picture(pages)


def _headers(stream: BinaryIO) -> tuple[int, list[Attributes]]:
    def take(count: int) -> bytes:
        if count < 0 or len(taken := stream.read(count)) < count:
            raise CorruptError("it is cut short")
        return taken

    def word() -> bytes:
        return b"".join(iter(lambda: take(1), b"\0"))

    flags, headers = int.from_bytes(take(8)[4:], "little"), list[Attributes]()
    while not headers or flags & _MULTIPART:
        header = {name: (word(), take(*struct.unpack("<i", take(4)))) for name in iter(word, b"")}
        if not header:
            break
        headers.append(header)
    if not headers or any(name not in header for header in headers for name in _LAYOUT[:3]):
        raise CorruptError("its header is damaged")
    return flags, headers


def _with_headers(content: bytes, headers: list[Attributes]) -> bytes:
    """The file with other headers. The offsets in the table of chunks after them are shifted to match."""
    stream = BytesIO(content)
    flags, _ = _headers(stream)
    written = bytearray()
    for header in headers:
        for name, (kind, value) in header.items():
            written += b"%s\0%s\0%s%s" % (name, kind, struct.pack("<i", len(value)), value)
        written += b"\0"
    written += b"\0" * bool(flags & _MULTIPART)
    if any(max(len(name), len(kind)) > 31 for header in headers for name, (kind, _) in header.items()):
        flags |= _LONG_NAMES
    shift, first_chunk, table = 8 + len(written) - stream.tell(), len(content), []
    while stream.tell() < first_chunk:
        offset = int.from_bytes(stream.read(8), "little")
        if not stream.tell() <= offset < len(content):
            raise CorruptError("it is cut short, or was never finished")
        first_chunk = min(first_chunk, offset)
        table.append(offset + shift)
    offsets = np.array(table, "<u8").tobytes()
    return b"".join([content[:4], struct.pack("<I", flags), written, offsets, stream.read()])


def _admit(header: Attributes, flags: int, reading: Reading) -> None:
    if flags & _DEEP or b"deep" in header.get(b"type", (b"", b""))[1]:
        raise InputError(f"{reading.name} is a deep EXR, with a list of samples at each pixel. Flatten it.")
    listed, count = header[b"channels"][1], 0
    while listed[:1] != b"\0":
        start = listed.index(b"\0") + 1
        if struct.unpack_from("<ii", listed, start + 8) != (1, 1):
            raise InputError(f"{reading.name} has subsampled channels. Export it again as RGB.")
        listed, count = listed[start + 16 :], count + 1
    left, top, right, bottom = struct.unpack("<4i", header[b"dataWindow"][1])
    reading.admit(right - left + 1, bottom - top + 1, count)


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep the library's own messages off the terminal."""
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(StringIO()))
        stack.enter_context(redirect_stderr(StringIO()))
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            kept = os.dup(2)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 2)
            os.dup2(nowhere.fileno(), 2)
        yield


def _layers(names: list[str]) -> dict[str, list[str]]:
    """A layer's red, green, blue and alpha are one picture, as are grey and alpha. The rest stand alone."""
    layers, rest = dict[str, list[str]](), list(names)
    for prefix in sorted({name[: name.rfind(".") + 1] for name in names}):
        for letters in ("RGBA", "RGB", "rgba", "rgb", "XYZ", "YA"):
            channels = [prefix + letter for letter in letters]
            if set(channels) <= set(rest):
                is_free = prefix and prefix[:-1] not in {*layers, *names}
                layers[prefix[:-1] if is_free else prefix + letters] = channels
                rest = [name for name in rest if name not in channels]
    return layers | {name: [name] for name in rest}


def _pages(part: Any, origin: _Origin, multipart: bool) -> Iterator[Page]:
    for name, channels in _layers(list(part.channels)).items():
        planes = [part.channels[channel].pixels for channel in channels]
        pixels = np.stack(planes, axis=-1) if len(planes) > 1 else planes[0].copy()
        last = channels[-1].rpartition(".")[2].lower()
        is_mask = len(planes) == 1 and last in _MASKS and len(part.channels) > 1
        alpha = len(planes) in (2, 4)
        types = {channel: plane.dtype for channel, plane in zip(channels, planes, strict=True)}
        yield Page(
            pixels,
            channel_axis=-1 if len(planes) > 1 else None,
            colour="grey" if len(planes) < 3 else "rgb",
            alpha=alpha,
            # An infinite colour is a rendering error, but an infinite depth is valid.
            nodata=np.inf if (len(planes) > 1 or last == "y") and np.isinf(pixels).any() else None,
            name=f"{part.name()}.{name}" if multipart else name,
            role="flags" if is_mask or pixels.dtype.kind == "u" or "crypto" in name.lower() else "data",
            metadata=Metadata(
                premultiplied=alpha,
                native=origin._replace(channels=types),
                native_names=("the EXR attributes and windows",),
            ),
        )


def write(picture: Picture, quality: int | None) -> Encoded:
    notices: list[str] = []
    origins: dict[int, _Origin] = {}
    planes: dict[int, dict[str, Array]] = {}
    exact = True
    for index, page in enumerate(picture.pages):
        pixels, origin = np.atleast_3d(page.pixels), page.metadata.native
        if origin is None:
            pixels, origin = _new_part(picture, index, notices)
            exact = exact and pixels.dtype == page.pixels.dtype and not page.alpha
        origins[origin.part] = origin
        # A page of another type than it was read in has been converted on purpose.
        as_read = np.result_type(*origin.channels.values()) == pixels.dtype
        for plane, (name, dtype) in zip(np.moveaxis(pixels, -1, 0), origin.channels.items(), strict=True):
            dtype = dtype if as_read else pixels.dtype
            exact = exact and dtype == pixels.dtype
            plane = plane if dtype == plane.dtype else np.where(np.isinf(plane), plane, cast(plane, dtype))
            planes.setdefault(origin.part, {})[name] = np.ascontiguousarray(plane, dtype)
    parts = [_part(origin, planes[index], notices) for index, origin in origins.items()]
    with _quietly(), BytesIO() as file:
        exr.File(parts).write(file)
        content = file.getvalue()
    headers = []
    for written, origin in zip(_headers(BytesIO(content))[1], origins.values(), strict=True):
        header = written | origin.attributes | {name: written[name] for name in _STRUCTURE if name in written}
        if b"chunkCount" not in written:
            header.pop(b"chunkCount", None)
        headers.append(header)
    return Encoded(_with_headers(content, headers), tuple(dict.fromkeys(notices)), exact)


def _part(origin: _Origin, planes: dict[str, Array], notices: list[str]) -> Any:
    header = {key: value for key, value in origin.header.items() if key not in ("channels", "chunkCount")}
    method = header["compression"].name.removesuffix("_COMPRESSION")
    keeps_halves = method == "PXR24" and all(plane.dtype != np.float32 for plane in planes.values())
    if method not in _LOSSLESS and not keeps_halves:
        notices.append(f"{method} compression would change known pixels, so ZIP is used. The file grows.")
        header["compression"] = exr.ZIP_COMPRESSION
    if header.get("lineOrder") == exr.RANDOM_Y:
        header["lineOrder"] = exr.INCREASING_Y
    linear = {channel.name: channel.pLinear for channel in origin.header.get("channels", ())}
    channels = {name: exr.Channel(plane, 1, 1, linear.get(name, False)) for name, plane in planes.items()}
    return exr.Part(header, channels, header.get("name", ""))


def _new_part(picture: Picture, index: int, notices: list[str]) -> tuple[Array, _Origin]:
    """A page from another format, as a part of its own."""
    page = picture.pages[index]
    pixels = np.atleast_3d(page.pixels)
    if pixels.dtype.kind != "f" or pixels.itemsize > 4:
        white = 1 if page.measured or pixels.dtype.kind != "u" else peak_of(page)
        notices.append(
            "EXR holds floating point, so the values became float32"
            + (f", with {white} as 1 and their gamma unchanged." if white > 1 else ".")
        )
        pixels = cast(pixels / np.float64(white), np.float32)
    if page.alpha:
        pixels = np.dstack([pixels[..., :-1] * pixels[..., -1:], pixels[..., -1:]])
    names = ["Y", "YA", "RGB", "RGBA"][pixels.shape[-1] - 1]
    header: dict[str, Any] = {"compression": exr.ZIP_COMPRESSION, "type": exr.scanlineimage}
    if len(picture.pages) > 1:
        rows, columns = np.max([each.pixels.shape[:2] for each in picture.pages], axis=0).tolist()
        header |= {"name": f"page{index}", "displayWindow": ((0, 0), (columns - 1, rows - 1))}
    return pixels, _Origin(index, dict.fromkeys(names, pixels.dtype), header, {})
