"""A raster that is streamed gives the file and the report that it gives when held in memory."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import disc, load, results, save
from terrain import NODATA, SHAPE, hills, island, load_raster, save_geotiff, voids

from graphfill import layer
from graphfill.imaging.filters import dilated
from graphfill.masks import regions
from graphfill.pipeline import opening, windows

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(regions, "TILE", 64)
    monkeypatch.setattr(layer, "_STRIP_BYTES", 40_000)
    monkeypatch.setitem(windows.LARGEST_UNCUT, "data", 0)


def both_ways(cli, line, suffix="tif", tolerance=0.02):
    """Returns the streamed pixels and report. `{}` in the line stands for the way."""
    for way in ("windows", "no-windows"):
        cli(f"fill {line.replace('{}', way)} --{way} -o {way}.{suffix} --report {way}.json")
    (streamed,), (held,) = results("windows.json"), results("no-windows.json")
    assert streamed["details"]["windows"] > 0
    assert "windows" not in held["details"]
    for key in ("status", "method", "missing", "filled", "peak"):
        assert streamed[key] == held[key], key
    for key in ("mse", "psnr", "psnr_hole"):
        assert streamed[key] == (held[key] and pytest.approx(held[key], rel=1e-3)), key
    assert streamed["notices"] == [notice.replace("no-windows", "windows") for notice in held["notices"]]
    pixels, wanted = load_raster(f"windows.{suffix}"), load_raster(f"no-windows.{suffix}")
    np.testing.assert_allclose(pixels, wanted, rtol=0, atol=tolerance, strict=True)
    return pixels, streamed


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [("auto", 0), ("nearest", 0), ("laplace --connectivity 8", 0.02), ("biharmonic", 0.02)],
)
def test_there_are_no_seams(cli, method, tolerance):
    save_geotiff("in.tif", np.where(voids(), np.nan, hills()))
    pixels, report = both_ways(cli, f"in.tif --method {method}", tolerance=tolerance)
    assert report["details"]["windows"] > 10
    assert (pixels[~voids()] == hills()[~voids()]).all()
    assert abs(pixels - hills()).max() < 300


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--enclosed",
        "--max-hole 60",
        "--enclosed --dilate 3",
        "--circle 128,128,20 --circle 300,170,40 --dilate 1",
        "--nodata --enclosed --pixels list.txt --reference truth.npy",
        "--mask mask.tif --ignore ignore.npy --reference truth.tif",
        "--mask inverted.png --invert --dilate 10",
        "--mask soft.npy",
        "--mask shades.tif --mask-threshold 0.5",
    ],
)
def test_every_way_to_say_what_is_missing(cli, options):
    marked = voids(seed=1) & disc(SHAPE, 200, 170, 100)
    marked &= ~dilated(np.isnan(island()), 2)
    save_geotiff("in.tif", island(), tiled=False, blockysize=5)
    save_geotiff("truth.tif", hills())
    np.save("truth.npy", hills())
    tifffile.imwrite("mask.tif", marked.astype(np.uint8), tile=(16, 16))
    np.save("ignore.npy", disc(SHAPE, 190, 190, 20))
    soft = np.clip(9 - np.hypot(*(np.indices(SHAPE) - 192)), 0, 3) / 3
    np.save("soft.npy", soft)
    save_geotiff("shades.tif", np.where(soft > 0, soft, np.nan), nodata=255)
    save("inverted.png", ~marked)
    Path("list.txt").write_text("127 128\n128 128\n200 63\n")
    both_ways(cli, f"in.tif --method laplace {options} --save-mask {{}}.png --save-damaged {{}}.npy")
    assert (load("windows.png") == load("no-windows.png")).all()
    np.testing.assert_array_equal(load("windows.npy"), load("no-windows.npy"))


def test_bands_keep_their_own_data(cli):
    bands = np.dstack([np.where(voids(seed=seed), NODATA, hills(seed=seed)) for seed in range(3)])
    save_geotiff("in.tif", bands.astype(np.int16), interleave="band")
    pixels, _ = both_ways(cli, "in.tif --method laplace --max-hole 150", tolerance=1)
    assert (pixels == bands.astype(np.int16))[bands != NODATA].all()


@pytest.mark.parametrize("suffix", ["npy", "tif"])
def test_an_array_with_a_marker_value(cli, suffix):
    np.save("in.npy", np.where(voids(), 0, hills()).astype(np.uint16))
    pixels, _ = both_ways(cli, "in.npy --value 0 --method laplace", suffix, tolerance=1)
    assert pixels.min() > 0


def test_an_array_with_channels_first(cli):
    np.save("in.npy", np.stack([island(), 2 * island()]))
    both_ways(cli, "in.npy --channel-axis 0 --enclosed --method laplace", "npy", tolerance=0.04)


def test_a_resumed_run_is_scored_and_standard_output_works(cli):
    np.save("in.npy", hills())
    line = "fill in.npy --circle 100,100,9 --method laplace --windows"
    Path("out.npy").write_bytes(cli(f"{line} -o - --report first.json").stdout_bytes)
    cli(f"{line} -o out.npy --skip-existing --report again.json")
    (first,), (again,) = results("first.json"), results("again.json")
    assert (again["status"], again["psnr_hole"]) == ("skipped", pytest.approx(first["psnr_hole"]))


def test_with_nothing_to_fill_the_file_is_copied(cli):
    save_geotiff("in.tif", hills())
    assert "copied as it is" in cli("fill in.tif --windows -o out.tif").stderr
    assert Path("out.tif").read_bytes() == Path("in.tif").read_bytes()


def test_an_input_can_be_replaced(cli):
    np.save("in.npy", np.where(voids(), np.nan, hills()))
    cli("fill in.npy --method laplace --windows -o in.npy")
    assert abs(np.load("in.npy") - hills()).max() < 300


def test_errors_are_those_of_the_whole_picture_and_leave_nothing(cli):
    np.save("intact.npy", hills())
    np.save("island.npy", island())
    np.save("small.npy", voids((200, 300)))
    Path("list.txt").write_text("5 290\n")
    before = set(Path().iterdir())
    assert "Nothing says" in cli("fill intact.npy --windows", exit_code=2).stderr
    assert "300x200" in cli("fill intact.npy --mask small.npy --windows", exit_code=3).stderr
    assert "x=5, y=290" in cli("fill island.npy --pixels list.txt --windows", exit_code=3).stderr
    assert set(Path().iterdir()) == before


def test_what_needs_the_whole_raster_gets_it(cli):
    np.save("in.npy", hills((40, 50)))
    said = cli("fill in.npy --random 0.2 --method laplace --windows --report report.json").stderr
    assert "With --random it is filled as a whole" in said
    assert "windows" not in results("report.json")[0]["details"]


@pytest.mark.parametrize("suffix", ["npy", "tif"])
def test_a_large_raster_is_streamed_unasked_and_never_held(cli, monkeypatch, suffix):
    monkeypatch.setattr(regions, "TILE", 256)
    monkeypatch.setattr(opening, "_LARGEST_HELD", 10**7)
    pixels = np.add.outer(*np.arange(6000, dtype=np.float32).reshape(2, -1))
    pixels[:, :1000] = pixels[100::700, 1100::600] = np.nan
    save_geotiff("in.tif", pixels, blockxsize=128, blockysize=64) if suffix == "tif" else np.save(
        "in.npy", pixels
    )
    np.save("warm.npy", island())
    cli("fill warm.npy --enclosed --method laplace --windows")
    tracemalloc.start()
    try:
        said = cli(f"fill in.{suffix} --enclosed --method laplace").stderr
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "filled 20 pixels" in said and "left 3,000,000" in said
    assert peak < pixels.nbytes / 4
