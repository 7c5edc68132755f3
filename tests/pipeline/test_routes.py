"""Held, streamed, `compare` and `inpaint` give the same pixels and warnings for the same settings."""

import logging
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import disc, results, save, scene
from hypothesis import given
from hypothesis import strategies as st
from terrain import hills

import graphfill
from graphfill import layer
from graphfill.masks import regions
from graphfill.pipeline import windows

SHAPE = (70, 90)


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(regions, "TILE", 32)
    monkeypatch.setattr(layer, "_STRIP_BYTES", 4000)
    monkeypatch.setitem(windows.LARGEST_UNCUT, "data", 0)


def held_and_streamed(cli, line):
    for way in ("no-windows", "windows"):
        cli(f"fill {line} --{way} -o out.tif --report {way}.json")
        yield tifffile.imread("out.tif"), results(f"{way}.json")[0]


def test_a_world_file_makes_data_on_both_routes(cli):
    tifffile.imwrite("in.tif", hills(SHAPE).astype(np.uint16))
    Path("in.tfw").write_text("1\n0\n0\n-1\n0\n0\n")
    save("void.png", disc(SHAPE, 40, 30, 14))
    (held, one), (streamed, other) = held_and_streamed(cli, "in.tif --mask void.png --method biharmonic")
    assert one["details"]["content"] == other["details"]["content"] == "data"
    assert abs(held.astype(int) - streamed).max() <= 1


def test_an_unmatched_value_is_named_on_both_routes_and_on_every_page(cli):
    tifffile.imwrite("in.tif", scene(SHAPE))
    (_, held), (_, streamed) = held_and_streamed(cli, "in.tif --value 7")
    assert "No pixel matches --value 7" in held["notices"][0]
    assert held["notices"] == streamed["notices"]
    pages = [np.where(disc(SHAPE, 9, 9, 2), 7, scene(SHAPE)), scene(SHAPE)]
    tifffile.imwrite("pages.tif", np.uint8(pages), photometric="minisblack")
    assert "page 2: No pixel matches" in cli("fill pages.tif --value 7").stderr


def test_a_soft_brush_is_named_on_both_routes(cli):
    opacity = np.clip((13 - np.hypot(*(np.indices(SHAPE) - 32))) / 3, 0, 1)[..., None]
    tifffile.imwrite(
        "in.tif", np.rint(scene(SHAPE, 3) * (1 - opacity) + opacity * [255, 0, 0]).astype(np.uint8)
    )
    (_, held), (_, streamed) = held_and_streamed(cli, "in.tif --value '#ff0000' --method laplace")
    assert "soft brush" in held["notices"][0]
    assert held["notices"] == streamed["notices"]


def test_each_row_of_a_comparison_equals_its_recorded_command(cli):
    save("in.png", scene(SHAPE, 3))
    cli("compare in.png --circle 40,30,12 --guide in.png --method laplace,biharmonic --report rows.json")
    for row in results("rows.json"):
        cli(shlex.join(shlex.split(row["command"])[1:]), "-o", "out.png", "--report", "again.json")
        (again,) = results("again.json")
        for key in ("mse", "oracle", "details", "notices"):
            assert row[key] == again[key], key


@given(
    seed=st.integers(0, 999),
    dtype=st.sampled_from([np.uint8, np.uint16, np.int16, np.float32]),
    channels=st.sampled_from([None, 3]),
    method=st.sampled_from(["auto", "laplace", "biharmonic", "nearest"]),
    ignoring=st.booleans(),
)
def test_every_route_agrees(cli, caplog, seed, dtype, channels, method, ignoring):
    random = np.random.default_rng(seed)
    image = scene(SHAPE, channels, seed).astype(dtype)
    mask = np.logical_or.reduce([disc(SHAPE, *random.integers((0, 0, 1), (90, 70, 7))) for _ in range(5)])
    ignore = disc(SHAPE, *random.integers(20, 60, 2), 6 * ignoring - 1e-3) & ignoring
    tifffile.imwrite("in.tif", image, photometric="rgb" if channels else "minisblack")
    save("mask.npy", mask)
    save("ignore.npy", ignore)
    line = f"in.tif --mask mask.npy --ignore ignore.npy --reference in.tif --method {method}"
    (held, one), (streamed, other) = held_and_streamed(cli, line)
    cli(f"compare {line} --report compared.json")
    (compared,) = results("compared.json")
    caplog.clear()
    logging.getLogger("graphfill").propagate = True
    array = graphfill.inpaint(image, mask, ignore=ignore, method=method, channel_axis=channels and -1)

    assert np.array_equal(array, held)
    # Only a solve that is cut into windows may differ, within its tolerance.
    solved = method in ("laplace", "biharmonic")
    np.testing.assert_allclose(streamed, held, rtol=0, atol=solved * (0.02 if dtype is np.float32 else 1))
    assert compared["mse"] == one["mse"] == pytest.approx(other["mse"], rel=1e-2)
    assert compared["notices"] == one["notices"] == other["notices"]
    of_the_picture = [each.partition(": ")[2] for each in one["notices"] if each.startswith("in.tif")]
    assert [each.partition(": ")[2] for each in caplog.messages if "Compiling" not in each] == of_the_picture
