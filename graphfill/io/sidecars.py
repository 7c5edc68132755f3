"""Georeferencing that lies in files beside a picture, where the picture's own format cannot carry it."""

from contextlib import suppress
from pathlib import Path

_XML_HEAD = 1 << 16


def georeferencing_beside(picture: Path) -> list[Path]:
    """World files, a projection file, and GDAL's `.aux.xml` if it holds more than statistics."""
    suffix = picture.suffix[1:].lower()
    if not suffix:
        return []
    endings = dict.fromkeys((f"{suffix[0]}{suffix[-1]}w", f"{suffix}w", "wld", "prj"))
    spelled = str.upper if picture.suffix.isupper() else str.lower
    found: list[Path] = []
    with suppress(OSError):
        found += filter(Path.is_file, (picture.with_suffix(spelled(f".{ending}")) for ending in endings))
        extra = picture.with_name(f"{picture.name}.aux.xml")
        with extra.open("rb") as file:
            head = file.read(_XML_HEAD)
        if any(tag in head for tag in (b"<SRS", b"<GeoTransform", b"<GCPList", b"<NoDataValue")):
            found.append(extra)
    return found
