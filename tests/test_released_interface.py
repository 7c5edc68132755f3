"""What was released keeps working. Releases wrote `released/`: add to it, but never edit it."""

import csv
import inspect
import json
import shlex
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
from helpers import disc, load, results

import graphfill
from graphfill import cli as commands
from graphfill.inpainting.options import FillOptions

RELEASED = Path(__file__).parent / "released"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())


@pytest.mark.parametrize("name", INTERFACE["commands"])
def test_every_flag_and_choice_remains(name):
    options = [
        each for each in commands.graphfill.get_command(None, name).params if isinstance(each, click.Option)
    ]
    now = {word: option for option in options for word in option.opts + option.secondary_opts}
    for word, takes in INTERFACE["commands"][name].items():
        assert now[word].is_flag == (takes == "switch"), word
        if takes not in ("switch", "value"):
            choices = getattr(now[word].type, "each", now[word].type).choices
            assert set(takes.split()) <= set(map(str, choices)), word


@pytest.mark.parametrize("name", INTERFACE["functions"])
def test_every_call_still_binds(name):
    now, released = inspect.signature(getattr(graphfill, name)).parameters, INTERFACE["functions"][name]
    for place, (parameter, kind, default) in enumerate(map(str.split, released)):
        assert now[parameter].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == parameter
        assert default in ("required", repr(now[parameter].default))
    added = set(now) - {each.split()[0] for each in released}
    assert all(now[each].default is not inspect.Parameter.empty for each in added)


def test_every_option_is_still_a_keyword():
    defaults = {name: getattr(FillOptions(), name) for name in INTERFACE["options"]}
    assert graphfill.inpaint([1.0, 0, 3], [0, 1, 0], **defaults | {"method": "laplace"}).tolist() == [1, 2, 3]


def test_the_errors_and_their_exit_codes_remain(cli):
    kinds = graphfill.UsageError, graphfill.InputError, graphfill.ConvergenceError
    assert [kind.exit_code for kind in kinds] == [2, 3, 4]
    assert all(issubclass(kind, graphfill.GraphfillError) for kind in kinds)
    assert all(issubclass(kind, ValueError) for kind in kinds[:2])
    assert commands.INTERRUPTED == 130
    shutil.copy(RELEASED / "picture.png", ".")
    cli("fill picture.png absent.png --random 0.1 --method nearest --out-dir out", exit_code=1)
    cli("fill picture.png", exit_code=2)
    cli("fill absent.png --random 0.1", exit_code=3)


def test_a_stored_report_repeats_with_the_same_keys_and_figures(cli):
    shutil.copy(RELEASED / "picture.png", ".")
    (stored,) = results(RELEASED / "report.json")
    for name in ("again.json", "again.csv"):
        cli(shlex.join(shlex.split(stored["command"])[1:]), "--report", name)
    (again,) = results("again.json")
    assert json.loads(Path("again.json").read_text())["version"] == 1
    assert stored["settings"].items() <= again["settings"].items()
    assert set(stored["details"]) <= set(again["details"])
    for key, value in stored.items():
        if key not in ("seconds", "iterations", "ssim", "settings", "details"):
            assert again[key] == (pytest.approx(value) if isinstance(value, float) else value), key
    # Scripts cut columns by their number, so new ones come last.
    old, new = (
        next(csv.reader(path.read_text().splitlines()))
        for path in (RELEASED / "report.csv", Path("again.csv"))
    )
    assert new[: len(old)] == old


def test_a_saved_mask_marks_the_same_pixels(cli):
    cli("mask", RELEASED / "picture.png", "--mask", RELEASED / "mask.png", "-o", "mask.png")
    assert np.array_equal(load("mask.png") > 0, disc((24, 32), 12, 10, 4))


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_a_swaths_mask_with_a_page_for_each_row_still_opens(cli, route):
    """Release 8a9c566 took the last two axes for the picture, and saved its masks so."""
    import tifffile
    import xarray

    marks = np.random.default_rng(0).random((12, 10, 3)) < 0.1
    places = {
        name: (("line", "pixel"), each)
        for name, each in zip(("lat", "lon"), np.indices((12, 10)), strict=True)
    }
    cells = np.where(marks, 9.0, 1.0)
    xarray.Dataset({"rrs": (("line", "pixel", "band"), cells)}, places).to_netcdf("a.nc")
    tifffile.imwrite("m.tif", marks * np.uint8(255), photometric="minisblack")
    said = cli(f"fill a.nc --mask m.tif --method laplace {route} -o b.nc").stderr
    assert f"filled {marks.sum()} pixels" in said and (xarray.load_dataset("b.nc").rrs == 1).all()
