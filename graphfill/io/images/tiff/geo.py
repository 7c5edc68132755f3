"""GeoTIFF's tags, by the OGC GeoTIFF standard 1.1, and the XML in which GDAL keeps the rest."""

import html
import re
from dataclasses import replace

from graphfill.georeference import Georeference, located
from graphfill.io import gdal
from graphfill.io.metadata import ifd
from graphfill.io.metadata.ifd import Directory, Tag, make_tag

_SCALE, _TIE_POINTS, _MATRIX, _KEYS, _KEY_NUMBERS, _KEY_TEXT = 33550, 33922, 34264, 34735, 34736, 34737
_PLACING, _NAMING = (_SCALE, _TIE_POINTS, _MATRIX), (_KEYS, _KEY_NUMBERS, _KEY_TEXT)
RPC, GDAL_METADATA = 50844, 42112
GEOREFERENCING = (*_PLACING, *_NAMING, RPC)
_MODEL, _RASTER_TYPE, _GEOGRAPHIC_CODE, _PROJECTED_CODE, _CITATION = 1024, 1025, 2048, 3072, 3073
_PROJECTED, _GEOGRAPHIC, _AREA, _POINT, _USER_DEFINED = 1, 2, 1, 2, 32767
_DOUBLE = 12
RESAMPLING = 'name="(RESAMPLING|OVERVIEW_RESAMPLING|OVR_RESAMPLING_ALG)"'
_ITEM = re.compile(rb"[ \t]*<Item\b([^>]*?)(?:/>|>(.*?)</Item>)\n?", re.DOTALL)


def _values(directory: Directory, code: int) -> list[float]:
    return directory.tags[code].values.tolist() if code in directory.tags else []


def read_georeference(directory: Directory) -> Georeference | None:
    """None where control points or a sensor model stand in for an affine transform."""
    scale, ties, matrix = (_values(directory, code) for code in _PLACING)
    if len(scale) >= 2 and len(ties) >= 6 and scale[0] and scale[1]:
        # GDAL takes a negative height for a slip of the writer's.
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
    found = located((a, b, c, d, e, f), f"EPSG:{code}" if 0 < code < _USER_DEFINED else "")
    own = {code: directory.tags[code] for code in (*_PLACING, *_NAMING) if code in directory.tags}
    return found and replace(found, geographic=geographic, keys=own)


def georeference_tags(georeference: Georeference) -> dict[int, Tag]:
    if georeference.keys:
        return dict(georeference.keys)
    a, b, c, d, e, f = georeference.transform
    if b or d or e > 0:
        placing = {_MATRIX: [a, b, 0, c, d, e, 0, f, *[0] * 7, 1]}
    else:
        placing = {_SCALE: [a, -e, 0], _TIE_POINTS: [0, 0, 0, c, f, 0]}
    return {code: make_tag(_DOUBLE, values) for code, values in placing.items()} | _naming(georeference)


def _naming(georeference: Georeference) -> dict[int, Tag]:
    if not georeference.crs:
        return {}
    if tags := gdal.crs_tags(georeference):
        return {code: tags[code] for code in _NAMING if code in tags}
    if georeference.epsg:
        model = (_GEOGRAPHIC, _GEOGRAPHIC_CODE) if georeference.geographic else (_PROJECTED, _PROJECTED_CODE)
        entries, text = (
            [_MODEL, 0, 1, model[0], _RASTER_TYPE, 0, 1, _AREA, model[1], 0, 1, georeference.epsg],
            {},
        )
    else:
        # GDAL and ArcGIS both read WKT from a citation in this form.
        citation = f"ESRI PE String = {georeference.crs}|".encode()
        entries = [_MODEL, 0, 1, _USER_DEFINED, _RASTER_TYPE, 0, 1, _AREA]
        entries += [_CITATION, _KEY_TEXT, len(citation), 0]
        text = {_KEY_TEXT: make_tag(ifd.ASCII, citation + b"\0")}
    return {_KEYS: make_tag(ifd.SHORT, [1, 1, 0, 3, *entries]), **text}


def items(directory: Directory, pattern: str) -> list[str]:
    """The values of those items of GDAL's metadata whose attributes match."""
    found = _ITEM.findall(directory.blob(GDAL_METADATA) or b"")
    return [
        html.unescape(value.decode("utf-8", "replace"))
        for attributes, value in found
        if re.search(pattern.encode(), attributes)
    ]


def without_items(tags: dict[int, Tag], pattern: str) -> dict[int, Tag]:
    if not items(Directory(tags), pattern):
        return tags
    text = tags[GDAL_METADATA].values.tobytes()
    text = _ITEM.sub(lambda item: b"" if re.search(pattern.encode(), item[1]) else item[0], text)
    others = {code: tag for code, tag in tags.items() if code != GDAL_METADATA}
    return others | {GDAL_METADATA: make_tag(ifd.ASCII, text)} if b"<Item" in text else others


def with_values(tags: dict[int, Tag], pattern: str, value: str) -> dict[int, Tag]:
    """The tags with a new value in each item that matches."""
    if not items(Directory(tags), pattern):
        return tags

    def changed(item: re.Match[bytes]) -> bytes:
        return (
            item[0].replace(b">%s<" % (item[2] or b""), f">{value}<".encode())
            if re.search(pattern.encode(), item[1])
            else item[0]
        )

    return tags | {
        GDAL_METADATA: make_tag(ifd.ASCII, _ITEM.sub(changed, tags[GDAL_METADATA].values.tobytes()))
    }


def with_items(tags: dict[int, Tag], new: list[tuple[str, object]]) -> dict[int, Tag]:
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
    new: list[tuple[str, object]] = [
        (f'name="{role.upper()}" sample="{band}" role="{role}"', value)
        for band in range(bands if (scale, offset) != (1, 0) else 0)
        for role, value in (("offset", offset), ("scale", scale))
    ]
    return with_items(without_items(tags, 'role="(scale|offset)"'), new)
