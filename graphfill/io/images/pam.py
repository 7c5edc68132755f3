"""Netpbm's PAM, which adds alpha and any number of channels."""

from dataclasses import replace
from typing import BinaryIO

from graphfill.io.images.pnm import (
    binary_samples,
    comment_lines,
    read_number,
    read_samples,
    read_word,
    within_peak,
)
from graphfill.io.metadata.text import from_comment
from graphfill.io.picture import Encoded, Metadata, Page, Picture, channel_count, peak_of, plain_page
from graphfill.io.reading import CorruptError, Reading

_NUMBERS = (b"HEIGHT", b"WIDTH", b"DEPTH", b"MAXVAL")
_TUPLE_TYPES = {"grey": b"GRAYSCALE", "rgb": b"RGB", "cmyk": b"CMYK", "bands": b""}
_ALPHA = b"_ALPHA"


def read(stream: BinaryIO, reading: Reading) -> Picture:
    pages = []
    while stream.read(3) == b"P7\n":
        pages.append(_read_image(stream, reading))
    return reading.picture(pages)


def _read_image(stream: BinaryIO, reading: Reading) -> Page:
    comments: list[bytes] = []
    numbers, tuple_type = {}, b""
    while (word := read_word(stream, comments)) != b"ENDHDR":
        if word in _NUMBERS:
            numbers[word] = read_number(stream, comments)
        elif word == b"TUPLTYPE":
            stream.seek(-1, 1)
            tuple_type = (tuple_type + b" " + stream.readline()).strip()
        else:
            raise CorruptError("its header is damaged")
    if len(numbers) < len(_NUMBERS):
        raise CorruptError("its header is incomplete")
    height, width, depth, peak = (numbers[word] for word in _NUMBERS)
    reading.admit(width, height, depth)
    samples = within_peak(read_samples(stream, (height, width, depth), "u1" if peak < 256 else ">u2"), peak)
    alpha = depth > 1 and tuple_type.endswith(_ALPHA)
    colour = {(b"RGB", 3): "rgb", (b"CMYK", 4): "cmyk"}.get(
        (tuple_type.removesuffix(_ALPHA), depth - alpha), "bands"
    )
    page = plain_page(samples, Metadata(text=tuple(map(from_comment, comments)), native=tuple_type), peak)
    return replace(page, colour="grey" if depth - alpha == 1 else colour, alpha=alpha)


def write(picture: Picture, quality: int | None) -> Encoded:
    parts = []
    for page in picture.pages:
        values = (*page.pixels.shape[:2], channel_count(page.pixels), peak_of(page))
        tuple_type = page.metadata.native or _TUPLE_TYPES[page.colour] + _ALPHA * page.alpha
        parts += [b"P7\n", comment_lines(page.metadata)]
        parts += [b"%b %d\n" % field for field in zip(_NUMBERS, values, strict=True)]
        parts += [b"TUPLTYPE %b\n" % tuple_type if tuple_type else b"", b"ENDHDR\n", binary_samples(page)]
    return Encoded(b"".join(parts))
