"""Make picture files with other libraries, and pass them through graphfill."""

import struct
import zlib
from dataclasses import replace
from io import BytesIO

import numpy as np
import tifffile
from click.testing import CliRunner
from PIL import Image, ImageCms

from graphfill.cli import graphfill
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import encode_picture, read_picture
from graphfill.io.picture import Metadata, Picture, plain_page

XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description xmlns:dc="http://purl.org/dc/elements/1.1/" dc:source="Harbour"/>'
    b"</rdf:RDF></x:xmpmeta>"
)
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
MAKE, ORIENTATION, EXIF, GPS, TAKEN = 271, 274, 34665, 34853, 36867

# The formats that are written, and can then be read from their bytes alone.
SELF_CONTAINED = [
    name for name, row in FORMATS.items() if row.magic and not (row.has_header or row.written_as)
]


def noise(shape, dtype=np.uint8, peak=None, seed=0):
    random = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return random.normal(0, 100, shape).astype(dtype)
    return random.integers(np.iinfo(dtype).min, peak or np.iinfo(dtype).max, shape, dtype, endpoint=True)


def scene(height=40, width=56):
    """A smooth colour picture with no symmetry."""
    rows, columns = np.mgrid[:height, :width]
    waves = 128 + 90 * np.sin(rows / 7) * np.cos(columns / 9)
    return np.dstack([20 + 200 * columns / width, 30 + 180 * rows / height, waves]).astype(np.uint8)


def by_pillow(pixels, format, **settings):
    """A file's bytes. A list of arrays becomes frames."""
    first, *rest = (
        each if isinstance(each, Image.Image) else Image.fromarray(each)
        for each in (pixels if isinstance(pixels, list) else [pixels])
    )
    file = BytesIO()
    first.save(file, format, **({"save_all": True, "append_images": rest} if rest else {}), **settings)
    return file.getvalue()


def by_tifffile(pixels, **settings):
    file = BytesIO()
    tifffile.imwrite(file, pixels, **settings)
    return file.getvalue()


def by_numpy(array):
    file = BytesIO()
    np.save(file, array)
    return file.getvalue()


def opened(content):
    return Image.open(BytesIO(content))


def frames_of(content, mode="RGBA"):
    """Pillow's view of each frame, and its duration."""
    image, frames, durations = opened(content), [], []
    for index in range(getattr(image, "n_frames", 1)):
        image.seek(index)
        frames.append(np.array(image.convert(mode)))
        durations.append(image.info.get("duration"))
    return np.array(frames), durations


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif[MAKE], exif[ORIENTATION] = "Pinhole", orientation
    exif[EXIF] = {TAKEN: "2020:02:03 04:05:06"}
    exif[GPS] = {1: "N", 2: (48.0, 8.0, 30.0)}
    return exif.tobytes()


def with_thumbnail(exif, thumbnail):
    """Pillow's big-endian EXIF, with a second directory that points to `thumbnail`."""
    block = bytearray(exif[6:] + bytes(len(exif) % 2))
    struct.pack_into(">I", block, 10 + 12 * int.from_bytes(block[8:10]), len(block))
    block += struct.pack(">H HHII HHII I", 2, 513, 4, 1, len(block) + 30, 514, 4, 1, len(thumbnail), 0)
    return exif[:6] + bytes(block) + thumbnail


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def with_chunks(png, *chunks):
    return png[:33] + b"".join(png_chunk(*chunk) for chunk in chunks) + png[33:]


def with_segment(jpeg, marker, body):
    return jpeg[:2] + struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body + jpeg[2:]


def fresh(*pages, peak=None):
    return Picture("fresh", "npy", tuple(plain_page(pixels, Metadata(), peak) for pixels in pages))


def pixels_of(content):
    return read_picture(content, "input").pages[0].pixels


def rewritten(content, format=None, *, paint=None, quality=None):
    """Read and encode a file. `paint` is a value for the top left 3 x 3 pixels of each page."""
    picture = read_picture(content, "input")
    pages = [replace(page, pixels=page.pixels.copy()) for page in picture.pages]
    for page in pages if paint is not None else ():
        page.pixels[:3, :3] = paint
    return encode_picture(replace(picture, pages=tuple(pages)), format or picture.format, quality)


def says(encoded, words):
    return sum(words in notice for notice in encoded.notices) == 1


def run_fill(*arguments, exit_code=0):
    """Run `graphfill fill`, and return what it told its user."""
    result = CliRunner().invoke(graphfill, ["fill", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == exit_code, result.stderr
    return result.stderr
