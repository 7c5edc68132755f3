"""What a command line tells the detectors, and what it says round them."""

import shlex

import numpy as np
import pytest
from helpers import disc, load, results, save, scene

import graphfill
from graphfill import detect
from graphfill.detect.found import Found

SHAPE = (40, 48)


@pytest.fixture
def sensitivities(monkeypatch):
    """The sensitivity that each detector was last given."""
    given = {}

    def run(name, scan, options):
        given[name] = options.sensitivity
        return Found(disc(scan.shape, 9, 9, 1)[..., None], 1)

    monkeypatch.setattr(detect, "run", run)
    return given


@pytest.mark.parametrize(
    ("flags", "dust", "cracks"),
    [
        ("--find-sensitivity dust=0.7", 0.7, 0.5),
        ("--sensitivity dust=0.7 --find-sensitivity 0.2", 0.7, 0.2),
        ("--sensitivity 0.9 --sensitivity 0", 0, 0),
        ("--find-sensitivity dust=0.7,cracks=0.3", 0.7, 0.3),
        ("--sensitivity cracks=1 --sensitivity dust=0 --sensitivity cracks=0.3", 0, 0.3),
    ],
)
def test_each_kind_has_its_sensitivity_and_the_reported_command_repeats_it(
    cli, sensitivities, flags, dust, cracks
):
    save("a.png", scene())
    cli(f"fill a.png --find dust,cracks {flags} --method nearest --report r.json")
    assert sensitivities == {"dust": dust, "cracks": cracks}
    sensitivities.clear()
    cli(shlex.join(shlex.split(results("r.json")[0]["command"])[1:]))
    assert sensitivities == {"dust": dust, "cracks": cracks}


def test_a_bare_sensitivity_stays_a_number_in_the_report(cli, sensitivities):
    save("a.png", scene())
    cli("fill a.png --find dust --sensitivity 0.7 --method nearest --report r.json")
    assert results("r.json")[0]["settings"]["sensitivity"] == 0.7


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--find dust --find-sensitivity dirt=0.7", "dirt=0.7 names no kind of damage. The kinds are dust,"),
        ("--find dust --find-sensitivity cracks=0.7", "Add --find cracks"),
        ("--find dust --find-sensitivity dust=high", "as in dust=0.7, not 'dust=high'"),
        ("--find dust --find-sensitivity dust=1.5", "from 0 to 1, not 1.5"),
        ("--find dust --find-sensitivity dust=0.5 --sensitivity nan", "from 0 to 1, not nan"),
        ("--box 1,1,2,2 --sensitivity 0", "needs --find"),
    ],
)
def test_a_wrong_sensitivity_is_refused(cli, flags, message):
    save("a.png", scene())
    assert message in cli(f"fill a.png {flags}", exit_code=2).stderr


def test_python_takes_a_sensitivity_by_kind(sensitivities):
    graphfill.find(scene(), ["dust", "cracks"], sensitivity={"cracks": 0.8})
    assert sensitivities == {"dust": 0.5, "cracks": 0.8}
    for wrong in {"cracks": 0.8}, {"dirt": 0.8}, {"dust": "high"}:
        with pytest.raises(graphfill.UsageError):
            graphfill.find(scene(), "dust", sensitivity=wrong)


def test_a_jpeg_is_told_to_dilate_only_what_the_user_marked(cli, sensitivities):
    save("a.jpg", scene(channels=3))
    save("m.png", disc(SHAPE, 30, 20, 2))
    command = "fill a.jpg --find dust --method nearest"
    assert "--dilate" not in cli(command).stderr
    for other in "--mask m.png", "--box 30,20,3,3":
        assert "add --dilate 2" in cli(f"{command} {other}").stderr


@pytest.mark.parametrize("opacity", [1, 0.4])
def test_compare_learns_the_overlay_as_fill_does(cli, samples, opacity):
    photo = load(samples / "astronaut.png")
    logo = disc((96, 128), 90, 60, 12) & ~disc((96, 128), 90, 60, 7)
    for number, (row, column) in enumerate(np.ndindex(3, 3)):
        crop = photo[130 * row :, 90 * column :][:96, :128]
        save(f"clean/{number}.png", crop)
        veiled = crop + opacity * logo[..., None] * (np.array([255, 255, 0]) - crop)
        save(f"in/{number}.png", veiled.round().astype(np.uint8))
    common = "in --find overlay --reference clean"
    cli(f"fill {common} --method laplace --out-dir out --report fill.json")
    cli(f"compare {common} --method laplace,nearest --report compare.json")
    filled = [(row["input"], row["filled"], row["psnr"]) for row in results("fill.json")]
    compared = [row for row in results("compare.json") if row["method"] == "laplace"]
    assert [(row["input"], row["filled"], row["psnr"]) for row in compared] == filled
    assert all(row["filled"] + row["unblended"] >= logo.sum() for row in compared)
