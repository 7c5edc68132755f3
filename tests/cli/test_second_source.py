"""--from, and Python's `source`."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from helpers import disc, load, results, save
from rasterio import Affine, warp
from scipy import ndimage

from graphfill import inpaint
from graphfill.errors import InputError
from graphfill.inpainting.second_source.atlas import Atlas
from graphfill.pipeline.windows import LARGEST_UNCUT

SHAPE = (96, 108)
HOLE = disc(SHAPE, 50, 45, 14)
UTM, GRID = "EPSG:32632", Affine(30, 0, 600_000, 0, -30, 5_200_000)


def hills(seed=0, shape=SHAPE, width=4):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return (1000 + 100 * field / field.std()).astype(np.float32)


TRUTH = hills()


def filled(source, image=TRUTH, hole=HOLE, **options):
    blank = np.where(hole if image.ndim == hole.ndim else hole[..., None], 0, image)
    return inpaint(blank, hole, source=source, **{"method": "biharmonic", **options})


def error(result, truth=TRUTH, where=HOLE):
    return float(np.sqrt(np.mean((result[where] - truth[where].astype(float)) ** 2)))


def geotiff(path, heights, transform=GRID, crs=UTM, nodata=-9999):
    Path(path).parent.mkdir(exist_ok=True)
    rows, columns = heights.shape
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, crs, transform, "float32", nodata) as dataset:
        dataset.write(heights.astype("f4"), 1)


def heights_in(path):
    with rasterio.open(path) as dataset:
        return dataset.read(1)


@pytest.fixture(scope="module")
def alone():
    return filled(None)


@pytest.mark.parametrize("method", ["auto", "laplace"])
def test_a_source_in_other_units_and_tilted_lends_its_detail(method, alone):
    result = filled(-3.28 * TRUTH + 1e5 + 0.2 * np.arange(SHAPE[1]), method=method)
    assert error(result) < 0.03 * error(alone) and np.array_equal(result[~HOLE], TRUTH[~HOLE])


@pytest.mark.parametrize("source", [hills(1), hills(2, width=0), np.ones(SHAPE), np.full(SHAPE, np.nan)])
def test_a_useless_source_costs_little(source, alone):
    assert error(filled(source)) < 1.1 * error(alone)


def test_a_hole_in_the_sources_own_gap_gets_the_ordinary_fill(alone):
    gap = disc(SHAPE, 50, 45, 20)
    assert np.array_equal(filled(np.ma.masked_array(TRUTH, gap)), alone)
    half = gap & (np.arange(SHAPE[1]) > 50)
    result = filled(np.where(half, np.nan, TRUTH))
    assert error(result, where=HOLE & ~half) < 3 and error(result) < 0.5 * error(alone)


@pytest.mark.parametrize(("x", "level"), [(62, 1500), (62, 1100), (50, 3000), (50, -3e38)])
def test_a_cloud_or_an_undeclared_fill_value_in_the_source_is_not_lent(x, level, alone):
    cloud = disc(SHAPE, x, 45, 6)
    truth = TRUTH - 400 * np.float32(level == 1100)
    assert error(filled(np.where(cloud, level, truth), truth), truth) < 0.5 * error(alone)


def test_a_summit_higher_than_anything_known_is_lent():
    rows, columns = np.indices(SHAPE)
    truth = TRUTH + 900 * np.exp(-((rows - 45) ** 2 + (columns - 50) ** 2) / 60)
    assert error(filled(truth + 12, truth), truth) < 5


def test_a_far_outlier_in_the_picture_does_not_spoil_what_is_learnt():
    image = TRUTH.copy()
    image[2, 2] = -3e38
    assert error(filled(TRUTH + 5, image)) < 2


def test_a_second_photograph_moved_and_otherwise_exposed(samples):
    photo = load(samples / "chelsea.png")
    truth, other = photo[80:176, 130:238], photo[84:180, 124:232]
    result = filled((255 * (other / 400) ** 0.7).astype(np.uint8), truth, channel_axis=-1)
    assert result.dtype == np.uint8 and error(result, truth) < 2.5


@pytest.mark.parametrize("bands", [1, 16])
def test_the_source_may_have_any_number_of_bands(bands, alone):
    image = np.dstack([TRUTH, 2000 - TRUTH])
    source = np.dstack([(band + 1) * TRUTH + band * hills(band % 4 + 1) for band in range(bands)])
    assert error(filled(source, image, channel_axis=-1), image) < 0.3 * error(alone)


def test_another_map_lends_its_classes_under_other_codes():
    classes = np.choose(np.digitize(hills(width=2), [950, 1050]), [10, 20, 80]).astype(np.uint8)
    lent = filled(200 - 2 * classes, classes, content="classes", method="laplace")
    assert np.array_equal(lent, classes)
    unrelated = np.digitize(hills(1, width=2), [950, 1050])
    useless, alone = (
        filled(each, classes, content="classes", method="laplace") for each in (unrelated, None)
    )
    assert np.array_equal(useless, alone)


def test_volumes_signals_and_scattered_pixels():
    for truth in (hills(shape=(14, 30, 30), width=1.5), hills(shape=(400,), width=1.5)):
        hole = np.random.default_rng(0).random(truth.shape) < 0.8
        errors = [error(filled(each, truth, hole), truth, hole) for each in (2 * truth, None)]
        assert errors[0] < 0.2 * errors[1]
    with pytest.raises(InputError, match="source has shape"):
        filled(TRUTH[1:])


@pytest.mark.parametrize("kind", ["coarser", "finer", "south up", "degrees"])
def test_a_georeferenced_source_is_resampled(kind, cli, alone):
    geotiff("fine.tif", np.where(HOLE, -9999, TRUTH))
    if kind == "coarser":
        means = TRUTH.reshape(16, 6, 18, 6).mean(axis=(1, 3))
        geotiff("other.tif", means[1:, 2:] + 12, GRID * Affine.scale(6) * Affine.translation(2, 1))
    elif kind == "finer":
        geotiff("other.tif", TRUTH.repeat(3, 0).repeat(3, 1), GRID * Affine.scale(1 / 3))
    elif kind == "south up":
        geotiff("other.tif", TRUTH[::-1], GRID * Affine(1, 0, 0, 0, -1, SHAPE[0]))
    else:
        places = {"src_transform": GRID, "src_crs": UTM, "dst_crs": "EPSG:4326", "dst_nodata": -9999}
        warped, transform = warp.reproject(TRUTH, resampling=warp.Resampling.cubic, **places)
        geotiff("other.tif", warped[0], transform, "EPSG:4326")
    said = cli("fill fine.tif --from other.tif --method biharmonic -o out.tif --report out.json").stderr
    assert error(heights_in("out.tif")) < 0.2 * error(alone) and "other.tif" in said
    (row,) = results("out.json")
    assert row["details"]["source_pixels"] == HOLE.sum() and "--from other.tif" in row["command"]


def test_a_source_that_is_elsewhere_or_cannot_be_placed_is_an_error(cli):
    geotiff("fine.tif", np.where(HOLE, -9999, TRUTH))
    geotiff("far.tif", TRUTH, GRID * Affine.translation(500, 0))
    geotiff("abroad.tif", TRUTH, GRID, "EPSG:32618")
    save("small.npy", TRUTH[::2, ::2])
    for name, words in (("far.tif", "overlap"), ("abroad.tif", "overlap"), ("small.npy", "54x48")):
        assert words in cli(f"fill fine.tif --from {name} -o out.tif", exit_code=3).stderr
    assert not Path("out.tif").exists()


def test_a_source_that_lends_nothing_or_shows_the_answer_is_announced(cli):
    save("a.npy", TRUTH)
    save("noise.npy", hills(2, width=0))
    line = "fill a.npy --circle 50,45,14 --method laplace --report a.json --from"
    assert "lent nothing" in cli(line, "noise.npy").stderr and not results("a.json")[0]["oracle"]
    assert "oracle" in cli(line, "a.npy").stderr and results("a.json")[0]["oracle"]


def test_few_holes_are_filled_from_their_surroundings_alone():
    truth = hills(shape=(610, 701))
    holes = [disc(truth.shape, *each) for each in ((3, 5, 9), (690, 300, 14), (200, 307, 10), (260, 600, 8))]
    voids = np.any(holes, axis=0)
    source = np.roll(3 * truth + 50, (4, -6), (0, 1))
    result = filled(source, truth, voids)
    alone = filled(None, truth, voids)
    assert all(error(result, truth, hole) < 0.1 for hole in holes[1:3])
    # The shift leaves the source with nothing for a part of the holes at these two borders.
    assert all(error(result, truth, hole) < error(alone, truth, hole) for hole in holes[::3])
    assert np.array_equal(result[~voids], truth[~voids])


def test_an_atlas_keeps_each_hole_once_with_its_surroundings():
    missing = np.random.default_rng(0).random((900, 1001)) < 1.5e-5
    missing[0, 0] = missing[-1, -1] = True
    atlas = Atlas.round(missing)
    kept = atlas.origins[atlas.kept]
    assert len(set(kept)) == len(kept) and atlas.origins.size < 0.7 * missing.size
    assert np.isin(np.flatnonzero(ndimage.maximum_filter(missing, 97)), kept).all()
    holes = atlas.packed(missing) & atlas.kept
    found, order = atlas.unpacked(holes, atlas.origins[holes], missing.shape)
    assert np.array_equal(found, missing) and np.array_equal(order, np.flatnonzero(missing))
    assert Atlas.round(np.random.default_rng(0).random((900, 1001)) < 1e-3) is None


def test_held_and_streamed_agree_when_cut_into_windows(cli, monkeypatch):
    monkeypatch.setitem(LARGEST_UNCUT, "data", 1000)
    truth = hills(shape=(120, 1320))
    voids = disc(truth.shape, 60, 60, 12) | disc(truth.shape, 1250, 50, 12)
    geotiff("fine.tif", np.where(voids, -9999, truth))
    geotiff("coarse.tif", truth.reshape(20, 6, 220, 6).mean(axis=(1, 3)), GRID * Affine.scale(6))
    for way in ("windows", "no-windows"):
        cli(f"fill fine.tif --from coarse.tif --method laplace --{way} -o {way}.tif --report {way}.json")
    assert np.array_equal(heights_in("windows.tif"), heights_in("no-windows.tif"))
    details = results("windows.json")[0]["details"]
    assert (details["windows"], details["source_pixels"]) == (2, voids.sum())
    assert error(heights_in("windows.tif"), truth, voids) < 12


def test_a_folder_of_sources_pairs_by_name(cli):
    for name, seed in (("a", 1), ("b", 2)):
        save(f"in/{name}.npy", np.where(HOLE, np.nan, hills(seed)))
        save(f"earlier/{name}.npy", hills(seed) + 7)
    cli("fill in --from earlier --method laplace --out-dir out --jobs 1")
    assert max(error(load("out/a.npy"), hills(1)), error(load("out/b.npy"), hills(2))) < 1
