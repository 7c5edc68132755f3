"""FITS headers as their 80-byte cards, which are edited in place so that the others stay as they were."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np

from graphfill import __version__
from graphfill._util.arrays import Array
from graphfill.errors import InputError
from graphfill.io.reading import CorruptError, Reading

CARD, BLOCK = 80, 2880
_MOST_AXES = 999
_SIZES = re.compile(rb"(BITPIX|Z?NAXIS\d*|PCOUNT|GCOUNT) *=")
_CHUNK = 1 << 24
# Allowed for headers, in addition to 8 bytes for each pixel of the limit.
_HEADER_BYTES = 1 << 24
_RECOMPUTED: dict[str, Callable[[Array], Any]] = {
    "DATAMIN": np.min,
    "DATAMAX": np.max,
    "IRAF-MIN": np.min,
    "IRAF-MAX": np.max,
    "DATAMEAN": np.mean,
}
# Observatories define these in their own ways, so they cannot be worked out again.
_STALE = re.compile(r"DATA(MED\w*|RMS|STD|SIG|SKEW|KURT|VALS|P\d\d|AVG|MODE|MD5)$|MISSVALS$|Z(HECK|DATA)SUM$")


def read_units(stream: BinaryIO, reading: Reading) -> bytes:
    """The whole file. Astropy would pass over a unit that is cut short, and trust absurd sizes.

    Each image is counted against the limit before it is read, since the stream may be unzipping it.
    """
    content = bytearray()

    def take(count: int) -> int:
        """Append up to `count` bytes, and return how many were lacking."""
        while count and (part := stream.read(min(count, _CHUNK))):
            content.extend(part)
            count -= len(part)
            if len(content) > 8 * reading.max_pixels + _HEADER_BYTES:
                raise InputError(
                    f"{reading.name} holds more than {len(content) - _CHUNK:,} bytes, which is too much for "
                    f"the limit of {reading.max_pixels:,} pixels. If you trust it, raise --max-pixels."
                )
        return count

    while take(CARD) == 0 and content[-CARD:].startswith((b"SIMPLE  ", b"XTENSION")):
        is_table, numbers = b"TABLE" in content[-CARD:].partition(b"/")[0], {}
        while (card := bytes(content[-CARD:])).rstrip() != b"END":
            if size := _SIZES.match(card):
                numbers[size[1].decode()] = int(card[size.end() :].partition(b"/")[0])
            if take(CARD):
                raise CorruptError("it is cut short")
        stored = _axis_product(numbers, "NAXIS")
        pixels = _axis_product(numbers, "ZNAXIS") if "ZNAXIS" in numbers else stored * (not is_table)
        values = (stored + numbers.get("PCOUNT", 0)) * numbers.get("GCOUNT", 1)
        if values < 0:
            raise CorruptError("its header is damaged")
        if pixels:
            reading.admit(pixels, 1)
        if take(-len(content) % BLOCK + values * abs(numbers["BITPIX"]) // 8):
            raise CorruptError("it is cut short")
        take(-len(content) % BLOCK)
    if 0 < len(tail := content[len(content) - len(content) % BLOCK :]) < CARD and tail.startswith(b"X"):
        raise CorruptError("it is cut short")
    while take(_CHUNK) == 0:
        pass
    return bytes(content)


def _axis_product(numbers: dict[str, int], keyword: str) -> int:
    if not 0 <= numbers.get(keyword, -1) <= _MOST_AXES:
        raise CorruptError("its header is damaged")
    axes = [numbers[f"{keyword}{axis + 1}"] for axis in range(numbers[keyword])]
    if min(axes, default=0) < 0:
        raise CorruptError("its header is damaged")
    return math.prod(axes) if axes else 0


class Cards:
    """A header, without its END."""

    def __init__(self, header: bytes) -> None:
        cards = [header[start : start + CARD] for start in range(0, len(header), CARD)]
        self.cards = cards[: [card.rstrip() for card in cards].index(b"END")]

    def __iter__(self) -> Iterator[str]:
        return (card[:8].decode("latin-1").strip() for card in self.cards)

    def __bytes__(self) -> bytes:
        header = b"".join(self.cards) + b"END"
        return header + b" " * (-len(header) % BLOCK)

    def set(self, keyword: str, value: str | float) -> None:
        """Change a card's value and keep its comment, or add the card."""
        text = f"'{value:<8}'".ljust(20) if isinstance(value, str) else repr(value).upper().rjust(20)
        card = f"{keyword:<8}= {text}".encode()
        places = [index for index, each in enumerate(self) if each == keyword]
        for index in places:
            _, slash, comment = self.cards[index].partition(b"/")
            self.cards[index] = (card + b" " + slash + comment).ljust(CARD)[:CARD]
        if not places:
            self.add(card)

    def add(self, card: bytes) -> None:
        """Append a card, in place of the first trailing blank one if there is one."""
        end = len(self.cards)
        while not self.cards[end - 1].strip():
            end -= 1
        self.cards[end : end + 1] = [card.ljust(CARD)]

    def remove(self, *keywords: str) -> None:
        self.cards = [card for card, keyword in zip(self.cards, self, strict=True) if keyword not in keywords]

    def record_fill(self, physical: Array, changed: int) -> list[str]:
        """Update the statistics and the history, and return the keywords that were removed as stale."""
        stale = [keyword for keyword in self if _STALE.match(keyword)]
        if present := [keyword for keyword in self if keyword in _RECOMPUTED]:
            finite = physical[np.isfinite(physical)]
            for keyword in present:
                if finite.size:
                    value = _RECOMPUTED[keyword](finite.astype(np.float64) if "MEAN" in keyword else finite)
                    self.set(keyword, value.item())
                else:
                    stale.append(keyword)
        self.remove(*stale)
        self.add(f"HISTORY graphfill {__version__} filled {changed} pixels".encode())
        return stale

    def with_data(self, data: bytes) -> bytes:
        """The whole unit, with its checksums updated if it has any (Seaman, Pence and Rots, 2002)."""
        data += bytes(-len(data) % BLOCK)
        if {"CHECKSUM", "DATASUM"} & set(self):
            self.set("DATASUM", str(total := _sum(data)))
            if "CHECKSUM" in self:
                self.set("CHECKSUM", "0" * 16)
                self.set("CHECKSUM", _encoded_checksum(_sum(bytes(self), total) ^ 0xFFFFFFFF))
        return bytes(self) + data


def _sum(content: bytes, start: int = 0) -> int:
    """The ones' complement sum of 32-bit words."""
    total = start + int(np.frombuffer(content, ">u4").sum(dtype=np.uint64))
    return total and (total - 1) % 0xFFFFFFFF + 1


def _encoded_checksum(word: int) -> str:
    """Sixteen letters and digits that add `word` to the sum of sixteen zeros."""
    columns = []
    for byte in word.to_bytes(4):
        codes = [ord("0") + byte // 4 + byte % 4, *[ord("0") + byte // 4] * 3]
        for first in (0, 2):
            while not bytes(codes[first : first + 2]).isalnum():
                codes[first] += 1
                codes[first + 1] -= 1
        columns.append(codes)
    letters = bytes(code for row in zip(*columns, strict=True) for code in row).decode()
    # A card's string starts one byte before a word does.
    return letters[-1] + letters[:-1]
