"""No output, and none of its sidecars, harms another file."""

import os
import resource
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from helpers import load, save, scene
from terrain import gdal_view, hills, save_with

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
ROUTES = pytest.mark.parametrize("route", ["--windows", "--no-windows"])
FILL = "--box 9,9,2,2 --method laplace"
WORLD = "30\n0\n0\n-30\n500015\n5199985\n"


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_unharmed(before):
    assert {path: path.read_bytes() for path in before} == before


def assert_like(output, source):
    new, old = gdal_view(output), gdal_view(source)
    assert (new.crs, new.transform) == (old.crs, old.transform)
    assert np.array_equal(new.pixels[:9], old.pixels[:9])


def esri(code):
    return rasterio.CRS.from_epsg(code).to_wkt(version="WKT1_ESRI")


@ROUTES
@pytest.mark.parametrize(
    ("driver", "neighbour"),
    [
        ("ENVI", "scene.bsq"),
        ("ENVI", "scene"),
        ("ENVI", "scene.raw"),
        ("ENVI", "Scene.dat"),
        ("EHdr", "scene.bil"),
    ],
)
def test_a_namesakes_header_is_left_alone_on_every_run(cli, route, driver, neighbour):
    save_with("GTiff", "dem.tif", hills((20, 24)))
    save_with(driver, neighbour, np.ones((12, 30), np.int16))
    before = files()
    for _ in range(2):
        cli(f"fill dem.tif {FILL} -o scene.img {route}")
        assert_unharmed(before)
        assert_like("scene.img", "dem.tif")
        assert (gdal_view(neighbour).pixels == 1).all()


def test_a_picture_named_like_a_header_is_left_alone(cli):
    save_with("GTiff", "dem.tif", hills((20, 24)))
    Path("a.hdr").write_text("#?RADIANCE")
    cli(f"fill dem.tif {FILL} -o a.img")
    assert Path("a.hdr").read_text() == "#?RADIANCE"
    assert_like("a.img", "dem.tif")


def test_a_header_keeps_its_usual_name_beside_files_that_do_not_read_it(cli):
    save_with("GTiff", "a.tif", hills((20, 24)))
    for dtype in ("float32", "float64"):
        cli(f"fill a.tif {FILL} --dtype {dtype} -o a.img --report a.json")
        assert sorted(map(str, files())) == ["a.hdr", "a.img", "a.json", "a.tif"]
        assert_like("a.img", "a.tif")


@pytest.mark.parametrize("how", [FILL, f"{FILL} --jobs 2", "--method laplace"])
def test_the_outputs_of_a_batch_do_not_share_a_header(cli, how):
    Path("in").mkdir()
    for name, shape in (("a.dat", (20, 24)), ("a.img", (30, 16))):
        save_with("ENVI", f"in/{name}", hills(shape), suffix="ADD", nodata=-1)
    cli(f"fill in {how} --out-dir out")
    for name in ("a.dat", "a.img"):
        assert_like(f"out/{name}", f"in/{name}")


@ROUTES
def test_a_by_product_does_not_share_a_header(cli, route):
    save_with("GTiff", "dem.tif", hills((20, 24)))
    cli(f"fill dem.tif {FILL} -o k.img --save-mask k.dat --save-damaged k.bsq {route}")
    assert_like("k.img", "dem.tif")
    assert_like("k.bsq", "dem.tif")
    assert np.count_nonzero(gdal_view("k.dat").pixels == 255) == 4


def test_a_grid_does_not_share_a_header_with_its_errors(cli):
    points = np.random.default_rng(0).random((40, 3))
    np.savetxt("p.csv", points, delimiter=",")
    save_with("ENVI", "a.bsq", np.ones((12, 30), np.int16))
    before = files()
    cli("interpolate --points p.csv --grid 9x7 -o a.img --save-error a.dat")
    assert_unharmed(before)
    assert gdal_view("a.img").pixels.shape == gdal_view("a.dat").pixels.shape == (7, 9, 1)


@pytest.mark.parametrize("source", ["in.tif", "in.asc", "site.tif"])
def test_a_shapefiles_projection_is_shared_only_if_it_is_right(cli, source):
    save_with("AAIGrid" if source == "in.asc" else "GTiff", source, hills((20, 24)))
    Path("site.shp").write_bytes(b"shapes")
    for code, exit_code in ((4326, 3), (32632, 0)):
        Path("site.prj").write_text(esri(code) + " ")
        before = files()
        result = cli(f"fill {source} {FILL} -o site.asc --save-mask m.png", exit_code=exit_code)
        assert_unharmed(before)
        if exit_code:
            assert "site.asc and site.shp would share site.prj" in result.stderr and files() == before
    assert_like("site.asc", source)


def test_a_picture_that_can_do_without_a_projection_leaves_it(cli):
    save("in.png", scene())
    Path("in.pgw").write_text(WORLD)
    Path("in.prj").write_text(esri(32632))
    save_with("AAIGrid", "site.asc", hills((20, 24)), crs="EPSG:3035")
    before = files()
    cli(f"fill in.png {FILL} -o site.jpg")
    cli(f"fill in.png {FILL} -o site.tif")
    assert_unharmed(before)
    assert gdal_view("site.jpg").crs.to_epsg() == 32632


def test_two_outputs_that_need_one_world_file_are_refused_unless_they_agree(cli):
    for name in ("x/a.jpg", "y/a.jpeg"):
        save(name, scene())
        Path(name).with_suffix(".jgw").write_text(WORLD)
    cli(f"fill x y {FILL} --out-dir same")
    assert Path("same/a.jgw").read_text() == WORLD
    Path("y/a.jgw").write_text(WORLD.replace("500", "600"))
    assert "would share" in cli(f"fill x y {FILL} --out-dir other", exit_code=3).stderr
    assert not Path("other").exists()


def test_other_programs_files_with_a_sidecars_ending_stay(cli):
    save("in.png", scene())
    Path("a.prj").write_text("<?xml version='1.0'?><MATLABProject/>")
    Path("a.wld").write_bytes(b"\xe6\0\0\0relogic")
    Path("b.prj").write_text(esri(4326))
    before = files()
    for output in ("a.png", "a.png", "b.png", "b.png"):
        assert "Warning" not in cli(f"fill in.png {FILL} -o {output}").stderr
    save_with("AAIGrid", "in.asc", hills((20, 24)))
    assert "another program's" in cli(f"fill in.asc {FILL} -o a.asc", exit_code=3).stderr
    assert_unharmed(before)


def test_a_shapefiles_projection_is_not_its_namesakes(cli):
    save("site.png", scene())
    Path("site.pgw").write_text(WORLD)
    Path("site.shp").write_bytes(b"shapes")
    Path("site.prj").write_text(esri(4326))
    cli(f"fill site.png {FILL} -o out.tif")
    assert gdal_view("out.tif").crs is None


def test_what_may_misplace_an_output_but_is_not_its_own_is_named(cli):
    for name in ("in.png", "a.jpg", "b.tif"):
        save(name, scene())
    Path("a.wld").write_text(WORLD)
    Path("b.RPB").write_text("satId")
    Path("b.aux").write_bytes(b"EHFA_HEADER_TAG")
    assert "a.wld was already there" in cli(f"fill in.png {FILL} -o a.png").stderr
    assert "b.RPB may still describe" in cli(f"fill in.png {FILL} -o b.tif").stderr
    said = cli(f"fill b.tif {FILL} -o b.tif").stderr
    assert "b.aux may still describe" in said and "b.RPB" not in said


def test_a_contact_sheet_is_saved_as_any_picture_is(cli, monkeypatch):
    # Its captions give each fill's seconds.
    monkeypatch.setattr("time.perf_counter", lambda: 0.0)
    save("in.png", scene())
    save_with("PNG", "sheet.png", scene())
    cli(f"compare in.png {FILL} -o sheet.png")
    assert gdal_view("sheet.png").crs is None
    cli(f"compare in.png {FILL} -o sheet.img")
    assert np.array_equal(gdal_view("sheet.img").pixels, load("sheet.png"))


def test_a_linked_projection_is_not_written_through(cli):
    save_with("AAIGrid", "in.asc", hills((20, 24)))
    Path("common.prj").write_text(esri(4326))
    Path("out.prj").symlink_to("common.prj")
    cli(f"fill in.asc {FILL} -o out.asc")
    assert Path("common.prj").read_text() == esri(4326)
    assert_like("out.asc", "in.asc")


@pytest.mark.parametrize("how", [FILL, "--value 7"])
def test_the_place_of_a_replaced_picture_goes_with_it(cli, how):
    save_with("AAIGrid", "utm.asc", hills((20, 24)))
    save_with("AAIGrid", "plain.asc", hills((20, 24)), crs=None)
    save("map.png", scene())
    save("plain.png", scene())
    Path("map.pgw").write_text(WORLD)
    for placed, plain, output in (("utm.asc", "plain.asc", "a.asc"), ("map.png", "plain.png", "b.png")):
        cli(f"fill {placed} {how} -o {output}")
        assert "Removed" in cli(f"fill {plain} {how} -o {output}").stderr
        assert_like(output, plain)


def test_a_picture_filled_in_place_keeps_its_sidecars_as_they_are(cli):
    save("a.png", scene())
    Path("a.wld").write_text(WORLD)
    Path("a.PRJ").write_text(esri(32632))
    assert "Warning" not in cli(f"fill a.png {FILL} -o a.png").stderr
    assert sorted(map(str, files())) == ["a.PRJ", "a.png", "a.wld"]


@pytest.mark.parametrize(
    "line",
    [
        "fill a.img -o b.img --report b.hdr",
        "fill a.img -o b.tif --report b.tif.aux.xml",
        "fill a.img -o b.tif --report a.hdr",
        "fill a.img -o b.tif --mask b.tif.msk",
        "fill tile.vrt --out-dir .",
        "fill raw.vrt -o b.tif --save-damaged a.img",
        "fill tile.vrt -o b.tif --save-damaged tile.tif",
    ],
)
def test_no_named_file_is_another_ones_part(cli, line):
    save_with("ENVI", "a.img", hills((20, 24)))
    for name in ("tile.tif", "b.tif.msk"):
        save_with("GTiff", name, np.eye(20, 24, dtype=np.uint8))
    rasterio.shutil.copy("tile.tif", "tile.vrt", driver="VRT")
    Path("raw.vrt").write_text(
        '<VRTDataset rasterXSize="24" rasterYSize="20">'
        '<VRTRasterBand dataType="Byte" band="1" subClass="VRTRawRasterBand">'
        "<SourceFilename>a.img</SourceFilename></VRTRasterBand></VRTDataset>"
    )
    before = files()
    cli(f"{line} {FILL}", exit_code=3)
    assert files() == before


def test_a_picture_is_not_replaced_if_its_header_cannot_be(cli):
    save_with("ENVI", "a.img", np.ones((12, 12), np.uint8))
    Path("a.hdr").write_text(Path("a.hdr").read_text() + f"; {'remark ' * 900}\n")
    save_with("ENVI", "b.img", np.zeros((3, 3), np.int16))
    before, limits = files(), resource.getrlimit(resource.RLIMIT_FSIZE)
    cli(f"fill a.img {FILL} -o {os.devnull} --format npy")
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        said = cli(f"fill a.img {FILL} -o b.img", exit_code=3).stderr
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Cannot write b.hdr" in said and files() == before


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="only Linux lists open files there")
@pytest.mark.parametrize("name", ["a.tif", "a.npy", "a.nc"])
def test_an_input_is_closed_before_it_is_replaced(cli, monkeypatch, name):
    if name == "a.nc":
        import xarray

        dates = {"time": ("time", range(4), {"units": "days since 2020-01-01"})}
        xarray.Dataset({"z": (("time", "y", "x"), [hills((20, 24))] * 4)}, dates).to_netcdf(name)
    else:
        save(name, scene())
    replace, replaced = Path.replace, []

    def as_on_windows(partial, target):
        held = {os.path.realpath(each) for each in Path("/proc/self/fd").iterdir()}
        assert not held & {str(partial), str(target)}
        replaced.append(target.name)
        return replace(partial, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    cli(f"fill {name} {FILL} --windows -o {name} --save-damaged b{name}")
    assert name in replaced


@pytest.mark.parametrize("line", ["mask a.png -o", "fill a.png --method laplace --save-mask"])
@pytest.mark.parametrize("name", ["a_mask.png", "a_mask.npy"])
def test_an_edited_mask_is_kept_aside(cli, line, name):
    save("a.png", scene())
    for _ in range(2):
        assert "kept" not in cli(f"{line} {name} --circle 9,9,3").stderr
    for number in (1, 2):
        edited = load(name)
        edited[30, number] = 255
        save(name, edited)
        content = Path(name).read_bytes()
        assert f"kept as {name}.{number}.bak" in cli(f"{line} {name} --circle 9,9,3 --quiet").stderr
        assert Path(f"{name}.{number}.bak").read_bytes() == content and not load(name)[30].any()


@ROUTES
def test_a_png_mask_is_sealed_and_its_unsealed_twin_is_not_kept(cli, route):
    save("a.tif", scene())
    line = f"fill a.tif {FILL} {route} --save-mask m.png"
    cli(line)
    content = Path("m.png").read_bytes()
    seal = content.index(b"gfSl") - 4
    Path("m.png").write_bytes(content[:seal] + content[seal + 28 :])
    assert "kept" not in cli(line).stderr and Path("m.png").read_bytes() == content


def test_a_png_mask_that_nobody_edited_is_simply_replaced(cli):
    save("in/a.png", scene())
    for radius in (3, 4):
        cli(f"mask in --circle 9,9,{radius} --out-dir masks")
    assert [*Path("masks").iterdir()] == [Path("masks/a_mask.png")]
    save("masks/a_mask.png", ~load("masks/a_mask.png"))
    cli("mask in --circle 9,9,3 --out-dir masks")
    assert "filled 29 pixels" in cli("fill in --mask-dir masks --method laplace --out-dir out").stderr
