"""Find copies of the picture in metadata of any kind, since they would still show what was removed."""

import base64
import re

# The first segment must be plausible too, since maker notes are full of arbitrary bytes.
_JPEG = rb"\xff\xd8\xff(?:[\xc0\xc4\xdb][\x00\x01]|[\xe0-\xef]..[A-Za-z_]{4})"
_PNG = rb"\x89PNG\r\n\x1a\n"
_WHOLE = re.compile(_JPEG + rb".*?(?:\xff\xd9|\Z)|" + _PNG + rb".*?(?:IEND|\Z)", re.DOTALL)
# Then GIF, WebP, JPEG XL and 2000, video or HEIF, and content credentials, which sign the old pixels.
_OTHERS = rb"GIF8[79]a|RIFF....WEBP|\x0c(?:JXL |jP  )\r\n|\0\0\0.ftyp|jumdc2pa"
_START = re.compile(b"|".join([_JPEG, _PNG, _OTHERS]), re.DOTALL)
_TIFF = (b"II*\0", b"MM\0*")
_LINE_BREAK = re.compile(rb"[\r\n]\s*|&#(?:x0*[AaDd]|1[03]);|\\[rn]")
_BASE64 = re.compile(rb"[A-Za-z0-9+/]{64,}")
# Writers pad a file with a few bytes. This many are too few to hold a picture.
_HARMLESS_TRAILER = 64


def holds_picture(block: bytes) -> bool:
    """Whether a picture, a video or content credentials lie anywhere in `block`, bare or in base64."""
    runs = _BASE64.findall(_LINE_BREAK.sub(b"", block))
    decoded = (base64.b64decode(run[: len(run) // 4 * 4]) for run in runs)
    # A TIFF header counts only in base64. Outside it, one usually starts a maker note.
    return bool(_START.search(block)) or any(_START.search(run) or run.startswith(_TIFF) for run in decoded)


def blank_previews(block: bytes) -> bytes:
    """Overwrite each JPEG or PNG inside `block`, such as the preview in a maker note, with zeros."""
    return _WHOLE.sub(lambda found: bytes(len(found[0])), block)


def note_trailer(trailer: bytes, dropped: list[str]) -> None:
    """Name what follows the end of a file's last image, which no writer keeps."""
    if len(trailer.strip(b"\0\xff")) > _HARMLESS_TRAILER:
        dropped.append("data after the image, such as a motion photo's video")
