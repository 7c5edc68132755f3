"""GeoTIFF's tags, by the OGC GeoTIFF standard 1.1, and the XML in which GDAL keeps the rest."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from graphfill.georeference import Georeference, located
from graphfill.io import gdal, systems
from graphfill.io.metadata import ifd
from graphfill.io.metadata.ifd import Directory, Tag, make_tag

_SCALE, _TIE_POINTS, _MATRIX, _KEYS, _KEY_NUMBERS, _KEY_TEXT = 33550, 33922, 34264, 34735, 34736, 34737
_TRANSFORM_TAGS, _CRS_TAGS = (_SCALE, _TIE_POINTS, _MATRIX), (_KEYS, _KEY_NUMBERS, _KEY_TEXT)
RPC, GDAL_METADATA = 50844, 42112
GEOREFERENCING = (*_TRANSFORM_TAGS, *_CRS_TAGS, RPC)
_MODEL, _RASTER_TYPE, _GEOGRAPHIC_CODE, _PROJECTED_CODE, _CITATION = 1024, 1025, 2048, 3072, 3073
_PROJECTED, _GEOGRAPHIC, _AREA, _POINT, _USER_DEFINED = 1, 2, 1, 2, 32767
_DOUBLE = 12
# Any other key amends the system that a code names, as a unit of feet does. These restate it, or are its
# citations, its ellipsoid and its heights, which GDAL writes beside every code.
_RESTATING = {
    _MODEL,
    _RASTER_TYPE,
    _GEOGRAPHIC_CODE,
    _PROJECTED_CODE,
    1026,
    2049,
    _CITATION,
    2057,
    2058,
    2059,
}
_HEIGHTS, _USUAL_UNITS = 4096, {(2054, 9102), (3076, 9001)}
RESAMPLING = 'name="(RESAMPLING|OVERVIEW_RESAMPLING|OVR_RESAMPLING_ALG)"'
_ITEM = re.compile(rb"[ \t]*<Item\b([^>]*?)(?:/>|>(.*?)</Item>)\n?", re.DOTALL)


def _values(directory: Directory, code: int) -> list[float]:
    return directory.tags[code].values.tolist() if code in directory.tags else []


def read_georeference(directory: Directory) -> Georeference | None:
    """None where control points or a sensor model stand in for an affine transform."""
    scale, ties, matrix = (_values(directory, code) for code in _TRANSFORM_TAGS)
    if len(scale) >= 2 and len(ties) >= 6 and scale[0] and scale[1]:
        # GDAL takes a negative height for the writer's mistake.
        a, b, d, e = scale[0], 0.0, 0.0, -abs(scale[1])
        c, f = ties[3] - ties[0] * a, ties[4] - ties[1] * e
    elif len(matrix) == 16:
        a, b, _, c, d, e, _, f = matrix[:8]
    else:
        return None
    numbers = directory.numbers(_KEYS)
    entries = zip(numbers[4::4], numbers[5::4], numbers[7::4], strict=False)
    keys = {key: value for key, place, value in entries if not place}
    if keys.get(_RASTER_TYPE) == _POINT:
        c, f = c - (a + b) / 2, f - (d + e) / 2
    implied = _GEOGRAPHIC if _GEOGRAPHIC_CODE in keys and _PROJECTED_CODE not in keys else _PROJECTED
    geographic = keys.get(_MODEL, implied) == _GEOGRAPHIC
    code = keys.get(_GEOGRAPHIC_CODE if geographic else _PROJECTED_CODE, 0)
    defining = {key for key in numbers[4::4] if key not in (0, _MODEL, _RASTER_TYPE)}
    amending = (key for key in defining - _RESTATING if key < _HEIGHTS)
    is_named = 0 < code < _USER_DEFINED and all((key, keys.get(key)) in _USUAL_UNITS for key in amending)
    found = located((a, b, c, d, e, f), f"EPSG:{code}" if is_named else "")
    system, transform = (
        {code: directory.tags[code] for code in codes if code in directory.tags}
        for codes in (_CRS_TAGS, _TRANSFORM_TAGS)
    )
    return found and replace(
        found, geographic=geographic, keys=system if defining else None, tags=system | transform
    )


def georeference_tags(georeference: Georeference) -> dict[int, Tag]:
    if georeference.tags:
        return dict(georeference.tags)
    a, b, c, d, e, f = georeference.transform
    if b or d or e > 0 or a < 0:
        transform = {_MATRIX: [a, b, 0, c, d, e, 0, f, *[0] * 7, 1]}
    else:
        transform = {_SCALE: [a, -e, 0], _TIE_POINTS: [0, 0, 0, c, f, 0]}
    return _crs_tags(georeference) | {code: make_tag(_DOUBLE, values) for code, values in transform.items()}


def _crs_tags(georeference: Georeference) -> dict[int, Tag]:
    if not georeference.has_system:
        return {}
    if tags := systems.crs_tags(georeference):
        return {code: tags[code] for code in _CRS_TAGS if code in tags}
    if not georeference.crs:
        return dict(georeference.keys)
    if georeference.epsg:
        model = _GEOGRAPHIC if georeference.geographic else _PROJECTED
        key = _GEOGRAPHIC_CODE if georeference.geographic else _PROJECTED_CODE
        crs_entry, text = [key, 0, 1, georeference.epsg], {}
    else:
        # GDAL and ArcGIS both read WKT from a citation in this form.
        citation = f"ESRI PE String = {georeference.crs}|".encode()
        model, crs_entry = _USER_DEFINED, [_CITATION, _KEY_TEXT, len(citation), 0]
        text = {_KEY_TEXT: make_tag(ifd.ASCII, citation + b"\0")}
    entries = [_MODEL, 0, 1, model, _RASTER_TYPE, 0, 1, _AREA, *crs_entry]
    return {_KEYS: make_tag(ifd.SHORT, [1, 1, 0, 3, *entries]), **text}


def items(directory: Directory, pattern: str) -> list[str]:
    """The values of those items of GDAL's metadata whose attributes match."""
    found = _ITEM.findall(directory.blob(GDAL_METADATA) or b"")
    return [
        html.unescape(value.decode("utf-8", "replace"))
        for attributes, value in found
        if re.search(pattern.encode(), attributes)
    ]


def _edited(tags: dict[int, Tag], pattern: str, edit: Callable[[re.Match[bytes]], bytes]) -> dict[int, Tag]:
    """Apply `edit` to each item whose attributes match. The tag is dropped if no item is left."""
    if not items(Directory(tags), pattern):
        return tags
    text = tags[GDAL_METADATA].values.tobytes()
    text = _ITEM.sub(lambda item: edit(item) if re.search(pattern.encode(), item[1]) else item[0], text)
    others = {code: tag for code, tag in tags.items() if code != GDAL_METADATA}
    return others | {GDAL_METADATA: make_tag(ifd.ASCII, text)} if b"<Item" in text else others


def without_items(tags: dict[int, Tag], pattern: str) -> dict[int, Tag]:
    return _edited(tags, pattern, lambda item: b"")


def with_resampling(tags: dict[int, Tag], nearest: bool) -> dict[int, Tag]:
    """Update GDAL's record of how the overviews were made, if the tags have one."""
    method = b">NEAREST<" if nearest else b">AVERAGE<"
    return _edited(tags, RESAMPLING, lambda item: item[0].replace(b">%s<" % (item[2] or b""), method))


def with_items(tags: dict[int, Tag], new: Sequence[tuple[str, object]]) -> dict[int, Tag]:
    """`new` pairs each item's attributes with its value."""
    if not new:
        return tags
    old = Directory(tags).blob(GDAL_METADATA) or b""
    head = old.rpartition(b"</GDALMetadata>")[0] or b"<GDALMetadata>\n"
    lines = "".join(f"  <Item {attributes}>{html.escape(str(value))}</Item>\n" for attributes, value in new)
    return tags | {GDAL_METADATA: make_tag(ifd.ASCII, head + lines.encode() + b"</GDALMetadata>\0")}


def band_names(directory: Directory, bands: int) -> tuple[str, ...]:
    named = items(directory, 'role="description"')
    return tuple(named) if len(named) == bands else ()


def read_scaling(directory: Directory, bands: int) -> tuple[float, float]:
    """The scale and the offset, if all bands share them."""
    scales, offsets = (items(directory, f'role="{role}"') for role in ("scale", "offset"))
    return gdal.shared_scaling(scales, offsets, bands)


def with_scaling(tags: dict[int, Tag], scale: float, offset: float, bands: int) -> dict[int, Tag]:
    if read_scaling(Directory(tags), bands) == (scale, offset):
        return tags
    new = [
        (f'name="{role.upper()}" sample="{band}" role="{role}"', value)
        for band in range(bands if (scale, offset) != (1, 0) else 0)
        for role, value in (("offset", offset), ("scale", scale))
    ]
    return with_items(without_items(tags, 'role="(scale|offset)"'), new)
