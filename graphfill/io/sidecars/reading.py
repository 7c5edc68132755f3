"""What a picture's sidecars declare: its place, nodata, scaling and classes."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from graphfill.errors import InputError
from graphfill.georeference import Georeference
from graphfill.io import gdal, systems
from graphfill.io.catalogue import FORMATS, Format
from graphfill.io.picture import Page, channel_count
from graphfill.io.reading import Reading
from graphfill.io.sidecars.names import AUX_XML, existing, projection_file, text, world_file

_GEOREFERENCING = ("SRS", "GeoTransform", "GCPList")
_OF_CLASSES = ("ColorTable", "CategoryNames")


def read_aux(picture: Path | None) -> Element:
    """GDAL's `.aux.xml`, which is empty if there is none."""
    path = existing(picture, AUX_XML)
    try:
        return ElementTree.fromstring(re.sub("<!DOCTYPE", "<", text(path).strip()) or "<PAMDataset/>")
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path} is damaged ({error}), and may declare the picture's nodata. Repair it, or move it away."
        ) from error


def _by_band(aux: Element, tag: str, bands: int) -> list[str]:
    found = {band.get("band"): band.findtext(tag, "").strip() for band in aux.iterfind("PAMRasterBand")}
    return [found.get(str(band + 1), "") for band in range(bands)]


def _numbers(words: str) -> list[float]:
    with suppress(ValueError):
        return [float(word) for word in words.split()]
    return []


def _georeference(page: Page, path: Path, aux: Element, row: Format) -> Georeference | None:
    """In GDAL's order: the `.aux.xml`, the picture's own, and a world file."""
    own = page.georeference
    has_system = own is not None and own.has_system
    crs = "" if has_system or (own and own.tags) else text(projection_file(path))
    if row.placed_by_aux or not (crs or has_system):
        crs = aux.findtext("SRS", "").strip() or crs
    transform = own and own.transform
    numbers = _numbers(aux.findtext("GeoTransform", "").replace(",", " "))
    if len(numbers) == 6 and (row.placed_by_aux or not own):
        c, a, b, f, d, e = numbers
        transform = a, b, c, d, e, f
    elif not own and len(numbers := _numbers(text(world_file(path)).replace(",", "."))) >= 6:
        # A world file places the first cell's centre.
        a, d, b, e, c, f = numbers[:6]
        transform = a, b, c - (a + b) / 2, d, e, f - (d + e) / 2
    if not transform:
        return own
    return own.moved(transform) if own and not crs else systems.declared(transform, crs)


def has_classes(aux: Element) -> bool:
    return any(aux.find(f"PAMRasterBand/{tag}/*") is not None for tag in _OF_CLASSES)


def per_band_nodata(path: Path | None, page: Page) -> list[float | None]:
    """Each band's nodata value, where the `.aux.xml` does not give all the same one."""
    texts = _by_band(read_aux(path), "NoDataValue", channel_count(page.pixels))
    return gdal.shared_nodata(texts, page.pixels.dtype)[1] if any(texts) else []


def is_flat(page: Page) -> bool:
    """Whether a page is rows, columns and perhaps bands, as GDAL would see it."""
    return page.pixels.ndim == 2 or (page.pixels.ndim == 3 and page.channel_axis == -1)


def applied(page: Page, reading: Reading) -> Page:
    """A file's first page, with the place, nodata and scaling that the files beside it declare."""
    path = reading.path
    if path is None or not is_flat(page):
        return page
    aux, bands = read_aux(path), channel_count(page.pixels)
    is_placed = any(aux.find(tag) is not None for tag in _GEOREFERENCING)
    if is_placed or world_file(path) or projection_file(path):
        page = replace(
            page,
            measured=True,
            georeference=_georeference(page, path, aux, FORMATS[reading.format]),
            colour="bands" if page.spare_channels else page.colour,
            spare_channels=0,
            classes=page.classes or page.metadata.palette is not None,
        )
    if page.georeference:
        # GDAL ignores the orientation, and a map's coordinates follow the stored rows.
        page = replace(page, metadata=replace(page.metadata, orientation=1))
    texts, palette = _by_band(aux, "NoDataValue", bands), page.metadata.palette
    if palette and texts[0]:
        index = gdal.parse_nodata(texts[0], palette.indices.dtype)
        page = replace(page, hidden=gdal.equal_by_band(palette.indices, [index]))
    elif any(texts):
        nodata, each = gdal.shared_nodata(texts, page.pixels.dtype)
        page = replace(page, measured=True, nodata=page.nodata if nodata is None else nodata)
        if each and page.hidden is None:
            page = replace(page, hidden=gdal.equal_by_band(page.pixels, each))
    scales, offsets = (list(filter(None, _by_band(aux, tag, bands))) for tag in ("Scale", "Offset"))
    if scales or offsets:
        scale, offset = gdal.shared_scaling(scales, offsets, bands)
        page = replace(page, scale=scale, offset=offset)
    if bands == 1 and page.pixels.dtype.kind in "iu" and has_classes(aux):
        page = replace(page, measured=True, classes=True)
    return page


def require_fit(path: Path, mask: tuple[int, ...], picture: tuple[int, ...]) -> None:
    if mask[:2] != picture[:2] or mask[2] not in (1, picture[2]):
        raise InputError(f"{path} is the mask of a picture of another size. Make it again, or move it away.")
