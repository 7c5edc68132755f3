"""Read and write pictures of any format. Importing this module loads no codec, and not NumPy."""

from __future__ import annotations

import re
import shlex
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from graphfill.errors import InputError, UsageError
from graphfill.io.atomic import as_operand, is_file, is_pipe
from graphfill.io.catalogue import BY_GDAL, CAMERA_RAW, DEFAULT_MAX_PIXELS, FOREIGN, FORMATS, Foreign, Format
from graphfill.io.sidecars.names import MASK, existing, header_file

if TYPE_CHECKING:
    from graphfill.io.picture import Encoded, Page, Picture
    from graphfill.io.reading import Reading

EXTENSIONS = {extension: name for name, format in FORMATS.items() for extension in format.extensions}
MAGIC_LENGTH = 256


def extension_of(path: Path) -> str:
    """As `Path.suffix`, but it may have two parts, as ".fits.gz" does."""
    both = Path(path.stem).suffix + path.suffix
    return both if both.lower() in EXTENSIONS else path.suffix


def stem_of(path: Path) -> str:
    return path.name.removesuffix(extension_of(path))


def format_by_name(path: Path) -> str | None:
    """The format that its extension names."""
    return EXTENSIONS.get(extension_of(path).lower())


def row_by_name(path: Path) -> Format | None:
    return FORMATS.get(format_by_name(path) or "")


def format_for(extension_or_name: str) -> str:
    """The format meant by ".JPG", "jpg", "jpeg" or "photo.jpg"."""
    if not (format := format_by_name(Path(f"name.{extension_or_name.rpartition('/')[2]}"))):
        choices = ", ".join(known[1:] for known in EXTENSIONS)
        raise UsageError(f'"{extension_or_name}" names no picture format. Choose from {choices}.')
    return format


def default_extension(format: str) -> str:
    return FORMATS[format].extensions[0]


def read_picture(source: Path | bytes, name: str, max_pixels: int = DEFAULT_MAX_PIXELS) -> Picture:
    """Decode a file, whose first bytes tell its format. Messages call it `name`."""
    if isinstance(source, bytes):
        return _decode(BytesIO(source), name, max_pixels)
    try:
        with source.open("rb") as stream:
            return _decode(stream if stream.seekable() else BytesIO(stream.read()), name, max_pixels, source)
    except FileNotFoundError as error:
        raise InputError(f"{name} does not exist. Check the path.") from error
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}. Name a readable file.") from error


def sniff_file(path: Path) -> str | None:
    """None for a pipe, and for a file that is no picture or cannot be read."""
    with suppress(OSError, InputError):
        if is_file(path):
            with path.open("rb") as stream:
                return sniff(stream.read(MAGIC_LENGTH), str(path), path)
    return None


def read_header(path: Path, for_gdal: bool = False) -> tuple[int, int]:
    """The counts of pixels and of bands that a file declares."""
    from graphfill.io.reading import CorruptError, HeaderReadError, HeaderReading, guarded

    with path.open("rb") as stream:
        format = sniff(stream.read(MAGIC_LENGTH), str(path), path)
        reading = HeaderReading(str(path), format, 0, path, for_gdal=for_gdal)
        stream.seek(0)
        try:
            with guarded(str(path), FORMATS[format].title):
                _codec_function(format, "read")(stream, reading)
                raise CorruptError("it has no pixels")
        except HeaderReadError as header:
            return header.pixels, header.bands


def declared_size(path: Path) -> tuple[int, int] | None:
    """`read_header`, or None if it cannot be read."""
    with suppress(OSError, InputError):
        return read_header(path)
    return None


def sources_of(path: Path) -> set[Path]:
    """The files that a virtual raster draws on, as far as they can be followed. Its job checks them."""
    sources: set[Path] = set()
    if (format := format_by_name(path)) and FORMATS[format].written_as:
        from graphfill.io.reading import Reading, guarded

        with suppress(InputError), guarded(str(path), FORMATS[format].title):
            sources.update(_codec_function(format, "sources_of")(path, Reading(str(path), format, 0, path)))
    return sources - {path}


def with_destination(picture: Picture, destination: Path | None) -> Picture:
    """The picture with its `destination` set, if that is a regular file."""
    return replace(picture, destination=None if destination and is_pipe(destination) else destination)


def check_conversion(
    picture: Picture, format: str, quality: int | None = None, destination: Path | None = None
) -> None:
    """Refuse, before any long work, a picture that `format` cannot hold."""
    from graphfill.io.conversion import arranged, check_pages

    if quality is not None and not 1 <= quality <= 100:
        raise UsageError(f"--quality is {quality}, but must be from 1 to 100.")
    if instead := FORMATS[format].written_as:
        raise UsageError(
            f"{FORMATS[format].title} is read, but not written. Write {default_extension(instead)} instead."
        )
    check_pages(picture, format)
    # A format's optional library may be missing.
    _codec_function(format, "write")
    if check := _codec_function(format, "check"):
        check(
            replace(with_destination(picture, destination), pages=tuple(arranged(picture, FORMATS[format])))
        )


def encode_picture(
    picture: Picture, format: str, quality: int | None = None, destination: Path | None = None
) -> Encoded:
    """Encode `picture`, with a notice for each thing that the output cannot keep."""
    from graphfill.io.conversion import convert
    from graphfill.io.sidecars.carrying import carried

    check_conversion(picture, format, quality, destination)
    picture = with_destination(picture, destination)
    converted, notices, exact = convert(picture, format)
    if quality is not None and not FORMATS[format].has_quality:
        notices.append(f"--quality has no effect on {FORMATS[format].title} output.")
    written: Encoded = _codec_function(format, "write")(converted, quality)
    nodata = converted.pages[0].nodata
    if nodata is not None and FORMATS[format].has_quality and not written.exact:
        notices.append(f"Lossy compression may turn values near {nodata:g} into nodata. Write .tif instead.")
    beside = carried(picture, converted.pages[0], format, notices) | written.beside
    return replace(
        written, notices=(*notices, *written.notices), exact=exact and written.exact, beside=beside
    )


def _codec_function(format: str, verb: str) -> Any:
    """The format's function to "read", to "write", or if it has one to "check" a picture before that."""
    module, _, suffix = FORMATS[format].codec.partition(":")
    codec = import_module(f"graphfill.io.images.{module}")
    return getattr(codec, f"{verb}_{suffix}" if suffix else verb, None)


def foreign_by_name(name: str) -> Foreign | None:
    """The format that we know but do not read, if a file's extension names one."""
    return next((row for row in FOREIGN if Path(name).suffix.lower() in row.extensions.split()), None)


def sniff(start: bytes, name: str, path: Path | None = None) -> str:
    by_magic = [key for key, row in FORMATS.items() if row.magic and re.match(row.magic, start, re.DOTALL)]
    by_name = EXTENSIONS.get(path.suffix.lower(), "") if path else ""
    by_header = [key for key, row in FORMATS.items() if row.has_header and path and header_file(path)]
    # Raw samples may happen to match another format's magic, so for them the extension decides.
    if by_name and (not FORMATS[by_name].magic or by_name in by_header):
        return by_name
    foreign = next((row for row in FOREIGN if re.match(row.magic, start, re.DOTALL)), foreign_by_name(name))
    # Most of a camera's raw files are built as a TIFF, whose first page is only a preview.
    if (by_magic or by_header) and not (foreign is CAMERA_RAW and start.startswith((b"II", b"MM"))):
        return (by_magic + by_header)[0]
    if by_name and start:
        if FORMATS[by_name].has_header and not foreign:
            raise InputError(
                f"{name} has no ENVI header beside it. Restore its .hdr, unless it is of another format, "
                f"such as Esri's. {_with_name(BY_GDAL, path)} in that case."
            )
        if FORMATS[by_name].written_as and start.lstrip().startswith(b"<"):
            return by_name
    if not start:
        raise InputError(f"{name} is empty. Copy or export it again.")
    if foreign:
        raise InputError(
            f"{name} is a {foreign.title} file, which graphfill does not read. "
            f"{_with_name(foreign.way_out, path)}."
        )
    titles = ", ".join(dict.fromkeys(format.title for format in FORMATS.values()))
    raise InputError(f"{name} is not a picture that graphfill can read. Convert it to one of {titles}.")


def _with_name(way_out: str, path: Path | None) -> str:
    """So that the command can be pasted."""
    return way_out.replace(" FILE ", f" {shlex.quote(as_operand(path))} ") if path else way_out


def _decode(stream: BinaryIO, name: str, max_pixels: int, path: Path | None = None) -> Picture:
    from graphfill.io.orientation import displayed
    from graphfill.io.reading import Reading, guarded

    format = sniff(stream.read(MAGIC_LENGTH), name, path)
    stream.seek(0)
    read = _codec_function(format, "read")
    with guarded(name, FORMATS[format].title):
        reading = Reading(name, format, max_pixels, path)
        picture: Picture = read(stream, reading)
        pages = [_with_sidecars(picture.pages[0], reading), *picture.pages[1:]]
        if pages[0].measured and not picture.pages[0].measured:
            pages = [replace(page, measured=True) for page in pages]
        return replace(picture, pages=tuple(displayed(page) for page in pages))


def _with_sidecars(page: Page, reading: Reading) -> Page:
    from graphfill.io.picture import channel_count
    from graphfill.io.sidecars import reading as sidecars

    mask = existing(reading.path, MASK) if page.hidden is None else None
    if mask and sidecars.is_flat(page):
        valid = read_picture(mask, str(mask), reading.max_pixels).pages[0].pixels
        valid = valid.reshape(*valid.shape[:2], -1)
        sidecars.require_fit(mask, valid.shape, (*page.pixels.shape[:2], channel_count(page.pixels)))
        page = replace(page, hidden=valid == 0)
    return sidecars.applied(page, reading)
