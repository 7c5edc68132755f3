"""What a picture's sidecars are called. Some add to its whole name, and the rest replace its extension."""

import re
from contextlib import suppress
from pathlib import Path

from graphfill.errors import InputError
from graphfill.io.atomic import real
from graphfill.io.catalogue import FORMATS

AUX_XML, MASK, OVERVIEWS = ".aux.xml", ".msk", ".ovr"
OF_PIXELS = (OVERVIEWS, OVERVIEWS + AUX_XML, MASK, MASK + OVERVIEWS, AUX_XML)
# Shapefiles, and the grids of Esri, SAGA, Surfer and Geosoft
_READ_A_PROJECTION = (".asc", ".shp", ".bil", ".bip", ".bsq", ".flt", ".sdat", ".grd", ".gxf", ".xyz")
_PLACING_START = r"\s*(\w+\s*\[|Projection\s|EPSG:|[-+.\d]|$)"


def existing(picture: Path | None, ending: str) -> Path | None:
    """The file that has `ending` after the picture's whole name, if there is one."""
    return picture and first_file(Path(f"{picture}{ending}"))


def first_file(*paths: Path) -> Path | None:
    """Each is also tried with its ending in the other case, as GDAL tries it."""
    for path in paths:
        stem = path.name.removesuffix(AUX_XML) if path.name.endswith(AUX_XML) else path.stem
        ending = path.name.removeprefix(stem)
        for spelling in (ending, ending.swapcase()):
            with suppress(OSError):
                if (file := path.with_name(stem + spelling)).is_file():
                    return file
    return None


def world_names(picture: Path) -> list[Path]:
    """In the order in which GDAL looks. The first is the one to write."""
    suffix, w = picture.suffix[1:], "W" if picture.suffix.isupper() else "w"
    endings = (f".{suffix[0]}{suffix[-1]}{w}", f".{suffix}{w}", ".wld") if suffix else (".wld",)
    return [picture.with_suffix(ending) for ending in endings]


def projection_names(picture: Path) -> list[Path]:
    return [picture.with_suffix(".prj")]


def header_names(picture: Path) -> list[Path]:
    """In the order in which GDAL looks. The second is the usual one."""
    return [Path(f"{picture}.hdr"), picture.with_suffix(".hdr")]


def world_file(picture: Path | None) -> Path | None:
    return first_file(*world_names(picture)) if picture and picture.suffix else None


def projection_file(picture: Path | None) -> Path | None:
    if picture is None or not picture.suffix:
        return None
    # A grid has no other place for its system. For any other picture, it is the shapefile's.
    is_a_shapefiles = picture.suffix.lower() not in _READ_A_PROJECTION and first_file(
        picture.with_suffix(".shp")
    )
    return None if is_a_shapefiles else first_file(*projection_names(picture))


def reads_a_projection(path: Path) -> bool:
    """A picture does too, if it has a world file."""
    is_picture = any(path.suffix.lower() in row.extensions for row in FORMATS.values())
    return path.suffix.lower() in _READ_A_PROJECTION or (is_picture and world_file(path) is not None)


def header_file(picture: Path) -> Path | None:
    """ENVI's header for a file, if it has one."""
    headers = filter(None, map(first_file, header_names(picture)))
    return next(filter(is_envi_header, headers), None)


def is_envi_header(path: Path) -> bool:
    """Esri's grids, Analyze's volumes and Radiance's pictures also use .hdr."""
    return starts_with(path, b"ENVI")


def starts_with(path: Path, magic: bytes) -> bool:
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(len(magic)) == magic
    return False


def is_for_a_map(path: Path | None) -> bool:
    """False for another program's file that ends as a .prj or a world file does."""
    return re.match(_PLACING_START, text(path), re.IGNORECASE) is not None


def is_in_place(source: Path | None, path: Path | None) -> bool:
    """Whether an output replaces its own source, whose sidecars are then its own."""
    return source is not None and path is not None and real(source) == real(path)


def has_ending(path: Path) -> bool:
    """Whether it is named as some picture's sidecar could be."""
    return path.name.lower().endswith((*OF_PIXELS, ".hdr", ".prj", ".wld", "w"))


def all_files(picture: Path) -> list[Path]:
    """Every sidecar that the picture has."""
    by_stem = (world_file(picture), projection_file(picture), header_file(picture))
    return list(filter(None, (*by_stem, *(existing(picture, ending) for ending in OF_PIXELS))))


def text(path: Path | None) -> str:
    try:
        return path.read_text("utf-8-sig", "replace") if path else ""
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Make it readable, or move it away."
        ) from error
