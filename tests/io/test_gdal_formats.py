import gzip
import re
import shlex
import shutil
import socket
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from picture_files import noise
from terrain import PLACE, gdal_view, hills, save_with

from graphfill.io.formats import read_picture

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
SHAPE, HOLE, VOID = (40, 48), np.s_[10:14, 20:25], -32768
DRIVERS = {
    "tif": ("GTiff", {}),
    "asc": ("AAIGrid", {}),
    "img": ("ENVI", {}),
    "jp2": ("JP2OpenJPEG", {"reversible": "yes", "quality": 100}),
}
STEP = 1 / 1200
TILE = {"crs": "EPSG:4326", "transform": rasterio.Affine(STEP, 0, -8 - STEP / 2, 0, -STEP, 46 + STEP / 2)}


def terrain(name, **profile):
    pixels = hills(SHAPE).astype(np.int16)
    pixels[HOLE] = VOID
    driver, own = DRIVERS[name.rpartition(".")[2]]
    save_with(driver, name, pixels, nodata=VOID, **own | profile)


def assert_filled_in_place(source, output):
    before, after = gdal_view(source), gdal_view(output)
    assert after.crs.to_epsg() == before.crs.to_epsg()
    assert after.transform.almost_equals(before.transform, 1e-9)
    assert after.nodata == before.nodata
    assert np.array_equal(after.pixels[before.valid], before.pixels[before.valid])
    assert after.valid.all() and not before.valid.all()


@pytest.mark.parametrize("output", DRIVERS)
@pytest.mark.parametrize("source", [*DRIVERS, "vrt"])
def test_a_conversion_keeps_the_place_the_nodata_and_the_known_cells(cli, source, output):
    terrain("in.tif" if source == "vrt" else f"in.{source}")
    if source == "vrt":
        rasterio.shutil.copy("in.tif", "in.vrt", driver="VRT")
    cli(f"fill in.{source} --method laplace -o out.{output}")
    assert_filled_in_place(f"in.{source}", f"out.{output}")


def test_an_srtm_tile_is_placed_by_its_name(cli):
    pixels = np.add.outer(np.arange(1201), np.arange(1201)).astype(np.int16) - 40
    pixels[HOLE] = VOID
    save_with("SRTMHGT", "N45W008.hgt", pixels, nodata=VOID, **TILE)
    assert "call it N45W008.filled.hgt" in cli("fill N45W008.hgt --method laplace").stderr
    assert_filled_in_place("N45W008.hgt", Path("N45W008_filled.hgt").rename("N45W008.filled.hgt"))
    cli("fill N45W008.hgt --method laplace -o out.tif")
    assert_filled_in_place("N45W008.hgt", "out.tif")
    cli("fill out.tif -o back/N45W008.hgt")
    assert_filled_in_place("N45W008.hgt", "back/N45W008.hgt")
    assert "with N45W008" in cli("fill out.tif -o N10E010.hgt", exit_code=3).stderr
    terrain("small.tif")
    assert "one whole degree" in cli("fill small.tif -o N45W008.hgt", exit_code=3).stderr


@pytest.mark.parametrize(
    "cells", ["1.1 2.25 1e-05", "0.123456789012 2.0 3.0", "1.100000023841858 2.0 3.0", "1 2 16777217"]
)
def test_an_ascii_grid_keeps_its_header_and_every_digit(cli, cells):
    head = b"NCOLS 3\r\nNROWS 2\r\nXLLCENTER 10\r\nYLLCENTER 20\r\nCELLSIZE 2\r\nNODATA_VALUE -9999\r\n"
    Path("in.asc").write_bytes(head + f"{cells}\r\n4 -9999 6\r\n".encode())
    cli("fill in.asc --method laplace -o out.asc")
    assert Path("out.asc").read_bytes().startswith(head + cells.encode() + b"\r\n")
    place = read_picture(Path("in.asc"), "in").pages[0].georeference
    assert place.transform == gdal_view("out.asc").transform[:6]


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_envi_keeps_its_header_and_its_layout(cli, interleave):
    cube = noise((*SHAPE, 5), np.uint16)
    stored = cube.transpose({"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave])
    Path("cube").write_bytes(b"preamble" + stored.astype(">u2").tobytes())
    header = (
        "ENVI\nsamples = 48\nlines   = 40\nbands = 5\nheader offset = 8\ndata type = 12\n"
        f"interleave = {interleave}\nbyte order = 1\nwavelength = {{\n 400, 500,\n 600, 700, 800}}\n"
    )
    Path("cube.hdr").write_text(header)
    cli("fill cube --circle 0,0,2 --method laplace -o out.img")
    assert Path("out.hdr").read_text() == header
    assert np.array_equal(gdal_view("out.img").pixels[4:], cube[4:])
    assert "Name the data file" in cli("fill cube.hdr", exit_code=3).stderr


def test_an_envi_output_leaves_its_inputs_header_alone(cli):
    terrain("a.img")
    header = Path("a.hdr").read_text()
    cli("fill a.img --method laplace -o a.bip")
    assert Path("a.hdr").read_text() == header
    assert_filled_in_place("a.img", "a.bip")


@pytest.mark.parametrize("suffix", ["jp2", "j2k"])
@pytest.mark.parametrize(("channels", "bits"), [(1, 8), (2, 8), (3, 8), (4, 8), (3, 12), (6, 16)])
@pytest.mark.parametrize("lossless", [True, False])
def test_jpeg_2000_changes_no_known_pixel(cli, suffix, channels, bits, lossless):
    pixels = noise((*SHAPE, channels), np.uint8 if bits == 8 else np.uint16, 2**bits - 1).squeeze()
    coding = {"reversible": True} if lossless else {"level": 30, "reversible": False}
    content = imagecodecs.jpeg2k_encode(
        pixels, codecformat=suffix, bitspersample=bits, planar=False, **coding
    )
    Path(f"in.{suffix}").write_bytes(content)
    cli(f"fill in.{suffix} --circle 0,0,2 --method laplace -o out.{suffix}")
    assert np.array_equal(gdal_view(f"out.{suffix}").pixels[4:], gdal_view(f"in.{suffix}").pixels[4:])
    pictures = [read_picture(Path(f"{name}.{suffix}"), name) for name in ("in", "out")]
    assert [(each.lossy, each.pages[0].peak) for each in pictures] == [
        (not lossless, 2**bits - 1),
        (False, 2**bits - 1),
    ]


def test_a_jpeg_2000_placed_by_gml_alone_is_placed(cli):
    terrain("in.jp2", geojp2="no", **TILE)
    for output in ("out.jp2", "out.tif"):
        cli(f"fill in.jp2 --method laplace -o {output}")
        assert_filled_in_place("in.jp2", output)


@pytest.mark.parametrize("name", ["a.asc", "a.img", "a.jp2", "a.vrt"])
def test_a_file_that_is_cut_short_or_too_large_is_refused(cli, name):
    terrain("a.tif" if name == "a.vrt" else name)
    if name == "a.vrt":
        rasterio.shutil.copy("a.tif", name, driver="VRT")
    assert "declares 1,920 pixels" in cli(f"fill {name} --max-pixels 1000 -o out.tif", exit_code=3).stderr
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: len(content) * 9 // 10])
    assert f"{name} is not a readable" in cli(f"fill {name} -o out.tif", exit_code=3).stderr


def test_other_damage_is_refused(cli):
    Path("a.asc").write_text("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n3 four\n")
    Path("N45E007.hgt").write_bytes(bytes(5000))
    Path("a.img").write_bytes(bytes(5000))
    for name, cause in (("a.asc", "not a number"), ("N45E007.hgt", "no tile"), ("a.img", "no ENVI header")):
        assert cause in cli(f"fill {name}", exit_code=3).stderr


def virtual(*sources, more=""):
    placed = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        f'<SrcRect xOff="0" yOff="0" xSize="48" ySize="40"/>'
        f'<DstRect xOff="{50 * at}" yOff="0" xSize="48" ySize="40"/></SimpleSource>'
        for at, source in enumerate(sources)
    )
    return (
        f'<VRTDataset rasterXSize="{50 * len(sources) - 2}" rasterYSize="40"><SRS>EPSG:32632</SRS>'
        f"<GeoTransform>{', '.join(map(str, PLACE['transform'].to_gdal()))}</GeoTransform>"
        f'<VRTRasterBand dataType="Int16" band="1"><NoDataValue>{VOID}</NoDataValue>{placed}{more}'
        "</VRTRasterBand></VRTDataset>"
    )


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_a_mosaic_becomes_a_geotiff_with_its_seam_filled(cli, route):
    terrain("a.tif")
    terrain("b.asc")
    Path("inner.vrt").write_text(virtual("b.asc"))
    Path("mosaic.vrt").write_text(virtual("a.tif", "inner.vrt"))
    cli(f"fill mosaic.vrt --method laplace {route}")
    assert_filled_in_place("mosaic.vrt", "mosaic_filled.tif")
    assert "not written" in cli("fill mosaic.vrt -o out.vrt", exit_code=2).stderr


@pytest.fixture
def listener():
    """A port on this machine, which records any attempt to connect."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield f"http://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_a_network_address_is_refused_before_anything_is_fetched(cli, listener, monkeypatch, route):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    terrain("a.tif")
    terrain("b.tif")
    address = f"{listener}/a.tif"
    Path("inner.vrt").write_text(virtual(f"/vsicurl/{address}"))
    Path("b.tif.ovr").write_text(virtual(address))
    Path("service.xml").write_text(
        f'<GDAL_WMS><Service name="TMS"><ServerUrl>{address}</ServerUrl></Service></GDAL_WMS>'
    )
    direct = (address, f"/vsicurl/{address}", f"/vsizip//vsicurl/{address}", address.replace(":", "&#58;"))
    files = [
        virtual(source) for source in (*direct, f'NETCDF:"{address}":z', "inner.vrt", "service.xml", "b.tif")
    ]
    files.append(virtual("a.tif", more=f"<Overview><sourcefilename>{address}</sourcefilename></Overview>"))
    for text in files:
        Path("in.vrt").write_text(text)
        assert "fetches nothing" in cli(f"fill in.vrt -o out.tif {route}", exit_code=3).stderr, text
    assert "fetches nothing" in cli("fill a.tif --mask in.vrt", exit_code=3).stderr


def test_a_source_that_is_absent_or_the_mosaic_itself_is_refused(cli):
    for source, cause in (("gone.tif", "gone.tif, which is not a file"), ("in.vrt", "its own sources")):
        Path("in.vrt").write_text(virtual(source))
        assert cause in cli("fill in.vrt", exit_code=3).stderr


def test_a_folder_of_grids_is_filled_and_its_other_files_are_passed_over(cli):
    Path("in").mkdir()
    for name in ("a.img", "b.asc", "c.jp2"):
        terrain(f"in/{name}")
    Path("in/notes.dat").write_text("no picture")
    cli("fill in --method laplace --jobs 1 --out-dir out")
    for name in ("a.img", "b.asc", "c.jp2"):
        assert_filled_in_place(f"in/{name}", f"out/{name}")


GRID = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize {}\nNODATA_value {}\n{}\n"


@pytest.mark.parametrize("word", ["null", "*", "NA"])
def test_a_word_may_mark_an_ascii_grids_voids(cli, word):
    Path("a.asc").write_text(GRID.format(1, word, f"2.5 {word} 2.5\n{word} 2.5 2.5"))
    cli("fill a.asc --within 1,0,1,1 --method laplace -o b.asc")
    assert Path("b.asc").read_text() == GRID.format(
        1, word, f"2.5 2.5 2.5\n{' ' * word.isalpha()}{word} 2.5 2.5"
    )


@pytest.mark.parametrize(
    ("cell", "cells", "is_decimal"),
    [
        ("1", "1,200 1,200 1,200\n1,200 -9 980", False),
        ("1,000", "1 2 3\n4 -9 6", False),
        ("0.5", "1,200 1.5 -1,200\n1,200 -9 980", False),
        ("0,5", "1,200 1,200 1,200\n1,200 -9 1,200", True),
        ("1", "1,200 0,200 1,200\n1,200 -9 1,200", True),
    ],
)
def test_commas_that_could_part_thousands_are_refused(cli, cell, cells, is_decimal):
    Path("a.asc").write_text(GRID.format(cell, -9, cells))
    result = cli("fill a.asc --method laplace -o b.tif", exit_code=0 if is_decimal else 3)
    assert gdal_view("b.tif").pixels[0, 0] == np.float32(1.2) if is_decimal else "could mean" in result.stderr


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
@pytest.mark.parametrize("damage", ["cut", "cut, then zipped", "zipped, then cut"])
def test_gdals_zeros_never_stand_for_the_end_of_a_file(cli, route, damage):
    terrain("a.img")
    Path("a.vrt").write_text(virtual("a.img"))
    content = Path("a.img").read_bytes()
    for step in damage.split(", then "):
        content = gzip.compress(content) if step == "zipped" else content[: len(content) * 3 // 4]
    Path("a.img").write_bytes(content)
    Path("a.hdr").write_text(Path("a.hdr").read_text() + "file compression = 1\n" * ("zipped" in damage))
    for name in ("a.img", "a.vrt"):
        said = cli(f"fill {name} {route}", exit_code=3).stderr
        assert "a.img is not a readable ENVI file: it is cut short" in said


def test_a_zipped_envi_file_meets_the_limit_before_it_is_unzipped(cli):
    terrain("a.img")
    Path("a.img").write_bytes(gzip.compress(Path("a.img").read_bytes())[:200])
    Path("a.hdr").write_text(Path("a.hdr").read_text() + "file compression = 1\n")
    assert "over the limit of 100" in cli("fill a.img --max-pixels 100", exit_code=3).stderr


def test_a_zipped_envi_file_is_filled(cli):
    terrain("a.img")
    Path("a.img").write_bytes(gzip.compress(Path("a.img").read_bytes()))
    Path("a.hdr").write_text(Path("a.hdr").read_text() + "file compression = 1\n")
    cli("fill a.img --method laplace -o b.img")
    assert_filled_in_place("a.img", "b.img")


@pytest.mark.parametrize("name", ["a.img", "a.vrt"])
def test_pixels_that_spell_a_tag_are_only_pixels(cli, name):
    pixels = np.resize(np.frombuffer(b"DGJ<CMUXYWSV>KPU", np.uint8), SHAPE)
    save_with("ENVI", "a.img", pixels)
    Path("a.vrt").write_text(virtual("a.img"))
    cli(f"fill {name} --box 9,9,2,2 --method laplace -o b.tif")
    assert np.array_equal(gdal_view("b.tif").pixels[:9, :, 0], pixels[:9])


@pytest.mark.parametrize(("driver", "name"), [("EHdr", "a b.bil"), ("HFA", "a.img"), ("GSBG", "a.grd")])
def test_another_raster_is_refused_with_a_command_that_converts_it(cli, driver, name):
    save_with(driver, name, hills(SHAPE))
    command = re.search("`(.*)`", cli("fill", name, exit_code=3).stderr)[1]
    if not shutil.which("gdal_translate"):
        pytest.skip("there is no gdal_translate on the PATH")
    subprocess.run(shlex.split(command), check=True, capture_output=True)
    cli("fill raster.tif --box 9,9,2,2 --method laplace")


@pytest.mark.parametrize("has_aux", [True, False])
@pytest.mark.parametrize("name", ["a.img", "a.tif", "a.asc"])
def test_the_largest_nodata_survives_a_narrower_type(cli, name, has_aux):
    pixels, void = hills(SHAPE).astype(float) + 1e-9, np.finfo(float).min
    pixels[5:25, 5:25] = void
    save_with(DRIVERS[name[2:]][0], name, pixels, nodata=void)
    Path(f"{name}.aux.xml").unlink(missing_ok=True)
    if has_aux:
        band = '<PAMRasterBand band="1"><NoDataValue>-1.79769313486232E+308</NoDataValue></PAMRasterBand>'
        Path(f"{name}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    for dtype in ("float64", "float32"):
        cli(f"fill {name} --dtype {dtype} --max-distance 2 --method laplace -o out{name}")
        seen = gdal_view(f"out{name}")
        assert np.count_nonzero(~seen.valid) == 16 * 16 and seen.pixels[seen.valid].min() > 0


@pytest.mark.parametrize("name", ["a.img", "a.tif"])
@pytest.mark.parametrize(
    "part",
    [
        "<CategoryNames><Category>sea</Category></CategoryNames>",
        '<ColorTable><Entry c1="0" c2="0" c3="9" c4="255"/></ColorTable>',
    ],
)
def test_classes_may_be_declared_beside_a_file(cli, name, part):
    codes = np.kron([[10, 90], [50, 200]], np.ones((20, 24))).astype(np.uint8)
    save_with(DRIVERS[name[2:]][0], name, codes)
    Path(f"{name}.aux.xml").write_text(
        f'<PAMDataset><PAMRasterBand band="1">{part}</PAMRasterBand></PAMDataset>'
    )
    cli(f"fill {name} --circle 24,20,6 -o b.tif")
    assert np.unique(gdal_view("b.tif").pixels).tolist() == [10, 50, 90, 200]
