"""The manual's commands work as printed, and its links lead somewhere."""

import csv
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import seasons
import tifffile
from astropy.io import fits
from helpers import disc, load, results, save
from PIL import Image, ImageDraw, ImageFont

from graphfill import psnr

ROOT = Path(__file__).resolve().parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
SHAPE = (96, 112)
SCRATCH = np.abs(np.subtract(*np.indices(SHAPE))) < 2


def code_blocks(text, language):
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture
def follow(cli):
    """Run a recipe. A plain command runs in this process, which is quicker, and anything else in a shell."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(title, page="recipes.md"):
        recipe = (ROOT / "docs" / page).read_text().split(f"## {title}\n")[1].split("\n## ")[0]
        for line in "".join(code_blocks(recipe, "sh")).replace("\\\n", "").splitlines():
            if plain := re.fullmatch(r"graphfill ([\w ,./%=-]+)", line):
                cli(plain[1])
            else:
                subprocess.run(["sh", "-ec", line], env=os.environ | {"PATH": path}, check=True)

    return run


@pytest.fixture
def photo(samples):
    return load(samples / "chelsea.png")[80:176, 130:242]


def test_a_folder_of_dusty_scans(follow, photo):
    specks = disc(SHAPE, 20, 30, 2) | disc(SHAPE, 80, 70, 3)
    save("scans/a.png", np.where(specks[..., None], 245, photo))
    follow("A folder of dusty scans")
    assert psnr(load("clean/a.png"), photo) > psnr(load("scans/a.png"), photo) + 6
    assert "Repair at" in Path("clean.html").read_text()


def test_slides_scanned_with_infrared(follow, photo):
    specks = disc(SHAPE, 20, 30, 2) | disc(SHAPE, 80, 70, 3)
    scan = np.dstack([photo, np.random.default_rng(0).normal(210, 2, SHAPE)]) * ~specks[..., None]
    Path("slides").mkdir()
    tifffile.imwrite("slides/a.tif", scan.astype(np.uint8), photometric="rgb", extrasamples=[0])
    follow("Slides scanned with infrared")
    assert psnr(tifffile.imread("clean/a.tif")[..., :3], photo) > 42


def test_scratches_along_a_roll(follow, samples):
    random, (rows, columns) = np.random.default_rng(0), np.indices(SHAPE)
    scenes = [load(samples / f"{name}.png") for name in ("chelsea", "coffee", "astronaut")]
    frames = [each[top:, left:][:96, :112] for each in scenes for top in (20, 150) for left in (40, 200)]
    for at, frame in enumerate(frames):
        depth = 0.6 + 0.2 * np.sin(columns / 15 + random.uniform(0, 7))
        opacity = (depth * np.exp(-((rows - 40.3) ** 2)))[..., None]
        save(f"roll/{at}.png", np.uint8(frame + opacity * (250.0 - frame)))
    follow("Scratches along a roll")
    before, after = ([load(f"{folder}/{at}.png") for at in range(12)] for folder in ("roll", "clean"))
    assert psnr(after, frames) > psnr(before, frames) + 10
    assert np.array_equal(np.array(after)[:, 50:], np.array(before)[:, 50:])


def test_a_date_stamp_and_black_corners(follow, photo):
    for name, picture in (("wide", photo), ("tall", photo.swapaxes(0, 1))):
        stamped = picture.copy()
        stamped[-8:-3, -20:-4] = 255, 0, 0
        save(f"holiday/{name}.png", stamped)
    corners = ~disc(SHAPE, 56, 48, 66)
    save("rotated.png", photo.clip(1) * ~corners[..., None])
    follow("A date stamp, and black corners")
    assert (
        psnr(load("undated/wide.png"), photo) > 33
        and psnr(load("undated/tall.png"), photo.swapaxes(0, 1)) > 33
    )
    assert load("squared.png")[corners].any(axis=-1).all()


def test_a_table_of_psnr_against_beta(follow, photo):
    save("originals/a.png", photo)
    save("originals/b.png", photo[::-1])
    follow("Sweeps", "experiments.md")
    rows = list(csv.DictReader(Path("beta.csv").read_text().splitlines()))
    best = {beta: max(float(row["psnr"]) for row in rows if float(row["beta"]) == beta) for beta in (0, 10)}
    assert len(rows) == 12 and best[10] > best[0] and Path("curves.png").exists()


def test_a_scratched_scan(follow, photo):
    save("scan.png", np.where(SCRATCH[..., None], 255, photo))
    save("painted.png", np.where(SCRATCH[..., None], np.uint8([255, 0, 0]), photo))
    save("scratches.png", SCRATCH)
    follow("A scratched scan")
    assert psnr(load("restored.png"), photo) > 38
    assert "estimate" in Path("restored.html").read_text() and load("methods.png").size > photo.size


def test_a_folder_with_one_watermark(follow, photo):
    for name, picture in (("a", photo), ("b", photo[::-1])):
        save(f"photos/{name}.jpg", np.where(SCRATCH[..., None], 255, picture), quality=92)
    save("watermark.png", SCRATCH)
    follow("A folder with one watermark")
    assert min(psnr(load("clean/a.jpg"), photo), psnr(load("clean/b.jpg"), photo[::-1])) > 31


def test_outlined_subtitles(follow, samples):
    frame = load(samples / "chelsea.png")[60:220, 100:300].copy()
    frame[10:20, 10:20] = 255
    titled = Image.fromarray(frame)
    style = {"font": ImageFont.load_default(22), "anchor": "mm", "stroke_width": 2, "stroke_fill": "black"}
    ImageDraw.Draw(titled).text((100, 144), "Who is it?", "white", **style)
    save("frames/1.png", np.array(titled))
    follow("Outlined subtitles")
    clean, outline = load("clean/1.png"), (np.array(titled) == 0).all(axis=-1)
    assert psnr(clean, frame, mask=outline, channel_axis=-1) > 20
    assert clean[outline].max(axis=-1).min() > 50, "a black dot is left"
    assert np.array_equal(clean[:120], frame[:120])


def test_frames_that_must_not_flicker(follow, cli, photo):
    logo, random = disc(SHAPE, 50, 40, 7), np.random.default_rng(0)
    for at in range(3):
        grainy = (photo + random.normal(0, 5, (*SHAPE, 1))).clip(0, 255).astype(np.uint8)
        save(f"frames/{at}.png", np.where(logo[..., None], 255, grainy))
    save("logo.png", logo)
    follow("Frames that must not flicker")
    cli("fill frames --mask logo.png --out-dir usual")
    steady, usual = (
        np.std([load(f"{folder}/{at}.png")[logo] for at in range(3)], axis=0).mean()
        for folder in ("steady", "usual")
    )
    assert steady < 0.6 * usual


def test_the_colour_under_a_sprites_clear_pixels(follow):
    alpha = np.uint8(60) * disc(SHAPE, 56, 48, 30) + np.uint8(195) * disc(SHAPE, 56, 48, 28)
    colours = np.where(np.indices(SHAPE)[1, ..., None] < 56, np.uint8([200, 60, 40]), np.uint8([30, 90, 160]))
    save("sprite.png", np.dstack([colours * (alpha > 0)[..., None], alpha]))
    follow("The colour under a sprite's clear pixels")
    bled, off_the_seam = load("bled.png"), np.r_[:48, 64:112]
    assert np.array_equal(bled[..., 3], alpha) and np.array_equal(bled[alpha > 0, :3], colours[alpha > 0])
    assert np.array_equal(bled[:, off_the_seam, :3], colours[:, off_the_seam])


def test_a_terrain_model(follow):
    rows, columns = np.indices(SHAPE)
    heights = (900 + 200 * np.sin(rows / 15) * np.cos(columns / 20)).astype(np.float32)
    sea, void = ~disc(SHAPE, 56, 48, 45), disc(SHAPE, 50, 40, 6)
    tifffile.imwrite(
        "terrain.tif", np.where(sea | void, -9999, heights), extratags=[(42113, "s", 0, "-9999", True)]
    )
    follow("A terrain model")
    assert np.abs(tifffile.imread("filled.tif") - np.where(sea, -9999, heights)).max() < 3
    assert np.array_equal(load("voids.png") > 0, void) and results("terrain.json")[0]["filled"] == void.sum()


def geotiff(path, bands, cell=30):
    bands = bands.reshape(-1, *bands.shape[-2:])
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(cell, 0, 6e5, 0, -cell, 52e5)}
    with rasterio.open(path, "w", "GTiff", *bands.shape[::-1], dtype=bands.dtype, **place) as dataset:
        dataset.write(bands)


def test_a_terrain_model_patched_from_a_coarser_one(follow):
    rows, columns = np.indices(SHAPE)
    heights = (900 + 200 * np.sin(rows / 5) * np.cos(columns / 6)).astype(np.float32)
    geotiff("srtm.tif", np.where(disc(SHAPE, 50, 40, 20), np.nan, heights))
    geotiff("coarse.tif", 12 + heights.reshape(24, 4, 28, 4).mean(axis=(1, 3)), cell=120)
    follow("A terrain model patched from a coarser one")
    with rasterio.open("filled.tif") as filled:
        assert np.abs(filled.read(1) - heights).max() < 5 and filled.res == (30, 30)


def test_clouds_from_another_date(follow, photo):
    ground, cloud = np.moveaxis(photo, -1, 0).astype(np.uint16), disc(SHAPE, 50, 40, 16)
    geotiff("july.tif", np.where(cloud, 9000, 10 * ground))
    geotiff("november.tif", 300 + 4 * ground[::-1])
    geotiff("classes.tif", np.where(disc(SHAPE, 50, 40, 14), 9, 4 + SCRATCH).astype(np.uint8))
    follow("Clouds from another date")
    with rasterio.open("clear.tif") as clear:
        assert np.abs(clear.read() - 10.0 * ground).max() < 10


def test_cloudy_sea_temperatures_in_netcdf(follow):
    sea = 280 + seasons.fields()
    island, clouds = disc(sea.shape[1:], 10, 10, 5), seasons.clouds(sea.shape)
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 285, "_FillValue": -32768}
    seasons.save_series("sst.nc", sea, island | clouds, **packing)
    follow("Cloudy sea temperatures in NetCDF")
    filled, sigma = map(seasons.load_series, ("filled.nc", "sigma.nc"))
    assert (np.isnan(filled) == island).all() and seasons.rmse(filled, sea, clouds & ~island) < 0.06
    assert 0.9 < np.mean((np.abs(filled - sea) < 1.96 * sigma)[clouds & ~island]) < 0.995


def test_a_folder_with_one_raster_a_date(follow):
    ndvi = seasons.fields() / 10
    clouds, field = seasons.clouds(ndvi.shape), disc(ndvi.shape[1:], 10, 10, 3)
    clouds[::5], clouds[2:12, field] = False, True
    names = [f"ndvi_{seasons.START + 5 * at}.tif" for at in range(len(ndvi))]
    Path("ndvi_by_date").mkdir()
    for name, values in zip(names, np.where(clouds, np.nan, ndvi), strict=True):
        geotiff(f"ndvi_by_date/{name}", values)
    follow("A folder with one raster a date")
    filled = np.stack([seasons.load_raster(f"filled/{name}") for name in names])
    assert np.isnan(filled[2:12, field]).all() and seasons.rmse(filled, ndvi, clouds & ~field) < 0.006


def test_landsat_stripes(follow):
    rows, columns = np.indices(SHAPE)
    collar, stripes = columns < 30 - rows / 5, (rows + columns // 8) % 32 >= 20
    seasons.save_raster("B4.TIF", np.where(collar | stripes, 0, 50 + rows).astype(np.uint8), nodata=0)
    follow("Landsat 7's stripes")
    assert np.mean((seasons.load_raster("filled.tif") == 0) == collar) > 0.99


def test_rain_gauges(follow):
    random = np.random.default_rng(0)
    lon, lat = random.uniform((6, 45.8), (10.5, 47.8), (900, 2)).T
    truth = np.maximum(40 * np.sin(2 * lon) * np.cos(3 * lat) + 20, 0)
    rain = np.maximum(truth + random.normal(0, 4, 900), 0)
    rows = [f"S{at},{lat[at]},{lon[at]},{500 + at},{rain[at]}\n" for at in range(200)]
    Path("gauges.csv").write_text("Station,Lat,Lon,Height (m),Rain (mm)\n" + "".join(rows))
    follow("Rain gauges")
    with rasterio.open("rain.tif") as grid, rasterio.open("error.tif") as errors:
        found, error = (np.ravel(list(each.sample(zip(lon, lat, strict=True)))) for each in (grid, errors))
        assert grid.crs.to_epsg() == 4326 and grid.read().min() == 0
    assert np.sqrt(np.mean((found - truth) ** 2)) < 4
    assert 0.9 < np.mean((np.abs(found - rain) < 1.96 * error)[200:]) < 0.98


def test_a_fits_frame_with_flags(follow):
    sky = (100 + np.add(*np.indices(SHAPE))).astype(np.float32)
    flags = (4 * SCRATCH + 16 * disc(SHAPE, 80, 20, 2) + 2 * disc(SHAPE, 20, 70, 2)).astype(np.int16)
    planes = {"SCI": sky + 500 * (flags > 0), "ERR": np.sqrt(sky + 500 * (flags > 0)), "DQ": flags}
    units = [fits.ImageHDU(plane, name=name) for name, plane in planes.items()]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("frame.fits")
    follow("A FITS frame with flags")
    assert np.abs(fits.getdata("clean.fits", "SCI") - sky - 500 * (flags == 2)).max() < 5
    assert all(np.array_equal(fits.getdata("clean.fits", name), planes[name]) for name in ("ERR", "DQ"))


def test_a_depth_map(follow):
    near = disc(SHAPE, 56, 48, 25)
    depth = np.where(near, 1000, 3000).astype(np.uint16)
    save("colour.png", np.where(near[..., None], np.uint8([200, 60, 40]), np.uint8([30, 90, 160])))
    save("depth.png", depth * (np.random.default_rng(0).random(SHAPE) < 0.1))
    follow("A depth map")
    assert np.abs(load("dense.png") - depth.astype(int)).mean() < 15


def test_an_experiment_in_a_makefile(follow, photo):
    shutil.copy(ROOT / "examples" / "Makefile", ".")
    save("originals/first.png", photo)
    follow("In a Makefile", "experiments.md")
    assert len(Path("out/scores.csv").read_text().splitlines()) == 2
    assert {
        row["connectivity"] for row in csv.DictReader(Path("out/scores.csv").read_text().splitlines())
    } == {"8"}


def test_the_first_experiment(follow, photo):
    save("photo.png", photo)
    follow("A first experiment", "experiments.md")
    follow("Which pixels to keep", "experiments.md")
    (weighted,), (optimal,) = results("psnr.json"), results("optimal.json")
    assert (weighted["weights"], weighted["details"]["solver"]) == ("anisotropic", "amg")
    assert np.array_equal(load("again.png"), load("best.png")) and optimal["psnr"] > 28


def test_the_readme_prints_the_experiments_true_figures(cli, samples):
    (session,) = code_blocks((ROOT / "README.md").read_text(), "console")
    typed, printed = session.splitlines()
    shutil.copytree(samples, "sample_images")
    said = cli(typed.removeprefix("$ graphfill ")).stderr
    assert all(part in said for part in printed.split("..."))


def test_the_python_example(capsys):
    exec(code_blocks((ROOT / "docs" / "python.md").read_text(), "python")[0], {})
    assert float(capsys.readouterr().out) > 40


def test_the_kernel_example(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (example,) = code_blocks((ROOT / "docs" / "code.md").read_text(), "python")
    names = {}
    exec(example, names)
    assert (names["values"] == 4).all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                link
            )
