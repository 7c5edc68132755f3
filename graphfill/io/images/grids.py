"""The plain grids of terrain: Esri's ASCII grid and SRTM's tiles.

GDAL is not used, since it reads a word that is no number as 0, which would hide damage.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from graphfill._util.arrays import Array, cast
from graphfill._util.threads import spans
from graphfill.errors import InputError
from graphfill.georeference import Georeference, Transform, located
from graphfill.io import gdal, systems
from graphfill.io.picture import Beside, Encoded, Metadata, Page, Picture, channel_count
from graphfill.io.reading import CorruptError, Reading, bytes_left

_LINE = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value)"
    rb"[ \t]+(\S+)[ \t]*(?:\r\n|\r|\n)?",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(rb"(?<!\d)[1-9]\d{0,2},\d{3}(?![\deE])")
_CHUNK_BYTES = 1 << 22
_VOID = -32768
_TILE_SHAPES = ((1201, 1201), (3601, 3601), (3601, 1801), (7201, 7201))
_TILE_NAME = re.compile(r"([NS])(\d\d)([EW])(\d\d\d)", re.IGNORECASE)


class _Text(NamedTuple):
    """How a grid was written. If `in_full`, its float32 values had all their digits."""

    header: bytes
    nodata: str
    in_full: bool


class _Commas:
    """A comma is a decimal point, as GDAL takes it, unless every one could as well part thousands."""

    doubtful: bytes | None = None
    are_decimal = False

    def add(self, text: bytes) -> None:
        if b"," in text and not self.are_decimal:
            words = _THOUSANDS.findall(text)
            self.doubtful = self.doubtful or next(iter(words), None)
            self.are_decimal = len(words) < text.count(b",")

    def require_decimal(self, name: str) -> None:
        if self.doubtful and not self.are_decimal:
            word = self.doubtful.decode()
            raise InputError(
                f"{name} has numbers such as {word}, which could mean {word.replace(',', '')} or "
                f"{word.replace(',', '.')}. Remove its commas, or make them points."
            )


def read_asc(stream: BinaryIO, reading: Reading) -> Picture:
    head, fields, end = stream.read(4096), {}, 0
    while line := _LINE.match(head, end):
        fields[line[1].decode().lower()], end = line[2].decode("latin-1").replace(",", "."), line.end()
    try:
        height, width = int(fields["nrows"]), int(fields["ncols"])
        across, down = (float(fields.get("cellsize") or fields[side]) for side in ("dx", "dy"))
        left, bottom = (
            float(fields[f"{axis}llcorner"])
            if f"{axis}llcorner" in fields
            else float(fields[f"{axis}llcenter"]) - step / 2
            for axis, step in (("x", across), ("y", down))
        )
    except KeyError as error:
        raise CorruptError(f"its header lacks {error}") from error
    except ValueError as error:
        raise CorruptError("its header has a word in place of a number") from error
    reading.admit(width, height)
    marker = fields.get("nodata_value", "nan")
    # GRASS marks a void by a word, such as null or *.
    void_word = None if _is_number(marker.encode("latin-1")) else marker.encode("latin-1")
    void, commas = np.nan if void_word else float(marker), _Commas()
    commas.add(head[:end])
    stream.seek(end)
    if bytes_left(stream) < 2 * width * height - 1:
        raise CorruptError("it is cut short")
    values, count, integers = np.empty(width * height), 0, not re.search("[.eE]", marker)
    for chunk in _chunks(stream):
        commas.add(chunk)
        chunk = chunk.replace(void_word, b"nan") if void_word else chunk
        try:
            numbers = np.array(chunk.replace(b",", b".").split(), np.float64)
        except ValueError as error:
            word = next(word for word in chunk.split() if not _is_number(word))[:20].decode("latin-1")
            raise CorruptError(f"a cell is not a number, but {word!r}") from error
        if count + len(numbers) > len(values):
            raise CorruptError("it has more cells than its header declares")
        values[count : count + len(numbers)] = numbers
        count, integers = count + len(numbers), integers and not re.search(rb"[.,eEnN]", chunk)
    if count < len(values):
        raise CorruptError("it is cut short")
    commas.require_decimal(reading.name)
    dtype, in_full = _narrowest(values[values != void], void, integers)
    text = _Text(head[:end].removeprefix(codecs.BOM_UTF8), fields.get("nodata_value", ""), in_full)
    page = Page(
        values.astype(dtype).reshape(height, width),
        nodata=np.nan if void_word else gdal.parse_nodata(text.nodata, dtype),
        measured=True,
        georeference=located((across, 0, left, 0, -down, bottom + height * down)),
        metadata=Metadata(native=text),
    )
    return reading.picture([page])


def _is_number(word: bytes) -> bool:
    try:
        np.array([word.replace(b",", b".")], np.float64)
    except ValueError:
        return False
    return True


def _chunks(stream: BinaryIO) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK_BYTES):
        while not chunk[-1:].isspace() and (more := stream.read(1)) and len(chunk) < _CHUNK_BYTES + 400:
            chunk += more
        # DOS ends a text with this character.
        yield chunk.rstrip(b"\x1a")


def _narrowest(values: Array, void: float, integers: bool) -> tuple[np.dtype, bool]:
    """GDAL's int32 or float32, unless that would lose a digit; and whether every digit was written."""
    if integers and max(np.abs(values).max(initial=0), abs(np.nan_to_num(void)) - 1) < 2**31:
        return np.dtype(np.int32), False
    with np.errstate(over="ignore"):
        single, fits = values.astype(np.float32), not np.isinf(np.float32(void * 0.999999))
    if fits and np.array_equal(single, values, equal_nan=True):
        return np.dtype(np.float32), True
    fits = fits and all(
        np.array_equal(single[start:stop].astype("S16").astype(float), values[start:stop], equal_nan=True)
        for start, stop in spans(len(values), 1 << 16)
    )
    return np.dtype(np.float32 if fits else np.float64), False


def _transform(page: Page) -> Transform:
    """A page with no georeference has unit cells, and its bottom left corner at the origin."""
    return page.georeference.transform if page.georeference else (1, 0, 0, 0, -1, len(page.pixels))


def check_asc(picture: Picture) -> None:
    _require_one_band(picture, "an ASCII grid")
    a, b, _, d, e, _ = _transform(picture.pages[0])
    if b or d or a < 0 or e > 0:
        raise InputError(
            f"{picture.name} does not have north up, as an ASCII grid must. Write it as .tif instead."
        )


def write_asc(picture: Picture, quality: int | None) -> Encoded:
    (page,) = picture.pages
    text: _Text = page.metadata.native or _new_text(page)
    pixels = page.pixels.astype(np.float32) if page.pixels.dtype == np.float16 else page.pixels
    ending = b"\r\n" if b"\r\n" in text.header else b"\n"
    lines = [text.header]
    for row in pixels:
        # Each number gets the fewest digits that give it back exactly.
        words = (row.astype(np.float64) if text.in_full else row).astype("S32")
        if page.nodata is not None:
            words[np.isnan(row) if np.isnan(page.nodata) else row == page.nodata] = text.nodata
        # Older releases of GDAL take a line that starts with a letter for a part of the header.
        lines.append(b" " * words[0][:1].isalpha() + b" ".join(words.tolist()) + ending)
    beside, notices = Beside(), []
    if page.georeference and picture.destination and not page.metadata.native:
        if crs := systems.crs_text(page.georeference, esri=True):
            beside[picture.destination.with_suffix(".prj")] = crs.encode()
        elif page.georeference.has_system and not gdal.is_installed():
            notices.append(systems.NO_SYSTEM)
    return Encoded(b"".join(lines), tuple(notices), beside=beside)


def _new_text(page: Page) -> _Text:
    height, width = page.pixels.shape
    across, _, left, _, up, top = _transform(page)
    fields = {"ncols": width, "nrows": height, "xllcorner": left, "yllcorner": top + height * up}
    fields |= {"cellsize": across} if np.isclose(across, -up, 1e-12, 0) else {"dx": across, "dy": -up}
    nodata = np.nan if page.nodata is None and np.isnan(page.pixels).any() else page.nodata
    if nodata is not None:
        fields["NODATA_value"] = nodata
    header = "".join(f"{key:<13}{value}\n" for key, value in fields.items())
    return _Text(header.encode(), str(nodata), False)


def _require_one_band(picture: Picture, title: str) -> None:
    if channel_count(picture.pages[0].pixels) > 1:
        raise InputError(
            f"{picture.name} has several bands, which {title} cannot hold. Write it as .tif instead."
        )


def _tile_georeference(path: Path | None, shape: tuple[int, ...]) -> Georeference | None:
    """A tile's name is its south-west corner, on which the centre of a cell lies."""
    named = path and _TILE_NAME.match(path.name)
    if not named:
        return None
    south = int(named[2]) * (1 if named[1] in "Nn" else -1)
    west = int(named[4]) * (1 if named[3] in "Ee" else -1)
    down, across = 1 / (shape[0] - 1), 1 / (shape[1] - 1)
    return located((across, 0, west - across / 2, 0, -down, south + 1 + down / 2), "EPSG:4326")


def read_hgt(stream: BinaryIO, reading: Reading) -> Picture:
    size = bytes_left(stream)
    shape = next((shape for shape in _TILE_SHAPES if 2 * shape[0] * shape[1] == size), None)
    if shape is None:
        raise CorruptError(f"its {size:,} bytes are no tile of 1201, 3601 or 7201 rows")
    reading.admit(shape[1], shape[0])
    heights = np.frombuffer(stream.read(), ">i2").reshape(shape).astype(np.int16)
    place = _tile_georeference(reading.path, shape)
    page = Page(heights, nodata=_VOID, measured=True, georeference=place, metadata=Metadata(native=True))
    return reading.picture([page])


def check_hgt(picture: Picture) -> None:
    _require_one_band(picture, "an SRTM tile")
    page = picture.pages[0]
    if page.metadata.native is True and page.pixels.dtype.kind == "f":
        raise InputError("An SRTM tile holds whole metres. For --dtype, write it as .tif instead.")
    shape, place = page.pixels.shape[:2], page.georeference
    name = place and _name_of(place, shape)
    own = _tile_georeference(Path(name), shape) if name and shape in _TILE_SHAPES else None
    if shape not in _TILE_SHAPES or (place and (not own or place.disagreement(own, shape))):
        raise InputError(
            f"{picture.name} is not one whole degree of 1201 or 3601 rows, as an SRTM tile is. "
            "Write it as .tif instead."
        )
    named = _tile_georeference(picture.destination, shape)
    if own and named and own != named:
        raise InputError(f"An SRTM tile is placed by its name. Begin the output's name with {name}.")


def _name_of(place: Georeference, shape: tuple[int, ...]) -> str:
    west, south = map(round, place.position(shape[0] - 0.5, 0.5))
    return f"{'NS'[south < 0]}{abs(south):02}{'EW'[west < 0]}{abs(west):03}"


def write_hgt(picture: Picture, quality: int | None) -> Encoded:
    (page,) = picture.pages
    pixels, notices = page.pixels, []
    voids = ~np.isfinite(pixels) | (False if page.nodata is None else pixels == page.nodata)
    known = np.where(voids, 0, pixels)
    if known.min() <= _VOID or known.max() > -1 - _VOID:
        raise InputError(f"{picture.name} has heights beyond SRTM's 16 bits. Write it as .tif instead.")
    heights = cast(known, np.int16) if pixels.dtype.kind == "f" else known.astype(np.int16)
    if not np.array_equal(heights, known):
        notices.append("SRTM holds whole metres, so all heights were rounded. Write .tif to keep them.")
    heights[voids] = _VOID
    name = page.georeference and _name_of(page.georeference, pixels.shape)
    if name and picture.destination and not picture.destination.name.upper().startswith(f"{name}."):
        notices.append(
            f"An SRTM tile is placed by its name. For GDAL, call it {name}.filled.hgt, or use --out-dir."
        )
    return Encoded(heights.astype(">i2").tobytes(), tuple(notices), np.array_equal(heights, pixels))
