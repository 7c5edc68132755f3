from pathlib import Path

import numpy as np
import pytest
from helpers import load, results, save, scattered, scene

SHAPE = (96, 96)
MISSING = scattered(SHAPE, 0.4)
FILL = "fill a.png --mask m.png --method laplace --report r.json"
KEYS = ("psnr_hole_estimate_low", "psnr_hole_estimate", "psnr_hole_estimate_high")


@pytest.fixture(autouse=True)
def files(cli):
    save("a.png", scene(SHAPE, 3))
    save("m.png", MISSING)


def figures():
    return [results("r.json")[0][key] for key in KEYS]


def test_it_is_labelled_and_changes_nothing_else(cli):
    assert "PSNR" not in cli(f"{FILL} -o plain.png").stderr
    assert figures() == [None] * 3
    said = cli(f"{FILL} --estimate -o estimated.png").stderr
    low, middle, high = figures()
    assert f"estimated PSNR in the holes {middle:.1f} dB (likely {low:.1f} to {high:.1f})" in said
    assert low < middle < high
    assert results("r.json")[0]["psnr_hole"] is None
    assert Path("plain.png").read_bytes() == Path("estimated.png").read_bytes()


def test_a_reference_does_not_alter_it_and_nor_does_resuming(cli):
    cli(f"{FILL} --estimate")
    alone = figures()
    cli(f"{FILL} --estimate --reference a.png --skip-existing")
    (result,) = results("r.json")
    assert (figures(), result["status"]) == (alone, "skipped")
    assert alone[0] < result["psnr_hole"] < alone[2]


def test_the_peak_of_measurements_comes_from_known_values_alone(cli):
    heights = scene(SHAPE) * 3.0
    save("a.npy", np.where(MISSING, 1e9, heights))
    command = "fill a.npy --mask m.png --method laplace --estimate --report r.json"
    cli(command)
    peak, by_range = results("r.json")[0]["peak"], figures()[1]
    assert peak == np.ptp(heights[~MISSING])
    cli(f"{command} --peak {10 * peak}")
    assert figures()[1] == pytest.approx(by_range + 20)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("a.png --mask half.png", "known pixels"),
        ("a.png --mask none.png", "nothing is filled"),
        ("flat.png --mask m.png", "came back exactly"),
        ("a.png --low-gradient 50%", "flat pixels"),
        ("a.png --random 0.5 --add-noise 20", "noisy"),
    ],
)
def test_with_no_fair_trial_it_says_why_and_still_fills(cli, arguments, reason):
    save("half.png", np.indices(SHAPE)[1] < 48)
    save("none.png", np.zeros(SHAPE, dtype=bool))
    save("flat.png", np.full(SHAPE, 9, dtype=np.uint8))
    said = cli(f"fill {arguments} --method laplace --estimate -o out.png --report r.json").stderr
    assert "No estimate of the PSNR" in said
    assert reason in said
    assert figures() == [None] * 3
    assert load("out.png").shape[:2] == SHAPE


def test_a_streamed_raster_says_that_it_has_no_estimate_and_no_picture(cli):
    save("a.npy", np.where(MISSING, np.nan, scene(SHAPE)))
    cli("fill a.npy --method laplace --windows --estimate --report r.html")
    page = Path("r.html").read_text()
    assert "has no estimate. Try --no-windows" in page
    assert "has no picture in the page" in page
