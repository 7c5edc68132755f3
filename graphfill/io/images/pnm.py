"""Netpbm: PBM, PGM and PPM, binary or plain; PAM, with alpha and any channels; and PFM, of floats."""

import math
import re
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from graphfill._util.arrays import Array, as_floats
from graphfill.io.metadata.captions import as_comments, from_comment
from graphfill.io.palette import packed_rows
from graphfill.io.picture import Encoded, Metadata, Page, Picture, channel_count, peak_of, plain_page
from graphfill.io.reading import CorruptError, Reading, require_bytes

_BITMAP, _GREY, _COLOUR = 1, 2, 3
_BINARY = 3
_LONGEST_WORD = 32
_VALUES_PER_LINE = 11
_NUMBERS = (b"HEIGHT", b"WIDTH", b"DEPTH", b"MAXVAL")
_TUPLE_TYPES = {"grey": b"GRAYSCALE", "rgb": b"RGB", "cmyk": b"CMYK", "bands": b""}
_ALPHA = b"_ALPHA"


def read(stream: BinaryIO, reading: Reading) -> Picture:
    pages = []
    while re.fullmatch(rb"P[1-6]", magic := stream.read(2)):
        pages.append(_read_image(stream, int(magic[1:]), reading))
        while (following := stream.read(1)).isspace():
            pass
        stream.seek(-len(following), 1)
    return reading.picture(pages)


def _read_word(stream: BinaryIO, comments: list[bytes]) -> bytes:
    """The header's next word, and the one space after it."""
    word = b""
    while len(word) < _LONGEST_WORD:
        letter = stream.read(1)
        if not letter:
            raise CorruptError("it is cut short")
        if letter == b"#":
            comments.append(stream.readline().strip())
        elif not letter.isspace():
            word += letter
            continue
        if word:
            return word
    raise CorruptError("its header is damaged")


def _read_number(stream: BinaryIO, comments: list[bytes]) -> int:
    word = _read_word(stream, comments)
    if not word.isdigit():
        raise CorruptError("its header is damaged")
    return int(word)


def _sample_type(peak: int) -> str:
    return "u1" if peak < 256 else ">u2"


def _read_samples(stream: BinaryIO, shape: tuple[int, ...], dtype: str) -> Array:
    stored = np.dtype(dtype)
    require_bytes(stream, math.prod(shape) * stored.itemsize)
    samples = np.frombuffer(stream.read(math.prod(shape) * stored.itemsize), stored)
    return samples.astype(stored.newbyteorder("=")).reshape(shape)


def _within_peak(samples: Array, peak: int) -> Array:
    if not 0 < peak < 65536 or samples.max() > peak:
        raise CorruptError("its maximum value is wrong")
    return samples.astype(np.min_scalar_type(peak), copy=False)


def _read_image(stream: BinaryIO, number: int, reading: Reading) -> Page:
    plain = number <= _BINARY
    kind = number if plain else number - _BINARY
    comments: list[bytes] = []
    width, height = _read_number(stream, comments), _read_number(stream, comments)
    peak = 1 if kind == _BITMAP else _read_number(stream, comments)
    reading.admit(width, height)
    shape = (height, width, 3 if kind == _COLOUR else 1)
    if plain:
        samples = _read_plain(stream, shape, kind)
    elif kind == _BITMAP:
        samples = np.unpackbits(_read_samples(stream, (height, -(-width // 8)), "u1"), axis=1, count=width)
    else:
        samples = _read_samples(stream, shape, _sample_type(peak))
    samples = _within_peak(samples, peak)
    metadata = Metadata(text=tuple(map(from_comment, comments)), native=number)
    # In a bitmap, 1 is black.
    return plain_page(1 - samples if kind == _BITMAP else samples, metadata, peak)


def _read_plain(stream: BinaryIO, shape: tuple[int, ...], kind: int) -> Array:
    start = stream.tell()
    rest = re.sub(rb"#[^\r\n]*", lambda comment: b" " * len(comment[0]), stream.read())
    text = rest.partition(b"P")[0]
    stream.seek(start + len(text))
    if re.search(rb"[^\d\s]|\d{19}" if kind != _BITMAP else rb"[^01\s]", text):
        raise CorruptError("it has something other than numbers among its pixels")
    values: Array
    if kind == _BITMAP:
        values = np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    else:
        values = np.fromstring(text, np.uint64, sep=" ") if text.strip() else np.empty(0)
    if len(values) < math.prod(shape):
        raise CorruptError("it is cut short")
    return values[: math.prod(shape)].reshape(shape)


def _comment_lines(metadata: Metadata) -> bytes:
    lines = (line for comment in as_comments(metadata.text) for line in comment.splitlines())
    return b"".join(b"# " + line + b"\n" for line in lines)


def _binary_samples(page: Page) -> bytes:
    return page.pixels.astype(_sample_type(peak_of(page)), copy=False).tobytes()


def write(picture: Picture, quality: int | None) -> Encoded:
    return Encoded(b"".join(part for page in picture.pages for part in _image(page)))


def _image(page: Page) -> tuple[bytes, bytes]:
    peak = peak_of(page)
    kind = _COLOUR if page.pixels.ndim == 3 else _BITMAP if peak == 1 else _GREY
    number = page.metadata.native or kind + _BINARY
    is_bitmap = number in (_BITMAP, _BITMAP + _BINARY)
    height, width = page.pixels.shape[:2]
    header = b"P%d\n%b%d %d\n" % (number, _comment_lines(page.metadata), width, height)
    header += b"" if is_bitmap else b"%d\n" % peak
    samples = 1 - page.pixels if is_bitmap else page.pixels
    if number > _BINARY:
        return header, packed_rows(samples, 1).tobytes() if is_bitmap else _binary_samples(page)
    words = np.array([b"%d " % value for value in range(peak + 1)])[samples]
    # Plain lines may not pass 70 characters.
    lines = np.split(words.ravel(), range(_VALUES_PER_LINE, words.size, _VALUES_PER_LINE))
    return header, b"".join(line.tobytes().replace(b"\0", b"")[:-1] + b"\n" for line in lines)


def read_pam(stream: BinaryIO, reading: Reading) -> Picture:
    pages = []
    while stream.read(3) == b"P7\n":
        pages.append(_read_pam_image(stream, reading))
    return reading.picture(pages)


def _read_pam_image(stream: BinaryIO, reading: Reading) -> Page:
    comments: list[bytes] = []
    numbers, tuple_type = {}, b""
    while (word := _read_word(stream, comments)) != b"ENDHDR":
        if word in _NUMBERS:
            numbers[word] = _read_number(stream, comments)
        elif word == b"TUPLTYPE":
            stream.seek(-1, 1)
            tuple_type = (tuple_type + b" " + stream.readline()).strip()
        else:
            raise CorruptError("its header is damaged")
    if len(numbers) < len(_NUMBERS):
        raise CorruptError("its header is incomplete")
    height, width, depth, peak = (numbers[word] for word in _NUMBERS)
    reading.admit(width, height, depth)
    samples = _within_peak(_read_samples(stream, (height, width, depth), _sample_type(peak)), peak)
    alpha = depth > 1 and tuple_type.endswith(_ALPHA)
    colours = {(b"RGB", 3): "rgb", (b"CMYK", 4): "cmyk"}
    colour = colours.get((tuple_type.removesuffix(_ALPHA), depth - alpha), "bands")
    page = plain_page(samples, Metadata(text=tuple(map(from_comment, comments)), native=tuple_type), peak)
    return replace(page, colour="grey" if depth - alpha == 1 else colour, alpha=alpha)


def write_pam(picture: Picture, quality: int | None) -> Encoded:
    parts = []
    for page in picture.pages:
        values = (*page.pixels.shape[:2], channel_count(page.pixels), peak_of(page))
        tuple_type = page.metadata.native or _TUPLE_TYPES[page.colour] + _ALPHA * page.alpha
        parts += [b"P7\n", _comment_lines(page.metadata)]
        parts += [b"%b %d\n" % field for field in zip(_NUMBERS, values, strict=True)]
        parts += [b"TUPLTYPE %b\n" % tuple_type if tuple_type else b"", b"ENDHDR\n", _binary_samples(page)]
    return Encoded(b"".join(parts))


def _float_type(scale: bytes) -> str:
    """The scale's sign gives the byte order."""
    return "<f4" if float(scale) < 0 else ">f4"


def read_pfm(stream: BinaryIO, reading: Reading) -> Picture:
    channels = 3 if stream.read(2) == b"PF" else 1
    width, height, scale = _read_number(stream, []), _read_number(stream, []), _read_word(stream, [])
    if not 0 < abs(float(scale)) < math.inf:
        raise CorruptError("its scale is wrong")
    reading.admit(width, height)
    # Rows run from the bottom up.
    pixels = np.ascontiguousarray(_read_samples(stream, (height, width, channels), _float_type(scale))[::-1])
    return reading.picture([plain_page(pixels, Metadata(native=scale))])


def write_pfm(picture: Picture, quality: int | None) -> Encoded:
    page = picture.pages[0]
    scale = page.metadata.native or b"-1.0"
    exact = page.pixels.dtype == np.float32
    singles = as_floats(page.pixels if exact else page.pixels.astype(float), np.dtype(_float_type(scale)))
    kept = exact or np.array_equal(singles, page.pixels, equal_nan=True)
    notice = "PFM holds 32-bit floats, so all pixels were rounded. Write .tif to keep them."
    magic = b"PF" if singles.ndim == 3 else b"Pf"
    header = b"%b\n%d %d\n%b\n" % (magic, singles.shape[1], len(singles), scale)
    return Encoded(header + singles[::-1].tobytes(), () if kept else (notice,), exact)
