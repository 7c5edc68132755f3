"""XMP, edited as text so that everything else in the packet stays as it was."""

import re

# Properties that hold a copy of the picture, or that point to one stored after it.
_COPIES = (
    rb"(?:xmp|xap):Thumbnails",
    rb"(?:xmp|xap)GImg:image",
    rb"GImage:Data",
    rb"GDepth:Data",
    rb"G?Container:Directory",
    rb"GCamera:(?:MotionPhoto|MicroVideo)",
    rb"hdrgm:Version",
)
_NAME = rb"(?:" + rb"|".join(_COPIES) + rb")"
_ATTRIBUTE = re.compile(rb"\s" + _NAME + rb"""\s*=\s*(?:"[^"]*"|'[^']*')""")
_ELEMENT = re.compile(rb"<(" + _NAME + rb")(?:\s[^<>]*?)?(?:/>|>.*?(?:</\1\s*>|\Z))", re.DOTALL)
_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)[2-8]""")


def holds_copy(packet: bytes) -> bool:
    return re.search(_NAME, packet) is not None


def clean_xmp(packet: bytes, dropped: list[str]) -> bytes:
    cleaned = _ATTRIBUTE.sub(b"", _ELEMENT.sub(b"", packet))
    if cleaned != packet:
        dropped.append("the thumbnail or list of images in XMP")
    return cleaned


def upright_xmp(packet: bytes) -> bytes:
    return _ORIENTATION.sub(rb"\g<1>1", packet)
