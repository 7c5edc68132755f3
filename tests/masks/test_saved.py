"""A saved mask reads back the same, in every format and with any layers, or the run says why not."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from astropy.io import fits
from click.testing import CliRunner
from helpers import disc, save, scene
from PIL import Image
from rasterio.transform import Affine

from graphfill.cli import graphfill
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import read_picture
from graphfill.pipeline import series

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

SIZE = (18, 24)
WRITTEN = [row.extensions[0] for row in FORMATS.values() if not row.written_as]
FILL = "--method nearest --content data"


class Maker:
    """Noise, so that any needless fill shows, with holes that cover a random share of each plane."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def holes(self, *outer, size=SIZE):
        shares = self.random.choice([0, 0.03, 0.3, 0.7, 0.99], (*outer, 1, 1))
        holes = self.random.random((*outer, *size)) < shares
        # Planes often repeat, which an animation's encoder may merge.
        planes = holes.reshape(-1, *size)
        if len(planes) > 2 and self.random.random() < 0.5:
            planes[2] = planes[1]
        planes[0, 0, 1], planes[1:, 0, 1], planes[:, -1, -1] = True, False, False
        return holes

    def bytes(self, *outer, size=SIZE, colours=()):
        holes = self.holes(*outer, size=size)
        values = self.random.integers(1, 256, (*holes.shape, *colours), np.uint8)
        values[holes] = 0
        return values

    def floats(self, *outer, size=SIZE):
        holes = self.holes(*outer, size=size)
        return np.where(holes, np.nan, self.random.random(holes.shape)).astype(np.float32)

    def photo(self, **settings):
        save("in.png", self.bytes(colours=(3,)), **settings)

    def turned(self):
        exif = Image.Exif()
        exif[0x112] = 6
        self.photo(exif=exif)

    def animation(self):
        first, *rest = map(Image.fromarray, self.bytes(4, colours=(3,)))
        first.save("in.png", save_all=True, append_images=rest)

    def pages(self, *sizes):
        with tifffile.TiffWriter("in.tif") as file:
            for size in sizes:
                file.write(self.bytes(size=size), metadata=None)

    def channels_of_volumes(self):
        tifffile.imwrite("in.tif", self.bytes(3, 2), imagej=True, metadata={"axes": "ZCYX"})

    def chips(self, *outer, sizes=(SIZE, SIZE)):
        units = [fits.PrimaryHDU()]
        for size in sizes:
            flags = self.holes(*outer, size=size) * np.int16(4) + np.int16(1)
            units += [fits.ImageHDU(self.random.random(flags.shape), name="SCI")]
            units += [fits.ImageHDU(flags, name="DQ")]
        fits.HDUList(units).writeto("in.fits")

    def spectra(self):
        rows = self.floats(2)[:, 0]
        rows[:, 0] = 1
        fits.HDUList([fits.PrimaryHDU(rows[0]), fits.ImageHDU(rows[1])]).writeto("in.fits")

    def map(self, count, step=-30, names=None, **profile):
        profile = {"photometric": "minisblack", "transform": Affine(30, 0, 5e5, 0, step, 5e6)} | profile
        with rasterio.open(
            "in.tif", "w", "GTiff", *SIZE[::-1], count, "EPSG:32632", dtype="uint8", nodata=0, **profile
        ) as file:
            file.write(self.bytes(count))
            file.descriptions = names or [""] * count

    def array(self, values):
        np.save("in.npy", values)

    def dates(self, *names, static=()):
        variables = {name: (("time", "lat", "lon"), self.floats(4)) for name in names}
        variables |= {name: (("lat", "lon"), self.floats()) for name in static}
        time = ("time", np.arange(4), {"units": "days since 2020-01-01"})
        places = {
            "lat": ("lat", np.arange(SIZE[0]) + 0.5, {"units": "degrees_north"}),
            "lon": ("lon", np.arange(SIZE[1]) + 0.5, {"units": "degrees_east"}),
        }
        xarray.Dataset(variables, {"time": time, **places}).to_netcdf("in.nc")


BY_FLAGS, BY_VALUE = "--mask-layer DQ --mask-bits 4", "--value 0"
# How to make the input; what marks its holes; the options that are repeated with the mask.
CASES = {
    "a photograph": (Maker.photo, BY_VALUE, ""),
    "a turned photograph": (Maker.turned, BY_VALUE, ""),
    "nothing missing": (Maker.photo, "--value 1,0,1", ""),
    "an animation": (Maker.animation, BY_VALUE, ""),
    "pages": (lambda make: make.pages(SIZE, SIZE, SIZE), BY_VALUE, ""),
    "pages of two sizes": (lambda make: make.pages(SIZE, SIZE[::-1], SIZE), BY_VALUE, ""),
    "some pages": (lambda make: make.pages(SIZE, (9, 9), SIZE), BY_VALUE, "--layer 0 --layer 2"),
    "pages as a volume": (lambda make: make.pages(SIZE, SIZE, SIZE), BY_VALUE, "--graph volume"),
    "two volumes": (Maker.channels_of_volumes, BY_VALUE, "--graph volume"),
    "chips": (Maker.chips, BY_FLAGS, ""),
    "one chip": (Maker.chips, BY_FLAGS, "--layer 3"),
    "chips of two sizes": (lambda make: make.chips(sizes=(SIZE, (9, 9))), BY_FLAGS, ""),
    "a cube": (lambda make: make.chips(5, sizes=[SIZE]), BY_FLAGS, ""),
    "a cube as a volume": (lambda make: make.chips(3, sizes=[SIZE]), BY_FLAGS, "--graph volume"),
    "two cubes": (lambda make: make.chips(2), BY_FLAGS, ""),
    "spectra": (Maker.spectra, "", ""),
    "south up": (lambda make: make.map(1, 30), "", ""),
    "two bands, south up": (lambda make: make.map(2, 30), "", ""),
    "three bands": (lambda make: make.map(3), "", ""),
    "three bands, streamed": (lambda make: make.map(3), "", "--windows"),
    "four bands, streamed": (lambda make: make.map(4), "", "--windows"),
    "five bands, streamed": (lambda make: make.map(5), "", "--windows"),
    "a band beside flags": (lambda make: make.map(2, names=["red", "QA_PIXEL"]), "", ""),
    "colours with their own holes": (lambda make: make.map(3, photometric="rgb"), "", ""),
    "an array": (lambda make: make.array(np.moveaxis(make.floats(5), 0, -1)), "", ""),
    "channels first": (lambda make: make.array(make.floats(2)), "", "--channel-axis 0"),
    "channels first, streamed": (lambda make: make.array(make.floats(5)), "", "--channel-axis 0 --windows"),
    "an array as a volume": (lambda make: make.array(make.floats(3)), "", "--graph volume"),
    "a series": (lambda make: make.dates("sst"), "", ""),
    "two series and a map": (lambda make: make.dates("sst", "wind", static=["depth"]), "", ""),
    "one of two series": (lambda make: make.dates("sst", "wind"), "", "--layer wind"),
    "two series in parts": (lambda make: make.dates("sst", "wind", static=["depth"]), "", "--windows"),
    "two series as volumes": (lambda make: make.dates("sst", "wind"), "", "--graph volume"),
}


def pixels_of(path):
    return [page.pixels for page in read_picture(Path(path), path).pages]


def is_same(path, wanted):
    return all(np.array_equal(*pair, equal_nan=True) for pair in zip(pixels_of(path), wanted, strict=True))


def outcomes(cli, case, extensions, seed):
    """For these formats and the input's own: "same", "refused" before the fill, or "named" by a warning."""
    build, marking, shared = CASES[case]
    build(make := Maker(seed))
    (picture,) = Path().glob("in.*")
    own = picture.suffix
    cli(f"fill {picture} {marking} {shared} {FILL} -o wanted{own}")
    wanted, found = pixels_of(f"wanted{own}"), {}
    for number, extension in enumerate(dict.fromkeys([own, *extensions])):
        mask, result = f"mask{number}{extension}", f"result{number}{own}"
        saving = f"fill {picture} {marking} {shared} {FILL} -o {result} --save-mask {mask}"
        if make.random.random() < 0.5:
            saving = f"mask {picture} {marking} {shared.replace('--windows', '')} -o {mask}"
        saved = CliRunner().invoke(graphfill, saving.split(), catch_exceptions=False)
        if saved.exit_code:
            assert (saved.exit_code, Path(mask).exists(), Path(result).exists()) == (3, False, False)
            found[extension] = "refused"
            continue
        again = CliRunner().invoke(
            graphfill, f"fill {picture} --mask {mask} {shared} {FILL} -o {result}".split()
        )
        warnings = [line for line in saved.stderr.splitlines() if line.startswith(f"Warning: {mask}")]
        if any("blurs" in line or "one plane for all" in line for line in warnings):
            found[extension] = "named"
            assert extension == ".jpg" or again.exit_code or not is_same(result, wanted), saving
        else:
            assert again.exit_code == 0 and is_same(result, wanted), (saving, again.output)
            assert "disagrees" not in again.stderr and "upside down" not in again.stderr, saving
            found[extension] = "same"
    return found


@pytest.fixture(autouse=True)
def short_parts(monkeypatch, request):
    if "in parts" in request.node.name:
        monkeypatch.setattr(series, "PART_VALUES", 1000)


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)), ids=CASES)
def test_a_saved_mask_reads_back_the_same(cli, seed, case):
    """The other formats take turns, so that each meets several cases."""
    others = (WRITTEN[(2 * seed + step) % len(WRITTEN)] for step in (0, 1))
    found = outcomes(cli, case, [".tif", ".npy", *others], seed)
    assert found[".tif"] == ("named" if case.startswith("colours") else "same")
    assert (found[".npy"] == "refused") <= ("two sizes" in case or "and a map" in case)


@pytest.mark.parametrize("command", ["fill {} -o out.tif --save-mask m.tif", "mask {} -o m.tif"])
@pytest.mark.parametrize(
    ("options", "loss"),
    [
        ("--box 2,2,9,9 --layer 1", "Read it back with --layer 1."),
        ("--mask-layer 1 --mask-values 9", "Read it back with --layer 0."),
        ("--box 2,2,9,9 --max-distance 2", "parts of holes that were left"),
        ("--box 2,2,9,9 --max-distance 9 --layer 0 --layer 1", None),
        ("--box 2,2,9,9 --ignore-layer 1", None),
    ],
)
def test_what_no_format_can_say_is_named(cli, command, options, loss):
    pages = np.stack([scene(SIZE), 9 * disc(SIZE, 18, 9, 2)]).astype(np.uint8)
    tifffile.imwrite("in.tif", pages, photometric="minisblack")
    said = cli(command.format(f"in.tif {options}")).stderr
    assert loss in said.split("Warning: m.tif")[1] if loss else "Warning: m.tif" not in said


@pytest.mark.parametrize("mask", ["m.tif", "m.npy"])
def test_the_pages_of_two_volumes_are_masked_in_the_file_s_order(cli, mask):
    Maker(0).channels_of_volumes()
    holes = tifffile.imread("in.tif").reshape(-1, *SIZE) == 0
    np.save(mask, holes) if mask == "m.npy" else tifffile.imwrite(mask, np.uint8(holes), metadata=None)
    cli(f"fill in.tif --mask {mask} --graph volume {FILL} -o out.tif")
    assert np.array_equal(tifffile.imread("out.tif") != tifffile.imread("in.tif"), holes.reshape(3, 2, *SIZE))


def test_a_stack_that_does_not_count_the_layers_still_unites(cli):
    Maker(0).pages(SIZE, SIZE)
    np.save("objects.npy", objects := np.random.default_rng(0).random((5, *SIZE)) < 0.05)
    cli("mask in.tif --mask objects.npy -o m.npy")
    assert np.array_equal(np.load("m.npy") > 0, objects.any(axis=0))
