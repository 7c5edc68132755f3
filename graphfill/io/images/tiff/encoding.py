"""Encode a TIFF page as it was stored. tifffile's writer refuses EXIF, GPS and compressed shallow samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any

import imagecodecs
import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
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
_COMPRESSION_ITEMS = 'domain="IMAGE_STRUCTURE"'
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
class Storage:
    """How a page is stored.

    Attributes
    ----------
    directory
        Its other tags.
    dtype
        The type of its samples as they were read.
    overviews
        The rows and columns of each, from the largest down, and how it is stored.
    nearest
        Whether the overviews are resampled by nearest neighbour, and not by averaging.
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
    overviews: tuple[tuple[tuple[int, ...], "Storage"], ...] = ()
    nearest: bool = False
    cloud_optimized: bool = False

    def with_tags(self, own: dict[int, Tag]) -> "Storage":
        return replace(self, directory=Directory(own, self.directory.children))


def _default_storage(page: Page) -> Storage:
    pixels = page.pixels
    channels = channel_count(pixels)
    # A bare array of three 8- or 16-bit channels is a colour picture far more often than not.
    is_rgb = page.colour == "rgb" or (channels == 3 and pixels.dtype.kind == "u" and pixels.itemsize < 3)
    photometric = tags.INKS if page.colour == "cmyk" else tags.RGB if is_rgb else tags.BLACK_IS_ZERO
    extra_count = channels - {tags.RGB: 3, tags.INKS: 4}.get(photometric, 1)
    order = ">" if (page.metadata.exif or b"").startswith(b"MM") else "<"
    return Storage(
        layout=Layout(order),
        directory=tags.imported_directory(page),
        photometric=photometric,
        bits=peak_of(page).bit_length() if pixels.dtype == np.uint8 else 8 * pixels.itemsize,
        extras=(0,) * (extra_count - page.alpha) + (2,) * page.alpha,
        predictor=_DIFFERENCES if pixels.dtype.kind != "f" and pixels.itemsize < 8 else 1,
    )


def as_stored(page: Page, notices: list[str]) -> tuple[Array, Storage]:
    """The samples to store, as rows by columns by channels, and a way of storing them that works."""
    storage: Storage = page.metadata.native or _default_storage(page)
    if storage.dtype is not None and storage.dtype != page.pixels.dtype:
        storage = _retyped(storage, page)
    recoded = tags.recoded(page, storage.photometric)
    samples = recoded.pixels
    obsolete: tuple[int, ...] = () if storage.photometric == tags.YCBCR else tags.YCBCR_TAGS
    if storage.photometric == tags.PALETTE and page.colour == "rgb":
        indices = palette_indices(page)
        if indices is None:
            notices.append(TRUE_COLOUR_NOTICE)
            storage = replace(storage, photometric=tags.RGB, bits=8 * samples.itemsize)
            # tifffile's own description records the old shape.
            shaped = (storage.directory.blob(tags.DESCRIPTION) or b"").startswith(b'{"shape"')
            obsolete += (tags.COLOUR_MAP, 280, 281, *[tags.DESCRIPTION] * shaped)
        else:
            samples = indices
    predictor = _FLOAT_DIFFERENCES if samples.dtype.kind == "f" else _DIFFERENCES
    if storage.compression in (2, 3, _FAX) and storage.bits == 1 and samples.ndim == 2:
        storage = replace(storage, compression=_FAX)
    elif storage.compression not in _COMPRESSORS:
        name = _COMPRESSION_NAMES.get(storage.compression, f"scheme {storage.compression}")
        notices.append(f"The TIFF's compression changed from {name} to Deflate, which alters no pixel.")
        storage = replace(storage, compression=_DEFLATE, predictor=predictor if samples.itemsize < 8 else 1)
        storage = storage.with_tags(geo.without_items(storage.directory.tags, _COMPRESSION_ITEMS))
    predicts = storage.compression in _TAKE_PREDICTOR and storage.bits == 8 * samples.itemsize
    if not predicts or storage.predictor not in (_DIFFERENCES, predictor):
        storage = replace(storage, predictor=1)
    kept = {code: tag for code, tag in storage.directory.tags.items() if code not in obsolete}
    if recoded.nodata is not None and tags.declared_nodata(storage.directory, samples.dtype) is None:
        kept[tags.NODATA] = make_tag(ifd.ASCII, f"{recoded.nodata}\0".encode())
    kept = geo.with_scaling(kept, page.scale, page.offset, channel_count(samples))
    if storage.overviews:
        # The overviews are made again, perhaps by another method than the recorded one.
        kept = geo.with_resampling(kept, storage.nearest)
    return np.atleast_3d(samples), storage.with_tags(kept)


def _retyped(storage: Storage, page: Page) -> Storage:
    """For pixels that were converted to another type. They are stored with no palette or inversion."""
    photometric = {"rgb": tags.RGB, "cmyk": tags.INKS}.get(page.colour, tags.BLACK_IS_ZERO)
    extra_count = channel_count(page.pixels) - {tags.RGB: 3, tags.INKS: 4}.get(photometric, 1)
    obsolete = (tags.COLOUR_MAP, tags.NODATA, *tags.EXTREMES)
    kept = {code: tag for code, tag in storage.directory.tags.items() if code not in obsolete}
    return replace(
        storage.with_tags(kept),
        photometric=photometric,
        extras=((0,) * extra_count + storage.extras)[len(storage.extras) :],
        bits=8 * page.pixels.itemsize,
        predictor=_FLOAT_DIFFERENCES if storage.predictor > 1 else 1,
    )


def overviews_of(storage: Storage) -> list[tuple[tuple[int, ...], Storage]]:
    """Each overview's size, and its own tiles with the page's samples and coding."""
    shared = {code: storage.directory.tags[code] for code in storage.directory.tags.keys() & _FOR_OVERVIEWS}
    shared[tags.SUBFILE_TYPE] = make_tag(ifd.LONG, tags.REDUCED)
    overviews = []
    for size, own in storage.overviews:
        directory = Directory(geo.with_resampling(own.directory.tags, storage.nearest) | shared)
        overviews.append((size, replace(storage, tile=own.tile, directory=directory)))
    return overviews


def mask_of(storage: Storage, channels: int, reduced: bool) -> Storage:
    kind = {tags.SUBFILE_TYPE: make_tag(ifd.LONG, tags.IS_MASK | tags.REDUCED * reduced)}
    extras = (0,) * (channels - 1)
    return Storage(storage.layout, Directory(kind), tags.MASK, 1, extras, channels > 1, storage.tile)


def block_shape(samples: Array, storage: Storage) -> tuple[int, int]:
    return storage.tile or (min(max(1, _STRIP_BYTES // samples[0].nbytes), len(samples)), samples.shape[1])


def compressed_blocks(samples: Array, storage: Storage, height: int) -> list[_Block]:
    """The compressed strips or tiles, `height` rows each, plane by plane."""
    width = block_shape(samples, storage)[1]
    planes = np.moveaxis(samples, -1, 0)[..., None] if storage.planar else samples[None]

    def compress(block: Array) -> _Block:
        if storage.tile and block.shape[:2] != storage.tile:
            block = np.pad(block, ((0, height - len(block)), (0, width - block.shape[1]), (0, 0)))
        if storage.compression == _FAX:
            return _fax(block[..., 0])
        return _COMPRESSORS[storage.compression](_predicted_rows(block, storage))

    boxes = Box.of(samples.shape).tiles(height, width)
    return parallel_map(compress, (plane[box.slices] for plane in planes for box in boxes))


def _predicted_rows(block: Array, storage: Storage) -> Array:
    if storage.predictor == _FLOAT_DIFFERENCES:
        # A row's bytes are regrouped by significance, and then differenced as if they were its samples.
        digits = packed_rows(block, storage.bits, ">").reshape(len(block), -1, block.itemsize)
        return packed_rows(_differences(digits.swapaxes(1, 2).reshape(len(block), -1, block.shape[2])), 8)
    if storage.predictor == _DIFFERENCES:
        block = _differences(block.view(f"u{block.itemsize}"))
    return packed_rows(block, storage.bits, storage.layout.order)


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
    samples: Array, storage: Storage, offsets: list[int], lengths: list[int], layout: Layout
) -> Directory:
    height, width, channels = samples.shape
    block_height, block_width = block_shape(samples, storage)
    shorts = {
        tags.BITS: [storage.bits] * channels,
        tags.COMPRESSION: [storage.compression],
        tags.PHOTOMETRIC: [storage.photometric],
        tags.SAMPLES: [channels],
        tags.PLANAR: [2 if storage.planar else 1],
        tags.PREDICTOR: [storage.predictor] if storage.predictor > 1 else [],
        tags.EXTRA_SAMPLES: list(storage.extras),
        tags.SAMPLE_FORMAT: {"u": [], "i": [2], "f": [3]}[samples.dtype.kind] * channels,
    }
    longs = {tags.WIDTH: width, tags.HEIGHT: height}
    if storage.tile:
        longs |= {tags.TILE_HEIGHT: block_height, tags.TILE_WIDTH: block_width}
        places = {tags.TILE_OFFSETS: offsets, tags.TILE_LENGTHS: lengths}
    else:
        longs |= {tags.ROWS_PER_STRIP: block_height}
        places = {tags.STRIP_OFFSETS: offsets, tags.STRIP_LENGTHS: lengths}
    return Directory(
        storage.directory.tags
        | {code: make_tag(ifd.SHORT, values) for code, values in shorts.items() if values}
        | {code: make_tag(ifd.LONG, value) for code, value in longs.items()}
        | {code: make_tag(ifd.LONG8 if layout.big else ifd.LONG, values) for code, values in places.items()},
        storage.directory.children,
    )
