"""A fill value that the file does not declare is named, on every route."""

import logging

import numpy as np
import pytest
import tifffile
from helpers import disc, results

import graphfill
from graphfill import layer
from graphfill.inpainting import outliers

SHAPE = (70, 90)
HOLE = disc(SHAPE, 60, 40, 5)


def ground(dtype=np.float32):
    return np.random.default_rng(0).uniform(200, 2500, SHAPE).astype(dtype)


def advice(pixels, hidden=HOLE):
    extremes = outliers.Extremes()
    extremes.add(pixels[..., None], hidden[..., None])
    return extremes.advice("Give --value={}.")


@pytest.mark.parametrize(
    ("dtype", "value"),
    [(np.float32, -3.4028235e38), (np.float32, -9999.9), (np.int16, -32768), (float, 1e20)],
)
def test_every_route_warns_alike_and_the_advice_works(cli, caplog, monkeypatch, dtype, value):
    monkeypatch.setattr(layer, "_STRIP_BYTES", 4000)
    monkeypatch.setattr(outliers, "_VALUES_AT_ONCE", 300)
    pixels = ground(dtype)
    pixels[[0, 33, 69], [0, 5, 89]] = value
    tifffile.imwrite("in.tif", pixels)
    np.save("hole.npy", HOLE)
    said = []
    for way in ("no-windows", "windows"):
        cli(f"fill in.tif --mask hole.npy --method laplace --{way} -o out.tif --report r.json")
        said += [each for each in results("r.json")[0]["notices"] if "fill value" in each]
    caplog.clear()
    logging.getLogger("graphfill").propagate = True
    graphfill.inpaint(pixels, HOLE, method="laplace")
    said += [each for each in caplog.messages if "fill value" in each]
    assert len(said) == 3
    (text,) = {each.partition(": ")[2] for each in said}
    assert text.startswith("3 values are")

    flag = text.split()[-1].removesuffix(".")
    assert "fill value" not in cli(f"fill in.tif --mask hole.npy --method laplace {flag} -o out.tif").stderr
    assert 200 <= tifffile.imread("out.tif").min() <= tifffile.imread("out.tif").max() <= 2500


def test_the_advice_still_fills_the_declared_voids(cli):
    pixels = np.where(HOLE, np.nan, ground(np.float32))
    pixels[0, 0] = -9999
    tifffile.imwrite("in.tif", pixels)
    flags = cli("fill in.tif --method laplace -o out.tif").stderr.split("too, give ")[1].split(".\n")[0]
    cli(f"fill in.tif --method laplace {flags} -o out.tif")
    assert (tifffile.imread("out.tif") >= 200).all()


def test_a_value_under_the_mask_is_not_looked_at():
    pixels = np.where(HOLE, -9999, ground())
    assert advice(pixels) is None
    assert "-9999" in advice(pixels, np.zeros(SHAPE, bool))


def test_stars_rain_and_saturation_are_not_fill_values():
    random = np.random.default_rng(1)
    star = ground()
    star[3, 3] = 4e5
    rain = random.lognormal(0, 3, SHAPE) * (random.random(SHAPE) < 0.1)
    saturated = np.minimum(random.exponential(9000, SHAPE), 65535).astype(np.uint16)
    for pixels in (star, rain, saturated, 65535 * (ground() > 900)):
        assert advice(pixels) is None
