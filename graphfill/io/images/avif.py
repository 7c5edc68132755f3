"""AVIF. Stills use imagecodecs, which keeps their depth. Animations use Pillow, which keeps their timing."""

import struct
from dataclasses import replace
from io import BytesIO
from typing import BinaryIO

import imagecodecs
import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.threads import thread_count
from graphfill.errors import InputError
from graphfill.io.images.heif import coded_item, encode_still, read_checked_items, read_metadata
from graphfill.io.images.iso_boxes import split_boxes
from graphfill.io.orientation import displayed, upright
from graphfill.io.picture import (
    Encoded,
    Metadata,
    Page,
    Picture,
    durations,
    lossy_notice,
    peak_of,
    plain_page,
)
from graphfill.io.reading import CorruptError, Reading, no_pillow_limit

DEFAULT_QUALITY = 90
# The code of ITU-T H.273 for RGB that is stored with no matrix.
_IDENTITY = b"\0\0"


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = stream.read()
    file = read_checked_items(content, reading)
    image, configuration = file.image, coded_item(file).property(b"av1C")
    if not configuration:
        raise CorruptError("its header is incomplete")
    high_depth, twelve_bit, grey = (configuration[2] >> bit & 1 for bit in (6, 5, 4))
    if b"moov" in dict(split_boxes(content)):
        reading.notices += [f"{reading.name} is animated, so it is read with 8 bits."] * high_depth
        return _read_animation(content, read_metadata(file, b"", reading.dropped), reading)
    pixels = _cropped(imagecodecs.avif_decode(content, numthreads=thread_count()), image.property(b"clap"))
    bits = 8 + 2 * high_depth + 2 * twelve_bit
    page = plain_page(pixels, read_metadata(file, content, reading.dropped), 2**bits - 1)
    # Only a lossless encoder stores plain RGB. Grey has no such flag, so it is taken as lossless.
    is_plain_rgb = (image.property(b"colr", b"nclx") or b"")[8:10] == _IDENTITY
    return reading.picture([page], lossy=not (is_plain_rgb or grey))


def _cropped(pixels: Array, aperture: bytes | None) -> Array:
    if aperture is None:
        return pixels
    width, height, right, down = (top / bottom for top, bottom in struct.iter_unpack(">iI", aperture))
    top, left = int((len(pixels) - height) / 2 + down), int((pixels.shape[1] - width) / 2 + right)
    if min(top, left, width - 1, height - 1) < 0:
        raise CorruptError("its crop lies outside the picture")
    return np.ascontiguousarray(pixels[top : top + round(height), left : left + round(width)])


def _read_animation(content: bytes, metadata: Metadata, reading: Reading) -> Picture:
    from PIL import Image, ImageSequence

    with no_pillow_limit():
        image = Image.open(BytesIO(content), formats=["AVIF"])
        if (count := getattr(image, "n_frames", 1)) > 1:
            reading.admit(*image.size, pages=count - 1)
        frames = [(np.array(frame), frame.info["duration"]) for frame in ImageSequence.Iterator(image)]
    pages = (plain_page(pixels, replace(metadata, duration=duration)) for pixels, duration in frames)
    return reading.picture(pages, lossy=True)


def write(picture: Picture, quality: int | None) -> Encoded:
    # libaom's output differs between one thread and several, but not among several.
    threads = max(thread_count(), 2)

    def compress(page: Page, quality: int | None) -> bytes:
        coding: dict = {"bitspersample": peak_of(page).bit_length(), "speed": 8, "numthreads": threads}
        return bytes(imagecodecs.avif_encode(np.ascontiguousarray(page.pixels), quality or 100, **coding))

    quality = quality or (DEFAULT_QUALITY if picture.lossy else 100)
    if len(picture.pages) > 1:
        return _write_animation(picture, quality, threads)
    # imagecodecs writes grey without loss, whatever it is asked.
    is_lossy = quality < 100 and picture.pages[0].colour == "rgb"
    return encode_still(picture, "AVIF", quality if is_lossy else None, compress)


def _write_animation(picture: Picture, quality: int, threads: int) -> Encoded:
    from PIL import Image

    notices, file, metadata = [lossy_notice("AVIF", quality)], BytesIO(), upright(picture.pages[0].metadata)
    if peak_of(picture.pages[0]) != 255:
        raise InputError(
            f"An animated AVIF is written with 8 bits, and {picture.name} has more. Write .png instead."
        )
    # Pillow crashes on an animation that has an orientation, so the frames themselves are turned.
    first, *rest = (Image.fromarray(displayed(page).pixels) for page in picture.pages)
    times = [round(duration) for duration in durations(picture, "AVIF", notices)]
    tags = {"icc_profile": metadata.icc, "exif": metadata.exif, "xmp": metadata.xmp}
    coding = {"quality": quality, "subsampling": "4:4:4", "speed": 8, "max_threads": threads}
    first.save(file, "AVIF", save_all=True, append_images=rest, duration=times, **tags, **coding)
    return Encoded(file.getvalue(), tuple(notices), exact=False)
