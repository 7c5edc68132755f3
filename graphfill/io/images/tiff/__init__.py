"""TIFF, BigTIFF and GeoTIFF. tifffile decodes the pixels; the tags are carried as they were stored."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.boxes import Box
from graphfill._util.threads import thread_count
from graphfill.errors import InputError
from graphfill.io.images.tiff import geo, layers, tags
from graphfill.io.images.tiff.blocks import is_lossy, pixels_of, sample_type
from graphfill.io.images.tiff.encoding import Storage
from graphfill.io.images.tiff.overviews import is_nearest
from graphfill.io.images.tiff.writer import check, write
from graphfill.io.metadata.ifd import Directory, Layout, read_directories
from graphfill.io.palette import expand
from graphfill.io.picture import Page, Palette, Picture, channel_count
from graphfill.io.reading import CorruptError, Reading, bytes_left

__all__ = ["check", "opened", "page_of", "read", "write"]

_ASSOCIATED_ALPHA, _STRAIGHT_ALPHA = 1, 2


@dataclass
class Stored:
    """A page that is checked but not yet decoded. `image` and `mask` are tifffile's pages."""

    stream: BinaryIO
    layout: Layout
    number: int
    image: Any
    directory: Directory
    mask: Any = None
    overviews: list["Stored"] = field(default_factory=list)
    cloud_optimized: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.image.imagelength, self.image.imagewidth

    def pixels(self) -> Any:
        nodata = tags.declared_nodata(self.directory, sample_type(self.image))
        return pixels_of(self.stream, self.image, nodata)

    def hidden(self) -> BoolArray | None:
        return self.mask and pixels_of(self.stream, self.mask).read(Box.of(self.shape)) == 0


def read(stream: BinaryIO, reading: Reading) -> Picture:
    with opened(stream, reading) as (wanted, directories):
        pages = [
            replace(page_of(plane, stored, reading), hidden=stored.hidden())
            for stored in wanted
            for plane in _planes(stored)
        ]
    lossy = any(is_lossy(stream, stored.image) for stored in wanted)
    return reading.picture(layers.described(pages, directories), lossy=lossy)


@contextmanager
def opened(stream: BinaryIO, reading: Reading) -> Iterator[tuple[list[Stored], list[Directory]]]:
    """Yield the main pages, once they are checked, and the directories of all pages."""
    size = bytes_left(stream)
    layout, directories = read_directories(stream)
    stream.seek(0)
    # Microscope dialects make tifffile rearrange pages, which must match the directories one to one.
    with tifffile.TiffFile(stream, name="", is_lsm=False, is_ndpi=False, is_scanimage=False) as file:
        wanted = _main_pages(stream, layout, file, directories, reading)
        _check_whole(wanted, directories, reading)
        for stored in wanted:
            image = stored.image
            reading.admit(image.imagewidth, image.imagelength, image.samplesperpixel, image.imagedepth)
            for page in filter(None, (image, stored.mask)):
                _check_page(page, size, reading)
        first = wanted[0]
        if len(wanted) == 1 and first.image.is_tiled and first.image.imagedepth == 1:
            starts = [at for each in (first, *first.overviews) for at in each.image.dataoffsets if at]
            first.cloud_optimized = max(each.link for each in directories) < min(starts, default=size)
        yield wanted, directories


def _main_pages(
    stream: BinaryIO, layout: Layout, file: tifffile.TiffFile, directories: list[Directory], reading: Reading
) -> list[Stored]:
    """The pages that are neither previews nor masks, each with its mask and overviews."""
    wanted: list[Stored] = []
    for number, directory in enumerate(directories):
        kind = directory.number(tags.SUBFILE_TYPE)
        reading.dropped += ["thumbnails or overviews"] * (tags.SUB_DIRECTORIES in directory.tags)
        if layers.is_reduced(directory, directories[0]):
            if wanted and _is_overview(directory, wanted[-1]):
                wanted[-1].overviews.append(Stored(stream, layout, number, file.pages.get(number), directory))
            elif not (kind & tags.IS_MASK and wanted and wanted[-1].overviews):
                reading.dropped.append("thumbnails or overviews")
            continue
        stored = Stored(stream, layout, number, file.pages.get(number), directory)
        if kind & tags.IS_MASK and wanted and _is_mask(stored, wanted[-1]):
            wanted[-1].mask = stored.image
        else:
            wanted.append(stored)
    return wanted


def _is_overview(directory: Directory, page: Stored) -> bool:
    """A level of a pyramid, with its page's kind of samples. Any other small copy is a thumbnail."""
    height, width = directory.number(tags.HEIGHT), directory.number(tags.WIDTH)
    tile = directory.number(tags.TILE_HEIGHT) * directory.number(tags.TILE_WIDTH)
    alike = all(
        directory.number(code, 1) == page.directory.number(code, 1)
        for code in (tags.BITS, tags.SAMPLES, tags.SAMPLE_FORMAT)
    )
    return (
        alike
        and (tile > 0 or any(code in page.directory.tags for code in geo.GEOREFERENCING))
        and directory.number(tags.SUBFILE_TYPE) & (tags.REDUCED | tags.IS_MASK) == tags.REDUCED
        and directory.number(tags.PHOTOMETRIC) != tags.MASK
        and (0 < height <= page.shape[0] and 0 < width <= page.shape[1] and tile <= 1 << 24)
        and abs(height * page.shape[1] - width * page.shape[0]) <= sum(page.shape)
        and page.image.imagedepth == 1
    )


def _is_mask(mask: Stored, page: Stored) -> bool:
    """GDAL's test for a mask. A scanner's infrared page has the same subfile type, but more bits."""
    return (
        (mask.shape, mask.image.imagedepth, page.image.imagedepth, page.mask) == (page.shape, 1, 1, None)
        and mask.image.samplesperpixel in (1, page.image.samplesperpixel)
        and mask.image.bitspersample in (1, 8)
        and not layers.from_scanner(page.directory)
    )


def _check_whole(wanted: list[Stored], directories: list[Directory], reading: Reading) -> None:
    """Refuse files whose main pictures are not in their chain of pages, rather than lose those."""
    if not wanted or tags.DNG_VERSION in directories[0].tags:
        raise InputError(
            f"{reading.name} is a camera raw file, or holds only previews. "
            "Export the picture as a plain TIFF; `dcraw -D -4 -T` keeps the mosaic for --graph bayer."
        )
    description = directories[0].blob(tags.DESCRIPTION) or b""
    if second := directories[0].repeated.get(tags.DESCRIPTION):
        description += second.values.tobytes()
    listed = re.match(rb"ImageJ=.*?\bimages=(\d{1,12})", description, re.DOTALL)
    planes = directories[0].tags.get(tags.METAMORPH_PLANES)
    declares_stack = (planes and planes.values.size > 2) or (listed and int(listed[1]) > 1)
    if len(directories) == 1 and (declares_stack or b'"truncated": true' in description):
        raise InputError(
            f"{reading.name} keeps a stack behind a single page. "
            "Save it as an ordinary multi-page TIFF, or as .npy."
        )


def _check_page(image: Any, size: int, reading: Reading) -> None:
    if image.dtype is None or image.dtype.kind not in "buif":
        raise InputError(f"{reading.name} holds complex or unknown samples. Save it with real numbers.")
    if image.photometric == tags.YCBCR and image.is_subsampled and image.compression not in tags.JPEGS:
        raise InputError(f"{reading.name} holds subsampled YCbCr. Convert it to RGB, as gdal_translate does.")
    if image.bitspersample == 24 and image.dtype.kind != "f" and image.parent.byteorder == ">":
        raise InputError(
            f"{reading.name} holds big-endian 24-bit samples, on which readers disagree. Save 32 bits."
        )
    starts, lengths = image.dataoffsets, image.databytecounts
    # tifffile would put zeros in place of what is absent.
    if min(len(starts), len(lengths)) < np.prod(image.chunked, dtype=float):
        raise CorruptError("some of its strips or tiles are absent")
    if any(start + length > size for start, length in zip(starts, lengths, strict=False)):
        raise CorruptError("it is cut short")
    if image.is_tiled and np.prod(image.chunks, dtype=float) > max(4 * image.size, 1 << 26):
        raise CorruptError("its tiles are far larger than the picture")


def _planes(stored: Stored) -> Array:
    """Slices by rows by columns by channels."""
    if stored.image.imagedepth == 1:
        return stored.pixels().read(Box.of(stored.shape))[None]
    samples = stored.image.asarray(squeeze=False, maxworkers=thread_count()).view(sample_type(stored.image))
    return np.moveaxis(samples[..., 0], 0, -1) if len(samples) > 1 else samples[0]


def page_of(samples: Array, stored: Stored, reading: Reading) -> Page:
    image, directory = stored.image, stored.directory
    pixels = np.ascontiguousarray(samples[..., 0] if samples.shape[-1] == 1 else samples)
    photometric = directory.number(tags.PHOTOMETRIC, tags.BLACK_IS_ZERO)
    if photometric == tags.YCBCR and image.compression in tags.JPEGS:
        photometric = tags.RGB
    # Samples of unequal widths, as in RGB 565, come out of tifffile stretched to whole bytes.
    bits = image.bitspersample if isinstance(image.bitspersample, int) else 8 * pixels.itemsize
    bits = bits if pixels.dtype.kind == "u" else 8 * pixels.itemsize
    extras = tuple(int(extra) for extra in image.extrasamples)
    channels = channel_count(pixels)
    alpha = channels > 1 and extras[-1:] in ((_ASSOCIATED_ALPHA,), (_STRAIGHT_ALPHA,))
    # Some writers leave out the tag that would call RGB's fourth sample alpha.
    is_rgb = photometric == tags.RGB
    alpha = alpha or (is_rgb and channels == 4 and not extras and not layers.from_scanner(directory))
    premultiplied = alpha and extras[-1:] == (_ASSOCIATED_ALPHA,)
    nodata = tags.declared_nodata(directory, pixels.dtype)
    measured = any(code in directory.tags for code in geo.GEOREFERENCING)
    # A channel after red, green and blue is a measurement in a map, but infrared in a scan.
    is_scan = is_rgb and not (alpha or measured) and nodata is None and pixels.dtype.kind == "u"
    spare = max(0, channels - 3) * is_scan
    scale, offset = geo.read_scaling(directory, channels)
    metadata, kept = tags.read_metadata(directory, stored.layout.order, reading.dropped)
    storage = Storage(
        layout=stored.layout,
        directory=kept,
        photometric=photometric,
        bits=bits,
        extras=extras,
        planar=image.planarconfig == 2,
        tile=(image.tilelength, image.tilewidth) if image.is_tiled else None,
        compression=int(image.compression),
        predictor=int(image.predictor),
        dtype=pixels.dtype,
        cloud_optimized=stored.cloud_optimized,
    )
    has_palette = photometric == tags.PALETTE and channels == 1 and pixels.dtype.kind == "u"
    is_map = measured or nodata is not None
    classes = is_map if has_palette else channels <= 2 and tags.declares_classes(directory, is_map)
    storage = _with_overviews(stored, storage, classes) if stored.overviews else storage
    if classes and tags.COLOUR_MAP in directory.tags:
        metadata = replace(metadata, native_names=(*metadata.native_names, "the colour table"))
    page = Page(
        pixels,
        channel_axis=None if channels == 1 else -1,
        colour=tags.colour_of(photometric, channels - alpha - spare),
        alpha=alpha,
        peak=2**bits - 1 if pixels.dtype.kind == "u" else None,
        nodata=nodata,
        measured=measured,
        classes=classes,
        scale=scale,
        offset=offset,
        number=stored.number,
        spare_channels=spare,
        georeference=geo.read_georeference(directory),
        metadata=replace(metadata, native=storage, premultiplied=premultiplied),
    )
    return _with_palette(page, directory) if has_palette and not classes else tags.recoded(page, photometric)


def _with_overviews(page: Stored, storage: Storage, classes: bool) -> Storage:
    """Add the overviews' sizes and tiles, and how they were resampled."""
    largest_first = sorted(page.overviews, key=lambda each: each.shape, reverse=True)
    kept = []
    for each in largest_first:
        tile = (each.image.tilelength, each.image.tilewidth) if each.image.is_tiled else None
        own = {code: tag for code, tag in each.directory.tags.items() if code == geo.GDAL_METADATA}
        own = geo.without_items(own, f"^(?!.*{geo.RESAMPLING})")
        kept.append((each.shape, replace(storage, tile=tile, directory=Directory(own))))
    first = largest_first[0]
    declared = geo.items(first.directory, geo.RESAMPLING) or geo.items(page.directory, geo.RESAMPLING)
    if classes or storage.photometric in (tags.PALETTE, tags.LAB):
        nearest = True
    elif declared:
        nearest = declared[0].upper().startswith(("NEAR", "MODE"))
    else:
        nearest = False
        # Overviews are made again, so damage to the old ones does not matter.
        with suppress(CorruptError, ValueError, RuntimeError, IndexError):
            nearest = is_nearest(page.pixels().read, page.shape, first.pixels().read, first.shape)
    return replace(storage, overviews=tuple(kept), nearest=nearest)


def _with_palette(page: Page, directory: Directory) -> Page:
    if tags.COLOUR_MAP not in directory.tags:
        raise CorruptError("its palette is absent")
    colours = directory.tags[tags.COLOUR_MAP].values.astype(np.uint16).reshape(3, -1).T
    # Most palettes are 8-bit colours: unscaled, shifted, or repeated in both bytes.
    if colours.max() < 256:
        colours = colours.astype(np.uint8)
    elif not (colours % 257).any() or not (colours % 256).any():
        colours = (colours >> 8).astype(np.uint8)
    palette = Palette(np.ascontiguousarray(colours), page.pixels)
    peak = 256**colours.itemsize - 1
    storage = replace(page.metadata.native, dtype=colours.dtype)
    metadata = replace(page.metadata, palette=palette, native=storage)
    return Page(expand(palette), -1, colour="rgb", peak=peak, number=page.number, metadata=metadata)
