"""The sidecars that an output gets: its source's, brought up to date, and what its format cannot hold."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from graphfill.io import gdal, systems
from graphfill.io.catalogue import FORMATS, Format
from graphfill.io.picture import Beside, Page, Picture, channel_count, stale_notice
from graphfill.io.sidecars import names
from graphfill.io.sidecars.names import AUX_XML, MASK, OVERVIEWS, existing
from graphfill.io.sidecars.reading import has_classes, read_aux

# The usage of a raster attribute table's column of pixel counts.
_PIXEL_COUNT = "1"
# GDAL places a picture by these too: MapInfo's, ERDAS's, and a satellite's sensor model.
_UNREAD_PLACES, _UNREAD_OVERVIEWS = (".tab", ".aux", ".rpb", "_rpc.txt"), (".aux", ".rrd")


def carried(source: Picture, page: Page, format: str, notices: list[str]) -> Beside:
    """The sidecars for the output, which holds `page`."""
    target, path = FORMATS[format], source.destination
    same = format == source.format and source.path is not None
    aux, files = read_aux(source.path), Beside()
    notices += _left_behind(source)
    if path is None or (target.array and not same):
        notices += _without_sidecars(source, page, target, aux, same)
        return {}
    if _remove_stale(aux, page, same):
        notices.append(stale_notice(f"the statistics in its {AUX_XML}"))
    place = source.pages[0].georeference
    if same or not ("georeference" in target.carries or (place and place.tags)):
        files |= _placing(source.path, path)
    if not same:
        _put_place(aux, page, target, notices)
    if page.nodata is not None:
        is_map = page.georeference or page.hidden is not None or existing(source.path, AUX_XML)
        _put_nodata(aux, page, everywhere=bool(is_map) and "nodata" not in target.carries)
    if len(aux):
        ElementTree.indent(aux)
        files[Path(f"{path}{AUX_XML}")] = ElementTree.tostring(aux, "utf-8") + b"\n"
    if page.hidden is not None and "mask" not in target.carries and page.hidden.any():
        from graphfill.io.images.tiff.writer import mask_file

        files[Path(f"{path}{MASK}")] = mask_file(page.hidden, channel_count(page.pixels))
    own = [each.name for each in files if each.name.startswith(f"{path.name}.")]
    if own and not same and (target.placed_by_aux or aux.find("GeoTransform") is None):
        notices.append(f"What GDAL needs beside it is in {' and '.join(own)}.")
    return files


def copied(source: Path, path: Path, format: str) -> Beside:
    """For an output that is a copy of `source`: each of its sidecars, and the file to copy there."""
    pairs = {Path(f"{path}{ending}"): existing(source, ending) for ending in names.OF_PIXELS}
    pairs[path.with_suffix(".hdr")] = names.header_file(source) if FORMATS[format].has_header else None
    return _placing(source, path) | {name: original for name, original in pairs.items() if original}


def _placing(source: Path | None, path: Path) -> Beside:
    is_in_place = names.is_in_place(source, path)
    pairs = (
        (names.world_names(path)[0], names.world_file(source)),
        (names.projection_names(path)[0], names.projection_file(source)),
    )
    return {path.with_suffix(own.suffix) if is_in_place else name: own for name, own in pairs if own}


def _left_behind(source: Picture) -> Iterator[str]:
    """Sidecars that are neither carried nor removed. A namesake may own them, so they are only named."""
    path, new = source.path, source.destination
    is_in_place = names.is_in_place(path, new)
    if not is_in_place and existing(path, OVERVIEWS):
        yield f"The overviews in its {OVERVIEWS} are not carried over. gdaladdo -ro makes new ones."
    if path and not (is_in_place or source.pages[0].georeference):
        for file in _unread(path, _UNREAD_PLACES):
            yield f"{file.name} may place it on a map, and is not carried over. Copy it to the output's name."
    if new and new.is_file():
        for file in _unread(new, _UNREAD_OVERVIEWS if is_in_place else {*_UNREAD_OVERVIEWS, *_UNREAD_PLACES}):
            yield f"{file.name} may still describe the picture that was replaced. Delete it if it is stale."


def _unread(picture: Path, endings: Iterable[str]) -> Iterator[Path]:
    stem = picture.with_suffix("")
    for ending in sorted(endings):
        file = next(filter(os.path.isfile, (Path(f"{stem}{ending}"), Path(f"{stem}{ending.upper()}"))), None)
        # LaTeX writes .aux too.
        if file and (ending != ".aux" or names.starts_with(file, b"EHFA")):
            yield file


def _without_sidecars(source: Picture, page: Page, target: Format, aux: Element, same: bool) -> Iterator[str]:
    """What is lost by a pipe or an array, which have no files beside them."""
    if page.hidden is not None and "mask" not in target.carries:
        yield "Its mask of voids is left out. Write a .tif file to keep it."
    if same and (len(aux) or names.world_file(source.path) or names.projection_file(source.path)):
        yield "The files beside it that place it on a map cannot go down a pipe. Name a file."
    elif aux.find("GCPList") is not None or has_classes(aux):
        yield f"The control points or the classes in its {AUX_XML} are left out. Write a .tif file."
    elif not same and (lost := _not_held(page, target, with_projection=False)):
        yield f"{target.title} holds {lost} in another file, which cannot go down a pipe. Name a file."


def _not_held(page: Page, target: Format, with_projection: bool = True) -> str | None:
    """What of its place a format that has one would lose, as a phrase."""
    if not (page.georeference and target.driver):
        return None
    if target.has_projection and page.georeference.has_system and not with_projection:
        return systems.SYSTEM
    return systems.lost_in(target.driver, page.georeference, page.pixels.shape)


def _put_place(aux: Element, page: Page, target: Format, notices: list[str]) -> None:
    """Add the place, unless the file itself will hold it."""
    place, lost = page.georeference, _not_held(page, target)
    if not place or ("georeference" in target.carries and not lost):
        return
    a, b, c, d, e, f = place.transform
    _put(aux, "SRS", crs := systems.crs_text(place))
    _put(aux, "GeoTransform", ", ".join(map(repr, (c, a, b, f, d, e))))
    if lost and not target.placed_by_aux:
        notices.append(f"{target.title} cannot hold {lost}, so GDAL may not put it in its place. Write .tif.")
    elif place.has_system and not crs:
        notices.append(systems.NO_SYSTEM)


def _put_nodata(aux: Element, page: Page, everywhere: bool) -> None:
    """An old value is replaced, since --dtype may have changed it."""
    for band in range(1, channel_count(page.pixels) + 1):
        holder = aux.find(f"PAMRasterBand[@band='{band}']")
        if holder is None and everywhere:
            holder = SubElement(aux, "PAMRasterBand", band=str(band))
        if holder is not None and (everywhere or holder.find("NoDataValue") is not None):
            _put(holder, "NoDataValue", str(page.nodata))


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
