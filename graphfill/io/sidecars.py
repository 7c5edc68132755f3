"""Read and update the sidecar files that GDAL reads with a picture: .aux.xml, .msk, .prj, world files."""

import re
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from graphfill.errors import InputError
from graphfill.georeference import Georeference, located
from graphfill.io import gdal
from graphfill.io.atomic import STREAM, is_stream, replacing, write_atomically
from graphfill.io.catalogue import FORMATS, header_beside
from graphfill.io.picture import Page, Picture, channel_count
from graphfill.io.reading import Reading

AUX_XML, MASK, OVERVIEWS = ".aux.xml", ".msk", ".ovr"
# These describe the pixels, and so are removed when the picture is replaced.
_PIXEL_SIDECARS = (OVERVIEWS, OVERVIEWS + AUX_XML, MASK, MASK + OVERVIEWS, AUX_XML)
_GEOREFERENCING = ("SRS", "GeoTransform", "GCPList")
# The usage of a raster attribute table's column of pixel counts.
_PIXEL_COUNT = "1"


def _first_file(*paths: Path) -> Path | None:
    with suppress(OSError):
        return next(filter(Path.is_file, paths), None)
    return None


def existing(picture: Path | None, ending: str) -> Path | None:
    """The file that has `ending` after the picture's whole name, if there is one."""
    return picture and _first_file(Path(f"{picture}{ending}"), Path(f"{picture}{ending.upper()}"))


def _with_suffix(picture: Path | None, *endings: str) -> Path | None:
    if picture is None or not picture.suffix:
        return None
    spellings = (spelling for ending in endings for spelling in (ending.lower(), ending.upper()))
    return _first_file(*map(picture.with_suffix, spellings))


def _world_ending(picture: Path) -> str:
    suffix = picture.suffix[1:]
    return f".{suffix[0]}{suffix[-1]}{'W' if suffix.isupper() else 'w'}" if suffix else ".wld"


def _world_file(picture: Path | None) -> Path | None:
    return picture and _with_suffix(picture, _world_ending(picture), f"{picture.suffix}w", ".wld")


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Make it readable, or move it away."
        ) from error


def _text(path: Path | None) -> str:
    return _content(path).decode("utf-8-sig", "replace") if path else ""


def _read_aux(picture: Path | None) -> Element:
    """GDAL's `.aux.xml`, which is empty if there is none."""
    path = existing(picture, AUX_XML)
    try:
        return ElementTree.fromstring(re.sub("<!DOCTYPE", "<", _text(path).strip()) or "<PAMDataset/>")
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path} is damaged ({error}), and may declare the picture's nodata. Repair it, or move it away."
        ) from error


def _by_band(aux: Element, tag: str, bands: int) -> list[str]:
    found = {band.get("band"): band.findtext(tag, "").strip() for band in aux.iterfind("PAMRasterBand")}
    return [found.get(str(band + 1), "") for band in range(bands)]


def _numbers(text: str) -> list[float]:
    with suppress(ValueError):
        return [float(word) for word in text.split()]
    return []


def _georeference(page: Page, path: Path, aux: Element) -> Georeference | None:
    """In GDAL's order: the `.aux.xml`, the picture's own, and a world file."""
    own, projection, world = page.georeference, _with_suffix(path, ".prj"), _world_file(path)
    crs = aux.findtext("SRS", "").strip()
    if not crs and projection and not (own and (own.crs or own.keys)):
        crs = _text(projection)
    transform = own and own.transform
    if len(numbers := _numbers(aux.findtext("GeoTransform", "").replace(",", " "))) == 6:
        c, a, b, f, d, e = numbers
        transform = a, b, c, d, e, f
    elif not own and len(numbers := _numbers(_text(world).replace(",", "."))) >= 6:
        # A world file places the first cell's centre.
        a, d, b, e, c, f = numbers[:6]
        transform = a, b, c - (a + b) / 2, d, e, f - (d + e) / 2
    if not transform or (own and not crs and transform == own.transform):
        return own
    return located(transform, crs or (own.crs if own else ""))


def per_band_nodata(path: Path | None, page: Page) -> list[float | None]:
    """Each band's nodata value, where the `.aux.xml` does not give all the same one."""
    texts = _by_band(_read_aux(path), "NoDataValue", channel_count(page.pixels))
    return gdal.shared_nodata(texts, page.pixels.dtype)[1] if any(texts) else []


def is_flat(page: Page) -> bool:
    """Whether a page is rows, columns and perhaps bands, as GDAL would see it."""
    return page.pixels.ndim == 2 or (page.pixels.ndim == 3 and page.channel_axis == -1)


def applied(page: Page, reading: Reading) -> Page:
    """A file's first page, with the place, nodata and scaling that the files beside it declare."""
    path = reading.path
    if path is None or not is_flat(page):
        return page
    aux, bands = _read_aux(path), channel_count(page.pixels)
    is_placed = any(aux.find(tag) is not None for tag in _GEOREFERENCING)
    if is_placed or _world_file(path) or _with_suffix(path, ".prj"):
        page = replace(
            page,
            measured=True,
            georeference=_georeference(page, path, aux),
            colour="bands" if page.spare_channels else page.colour,
            spare_channels=0,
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
    return page


def require_fit(path: Path, mask: tuple[int, ...], picture: tuple[int, ...]) -> None:
    if mask[:2] != picture[:2] or mask[2] not in (1, picture[2]):
        raise InputError(f"{path} is the mask of a picture of another size. Make it again, or move it away.")


def planned(source: Picture, page: Page, format: str, notices: list[str]) -> dict[Path, bytes]:
    """The sidecars for the output, which holds `page`. They carry what its format cannot."""
    target, path, files = FORMATS[format], source.destination, {}
    same = format == source.format and source.path is not None
    world, projection = _world_file(source.path), _with_suffix(source.path, ".prj")
    is_map = bool(page.georeference) or page.hidden is not None
    if path is None or (target.array and not same):
        unwritten = page.hidden is not None and "mask" not in target.carries
        notices += ["Its mask of voids is left out. Write a .tif file to keep it."] * unwritten
        if same and (world or projection or existing(source.path, AUX_XML)):
            notices.append("The files beside it that place it on a map cannot go down a pipe. Name a file.")
        return {}
    aux = _read_aux(source.path)
    if _remove_stale(aux, page, same):
        notices.append(f"Left out, as no longer true to the picture: the statistics in its {AUX_XML}.")
    place = source.pages[0].georeference
    if same or not ("georeference" in target.carries or (place and place.keys)):
        for original, ending in ((world, _world_ending(path)), (projection, ".prj")):
            if original:
                files[path.with_suffix(ending)] = _content(original)
    if page.georeference and "georeference" not in target.carries and not same:
        a, b, c, d, e, f = page.georeference.transform
        _put(aux, "SRS", gdal.crs_text(page.georeference))
        _put(aux, "GeoTransform", ", ".join(map(repr, (c, a, b, f, d, e))))
    if (
        page.nodata is not None
        and "nodata" not in target.carries
        and (is_map or existing(source.path, AUX_XML))
    ):
        for band in range(channel_count(page.pixels)):
            found = aux.find(f"PAMRasterBand[@band='{band + 1}']")
            holder = SubElement(aux, "PAMRasterBand", band=str(band + 1)) if found is None else found
            _put(holder, "NoDataValue", str(page.nodata))
    if len(aux):
        ElementTree.indent(aux)
        files[Path(f"{path}{AUX_XML}")] = ElementTree.tostring(aux, "utf-8") + b"\n"
    if page.hidden is not None and "mask" not in target.carries and page.hidden.any():
        from graphfill.io.images.tiff.writer import mask_file

        files[Path(f"{path}{MASK}")] = mask_file(page.hidden, channel_count(page.pixels))
    if files and not same:
        notices.append(f"What GDAL needs beside it is in {' and '.join(each.name for each in files)}.")
    if existing(source.path, OVERVIEWS):
        notices.append(f"The overviews in its {OVERVIEWS} are not carried over. gdaladdo -ro makes new ones.")
    return files


def _put(parent: Element, tag: str, text: str) -> None:
    for old in parent.findall(tag):
        parent.remove(old)
    if text:
        SubElement(parent, tag).text = text


def _remove_stale(aux: Element, page: Page, same_format: bool) -> bool:
    """Remove what will be wrong for the new file, and return whether that included statistics."""
    # Nodata that differed between bands has become a mask. Another format gets these values anew.
    replaced = ["NoDataValue"] if page.nodata is None or not same_format else []
    replaced += [] if same_format else ["Scale", "Offset", "SRS", "GeoTransform"]
    had_statistics = False
    for parent in list(aux.iter()):
        for child in list(parent):
            is_statistic = bool(
                child.tag == "Histograms"
                or re.match(gdal.STATISTICS, f'key="{child.get("key")}"')
                or child.find(f"FieldDefn[Usage='{_PIXEL_COUNT}']") is not None
            )
            of_storage = child.get("domain") in ("IMAGE_STRUCTURE", "ENVI", "OVERVIEWS")
            if is_statistic or of_storage or child.tag in replaced:
                parent.remove(child)
                had_statistics = had_statistics or is_statistic
    for parent in reversed(list(aux.iter())):
        parent[:] = [each for each in parent if len(each) or each.tag not in ("Metadata", "PAMRasterBand")]
    return had_statistics


def write_beside(path: Path, files: dict[Path, bytes]) -> list[str]:
    """Write `files` beside a picture that has just been replaced, and remove its stale sidecars."""
    if path == STREAM or is_stream(path):
        return []
    for place, content in files.items():
        write_atomically(place, content)
    notices = []
    # The user may have put this there on purpose, and so it is not removed.
    if (world := _world_file(path)) and world not in files:
        notices.append(f"{world.name} was already there, and may misplace it. Delete that if it is stale.")
    return notices + _remove_old_files(path, set(files))


def _remove_old_files(path: Path, new: set[Path]) -> list[str]:
    stale = [old for ending in _PIXEL_SIDECARS if (old := existing(path, ending)) and old not in new]
    if header_beside(path) == path.with_suffix(".hdr") and (envi_statistics := _with_suffix(path, ".sta")):
        stale.append(envi_statistics)
    for old in stale:
        try:
            old.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot remove {old}, which describes the picture that was replaced: {error.strerror}. "
                "Delete it."
            ) from error
    names = ", ".join(old.name for old in stale)
    return [f"Removed, as true only of the picture that was replaced: {names}."] * bool(stale)


def copy_beside(source: Path, path: Path) -> list[str]:
    """`write_beside`, for a picture that is a copy of `source`."""
    if STREAM in (source, path) or is_stream(path) or source.resolve() == path.resolve():
        return []
    pairs = [(existing(source, ending), Path(f"{path}{ending}")) for ending in _PIXEL_SIDECARS]
    pairs.append((_world_file(source), path.with_suffix(_world_ending(path))))
    pairs.append((_with_suffix(source, ".prj"), path.with_suffix(".prj")))
    pairs.append((header_beside(source), header_for(path, source)))
    copies = {place: original for original, place in pairs if original}
    for place, original in copies.items():
        with replacing(place) as partial:
            shutil.copyfile(original, partial)
    return _remove_old_files(path, set(copies))


def header_for(path: Path, source: Path | None) -> Path:
    """Where an ENVI file's header goes: in place of its extension, unless another file has that one."""
    usual, own = path.with_suffix(".hdr"), source and header_beside(source)
    taken = source and own and own.resolve() == usual.resolve() and source.resolve() != path.resolve()
    return Path(f"{path}.hdr") if taken or existing(path, ".hdr") else usual
