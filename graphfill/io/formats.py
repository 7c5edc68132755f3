"""Read and write pictures of any format. Importing this module loads no codec, and not NumPy."""

from __future__ import annotations

import re
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from graphfill.errors import InputError, UsageError
from graphfill.io.catalogue import DEFAULT_MAX_PIXELS, FORMATS

if TYPE_CHECKING:
    from graphfill.io.picture import Encoded, Picture

EXTENSIONS = {extension: name for name, format in FORMATS.items() for extension in format.extensions}
MAGIC_LENGTH = 16


def format_for(extension_or_name: str) -> str:
    """The format meant by ".JPG", "jpg", "jpeg" or "photo.jpg"."""
    extension = "." + extension_or_name.rpartition(".")[2].lower()
    if extension not in EXTENSIONS:
        choices = ", ".join(known[1:] for known in EXTENSIONS)
        raise UsageError(f'"{extension_or_name}" names no picture format. Choose from {choices}.')
    return EXTENSIONS[extension]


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


def declared_size(path: Path) -> tuple[int, int] | None:
    """The counts of pixels and of bands that a file's header declares, or None if it cannot be read."""
    from graphfill.io.reading import HeaderReadError, HeaderReading, guarded

    try:
        with path.open("rb") as stream, guarded(path.name, ""):
            format = sniff(stream.read(MAGIC_LENGTH), path.name)
            stream.seek(0)
            _coder(format, "read")(stream, HeaderReading(path.name, format, 0, path))
    except HeaderReadError as header:
        return header.pixels, header.bands
    except (OSError, InputError):
        pass
    return None


def check_conversion(picture: Picture, format: str, quality: int | None = None) -> None:
    """Refuse, before any long work, a picture that `format` cannot hold."""
    from graphfill.io.conversion import check_pages

    if quality is not None and not 1 <= quality <= 100:
        raise UsageError(f"--quality is {quality}, but must be from 1 to 100.")
    check_pages(picture, format)
    # A format's optional library may be missing.
    _coder(format, "write")


def encode_picture(picture: Picture, format: str, quality: int | None = None) -> Encoded:
    """Encode `picture`, with a notice for each thing that the output cannot keep."""
    from graphfill.io.conversion import convert
    from graphfill.io.picture import Encoded

    check_conversion(picture, format, quality)
    converted, notices, exact = convert(picture, format)
    if quality is not None and not FORMATS[format].has_quality:
        notices.append(f"--quality has no effect on {FORMATS[format].title} output.")
    written = _coder(format, "write")(converted, quality)
    return Encoded(written.content, (*notices, *written.notices), exact and written.exact)


def _coder(format: str, verb: str) -> Any:
    """The format's function to "read" or to "write"."""
    module, _, suffix = FORMATS[format].codec.partition(":")
    return getattr(import_module(f"graphfill.io.images.{module}"), f"{verb}_{suffix}" if suffix else verb)


def sniff(start: bytes, name: str) -> str:
    for key, format in FORMATS.items():
        if re.match(format.magic, start, re.DOTALL):
            return key
    if not start:
        raise InputError(f"{name} is empty. Copy or export it again.")
    titles = ", ".join(format.title for format in FORMATS.values())
    raise InputError(f"{name} is not a picture that graphfill can read. Convert it to one of {titles}.")


def _decode(stream: BinaryIO, name: str, max_pixels: int, path: Path | None = None) -> Picture:
    from dataclasses import replace

    from graphfill.io.orientation import displayed
    from graphfill.io.reading import Reading, guarded

    format = sniff(stream.read(MAGIC_LENGTH), name)
    stream.seek(0)
    read = _coder(format, "read")
    with guarded(name, FORMATS[format].title):
        picture: Picture = read(stream, Reading(name, format, max_pixels, path))
        return replace(picture, pages=tuple(displayed(page) for page in picture.pages))
