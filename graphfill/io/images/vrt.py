"""GDAL's virtual rasters, which are read but never written. Every source must be a local picture."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NoReturn
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.boxes import Box
from graphfill.errors import InputError
from graphfill.io import gdal, systems
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import read_header, sniff_file
from graphfill.io.metadata.ifd import read_directories
from graphfill.io.picture import CONTROL_POINTS, SENSOR_MODEL, Metadata, Page, Picture
from graphfill.io.reading import CorruptError, Reading
from graphfill.io.sidecars import names as sidecars

_ADDRESS = re.compile(r"://|/vsi[a-z0-9_]+[/?]|^\s*(//|\\\\)", re.IGNORECASE)
_SOURCES = ("sourcefilename", "sourcedataset")
# Each of these has GDAL open or run something that is not listed as a source.
_INDIRECT = re.compile(
    r"geoloctransformer|rpctransformer|verticalshiftgrids|pixelfunctioncode|processingsteps|ooi"
)
_DESCRIPTIVE = ("metadata", "description", "categorynames", "gdalrasterattributetable")
_WKT_REFERENCES = re.compile(r'(?<=,)\s*(URI|REMARK)\["[^"]*"\]')
_TAG = re.compile(rb"<([A-Za-z_:]{8}[\w.:-]*)([\s/]?)")
_HEAD_BYTES = 1024
_MAX_DEPTH = 16
# A file that GDAL would open, and its first bytes if GDAL would tell its format by those.
_Opened = tuple[Path, bytes | None]


def read(stream: BinaryIO, reading: Reading) -> Picture:
    with opened(stream, reading) as dataset:
        return reading.picture([read_page(dataset, Box.of(dataset.shape), has_mask(dataset))])


@contextmanager
def opened(stream: BinaryIO, reading: Reading) -> Iterator[Any]:
    """Yield GDAL's dataset, once its size and all its sources have been checked."""
    root = _parsed(stream.read())
    bands = sum(_name(child.tag) == "vrtrasterband" for child in root)
    if not (root.get("rasterXSize", "").isdigit() and root.get("rasterYSize", "").isdigit()):
        raise CorruptError("it declares no size")
    reading.admit(int(root.attrib["rasterXSize"]), int(root.attrib["rasterYSize"]), bands)
    if reading.path is None or not reading.path.is_file():
        raise InputError(
            f"{reading.name} is a VRT, whose sources are found from its folder. Name it as a file."
        )
    _require_pictures(_reached(reading.path, reading, (), set()), reading)
    with gdal.rasterio_for(f"Reading {reading.name}") as rasterio:
        dataset = rasterio.open(reading.path.absolute(), driver="VRT")
    with dataset:
        if any("complex" in dtype for dtype in dataset.dtypes):
            raise InputError(f"{reading.name} holds complex samples. Save it with real numbers.")
        yield dataset


def read_box(dataset: Any, box: Box) -> Array:
    pixels = np.empty((*box.shape, dataset.count), np.result_type(*dataset.dtypes))
    with gdal.rasterio_for("Reading"):
        for band in dataset.indexes:
            pixels[..., band - 1] = dataset.read(band, window=box.slices)
    return pixels


def has_mask(dataset: Any) -> bool:
    """Whether the dataset marks voids otherwise than by alpha or by one nodata value."""
    kinds = {tuple(flag.name for flag in flags) for flags in dataset.mask_flag_enums}
    return bool(kinds & {(), ("per_dataset",)}) or len(set(map(str, dataset.nodatavals))) > 1


def read_hidden(dataset: Any, box: Box) -> BoolArray:
    shared = all(flags and flags[0].name == "per_dataset" for flags in dataset.mask_flag_enums)
    with gdal.rasterio_for("Reading"):
        masks = dataset.read_masks([1] if shared else None, window=box.slices)
    return np.moveaxis(masks, 0, -1) == 0


def read_page(dataset: Any, box: Box, masked: bool = False) -> Page:
    pixels = read_box(dataset, box)
    meanings = [meaning.name for meaning in dataset.colorinterp]
    alpha = dataset.count > 1 and meanings[-1] == "alpha"
    colours = meanings[: dataset.count - alpha]
    scale, offset = gdal.shared_scaling(dataset.scales, dataset.offsets, dataset.count)
    differently_scaled = (scale, offset) == (1, 0) and ({*dataset.scales} != {1} or {*dataset.offsets} != {0})
    native = {
        "the colour table": "palette" in meanings,
        CONTROL_POINTS: bool(dataset.gcps[0]),
        SENSOR_MODEL: bool(dataset.tags(ns="RPC")),
        "the arrays that locate it": bool(dataset.tags(ns="GEOLOCATION")),
        "each band's own scale": differently_scaled,
    }
    return Page(
        pixels[..., 0] if dataset.count == 1 else pixels,
        channel_axis=None if dataset.count == 1 else -1,
        colour="grey" if len(colours) == 1 else "rgb" if colours == ["red", "green", "blue"] else "bands",
        alpha=alpha,
        nodata=gdal.shared_nodata(list(map(str, dataset.nodatavals)), pixels.dtype)[0],
        measured=True,
        scale=scale,
        offset=offset,
        classes="palette" in meanings,
        hidden=read_hidden(dataset, box) if masked else None,
        georeference=systems.place_of(dataset),
        metadata=Metadata(
            band_names=tuple(dataset.descriptions) if all(dataset.descriptions) else (),
            native_names=tuple(name for name in native if native[name]),
        ),
    )


def sources_of(path: Path, reading: Reading) -> Iterator[Path]:
    return (file for file, _ in _reached(path, reading, (), set()))


def require_local_sidecars(path: Path, reading: Reading) -> None:
    """For a file that GDAL is told the format of, so that its own bytes lead nowhere."""
    _require_pictures(_beside(path, reading, (path.resolve(),), set()), reading)


def _reached(path: Path, reading: Reading, chain: tuple[Path, ...], seen: set[Path]) -> Iterator[_Opened]:
    """The file, and all that it would lead GDAL to by any chain. What is no file on disk is refused."""
    real = path.resolve()
    if real in chain or len(chain) > _MAX_DEPTH:
        raise CorruptError(f"{path.name} is among its own sources")
    if path in seen:
        return
    seen.add(path)
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    is_virtual = b"<VRTDataset" in head
    yield path, None if is_virtual else head
    for source, raw in _sources(_parsed(path.read_bytes()), real.parent, reading) if is_virtual else ():
        if not source.is_file():
            raise InputError(
                f"{reading.name} has the source {source}, which is not a file. "
                "Restore it, or make a GeoTIFF with gdal_translate."
            )
        yield from [(source, None)] if raw else _reached(source, reading, (*chain, real), seen)
    yield from _beside(path, reading, (*chain, real), seen)


def _beside(path: Path, reading: Reading, chain: tuple[Path, ...], seen: set[Path]) -> Iterator[_Opened]:
    for ending in (sidecars.OVERVIEWS, sidecars.MASK):
        if sidecar := sidecars.existing(path, ending):
            yield from _reached(sidecar, reading, chain, seen)
    aux = sidecars.existing(path, sidecars.AUX_XML)
    if aux and re.search(rb"(?i)OVERVIEWS|&#", aux.read_bytes()):
        _refuse(reading, f"overviews that {aux} names")


def _require_pictures(files: Iterable[_Opened], reading: Reading) -> None:
    for path, head in files:
        # GDAL reads some XML files as descriptions of web services.
        if head is not None and (_has_xml(path, head) or not _is_picture(path, reading)):
            _refuse(reading, f"{path}, which is not a picture that graphfill can check")


def _has_xml(path: Path, head: bytes) -> bool:
    """Raw samples can spell a tag's start by chance, but do not go on to its attributes or its end."""
    return any(
        after or b"</" + name.lower() in path.read_bytes().lower()
        for name, after in _TAG.findall(head.partition(b"\0")[0])
    )


def _is_picture(path: Path, reading: Reading) -> bool:
    if not (format := sniff_file(path)):
        return False
    if FORMATS[format].codec == "tiff" and b"OVERVIEW_FILE" in _gdal_metadata(path):
        return False
    try:
        read_header(path, for_gdal=True)
    except InputError as error:
        raise InputError(f"{reading.name} has a source that cannot be used. {error}") from error
    return True


def _gdal_metadata(path: Path) -> bytes:
    from graphfill.io.images.tiff.geo import GDAL_METADATA

    with path.open("rb") as stream:
        return (read_directories(stream)[1][0].blob(GDAL_METADATA) or b"").upper()


def _parsed(content: bytes) -> Element:
    if re.search(rb"<!(DOCTYPE|ENTITY)", content, re.IGNORECASE):
        raise CorruptError("it defines XML entities")
    try:
        root = ElementTree.fromstring(content.decode("utf-8-sig", "replace").strip())
    except ElementTree.ParseError as error:
        raise CorruptError(f"its XML is damaged ({error})") from error
    if _name(root.tag) != "vrtdataset":
        raise CorruptError("it is XML of another kind")
    return root


def _name(tag: str) -> str:
    """GDAL ignores case, and takes an attribute for an element."""
    return tag.rpartition("}")[2].lower()


def _sources(element: Element, folder: Path, reading: Reading) -> Iterator[tuple[Path, bool]]:
    """Each file that the element names, and whether it is read as raw bytes."""
    attributes = {_name(key): value for key, value in element.attrib.items()}
    raw = attributes.get("subclass", "").lower() == "vrtrawrasterband"
    for key, value in attributes.items():
        if key in _SOURCES or _INDIRECT.fullmatch(key) or _ADDRESS.search(value):
            _refuse(reading, repr(value))
    for child in element:
        name, text = _name(child.tag), child.text or ""
        if name in _DESCRIPTIVE and child.get("domain", "").lower() in ("", "image_structure", "envi"):
            continue
        if _ADDRESS.search(_WKT_REFERENCES.sub("", text) if name.endswith("srs") else text):
            _refuse(reading, f"the network address or virtual path {text.strip()}")
        if _INDIRECT.fullmatch(name) or child.get("domain", "").lower() == "overviews" or "<" in text:
            _refuse(reading, f"something by way of <{child.tag}>")
        if name in _SOURCES:
            flags = [value for key, value in child.attrib.items() if _name(key) == "relativetovrt"]
            if len(child) or flags not in ([], ["0"], ["1"]) or re.match(r"\w\w+:", text):
                _refuse(reading, f"{text}, which is not a plain file's name")
            yield (folder / text if flags == ["1"] or (raw and not flags) else Path(text)), raw
        yield from _sources(child, folder, reading)


def _refuse(reading: Reading, what: str) -> NoReturn:
    raise InputError(
        f"{reading.name} refers to {what}. graphfill reads only local pictures, and fetches nothing. "
        "If you trust it, make a GeoTIFF of it with gdal_translate."
    )
