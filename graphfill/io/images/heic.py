"""HEIC, by pillow-heif."""

import re
import struct
from dataclasses import replace
from io import BytesIO
from typing import BinaryIO

import numpy as np

from graphfill.errors import import_extra
from graphfill.io.images.heif import coded_item, encode_still, read_checked_items, read_metadata
from graphfill.io.orientation import stored
from graphfill.io.picture import Encoded, Page, Picture, peak_of, plain_page
from graphfill.io.reading import CorruptError, Reading

pillow_heif = import_extra("pillow_heif", "heif", "HEIC")

# With this encoder, compressing again at 60 loses about as much as JPEG does at 95.
DEFAULT_QUALITY = 60
_MONOCHROME, _PICTURE_PARAMETERS = 0, 34


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = stream.read()
    file = read_checked_items(content, reading)
    # pillow-heif 1.5 and earlier crash on a type of metadata that is not text.
    if not all((item.kind + item.label.partition(b"\0")[2]).isascii() for item in file.by_number.values()):
        raise CorruptError("its header is damaged")
    image = pillow_heif.open_heif(BytesIO(content), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    if (bits := image.info["bit_depth"]) not in (8, 10, 12):
        raise CorruptError(f"it has {bits} bits, not 8, 10 or 12")
    pixels = np.array(image)[:, : image.size[0]]
    configuration = coded_item(file).property(b"hvcC") or bytes(23)
    # Grey with alpha comes as RGBA.
    if pixels.ndim == 3 and pixels.shape[2] == 4 and configuration[16] & 3 == _MONOCHROME:
        pixels = np.ascontiguousarray(pixels[..., 2:])
    metadata = replace(read_metadata(file, content, reading.dropped), premultiplied=image.premultiplied_alpha)
    # libheif has applied the orientation. Undo that, since a codec returns pixels as they are stored.
    page = stored(plain_page(pixels, metadata, 2**bits - 1))
    return reading.picture([page], lossy=not _bypasses_quantisation(configuration))


def _bypasses_quantisation(configuration: bytes) -> bool:
    """Whether an HEVC stream is lossless, by the flag in its picture parameter set (ITU-T H.265, 7.3.2.3)."""
    at, parameters = 23, b""
    for _ in range(configuration[22]):
        kind, count = struct.unpack_from(">BH", configuration, at)
        at += 3
        for _ in range(count):
            stop = at + 2 + int.from_bytes(configuration[at : at + 2])
            if kind & 63 == _PICTURE_PARAMETERS:
                parameters = configuration[at + 4 : stop]
            at = stop
    bits = "".join(f"{byte:08b}" for byte in parameters[:64].replace(b"\0\0\3", b"\0\0"))
    number = "(?:" + "|".join("0" * zeros + "1" + "." * zeros for zeros in range(8)) + ")"
    # Skip the fields before the flag. `number` matches one exponential Golomb code.
    return bool(re.match(f"{number}{{2}}.{{7}}{number}{{3}}..(?:0|1{number}){number}{{2}}...1", bits))


def write(picture: Picture, quality: int | None) -> Encoded:
    def compress(page: Page, quality: int | None) -> bytes:
        pixels, bits, file = np.ascontiguousarray(page.pixels), peak_of(page).bit_length(), BytesIO()
        mode = ("RGB" if page.colour == "rgb" else "L") + "Aa"[page.metadata.premultiplied] * page.alpha
        # pillow-heif takes deep samples in the upper bits of 16.
        mode, pixels = (mode, pixels) if bits == 8 else (f"{mode};16", (pixels << 16 - bits).astype("<u2"))
        exact = {"quality": -1, "chroma": 444, "matrix_coefficients": 0 if page.colour == "rgb" else 6}
        # Phones decode only 4:2:0 in hardware, and store nothing else.
        coding = {"quality": quality, "chroma": 420, "matrix_coefficients": 6} if quality else exact
        coding |= {"bit_depth": bits, "full_range_flag": 1, "save_nclx_profile": True}
        size = pixels.shape[1::-1]
        pillow_heif.encode(mode, size, pixels.tobytes(), file, enc_params={"preset": "fast"}, **coding)
        return file.getvalue()

    return encode_still(picture, "HEIC", quality or (DEFAULT_QUALITY if picture.lossy else None), compress)
