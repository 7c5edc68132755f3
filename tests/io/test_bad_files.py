"""Limits, truncation, and seeded fuzzing of every parser."""

import os
import struct
import tracemalloc
import zlib
from functools import cache
from io import BytesIO

import numpy as np
import pytest
from astropy.io import fits
from picture_files import (
    ICC,
    SELF_CONTAINED,
    XMP,
    by_numpy,
    by_pillow,
    by_tifffile,
    camera_exif,
    fresh,
    noise,
    png_chunk,
    rewritten,
    says,
    scene,
    with_chunks,
    with_segment,
    with_thumbnail,
)
from PIL import Image

from graphfill.errors import InputError
from graphfill.io.catalogue import DEFAULT_MAX_PIXELS
from graphfill.io.formats import encode_picture, read_picture

ROUNDS = int(os.environ.get("GRAPHFILL_FUZZ_ROUNDS", "60"))
SMALL = scene(10, 12)
FRAMES = [SMALL, SMALL[::-1].copy()]
PALETTED = Image.fromarray(SMALL).quantize(7)
EXIF = with_thumbnail(camera_exif(6), b"\xff\xd8\xff\xdb thumbnail \xff\xd9")
RICH = {"exif": EXIF, "xmp": XMP[:90], "icc_profile": ICC[:40], "dpi": (72, 72)}
RESOURCES = b"Photoshop 3.0\0" + b"8BIM\x04\x04\0\0\0\0\0\x02ab" + b"8BIM\x04\x0c\0\0\0\0\0\x02cd"
RAW_EXIF = b"Raw profile type exif\0\nexif\n1\n" + EXIF.hex().encode()


def by_astropy():
    file = BytesIO()
    fits.HDUList([fits.PrimaryHDU(noise((30, 48), "u2")), fits.ImageHDU(noise((15, 48), "f4"))]).writeto(
        file, checksum=True
    )
    return file.getvalue()


MAKERS = {
    "png": lambda: with_chunks(
        by_pillow(SMALL, "PNG", **RICH), (b"tEXt", RAW_EXIF), (b"iTXt", b"a\0\0\0\0\0b")
    ),
    "palette png": lambda: with_chunks(by_pillow(PALETTED, "PNG", transparency=1), (b"bKGD", b"\1")),
    "keyed png": lambda: by_pillow(SMALL, "PNG", transparency=(20, 30, 128)),
    "apng": lambda: by_pillow([np.dstack([frame, SMALL[..., 0]]) for frame in FRAMES], "PNG", blend=1),
    "jpeg": lambda: with_segment(by_pillow(SMALL, "JPEG", comment=b"hello", **RICH), 0xED, RESOURCES),
    "mpo": lambda: by_pillow(FRAMES, "MPO", progressive=True),
    "tiff": lambda: rewritten(by_pillow(SMALL, "JPEG", **RICH), "tiff").content,
    "palette tiff": lambda: by_pillow(PALETTED, "TIFF"),
    "bigtiff": lambda: (
        rewritten(
            by_tifffile(
                noise((2, 18, 5), "f4"),
                bigtiff=True,
                byteorder=">",
                tile=(16, 16),
                compression="zlib",
                predictor=True,
                extratags=[(42113, "s", 0, "-9999"), (33550, "d", 3, (1, 1, 0))],
            )
        ).content
    ),
    "webp": lambda: by_pillow(SMALL, "WEBP", lossless=True, **RICH),
    "animated webp": lambda: by_pillow(FRAMES, "WEBP"),
    "gif": lambda: by_pillow(
        [PALETTED, PALETTED.rotate(180)], "GIF", comment=b"hello", loop=2, transparency=1
    ),
    "avif": lambda: by_pillow(np.dstack([SMALL, SMALL[..., 0]]), "AVIF", exif=EXIF, xmp=XMP[:90]),
    "animated avif": lambda: by_pillow(FRAMES, "AVIF"),
    "heic": lambda: rewritten(by_pillow(SMALL, "WEBP", exif=EXIF, xmp=XMP[:90]), "heic").content,
    "jxl": lambda: rewritten(by_pillow(FRAMES, "WEBP", exif=EXIF, xmp=XMP[:90]), "jxl").content,
    "bmp": lambda: by_pillow(PALETTED, "BMP"),
    "bmp with alpha": lambda: (
        rewritten(by_pillow(noise((4, 5, 4)), "PNG", icc_profile=ICC[:40]), "bmp").content
    ),
    "pnm": lambda: b"P5\n# hello\n3 2\n999\n" + bytes(12),
    "plain pnm": lambda: b"P3\n2 1\n9\n1 2 3 # hello\n4 5 6",
    "pam": lambda: encode_picture(fresh(noise((2, 3, 4))), "pam").content,
    "pfm": lambda: encode_picture(fresh(noise((2, 3), "f4")), "pfm").content,
    "npy": lambda: by_numpy(noise((4, 5, 2), "f4")),
    "fits": by_astropy,
}


@cache
def specimen(kind):
    return MAKERS[kind]()


def with_true_checksums(content):
    """A PNG whose damage gets past its checksums, and so reaches the parsers behind them."""
    repaired, start = content[:8], 8
    while (stop := start + 12 + int.from_bytes(content[start : start + 4])) <= len(content):
        repaired += png_chunk(content[start + 4 : start + 8], content[start + 8 : stop - 4])
        start = stop
    return repaired + content[start:]


def mutated(content, random):
    damaged = bytearray(content)
    for _ in range(random.integers(1, 4)):
        # Half the damage goes to the first bytes, where most formats keep their sizes.
        place = random.integers(len(damaged) if random.random() < 0.5 else min(len(damaged), 700))
        choice = random.integers(10)
        if choice == 0:
            del damaged[place : place + random.integers(1, 5)]
        elif choice == 1:
            damaged[place : place + 4] = random.choice([b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"9999"])
        else:
            damaged[place] = random.choice(
                [0, 1, 255, damaged[place] ^ 1, random.integers(256), random.integers(20)]
            )
    return with_true_checksums(bytes(damaged)) if content.startswith(b"\x89PNG") else bytes(damaged)


@pytest.mark.parametrize("kind", MAKERS)
def test_a_damaged_file_is_refused_or_else_can_be_written_and_read_again(kind, capfd):
    random = np.random.default_rng(zlib.crc32(kind.encode()))
    read = 0
    for _ in range(ROUNDS):
        try:
            picture = read_picture(mutated(specimen(kind), random), "damaged", max_pixels=100_000)
        except InputError as error:
            assert str(error).startswith("damaged ")
            continue
        read += 1
        for format in (picture.format, random.choice(SELF_CONTAINED)):
            try:
                output = encode_picture(picture, format)
            except InputError:
                assert format != picture.format
                continue
            written = read_picture(output.content, "output")
            for before, after in zip(picture.pages, written.pages, strict=True) if output.exact else ():
                assert np.array_equal(before.pixels, after.pixels, equal_nan=True)
    assert read
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", MAKERS)
def test_a_file_cut_short_anywhere_is_refused(kind):
    # That specimen ends in its EXIF, whose loss leaves the pixels whole and is only announced.
    content = by_tifffile(SMALL, compression="lzw") if kind == "tiff" else specimen(kind)
    read_picture(content, "whole")
    for length in np.linspace(0, len(content) - 2, 23).astype(int):
        with pytest.raises(InputError, match=r"^cut "):
            read_picture(content[:length], "cut")


def test_exif_cut_off_the_end_of_a_tiff_is_announced():
    assert says(rewritten(specimen("tiff")[:-10]), "unreadable EXIF")


@pytest.mark.parametrize("kind", MAKERS)
def test_the_limit_counts_every_page_and_names_the_flag(kind):
    pages = read_picture(specimen(kind), "a").pages
    pixels = sum(page.pixels.shape[0] * page.pixels.shape[1] for page in pages)
    read_picture(specimen(kind), "a", max_pixels=pixels)
    with pytest.raises(InputError, match=f"--max-pixels {pixels}"):
        read_picture(specimen(kind), "a", max_pixels=pixels - 1)


def oversized():
    side = 60_000
    png, jpeg, gif, bmp = (by_pillow(SMALL, format) for format in ("PNG", "JPEG", "GIF", "BMP"))
    size = jpeg.index(b"\xff\xc0") + 5
    tiff = by_tifffile(SMALL, metadata=None)
    for code, length in ((256, 12), (257, 10)):
        tiff = tiff.replace(struct.pack("<HHII", code, 4, 1, length), struct.pack("<HHII", code, 4, 1, side))
    return [
        png[:8] + png_chunk(b"IHDR", struct.pack(">II", side, side) + png[24:29]) + png[33:],
        jpeg[:size] + struct.pack(">HH", side, side) + jpeg[size + 4 :],
        gif[:6] + struct.pack("<HH", side, side) + gif[10:],
        bmp[:18] + struct.pack("<ii", side, side) + bmp[26:],
        specimen("webp")[:24] + (side - 1).to_bytes(3, "little") * 2 + specimen("webp")[30:],
        tiff,
        b"P5 60000 60000 255 ",
        by_numpy(np.zeros((3, 3))).replace(b"(3, 3), }        ", b"(60000, 60000), }"),
    ]


@pytest.mark.parametrize("content", oversized(), ids=lambda content: ascii(content[:4]))
def test_a_huge_header_is_refused_before_any_memory_is_taken(content):
    with pytest.raises(InputError):
        read_picture(content, "warm-up")
    tracemalloc.start()
    with pytest.raises(InputError, match="3,600,000,000 pixels"):
        read_picture(content, "huge")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


@pytest.mark.parametrize("kind", ["jpeg", "gif", "webp", "bmp"])
def test_pillow_limit_does_not_apply(kind, monkeypatch):
    content = specimen(kind)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert rewritten(content).content
    assert Image.MAX_IMAGE_PIXELS == 10
    assert DEFAULT_MAX_PIXELS >= 500_000_000


def test_text_that_inflates_without_end_is_dropped():
    swollen = b"Comment\0\0" + zlib.compress(bytes(70_000_000), 1)
    assert says(rewritten(with_chunks(by_pillow(SMALL, "PNG"), (b"zTXt", swollen))), "unreadable zTXt")


@pytest.mark.parametrize("settings", [{}, {"restart_marker_rows": 1}, {"subsampling": 0, "optimize": True}])
def test_a_jpeg_cut_short_and_closed_again_is_refused_but_a_grey_one_is_read(settings):
    pixels = noise((64, 64, 3))
    pixels[32:] = 128
    content = by_pillow(pixels, "JPEG", **settings)
    assert (read_picture(content, "whole").pages[0].pixels[-1] == 128).all()
    with pytest.raises(InputError, match="end early"):
        read_picture(content[: len(content) * 2 // 3] + b"\xff\xd9", "cut")


def test_a_flipped_bit_in_png_pixels_is_refused():
    content = bytearray(by_pillow(SMALL, "PNG"))
    content[-30] ^= 1
    with pytest.raises(InputError, match="IDAT"):
        read_picture(bytes(content), "a.png")


def test_a_missing_empty_or_foreign_file_is_named_with_its_cause(tmp_path):
    (tmp_path / "empty.png").touch()
    (tmp_path / "notes.png").write_text("hello")
    for name, cause in {
        "gone.png": "not exist",
        "empty.png": "is empty",
        "notes.png": "not a picture",
        "": "directory",
    }.items():
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            read_picture(tmp_path / name, name)


def test_the_format_comes_from_the_bytes_and_not_the_name(tmp_path):
    path = tmp_path / "imageio:x.zip" / "photo.png"
    path.parent.mkdir()
    path.write_bytes(specimen("jpeg"))
    assert read_picture(path, "photo.png").format == "jpeg"
