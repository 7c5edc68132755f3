"""What graphfill writes, read by the programs that its users have."""

import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import save
from picture_files import pixels_of, scene

FILL = "--box 2,2,6,6 --method laplace"
SHAPE = (24, 30)
# Each reads the first file, and writes the second.
MAGICK = "convert -regard-warnings {} -depth 16 {}", "seen.pam"
HEIF = "heif-convert --quiet {} {}", "seen.png"
READERS = {
    **dict.fromkeys(["png", "jpg", "tif", "webp", "gif", "bmp", "pnm", "pam", "jp2", "j2k"], MAGICK),
    "heic": HEIF,
    "avif": HEIF,
    "jxl": ("djxl {} {}", "seen.png"),
    "exr": ("exrmaketiled {} {}", "seen.exr"),
}
PICTURES = {"grey": scene()[..., 2], "colour": scene(), "clear": np.dstack([scene(), scene()[..., 0]])}


def run(line):
    arguments = shlex.split(line)
    if not shutil.which(arguments[0]):
        pytest.skip(f"there is no {arguments[0]} on the PATH")
    done = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr


def levels(path):
    """RGBA from 0 to 1."""
    pixels = np.atleast_3d(pixels_of(Path(path).read_bytes()))
    pixels = pixels / (np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1)
    if pixels.shape[-1] % 2:
        pixels = np.dstack([pixels, np.ones(pixels.shape[:2])])
    return pixels[..., [0, 0, 0, 1]] if pixels.shape[-1] == 2 else pixels


@pytest.mark.parametrize("extension", READERS)
def test_another_reader_sees_the_same_picture(extension, cli):
    command, seen = READERS[extension]
    for name, pixels in PICTURES.items():
        save(f"{name}.png", pixels)
        cli(f"fill {name}.png {FILL} -o out.{extension}")
        run(command.format(f"out.{extension}", seen))
        assert np.abs(levels(seen) - levels(f"out.{extension}")).max() < 0.005, name


def sky(dtype, shape=SHAPE):
    values = np.random.default_rng(0).normal(40_000 if dtype == "u2" else 60, 9, shape).astype(dtype)
    values[..., 20, 20] = np.nan if dtype[0] == "f" else 7
    return values


def unpacked(path):
    """Each unit's data, from a file that keeps to the standard both packed and unpacked."""
    Path("unpacked.fits").unlink(missing_ok=True)
    run(f"funpack -O unpacked.fits {path}")
    run(f"fitsverify -q {path} unpacked.fits")
    with fits.open("unpacked.fits", memmap=False) as units:
        return [unit.data for unit in units]


@pytest.mark.parametrize(
    ("dtype", "shape", "packing"),
    [
        ("i2", SHAPE, "-r"),
        ("u2", (3, *SHAPE), "-r"),
        ("u2", SHAPE, "-p"),
        ("u1", SHAPE, "-g"),
        ("i2", SHAPE, "-d"),
        ("i4", SHAPE, "-h"),
        ("i2", SHAPE, "-h -s 4"),
        ("f4", SHAPE, "-r"),
        ("f8", (1, 2, *SHAPE), "-g2 -q 0"),
    ],
)
def test_funpack_opens_what_fpack_made(dtype, shape, packing, cli):
    units = [fits.PrimaryHDU(sky(dtype, shape)), fits.ImageHDU(sky(dtype, shape), name="SCI")]
    fits.HDUList(units).writeto("a.fits")
    run(f"fpack {packing} a.fits")
    cli(f"fill a.fits.fz {FILL} -o b.fits.fz")
    for before, after in zip(unpacked("a.fits.fz"), unpacked("b.fits.fz"), strict=True):
        assert np.abs(after[..., 2:8, 2:8] - np.nanmedian(before)).max() < 40
        after[..., 2:8, 2:8] = before[..., 2:8, 2:8]
        assert np.array_equal(after, before, equal_nan=True)


@pytest.mark.parametrize("dtype", ["u2", "i8", "f4"])
def test_funpack_opens_conversions_masks_and_errors(dtype, cli):
    fits.HDUList([fits.PrimaryHDU(sky(dtype)), fits.ImageHDU(sky(dtype))]).writeto("a.fits", checksum=True)
    cli(f"fill a.fits {FILL} -o plain.fits")
    told = cli(f"fill a.fits {FILL} -o b.fits.fz --save-mask m.fits.fz --save-error e.fits.fz").stderr
    assert ("left uncompressed" in told) == (dtype == "i8")
    assert np.array_equal(unpacked("b.fits.fz"), [fits.getdata("plain.fits")] * 2, equal_nan=True)
    assert unpacked("m.fits.fz")[0][2:8, 2:8].all() and unpacked("e.fits.fz")[1][2:8, 2:8].all()
