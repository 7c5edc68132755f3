"""JPEG XL, by the libjxl that imagecodecs brings. Its wrapper drops profiles and timing, so we call C.

A file that was transcoded from a JPEG is edited as that JPEG, so its unchanged blocks lose nothing.
"""

import ctypes
import ctypes.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ctypes import byref, c_float, c_size_t, c_uint32, c_void_p
from dataclasses import replace
from functools import cache
from importlib import import_module
from io import BytesIO
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from graphfill._util.arrays import Array, cast
from graphfill._util.threads import thread_count
from graphfill.errors import InputError
from graphfill.io.images import jpeg
from graphfill.io.images.iso_boxes import split_boxes
from graphfill.io.metadata.exif import boxed_exif
from graphfill.io.metadata.xmp import clean_xmp, upright_xmp
from graphfill.io.picture import (
    Encoded,
    Metadata,
    Page,
    Picture,
    channel_count,
    durations,
    lossy_notice,
    peak_of,
    plain_page,
)
from graphfill.io.reading import CorruptError, Reading

DEFAULT_QUALITY = 95
_EFFORT, _PREDICTOR = 0, 27
# Settings to try in turn. Only effort 1 keeps the smallest float16 values in libjxl 0.11. Version 0.13 fails
# if a float32 is far from its prediction, as across zero, and below effort 4 it always predicts.
_ATTEMPTS = ({_EFFORT: 3}, {_EFFORT: 1}, {_EFFORT: 4, _PREDICTOR: 0})
_OLDEST_VERSION = 9000
_SUCCESS, _NEEDS_MORE, _NEEDS_BUFFER = 0, 2, 5
_INFO, _COLOURS, _FRAME = 0x40, 0x100, 0x400
_FULL_IMAGE = 0x1000
_AS_CODED, _AS_DECODED = 0, 1
_BLACK_INK = 4
_SAMPLE_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
_STRUCTURE = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"jbrd", b"Exif", b"xml ")
_BOX_NAMES = {b"jhgm": "the HDR gain map", b"jumb": "content credentials"}
_LONGEST_BOX = 1 << 26
_CHUNK = 1 << 20
# Large enough for any of libjxl's small structs, whose fields are read as 32-bit words.
_Struct = c_uint32 * 64
# Samples keep the range of their own depth, such as 0 to 1023.
_CODESTREAM_DEPTH = _Struct(1)


class _BasicInfo(ctypes.Structure):
    """JxlBasicInfo."""

    _fields_ = (
        *((name, c_uint32) for name in ("boxed", "width", "height", "bits", "exponent_bits")),
        ("light", c_uint32 * 4),
        *((name, c_uint32) for name in ("keeps_colours", "has_preview", "animated", "orientation")),
        ("colours", c_uint32),
        *((name, c_uint32) for name in ("extras", "alpha_bits", "alpha_exponent_bits", "premultiplied")),
        ("preview", c_uint32 * 2),
        *((name, c_uint32) for name in ("ticks", "seconds", "plays")),
        ("rest", c_uint32 * 28),
    )


class _PixelFormat(ctypes.Structure):
    """JxlPixelFormat."""

    _fields_ = (("channels", c_uint32), ("type", c_uint32), ("order", c_uint32), ("alignment", c_size_t))


class _Native(NamedTuple):
    """`colours` is a JxlColorEncoding, if the file has no profile. `light` gives an HDR picture's nits."""

    colours: bytes | None
    light: tuple[int, ...]


@cache
def _library() -> Any:
    # A module's handle also finds the symbols of the libraries that it links, except on Windows.
    for find in (
        lambda: import_module("imagecodecs._jpegxl").__file__,
        lambda: ctypes.util.find_library("jxl"),
    ):
        with suppress(ImportError, OSError, AttributeError, TypeError):
            library = ctypes.CDLL(find())
            if library.JxlDecoderVersion() >= _OLDEST_VERSION:
                return library
    raise InputError("JPEG XL needs libjxl 0.9 or later, which was not found. Convert the file with djxl.")


def _function(name: str, result: Any) -> Any:
    function = _library()[name]
    function.restype = result
    return function


@contextmanager
def _coder(role: str) -> Iterator[tuple[c_void_p, Callable[..., int]]]:
    """A "Decoder" or "Encoder", and a way to call its functions. Each returns 0 for success."""
    handle, runner = c_void_p(_function(f"Jxl{role}Create", c_void_p)(None)), None

    def call(name: str, *arguments: object) -> int:
        return int(_library()[f"Jxl{role}{name}"](handle, *arguments))

    try:
        # A system's libjxl keeps its threads in another library.
        with suppress(AttributeError):
            create_runner = _function("JxlThreadParallelRunnerCreate", c_void_p)
            runner = c_void_p(create_runner(None, c_size_t(thread_count())))
            call("SetParallelRunner", _library().JxlThreadParallelRunner, runner)
        yield handle, call
    finally:
        call("Destroy")
        if runner:
            _library().JxlThreadParallelRunnerDestroy(runner)


def _buffer(pixels: Array) -> tuple[object, c_void_p, c_size_t]:
    layout = _PixelFormat(channel_count(pixels), _SAMPLE_TYPES[pixels.dtype.name])
    return byref(layout), c_void_p(pixels.ctypes.data), c_size_t(pixels.nbytes)


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = stream.read()
    bodies = _metadata_boxes(content, reading.dropped)
    info, metadata, linear = _BasicInfo(), Metadata(), None
    frames: list[tuple[Array, float | None]] = []
    with _coder("Decoder") as (_, call):
        call("SubscribeEvents", _INFO | _COLOURS | _FRAME | _FULL_IMAGE)
        call("SetKeepOrientation", 1)
        call("SetInput", content, c_size_t(len(content)))
        while (event := call("ProcessInput")) != _SUCCESS:
            if event == _INFO:
                call("GetBasicInfo", byref(info))
                reading.admit(info.width, info.height)
                _check_extras(call, info, reading)
                if b"jbrd" in bodies:
                    with suppress(imagecodecs.JpegxlError):
                        original = imagecodecs.jpegxl_decode_jpeg(content, numthreads=thread_count())
                        return jpeg.read(BytesIO(original), replace(reading, pixels=0))
            elif event == _COLOURS:
                metadata, linear = _colours(call, info)
            elif event == _FRAME:
                if frames:
                    reading.admit(info.width, info.height)
                call("GetFrameHeader", header := _Struct())
                duration = 1000 * header[0] * info.seconds / info.ticks if info.animated else None
                shape = (info.height, info.width, info.colours + bool(info.alpha_bits))
                frames.append((np.zeros(shape, np.float32 if linear else _sample_type(info)), duration))
            elif event == _NEEDS_BUFFER and not call("SetImageOutBuffer", *_buffer(frames[-1][0])):
                if frames[-1][0].dtype.kind == "u":
                    call("SetImageOutBitDepth", _CODESTREAM_DEPTH)
            elif event != _FULL_IMAGE:
                raise CorruptError("it is cut short" if event == _NEEDS_MORE else "its pixels are damaged")
    if linear and metadata.icc:
        frames = [(_from_linear(pixels, linear, metadata.icc, info), time) for pixels, time in frames]
    xmp = bodies.get(b"xml ", b"")
    metadata = replace(
        metadata,
        exif=boxed_exif(bodies[b"Exif"], info.orientation, reading.dropped) if b"Exif" in bodies else None,
        xmp=clean_xmp(upright_xmp(xmp) if info.orientation == 1 else xmp, reading.dropped) or None,
        orientation=info.orientation,
        premultiplied=bool(info.premultiplied),
    )
    peak = 2**info.bits - 1 if frames[0][0].dtype.kind == "u" else None
    pages = (plain_page(pixels, replace(metadata, duration=duration), peak) for pixels, duration in frames)
    return reading.picture(pages, lossy=not info.keeps_colours, plays=info.plays)


def _metadata_boxes(content: bytes, dropped: list[str]) -> dict[bytes, bytes]:
    """The bodies of the boxes of metadata. A bare codestream has none."""
    bodies = {}
    for outer, body in split_boxes(content if content.startswith(b"\0") else b""):
        kind = bytes(body[:4]) if outer == b"brob" else outer
        if kind not in _STRUCTURE:
            dropped.append(_BOX_NAMES.get(kind, f"the {kind.decode('latin-1')!a} box"))
        elif kind in (b"jbrd", b"Exif", b"xml "):
            data = body if outer == kind else imagecodecs.brotli_decode(bytes(body[4:]), out=_LONGEST_BOX)
            bodies[kind] = bytes(data)
    return bodies


def _check_extras(call: Callable[..., int], info: _BasicInfo, reading: Reading) -> None:
    for index in range(info.extras):
        call("GetExtraChannelInfo", c_size_t(index), channel := _Struct())
        if channel[0] == _BLACK_INK:
            raise InputError(f"{reading.name} is a JPEG XL in CMYK, which is not read. Export it as TIFF.")
    reading.dropped += ["further channels, such as depth"] * (info.extras > bool(info.alpha_bits))
    reading.dropped += ["the preview"] * info.has_preview


def _sample_type(info: _BasicInfo) -> np.dtype:
    if info.exponent_bits or info.bits > 16:
        return np.dtype(np.float16 if (info.bits, info.exponent_bits) == (16, 5) else np.float32)
    return np.min_scalar_type(2**info.bits - 1)


def _colours(call: Callable[..., int], info: _BasicInfo) -> tuple[Metadata, bytes | None]:
    """The file's colour space, and the profile of the decoded pixels if that differs."""

    def profile(target: int) -> bytes:
        call("GetICCProfileSize", target, byref(size := c_size_t()))
        call("GetColorAsICCProfile", target, icc := ctypes.create_string_buffer(size.value), size)
        return icc.raw

    named = not call("GetColorAsEncodedProfile", _AS_CODED, encoding := _Struct())
    # The white point, the primaries of a picture in colour, and the transfer curve.
    is_srgb = named and (encoding[1], encoding[6] if info.colours == 3 else 1, encoding[20]) == (1, 1, 13)
    native = _Native(bytes(encoding) if named else None, tuple(info.light))
    metadata = Metadata(icc=None if is_srgb else profile(_AS_CODED) or None, native=native)
    return metadata, None if named or info.keeps_colours else profile(_AS_DECODED)


def _from_linear(pixels: Array, linear: bytes, icc: bytes, info: _BasicInfo) -> Array:
    """libjxl decodes a lossy picture that has a profile as linear sRGB, and fails to convert it."""
    space, colours = "rgb" if info.colours == 3 else "gray", pixels[..., : info.colours]
    given = np.ascontiguousarray(colours if info.colours == 3 else colours[..., 0])
    converted = imagecodecs.cms_transform(given, linear, icc, colorspace=space, outcolorspace=space, intent=1)
    colours[:] = converted.reshape(colours.shape)
    dtype, peak = _sample_type(info), 2**info.bits - 1
    return cast(pixels * peak, dtype, peak) if dtype.kind == "u" else pixels.astype(dtype)


def write(picture: Picture, quality: int | None) -> Encoded:
    page, notices = picture.pages[0], []
    native = page.metadata.native
    if native is not None and not isinstance(native, _Native):
        written = jpeg.write(picture, quality)
        transcoded = imagecodecs.jpegxl_encode_jpeg(written.content, usecontainer=True)
        return replace(written, content=bytes(transcoded))
    quality = quality or (DEFAULT_QUALITY if picture.lossy else 100)
    if quality < 100:
        notices.append(lossy_notice("JPEG XL", quality))
    times = durations(picture, "JPEG XL", notices)
    must_check = quality == 100 and page.pixels.dtype == np.float16
    for options in _ATTEMPTS:
        content = _encode(picture, times, quality, options)
        if content and (not must_check or _holds(content, picture)):
            return Encoded(content, tuple(notices), exact=quality == 100)
    raise InputError(f"Cannot encode {picture.name}, or its profile, as JPEG XL. Write .tif instead.")


def _encode(picture: Picture, times: list[float], quality: int, options: dict[int, int]) -> bytes | None:
    with _coder("Encoder") as (handle, call):
        failed = _set_header(call, picture, picture.pages[0].metadata.native, lossless=quality == 100)
        settings = c_void_p(_function("JxlEncoderFrameSettingsCreate", c_void_p)(handle, None))
        for option, value in options.items():
            _library().JxlEncoderFrameSettingsSetOption(settings, option, ctypes.c_int64(value))
        for frame, duration in zip(picture.pages, times, strict=True):
            # libjxl would merge a frame of duration 0 into the next.
            duration = max(duration, 1) if len(picture.pages) > 1 else 0
            failed = failed or _add_frame(settings, frame, duration, quality)
        call("CloseInput")
        parts, status = [], failed or _NEEDS_MORE
        while status == _NEEDS_MORE:
            chunk, free = ctypes.create_string_buffer(_CHUNK), c_size_t(_CHUNK)
            status = call("ProcessOutput", byref(ctypes.cast(chunk, c_void_p)), byref(free))
            parts.append(chunk.raw[: _CHUNK - free.value])
    return b"".join(parts) if status == _SUCCESS else None


def _holds(content: bytes, picture: Picture) -> bool:
    written = read(BytesIO(content), Reading(picture.name, "jxl", sys.maxsize))
    pairs = zip(written.pages, picture.pages, strict=True)
    return all(np.array_equal(new.pixels, old.pixels, equal_nan=True) for new, old in pairs)


def _set_header(call: Callable[..., int], picture: Picture, native: _Native | None, lossless: bool) -> int:
    """Give the encoder the header, metadata and colour space. Returns 0 for success."""
    page, info = picture.pages[0], _BasicInfo()
    metadata, dtype = page.metadata, page.pixels.dtype
    _library().JxlEncoderInitBasicInfo(byref(info))
    info.height, info.width = page.pixels.shape[:2]
    info.bits = 8 * dtype.itemsize if dtype.kind == "f" else peak_of(page).bit_length()
    info.exponent_bits = np.finfo(dtype).nexp if dtype.kind == "f" else 0
    info.keeps_colours, info.orientation = lossless, metadata.orientation
    info.colours = channel_count(page.pixels) - page.alpha
    if page.alpha:
        info.extras, info.alpha_bits, info.alpha_exponent_bits = 1, info.bits, info.exponent_bits
        info.premultiplied = metadata.premultiplied
    if len(picture.pages) > 1:
        info.animated, info.ticks, info.seconds, info.plays = 1, 1000, 1, picture.plays
    if native:
        info.light[:] = native.light
    failed = 0
    for kind, body in ((b"Exif", metadata.exif and bytes(4) + metadata.exif), (b"xml ", metadata.xmp)):
        if body:
            failed |= call("UseBoxes") | call("AddBox", kind, body, c_size_t(len(body)), 0)
    failed |= call("SetBasicInfo", byref(info))
    if native and native.colours:
        return failed | call("SetColorEncoding", _Struct.from_buffer_copy(native.colours))
    if metadata.icc:
        return failed | call("SetICCProfile", metadata.icc, c_size_t(len(metadata.icc)))
    _library().JxlColorEncodingSetToSRGB(encoding := _Struct(), info.colours == 1)
    return failed | call("SetColorEncoding", encoding)


def _add_frame(settings: c_void_p, page: Page, duration: float, quality: int) -> int:
    library, pixels, header = _library(), np.ascontiguousarray(page.pixels), _Struct()
    library.JxlEncoderInitFrameHeader(header)
    header[0] = round(duration)
    library.JxlEncoderSetFrameHeader(settings, header)
    distance = _function("JxlEncoderDistanceFromQuality", c_float)(c_float(quality))
    library.JxlEncoderSetFrameLossless(settings, quality == 100)
    library.JxlEncoderSetFrameDistance(settings, c_float(distance))
    if pixels.dtype.kind == "u":
        library.JxlEncoderSetFrameBitDepth(settings, _CODESTREAM_DEPTH)
    return int(library.JxlEncoderAddImageFrame(settings, *_buffer(pixels)))
