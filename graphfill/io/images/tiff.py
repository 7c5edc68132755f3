"""TIFF, BigTIFF and GeoTIFF. tifffile decodes the pixels; the tags are carried as they were stored."""

import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from graphfill._util.arrays import Array
from graphfill._util.threads import thread_count
from graphfill.errors import InputError
from graphfill.io.images import tiff_tags as tags
from graphfill.io.images.tiff_writer import Source, write
from graphfill.io.metadata.ifd import Directory, Layout, read_directories
from graphfill.io.palette import expand
from graphfill.io.picture import Page, Palette, Picture, channel_count
from graphfill.io.reading import CorruptError, Reading, bytes_left

__all__ = ["is_lossy", "main_pages", "opened", "page_of", "read", "write"]

_REDUCED, _MASK = 1, 4
_JPEG_COMPRESSIONS = (6, 7, 34892)
_ASSOCIATED_ALPHA, _STRAIGHT_ALPHA = 1, 2


def read(stream: BinaryIO, reading: Reading) -> Picture:
    size = bytes_left(stream)
    layout, directories = read_directories(stream)
    with opened(stream) as file:
        wanted = main_pages(file, directories, size, reading)
        pages: list[Page] = []
        for stored, directory in wanted:
            decoded = _planes(stored, directory)
            planes = [page_of(plane, stored, directory, layout, reading) for plane in decoded]
            if directory.number(tags.SUBFILE_TYPE) & _MASK and pages:
                pages[-1] = _with_mask(pages[-1], planes[0], reading)
            else:
                pages += planes
    return reading.picture(pages, lossy=any(is_lossy(stored) for stored, _ in wanted))


def is_lossy(stored: Any) -> bool:
    return stored.compression in _JPEG_COMPRESSIONS


def opened(stream: BinaryIO) -> tifffile.TiffFile:
    stream.seek(0)
    # Microscope dialects make tifffile rearrange pages, which must match the directories one to one.
    return tifffile.TiffFile(stream, name="", is_lsm=False, is_ndpi=False, is_scanimage=False)


def main_pages(
    file: tifffile.TiffFile, directories: list[Directory], size: int, reading: Reading
) -> list[tuple[Any, Directory]]:
    """The pages that are not previews, checked but not yet decoded."""
    wanted = []
    for index, directory in enumerate(directories):
        if tags.SUB_DIRECTORIES in directory.tags or directory.number(tags.SUBFILE_TYPE) & _REDUCED:
            reading.dropped.append("thumbnails or overviews")
        if not directory.number(tags.SUBFILE_TYPE) & _REDUCED:
            wanted.append((file.pages.get(index), directory))
    _check_whole(wanted, directories, reading)
    for stored, _ in wanted:
        _check_page(stored, size, reading)
    return wanted


def _check_whole(wanted: list[tuple[Any, Directory]], directories: list[Directory], reading: Reading) -> None:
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
    hidden = (
        tags.METAMORPH_PLANES in directories[0].tags
        and directories[0].tags[tags.METAMORPH_PLANES].values.size > 2
    )
    if len(directories) == 1 and (
        hidden or b'"truncated": true' in description or (listed and int(listed[1]) > 1)
    ):
        raise InputError(
            f"{reading.name} keeps a stack behind a single page. "
            "Save it as an ordinary multi-page TIFF, or as .npy."
        )


def _check_page(stored: Any, size: int, reading: Reading) -> None:
    reading.admit(stored.imagewidth, stored.imagelength, stored.samplesperpixel, stored.imagedepth)
    if stored.dtype is None or stored.dtype.kind not in "buif":
        raise InputError(f"{reading.name} holds complex or unknown samples. Save it with real numbers.")
    starts, lengths = stored.dataoffsets, stored.databytecounts
    # tifffile would put zeros in place of what is absent.
    if min(len(starts), len(lengths)) < np.prod(stored.chunked, dtype=float):
        raise CorruptError("some of its strips or tiles are absent")
    if any(start + length > size for start, length in zip(starts, lengths, strict=False)):
        raise CorruptError("it is cut short")
    if stored.is_tiled and np.prod(stored.chunks, dtype=float) > max(4 * stored.size, 1 << 26):
        raise CorruptError("its tiles are far larger than the picture")


def _planes(stored: Any, directory: Directory) -> Array:
    """Slices by rows by columns by channels."""
    samples = stored.asarray(squeeze=False, maxworkers=thread_count())
    samples = samples.view(np.uint8) if samples.dtype.kind == "b" else samples
    planes = np.moveaxis(samples[..., 0], 0, -1) if len(samples) > 1 else samples[0]
    if (nodata := tags.declared_nodata(directory, planes.dtype)) is not None:
        _mark_sparse(planes[0], stored, nodata)
    return planes


def page_of(samples: Array, stored: Any, directory: Directory, layout: Layout, reading: Reading) -> Page:
    pixels = np.ascontiguousarray(samples[..., 0] if samples.shape[-1] == 1 else samples)
    photometric = directory.number(tags.PHOTOMETRIC, tags.BLACK_IS_ZERO)
    if photometric == tags.YCBCR and stored.compression in _JPEG_COMPRESSIONS:
        photometric = tags.RGB
    # Samples of unequal widths, as in RGB 565, come out of tifffile stretched to whole bytes.
    bits = stored.bitspersample if isinstance(stored.bitspersample, int) else 8 * pixels.itemsize
    bits = bits if pixels.dtype.kind == "u" else 8 * pixels.itemsize
    extras = tuple(int(extra) for extra in stored.extrasamples)
    channels = channel_count(pixels)
    alpha = channels > 1 and extras[-1:] in ((_ASSOCIATED_ALPHA,), (_STRAIGHT_ALPHA,))
    # Some writers leave out the tag that would call RGB's fourth sample alpha.
    alpha = alpha or (photometric == tags.RGB and channels == 4 and not extras)
    metadata, kept = tags.read_metadata(directory, layout.order, reading.dropped)
    source = Source(
        layout=layout,
        directory=kept,
        photometric=photometric,
        bits=bits,
        extras=extras,
        planar=stored.planarconfig == 2,
        tile=(stored.tilelength, stored.tilewidth) if stored.is_tiled else None,
        compression=int(stored.compression),
        predictor=int(stored.predictor),
    )
    page = Page(
        pixels,
        channel_axis=None if channels == 1 else -1,
        colour=tags.colour_of(photometric, channels - alpha),
        alpha=alpha,
        peak=2**bits - 1 if pixels.dtype.kind == "u" else None,
        nodata=tags.declared_nodata(directory, pixels.dtype),
        measured=any(code in directory.tags for code in tags.GEOREFERENCING),
        metadata=replace(
            metadata, native=source, premultiplied=alpha and extras[-1:] == (_ASSOCIATED_ALPHA,)
        ),
    )
    if photometric == tags.PALETTE and channels == 1 and pixels.dtype.kind == "u":
        return _with_palette(page, directory, reading)
    return tags.recoded(page, photometric)


def _mark_sparse(pixels: Array, stored: Any, nodata: float) -> None:
    """GDAL leaves out blocks that hold only nodata, and tifffile may misread the value to put there."""
    if all(stored.databytecounts) or stored.imagedepth > 1:
        return
    height, width = (
        (stored.tilelength, stored.tilewidth) if stored.is_tiled else (stored.rowsperstrip, pixels.shape[1])
    )
    grid = (-(-len(pixels) // height), -(-pixels.shape[1] // width))
    lengths = np.reshape(stored.databytecounts, (-1, *grid))
    for band, row, column in np.argwhere(lengths == 0):
        block = pixels[row * height : (row + 1) * height, column * width : (column + 1) * width]
        block[(..., band) if len(lengths) > 1 else ...] = nodata


def _with_palette(page: Page, directory: Directory, reading: Reading) -> Page:
    if page.measured or page.nodata is not None:
        reading.notices.append(
            f"{reading.name} is a map of classes, so its codes are filled rather than their colours. "
            "--method nearest never invents a class."
        )
        return replace(page, colour="grey")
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
    return Page(expand(palette), -1, "rgb", peak=peak, metadata=replace(page.metadata, palette=palette))


def _with_mask(page: Page, mask: Page, reading: Reading) -> Page:
    reading.notices.append(
        f"{reading.name} has an internal transparency mask, which is copied but not used. "
        "To fill what it hides, turn it into nodata with gdalwarp -dstnodata."
    )
    metadata = replace(
        page.metadata,
        native=replace(page.metadata.native, mask=mask),
        native_names=(*page.metadata.native_names, "the internal mask"),
    )
    return replace(page, metadata=metadata)
