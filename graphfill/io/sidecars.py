"""The files beside a picture that GDAL takes for part of it: what they say, and keeping them true."""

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

NOTES, MASK, OVERVIEWS = ".aux.xml", ".msk", ".ovr"
# These describe pixels, and so go when the picture is replaced.
_OF_THE_PIXELS = (OVERVIEWS, OVERVIEWS + NOTES, MASK, MASK + OVERVIEWS, NOTES)
_PLACING = ("SRS", "GeoTransform", "GCPList")
_PIXEL_COUNT = "1"


def _first_file(*paths: Path) -> Path | None:
    with suppress(OSError):
        return next(filter(Path.is_file, paths), None)
    return None


def added(picture: Path | None, ending: str) -> Path | None:
    """The file that has `ending` after the picture's whole name, if there is one."""
    return picture and _first_file(Path(f"{picture}{ending}"), Path(f"{picture}{ending.upper()}"))


def _instead(picture: Path | None, *endings: str) -> Path | None:
    if picture is None or not picture.suffix:
        return None
    return _first_file(
        *(picture.with_suffix(spelled(end)) for end in endings for spelled in (str.lower, str.upper))
    )


def _world_ending(picture: Path) -> str:
    suffix = picture.suffix[1:] or "wld"
    return f".{suffix[0]}{suffix[-1]}{'W' if suffix.isupper() else 'w'}" if picture.suffix else ".wld"


def _world_file(picture: Path | None) -> Path | None:
    return picture and _instead(picture, _world_ending(picture), f"{picture.suffix}w", ".wld")


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Make it readable, or move it away."
        ) from error


def _notes(picture: Path | None) -> Element:
    """GDAL's `.aux.xml`, which is empty if there is none."""
    path = added(picture, NOTES)
    text = _content(path).decode("utf-8-sig", "replace").strip() if path else ""
    try:
        return ElementTree.fromstring(re.sub("<!DOCTYPE", "<", text) or "<PAMDataset/>")
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path} is damaged ({error}), and may declare the picture's nodata. Repair it, or move it away."
        ) from error


def _by_band(notes: Element, tag: str, bands: int) -> list[str]:
    found = {band.get("band"): band.findtext(tag, "").strip() for band in notes.iterfind("PAMRasterBand")}
    return [found.get(str(band + 1), "") for band in range(bands)]


def _numbers(text: str) -> list[float]:
    with suppress(ValueError):
        return [float(word) for word in text.split()]
    return []


def _georeference(page: Page, path: Path, notes: Element) -> Georeference | None:
    """In GDAL's order: the `.aux.xml`, the picture's own, and a world file."""
    own, projection, world = page.georeference, _instead(path, ".prj"), _world_file(path)
    crs = notes.findtext("SRS", "").strip()
    if not crs and projection and not (own and (own.crs or own.keys)):
        crs = _content(projection).decode("utf-8-sig", "replace")
    transform = own and own.transform
    if len(numbers := _numbers(notes.findtext("GeoTransform", "").replace(",", " "))) == 6:
        c, a, b, f, d, e = numbers
        transform = a, b, c, d, e, f
    elif (
        world
        and not own
        and len(numbers := _numbers(_content(world).decode("utf-8-sig", "replace").replace(",", "."))) >= 6
    ):
        # A world file places the first cell's centre.
        a, d, b, e, c, f = numbers[:6]
        transform = a, b, c - (a + b) / 2, d, e, f - (d + e) / 2
    if not transform or (own and not crs and transform == own.transform):
        return own
    return located(transform, crs or (own.crs if own else ""))


def per_band_nodata(path: Path | None, page: Page) -> list[float | None]:
    """Each band's nodata value, where the `.aux.xml` does not give all the same one."""
    texts = _by_band(_notes(path), "NoDataValue", channel_count(page.pixels))
    return gdal.shared_nodata(texts, page.pixels.dtype)[1] if any(texts) else []


def is_flat(page: Page) -> bool:
    """Whether a page is rows, columns and perhaps bands, as GDAL would see it."""
    return page.pixels.ndim == 2 or (page.pixels.ndim == 3 and page.channel_axis == -1)


def described(page: Page, reading: Reading) -> Page:
    """A file's first page, with the place, nodata and scaling that the files beside it declare."""
    path = reading.path
    if path is None or not is_flat(page):
        return page
    notes, bands = _notes(path), channel_count(page.pixels)
    is_map = (
        _world_file(path) or _instead(path, ".prj") or any(notes.find(tag) is not None for tag in _PLACING)
    )
    if is_map:
        page = replace(
            page,
            measured=True,
            georeference=_georeference(page, path, notes),
            colour="bands" if page.spare_channels else page.colour,
            spare_channels=0,
        )
    if page.georeference:
        # GDAL ignores the orientation, and a map's coordinates follow the stored rows.
        page = replace(page, metadata=replace(page.metadata, orientation=1))
    texts, palette = _by_band(notes, "NoDataValue", bands), page.metadata.palette
    if palette and texts[0]:
        index = gdal.parse_nodata(texts[0], palette.indices.dtype)
        page = replace(page, hidden=gdal.equal_by_band(palette.indices, [index]))
    elif any(texts):
        nodata, each = gdal.shared_nodata(texts, page.pixels.dtype)
        page = replace(page, measured=True, nodata=page.nodata if nodata is None else nodata)
        if each and page.hidden is None:
            page = replace(page, hidden=gdal.equal_by_band(page.pixels, each))
    scales, offsets = (list(filter(None, _by_band(notes, tag, bands))) for tag in ("Scale", "Offset"))
    if scales or offsets:
        scale, offset = gdal.shared_scaling(scales, offsets, bands)
        page = replace(page, scale=scale, offset=offset)
    return page


def require_fit(path: Path, mask: tuple[int, ...], picture: tuple[int, ...]) -> None:
    if mask[:2] != picture[:2] or mask[2] not in (1, picture[2]):
        raise InputError(f"{path} is the mask of a picture of another size. Make it again, or move it away.")


def planned(source: Picture, page: Page, format: str, notices: list[str]) -> dict[Path, bytes]:
    """The files that must lie beside the output, which holds `page`, to say what its format cannot."""
    target, path, files = FORMATS[format], source.destination, {}
    same = format == source.format and source.path is not None
    is_map = bool(page.georeference) or page.hidden is not None
    if path is None or (target.array and not same):
        unwritten = page.hidden is not None and "mask" not in target.carries
        notices += ["Its mask of voids is left out. Write a .tif file to keep it."] * unwritten
        if same and any((_world_file(source.path), _instead(source.path, ".prj"), added(source.path, NOTES))):
            notices.append("The files beside it that place it on a map cannot go down a pipe. Name a file.")
        return {}
    notes = _notes(source.path)
    if _renew_notes(notes, page, same):
        notices.append(f"Left out, as no longer true to the picture: the statistics in its {NOTES}.")
    world, projection = _world_file(source.path), _instead(source.path, ".prj")
    if same or "georeference" not in target.carries:
        for original, ending in ((world, _world_ending(path)), (projection, ".prj")):
            if original and (
                same or not source.pages[0].georeference or not source.pages[0].georeference.keys
            ):
                files[path.with_suffix(ending)] = _content(original)
    if page.georeference and "georeference" not in target.carries and not same:
        a, b, c, d, e, f = page.georeference.transform
        _put(notes, "SRS", gdal.crs_text(page.georeference))
        _put(notes, "GeoTransform", ", ".join(map(repr, (c, a, b, f, d, e))))
    if page.nodata is not None and "nodata" not in target.carries and (is_map or added(source.path, NOTES)):
        for band in range(channel_count(page.pixels)):
            found = notes.find(f"PAMRasterBand[@band='{band + 1}']")
            holder = SubElement(notes, "PAMRasterBand", band=str(band + 1)) if found is None else found
            _put(holder, "NoDataValue", str(page.nodata))
    if len(notes):
        ElementTree.indent(notes)
        files[Path(f"{path}{NOTES}")] = ElementTree.tostring(notes, "utf-8") + b"\n"
    if page.hidden is not None and "mask" not in target.carries and page.hidden.any():
        from graphfill.io.images.tiff.writer import mask_file

        files[Path(f"{path}{MASK}")] = mask_file(page.hidden, channel_count(page.pixels))
    if files and not same:
        notices.append(f"What GDAL needs beside it is in {' and '.join(each.name for each in files)}.")
    if added(source.path, OVERVIEWS):
        notices.append(f"The overviews in its {OVERVIEWS} are not carried over. gdaladdo -ro makes new ones.")
    return files


def _put(parent: Element, tag: str, text: str) -> None:
    for old in parent.findall(tag):
        parent.remove(old)
    if text:
        SubElement(parent, tag).text = text


def _renew_notes(notes: Element, page: Page, same_format: bool) -> bool:
    """Take out all that the new file will belie, and say whether statistics were among it."""
    counted = False
    for parent in list(notes.iter()):
        for child in list(parent):
            sums_up = child.tag == "Histograms" or bool(
                re.match(gdal.STATISTICS, f'key="{child.get("key")}"')
            )
            sums_up = sums_up or child.find(f"FieldDefn[Usage='{_PIXEL_COUNT}']") is not None
            of_storage = child.get("domain") in ("IMAGE_STRUCTURE", "ENVI", "OVERVIEWS")
            # Bands that differed in their nodata have a mask now, and other formats take what they can hold.
            replaced = child.tag == "NoDataValue" and (page.nodata is None or not same_format)
            replaced = replaced or (
                child.tag in ("Scale", "Offset", "SRS", "GeoTransform") and not same_format
            )
            if sums_up or of_storage or replaced:
                parent.remove(child)
                counted = counted or sums_up
    for parent in reversed(list(notes.iter())):
        parent[:] = [
            child for child in parent if len(child) or child.tag not in ("Metadata", "PAMRasterBand")
        ]
    return counted


def settle(path: Path, files: dict[Path, bytes]) -> list[str]:
    """Write `files` beside a picture that has just been replaced, and remove those that told of the old."""
    if path == STREAM or is_stream(path):
        return []
    for place, content in files.items():
        write_atomically(place, content)
    notices = []
    # The user may have put this there on purpose, and so it is not removed.
    if (world := _world_file(path)) and world not in files:
        notices.append(f"{world.name} was already there, and may misplace it. Delete that if it is stale.")
    return notices + _cleared(path, set(files))


def _cleared(path: Path, fresh: set[Path]) -> list[str]:
    stale = [old for ending in _OF_THE_PIXELS if (old := added(path, ending)) and old not in fresh]
    if header_beside(path) == path.with_suffix(".hdr") and (envi_statistics := _instead(path, ".sta")):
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
    """`settle`, for a picture that is a copy of `source`."""
    if STREAM in (source, path) or is_stream(path) or source.resolve() == path.resolve():
        return []
    pairs = [(added(source, ending), Path(f"{path}{ending}")) for ending in _OF_THE_PIXELS]
    pairs += [(_world_file(source), path.with_suffix(_world_ending(path)))]
    pairs += [
        (_instead(source, ".prj"), path.with_suffix(".prj")),
        (header_beside(source), header_for(path, source)),
    ]
    copies = {place: original for original, place in pairs if original}
    for place, original in copies.items():
        with replacing(place) as partial:
            shutil.copyfile(original, partial)
    return _cleared(path, set(copies))


def header_for(path: Path, source: Path | None) -> Path:
    """Where an ENVI file's header goes: in place of its extension, unless another file has that one."""
    usual, own = path.with_suffix(".hdr"), source and header_beside(source)
    taken = source and own and own.resolve() == usual.resolve() and source.resolve() != path.resolve()
    return Path(f"{path}.hdr") if taken or added(path, ".hdr") else usual
