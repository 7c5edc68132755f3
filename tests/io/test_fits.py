"""FITS, against astropy's physical values."""

import gzip
import warnings
from io import BytesIO

import numpy as np
import pytest
import rasterio
import tifffile
from astropy.io import fits
from helpers import disc
from picture_files import noise, pixels_of, rewritten, says

from graphfill.errors import InputError
from graphfill.io.formats import read_picture
from graphfill.io.physical import physical

# NumPy itself silences the second, which netCDF4 gives when it is first imported.
pytestmark = pytest.mark.filterwarnings("error", "ignore:numpy.ndarray size changed")
SHAPE = (20, 30)
SCALINGS = [{}, {"BSCALE": 0.0137, "BZERO": 12.5}, {"BSCALE": -2.0}, {"BSCALE": 0.5, "BZERO": 32768}]


def by_astropy(*units, **settings):
    file = BytesIO()
    fits.HDUList(list(units)).writeto(file, **settings)
    return file.getvalue()


def with_cards(unit, **cards):
    unit.header.update(cards)
    return unit


def by_physical_values(content):
    with fits.open(BytesIO(content), checksum=True, uint=False) as units:
        return units[-1].data.astype(np.float64).squeeze()


@pytest.mark.parametrize("format", ["fits", "fits.gz", "fits.fz", "tiff", "npy", "netcdf"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "i8", "f4", "f8"])
def test_physical_values_are_astropys_in_every_format(dtype, format):
    for scaling in SCALINGS:
        stored = noise(SHAPE, dtype)
        blank = {} if dtype[0] == "f" else {"BLANK": int(stored[4, 5])}
        source = by_astropy(with_cards(fits.PrimaryHDU(stored), **scaling, **blank))
        expected = by_physical_values(source)
        written = read_picture(rewritten(source, format).content, "a").pages[0]
        if scaling and not format.startswith("fits"):
            assert np.allclose(written.pixels, expected, atol=1e-4, equal_nan=True)
        elif format != "npy":
            assert np.allclose(physical(written).pixels, expected, atol=1e-4, equal_nan=True)


@pytest.mark.parametrize("dtype", ["i1", "u2", "u4", "u8"])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_a_cube_of_the_other_signedness_is_exact_both_ways(dtype, kind):
    cube = noise((4, *SHAPE), dtype)
    settings = {"compression_type": "GZIP_1"} if kind is fits.CompImageHDU else {}
    source = by_astropy(fits.PrimaryHDU(), kind(cube.copy(), **settings))
    assert np.array_equal(pixels_of(source), cube) and pixels_of(source).dtype == dtype
    cube[:3, :3] = 9
    assert np.array_equal(fits.getdata(BytesIO(rewritten(source, paint=9).content)), cube)


@pytest.mark.parametrize(
    ("dtype", "settings", "written_as"),
    [
        ("u2", {}, "RICE_1"),
        ("i4", {"compression_type": "GZIP_1", "tile_shape": (8, 8)}, "GZIP_1"),
        ("i2", {"compression_type": "HCOMPRESS_1"}, "HCOMPRESS_1"),
        ("i2", {"compression_type": "HCOMPRESS_1", "hcomp_scale": 40}, "GZIP_2"),
        ("f4", {"quantize_method": 1}, "GZIP_2"),
        ("f8", {"compression_type": "GZIP_1"}, "GZIP_1"),
    ],
)
def test_tiles_stay_compressed_and_are_never_quantised_again(dtype, settings, written_as):
    image = noise(SHAPE, dtype)
    image[9, 9] = np.nan if dtype[0] == "f" else 0
    unit = with_cards(fits.CompImageHDU(image, name="SCI", **settings), OBJECT="M13")
    source = by_astropy(fits.PrimaryHDU(), unit, checksum=True)
    assert rewritten(source).content == source
    expected = fits.getdata(BytesIO(source))
    expected[:3, :3] = 9
    output = rewritten(source, paint=9)
    with fits.open(BytesIO(output.content), checksum=True) as units:
        assert np.array_equal(units["SCI"].data, expected, equal_nan=True)
        assert (units["SCI"].compression_type, units["SCI"].header["OBJECT"]) == (written_as, "M13")
    with fits.open(BytesIO(output.content), disable_image_compression=True) as units:
        assert units[1].verify_checksum() == 1
    assert says(output, "without loss") == (dtype[0] == "f" or "hcomp_scale" in settings)


def test_scaled_tiles_keep_their_scale_and_blank():
    plain = by_astropy(with_cards(fits.PrimaryHDU(noise(SHAPE, "i2")), BSCALE=0.5, BZERO=7.0, BLANK=-5))
    packed = rewritten(plain, "fits.fz").content
    for paint, value in ((10, 12), (-5, np.nan)):
        expected = by_physical_values(plain)
        expected[:3, :3] = value
        assert np.array_equal(by_physical_values(rewritten(packed, paint=paint).content), expected, True)


def test_what_described_the_old_pixels_is_renewed_or_dropped_and_named():
    image = np.full(SHAPE, 100, np.int16)
    image[0, 0], image[9, 9], image[8, 8] = 30000, 4, -1
    unit = with_cards(
        fits.ImageHDU(image), BSCALE=0.5, BLANK=-1, DATAMIN=(2, "least"), DATAMAX=15000, DATARMS=3
    )
    source = by_astropy(with_cards(fits.PrimaryHDU(), DATAMD5="abc"), unit, checksum=True)
    output = rewritten(source, paint=120)
    with fits.open(BytesIO(output.content), do_not_scale_image_data=True) as units:
        header = units[1].header
        assert (header["DATAMIN"], header["DATAMAX"], header.comments["DATAMIN"]) == (2, 60, "least")
        assert "DATARMS" not in header and "DATAMD5" not in units[0].header
        assert "graphfill" in header["HISTORY"][0] and "9 pixels" in header["HISTORY"][0]
        assert [(each.verify_checksum(), each.verify_datasum()) for each in units] == [(1, 1), (1, 1)]
    assert says(output, "DATARMS") and says(output, "DATAMD5")


@pytest.mark.parametrize("way", ["--windows", "--no-windows"])
def test_a_scaled_geotiff_gives_physical_values_too(way, cli):
    stored = np.add(*np.indices(SHAPE)).astype("i2")
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(30, 0, 6e5, 0, -30, 52e5), "nodata": -9}
    with rasterio.open("a.tif", "w", "GTiff", 30, 20, 1, dtype="int16", **place) as dataset:
        dataset.write(np.where(disc(SHAPE, 9, 9, 3), -9, stored), 1)
        dataset.scales, dataset.offsets = [0.5], [100]
    for output, load in (("a.npy", np.load), ("a.fits", fits.getdata)):
        cli(f"fill a.tif --method laplace {way} -o {output}")
        assert np.array_equal(load(output), 100 + stored / 2)


def test_extensions_have_names_numbers_and_roles():
    names = ["SCI", "ERR", "DQ", "CCD1.MASK", "IVAR", "MASKED_SKY", "FLAGS"]
    source = by_astropy(fits.PrimaryHDU(), *(fits.ImageHDU(noise((2, 2)), name=name) for name in names))
    pages = read_picture(source, "a").pages
    assert [(page.number, page.name) for page in pages] == list(enumerate(names, 1))
    assert [page.role[0] for page in pages] == list("daffadf")
    alone = by_astropy(fits.PrimaryHDU(), fits.ImageHDU(noise((2, 2)), name="WHT"))
    assert read_picture(alone, "a").pages[0].role == "data"


def test_a_zipped_file_is_limited_by_its_header_and_refused_when_damaged():
    source = by_astropy(fits.PrimaryHDU(noise(SHAPE, "f4")))
    huge = source[:2880].replace(b"   30", b"60000").replace(b"   20", b"60000")
    for content, words in (
        (gzip.compress(huge), "3,600,000,000 pixels"),
        (gzip.compress(source)[:-20], "not a readable FITS"),
        (gzip.compress(source[:4000]), "cut short"),
        (gzip.compress(b"a letter"), "gunzip"),
        (gzip.compress(source + bytes(40_000_000), 1), "--max-pixels"),
    ):
        with pytest.raises(InputError, match=words):
            read_picture(content, "a", max_pixels=1000)


@pytest.mark.parametrize("extension", [".fits.gz", ".fits.fz"])
def test_a_folder_of_compressed_files_keeps_names_and_compression(extension, cli, tmp_path):
    sky = np.add(*np.indices(SHAPE)).astype(np.float32)
    plain = by_astropy(fits.PrimaryHDU(np.where(disc(SHAPE, 9, 9, 3), np.nan, sky)))
    (tmp_path / "in").mkdir()
    (tmp_path / f"in/m13{extension}").write_bytes(rewritten(plain, extension[1:]).content)
    (tmp_path / "in/notes.tar.gz").write_bytes(gzip.compress(b"no picture"))
    cli("fill in --method laplace")
    cli("fill in --method laplace --out-dir out --format tif")
    output = tmp_path / f"in/m13_filled{extension}"
    assert np.allclose(fits.getdata(output), sky) and np.allclose(tifffile.imread("out/m13.tif"), sky)
    assert output.read_bytes().startswith(b"\x1f\x8b") or b"ZIMAGE" in output.read_bytes()


@pytest.mark.parametrize("extension", ["fits", "fits.fz"])
@pytest.mark.parametrize("shape", [SHAPE, (3, 1, *SHAPE)])
def test_a_saved_mask_and_error_lie_where_their_picture_does(shape, extension, cli):
    from astropy.wcs import WCS

    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 250.4, "CRVAL2": 36.5, "CRPIX1": 9.0}
    cards |= {"CDELT1": -1e-3, "CDELT2": 1e-3, "PC1_2": 0.2, "RADESYS": "ICRS", "MJD-OBS": 6e4}
    cards |= {"CTYPE3": "STOKES", "CTYPE4": "FREQ", "CRVAL4": 1.4e9} if len(shape) > 2 else {}
    with_cards(fits.PrimaryHDU(noise(shape, "f4")), **cards).writeto("a.fits")
    cli(f"fill a.fits --box 2,2,6,6 --method laplace --save-mask m.{extension} --save-error e.{extension}")
    names = "a.fits", f"m.{extension}", f"e.{extension}"
    # Astropy remarks on a mask that has fewer axes than its coordinates.
    with warnings.catch_warnings(action="ignore"):
        source, mask, error = (WCS(fits.getheader(name, -1), fix=False) for name in names)
    assert mask.wcs.compare(source.wcs) and error.wcs.compare(source.wcs) and error.array_shape == shape
