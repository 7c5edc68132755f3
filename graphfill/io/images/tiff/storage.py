"""Store a TIFF page as its source was. tifffile's writer refuses EXIF, GPS and compressed shallow samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any

import imagecodecs
import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.threads import parallel_map
from graphfill.io.images.tiff import geo, tags
from graphfill.io.metadata import ifd
from graphfill.io.metadata.ifd import Directory, Layout, Tag, make_tag
from graphfill.io.palette import TRUE_COLOUR_NOTICE, packed_rows, palette_indices
from graphfill.io.picture import Page, channel_count, peak_of

_NONE, _FAX, _DEFLATE = 1, 4, 8
_DIFFERENCES, _FLOAT_DIFFERENCES = 2, 3
_STRIP_BYTES = 1 << 18
_Block = bytes | bytearray | memoryview
# Each takes a block's rows of bytes.
_COMPRESSORS: dict[int, Callable[[Any], _Block]] = {
    _NONE: lambda rows: rows.reshape(-1).data,
    5: lambda rows: imagecodecs.lzw_encode(rows),
    _DEFLATE: lambda rows: imagecodecs.deflate_encode(rows, level=3),
    32773: lambda rows: imagecodecs.packbits_encode(rows, axis=-1),
    32946: lambda rows: imagecodecs.deflate_encode(rows, level=3),
    34925: lambda rows: imagecodecs.lzma_encode(rows, level=1),
    50000: lambda rows: imagecodecs.zstd_encode(rows),
}
_TAKE_PREDICTOR = (5, _DEFLATE, 32946, 34925, 50000)
_OLD_CODING = 'domain="IMAGE_STRUCTURE"'
_FOR_OVERVIEWS = (tags.COLOUR_MAP, tags.NODATA, *tags.YCBCR_TAGS)
_COMPRESSION_NAMES = {
    6: "JPEG",
    7: "JPEG",
    34712: "JPEG 2000",
    34887: "LERC",
    50001: "WebP",
    50002: "JPEG XL",
}


@dataclass(frozen=True)
class Source:
    """How a page is stored.

    Attributes
    ----------
    directory
        Its other tags.
    dtype
        The type of its samples as they were read.
    overviews
        The rows and columns of each, from the largest down, and how it is stored.
    picked
        Whether the overviews take one of the cells under them, and not their mean.
    """

    layout: Layout
    directory: Directory
    photometric: int
    bits: int
    extras: tuple[int, ...] = ()
    planar: bool = False
    tile: tuple[int, int] | None = None
    compression: int = _DEFLATE
    predictor: int = 1
    dtype: np.dtype | None = None
    overviews: tuple[tuple[tuple[int, ...], "Source"], ...] = ()
    picked: bool = False
    cloud_optimized: bool = False

    def with_tags(self, own: dict[int, Tag]) -> "Source":
        return replace(self, directory=Directory(own, self.directory.children))


def _fresh_source(page: Page) -> Source:
    pixels = page.pixels
    channels = channel_count(pixels)
    # A bare array of three 8- or 16-bit channels is a colour picture far more often than not.
    looks_rgb = page.colour == "rgb" or (channels == 3 and pixels.dtype.kind == "u" and pixels.itemsize < 3)
    photometric = tags.INKS if page.colour == "cmyk" else tags.RGB if looks_rgb else tags.BLACK_IS_ZERO
    extra_count = channels - {tags.RGB: 3, tags.INKS: 4}.get(photometric, 1)
    order = ">" if (page.metadata.exif or b"").startswith(b"MM") else "<"
    return Source(
        layout=Layout(order),
        directory=tags.imported_directory(page),
        photometric=photometric,
        bits=peak_of(page).bit_length() if pixels.dtype == np.uint8 else 8 * pixels.itemsize,
        extras=(0,) * (extra_count - page.alpha) + (2,) * page.alpha,
        predictor=_DIFFERENCES if pixels.dtype.kind != "f" and pixels.itemsize < 8 else 1,
    )


def as_stored(page: Page, notices: list[str]) -> tuple[Array, Source]:
    """The samples to store, as rows by columns by channels, and a way of storing them that works."""
    source: Source = page.metadata.native or _fresh_source(page)
    if source.dtype is not None and source.dtype != page.pixels.dtype:
        source = _retyped(source, page)
    recoded = tags.recoded(page, source.photometric)
    samples = recoded.pixels
    obsolete: tuple[int, ...] = () if source.photometric == tags.YCBCR else tags.YCBCR_TAGS
    if source.photometric == tags.PALETTE and page.colour == "rgb":
        indices = palette_indices(page)
        if indices is None:
            notices.append(TRUE_COLOUR_NOTICE)
            source = replace(source, photometric=tags.RGB, bits=8 * samples.itemsize)
            # tifffile's own description records the old shape.
            shaped = (source.directory.blob(tags.DESCRIPTION) or b"").startswith(b'{"shape"')
            obsolete += (tags.COLOUR_MAP, 280, 281, *[tags.DESCRIPTION] * shaped)
        else:
            samples = indices
    if source.compression in (2, 3, _FAX) and source.bits == 1 and samples.ndim == 2:
        source = replace(source, compression=_FAX)
    elif source.compression not in _COMPRESSORS:
        name = _COMPRESSION_NAMES.get(source.compression, f"scheme {source.compression}")
        notices.append(f"The TIFF's compression changed from {name} to Deflate, which alters no pixel.")
        predictor = _FLOAT_DIFFERENCES if samples.dtype.kind == "f" else _DIFFERENCES
        source = replace(source, compression=_DEFLATE, predictor=predictor if samples.itemsize < 8 else 1)
        source = source.with_tags(geo.without_items(source.directory.tags, _OLD_CODING))
    predicts = source.compression in _TAKE_PREDICTOR and source.bits == 8 * samples.itemsize
    if not predicts or source.predictor not in (
        _DIFFERENCES,
        _FLOAT_DIFFERENCES if samples.dtype.kind == "f" else 1,
    ):
        source = replace(source, predictor=1)
    kept = {code: tag for code, tag in source.directory.tags.items() if code not in obsolete}
    if recoded.nodata is not None and tags.declared_nodata(source.directory, samples.dtype) is None:
        kept[tags.NODATA] = make_tag(ifd.ASCII, f"{recoded.nodata}\0".encode())
    kept = geo.with_scaling(kept, page.scale, page.offset, channel_count(samples))
    if source.overviews:
        # GDAL notes how the overviews were made, and its other ways of averaging are not ours.
        kept = _resampling(kept, source.picked)
    return np.atleast_3d(samples), source.with_tags(kept)


def _retyped(source: Source, page: Page) -> Source:
    """For pixels that have been given another type, which holds them as they are seen."""
    photometric = {"rgb": tags.RGB, "cmyk": tags.INKS}.get(page.colour, tags.BLACK_IS_ZERO)
    extra_count = channel_count(page.pixels) - {tags.RGB: 3, tags.INKS: 4}.get(photometric, 1)
    obsolete = (tags.COLOUR_MAP, tags.NODATA, 280, 281, 340, 341)
    kept = {code: tag for code, tag in source.directory.tags.items() if code not in obsolete}
    return replace(
        source.with_tags(kept),
        photometric=photometric,
        extras=((0,) * extra_count + source.extras)[len(source.extras) :],
        bits=8 * page.pixels.itemsize,
        predictor=_FLOAT_DIFFERENCES if source.predictor > 1 else 1,
    )


def _resampling(own: dict[int, Tag], picked: bool) -> dict[int, Tag]:
    return geo.with_values(own, geo.RESAMPLING, "NEAREST" if picked else "AVERAGE")


def overviews_of(source: Source) -> list[tuple[tuple[int, ...], Source]]:
    """Each overview's size, and its own tiles with the page's samples and coding."""
    shared = {code: source.directory.tags[code] for code in source.directory.tags.keys() & _FOR_OVERVIEWS}
    shared[tags.SUBFILE_TYPE] = make_tag(ifd.LONG, tags.REDUCED)
    return [
        (
            size,
            replace(
                source,
                tile=own.tile,
                directory=Directory(_resampling(own.directory.tags, source.picked) | shared),
            ),
        )
        for size, own in source.overviews
    ]


def mask_of(source: Source, channels: int, reduced: bool) -> Source:
    kind = {tags.SUBFILE_TYPE: make_tag(ifd.LONG, tags.IS_MASK | tags.REDUCED * reduced)}
    return Source(
        source.layout, Directory(kind), tags.MASK, 1, (0,) * (channels - 1), channels > 1, source.tile
    )


def block_shape(samples: Array, source: Source) -> tuple[int, int]:
    return source.tile or (min(max(1, _STRIP_BYTES // samples[0].nbytes), len(samples)), samples.shape[1])


def compressed_blocks(samples: Array, source: Source, height: int) -> list[_Block]:
    """The compressed strips or tiles, `height` rows each, plane by plane."""
    width, order = block_shape(samples, source)[1], source.layout.order
    planes = np.moveaxis(samples, -1, 0)[..., None] if source.planar else samples[None]

    def compress(block: Array) -> _Block:
        if source.tile and block.shape[:2] != source.tile:
            block = np.pad(block, ((0, height - len(block)), (0, width - block.shape[1]), (0, 0)))
        if source.compression == _FAX:
            return _fax(block[..., 0])
        return _COMPRESSORS[source.compression](_predicted_rows(block, source, order))

    return parallel_map(
        compress,
        (
            plane[top : top + height, left : left + width]
            for plane in planes
            for top in range(0, len(samples), height)
            for left in range(0, samples.shape[1], width)
        ),
    )


def _predicted_rows(block: Array, source: Source, order: str) -> Array:
    if source.predictor == _FLOAT_DIFFERENCES:
        # A row's bytes are regrouped by significance, and then differenced as if they were its samples.
        digits = packed_rows(block, source.bits, ">").reshape(len(block), -1, block.itemsize)
        return packed_rows(_differences(digits.swapaxes(1, 2).reshape(len(block), -1, block.shape[2])), 8)
    if source.predictor == _DIFFERENCES:
        block = _differences(block.view(f"u{block.itemsize}"))
    return packed_rows(block, source.bits, order)


def _differences(block: Array) -> Array:
    differences = np.empty(block.shape, block.dtype)
    differences[:, 0] = block[:, 0]
    np.subtract(block[:, 1:], block[:, :-1], out=differences[:, 1:])
    return differences


def _fax(block: Array) -> bytes:
    """CCITT Group 4, taken from a one-strip TIFF that Pillow writes."""
    from PIL import Image

    file = BytesIO()
    Image.fromarray(block.astype(bool)).save(file, "TIFF", compression="group4", strip_size=2**31 - 1)
    directory = ifd.read_directories(file)[1][0]
    file.seek(directory.number(tags.STRIP_OFFSETS))
    return file.read(directory.number(tags.STRIP_LENGTHS))


def directory_of(
    samples: Array, source: Source, offsets: list[int], lengths: list[int], layout: Layout
) -> Directory:
    height, width, channels = samples.shape
    block_height, block_width = block_shape(samples, source)
    shorts = {
        tags.BITS: [source.bits] * channels,
        tags.COMPRESSION: [source.compression],
        tags.PHOTOMETRIC: [source.photometric],
        tags.SAMPLES: [channels],
        tags.PLANAR: [2 if source.planar else 1],
        tags.PREDICTOR: [source.predictor] if source.predictor > 1 else [],
        tags.EXTRA_SAMPLES: list(source.extras),
        tags.SAMPLE_FORMAT: {"u": [], "i": [2], "f": [3]}[samples.dtype.kind] * channels,
    }
    longs = {tags.WIDTH: width, tags.HEIGHT: height}
    if source.tile:
        longs |= {tags.TILE_HEIGHT: block_height, tags.TILE_WIDTH: block_width}
        places = {tags.TILE_OFFSETS: offsets, tags.TILE_LENGTHS: lengths}
    else:
        longs |= {tags.ROWS_PER_STRIP: block_height}
        places = {tags.STRIP_OFFSETS: offsets, tags.STRIP_LENGTHS: lengths}
    return Directory(
        source.directory.tags
        | {code: make_tag(ifd.SHORT, values) for code, values in shorts.items() if values}
        | {code: make_tag(ifd.LONG, value) for code, value in longs.items()}
        | {code: make_tag(ifd.LONG8 if layout.big else ifd.LONG, values) for code, values in places.items()},
        source.directory.children,
    )
