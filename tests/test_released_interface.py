"""What was released keeps working. Releases wrote `released/`: add to it, but never edit it."""

import csv
import inspect
import json
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
import tifffile
import xarray
from astropy.io import fits
from helpers import disc, load

import graphfill
from graphfill import cli as commands
from graphfill.inpainting.options import FillOptions

RELEASED = Path(__file__).parent / "released"
# The first release's record lies at the top. `record_release.py` wrote the later ones.
FOLDERS = {"3d82495": RELEASED} | {each.name: each for each in sorted(RELEASED.iterdir()) if each.is_dir()}
RECORDS = {name: json.loads((folder / "interface.json").read_text()) for name, folder in FOLDERS.items()}
RECORDS["3d82495"]["runs"] = [
    {
        "line": f"fill picture.png --circle 12,10,4 --method laplace --format png -o out.png --report {name}",
        "exit_code": 0,
        "writes": [name],
    }
    for name in ("report.json", "report.csv")
]
# These may change in value, though not go.
UNSTABLE = ("seconds", "iterations", "error")


def recorded(part):
    return [(release, name) for release, record in RECORDS.items() for name in record.get(part, ())]


def options_of(command):
    options = [
        each
        for each in commands.graphfill.get_command(None, command).params
        if isinstance(each, click.Option)
    ]
    return {word: option for option in options for word in option.opts + option.secondary_opts}


@pytest.mark.parametrize(("release", "name"), recorded("commands"))
def test_every_flag_and_choice_remains(release, name):
    now = options_of(name)
    for word, takes in RECORDS[release]["commands"][name].items():
        assert now[word].is_flag == (takes == "switch"), word
        if takes not in ("switch", "value"):
            choices = getattr(now[word].type, "each", now[word].type).choices
            assert set(takes.split()) <= set(map(str, choices)), word


@pytest.mark.parametrize(("release", "name"), recorded("defaults"))
def test_defaults_remain_and_flags_still_repeat(release, name):
    now, defaults = options_of(name), RECORDS[release]["defaults"][name]
    for word, default in defaults.items():
        # A flag with no default of its own leaves its field's.
        own = now[word].to_info_dict()["default"]
        assert default == (getattr(FillOptions(), now[word].name) if own is None else own), word
    assert [word for word in RECORDS[release]["repeatable"][name] if not now[word].multiple] == []


@pytest.mark.parametrize(("release", "name"), recorded("functions"))
def test_every_call_still_binds(release, name):
    now = inspect.signature(getattr(graphfill, name)).parameters
    released = RECORDS[release]["functions"][name]
    for place, (parameter, kind, default) in enumerate(map(str.split, released)):
        assert now[parameter].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == parameter
        assert default in ("required", repr(now[parameter].default))
    added = set(now) - {each.split()[0] for each in released}
    assert all(now[each].default is not inspect.Parameter.empty for each in added)


@pytest.mark.parametrize("release", RECORDS)
def test_every_option_is_still_a_keyword(release):
    released = RECORDS[release]["options"]
    defaults = {name: getattr(FillOptions(), name) for name in released}
    # The first record has the names alone.
    assert released in (defaults, list(defaults))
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


def check_report(stored, again):
    stored, again = (json.loads(path.read_text()) for path in (stored, again))
    assert set(stored) <= set(again) and again["version"] == stored["version"]
    for old, new in zip(stored["results"], again["results"], strict=True):
        assert set(old) <= set(new)
        assert old.pop("settings").items() <= new["settings"].items()
        assert set(old.pop("details")) <= set(new["details"])
        for key, value in old.items():
            # The first release gave no SSIM in `fill`.
            if key not in UNSTABLE and (key, value) != ("ssim", None):
                assert new[key] == (pytest.approx(value) if isinstance(value, float) else value), key


def cells(rows, columns):
    return [cell if cell.isalpha() else float(cell) for row in rows for cell in row[:columns]]


def check_table(stored, again):
    old, new = (list(csv.reader(path.read_text().splitlines())) for path in (stored, again))
    # Scripts cut columns by their number, so new ones come last.
    assert new[0][: len(old[0])] == old[0]
    assert [row[0] for row in new] == [row[0] for row in old]
    # A report's figures are compared in its JSON.
    if "status" not in old[0]:
        assert cells(new[1:], len(old[0])) == pytest.approx(cells(old[1:], len(old[0])), abs=1e-3)


def check_pixels(stored, again):
    readers = {".tif": tifffile.imread, ".fits": fits.getdata, ".nc": xarray.load_dataarray}
    old, new = (np.asarray(readers.get(path.suffix, load)(path)) for path in (stored, again))
    # A mean of whole numbers can be a half, which may round either way.
    np.testing.assert_allclose(new, old, atol=1 if old.dtype.kind in "iu" else 1e-3, strict=True)


@pytest.mark.parametrize(
    ("release", "run"), recorded("runs"), ids=lambda each: each["line"] if isinstance(each, dict) else each
)
def test_a_command_gives_the_same_exit_code_reports_and_pixels(cli, release, run):
    """The commands that name a mask read one that the release saved."""
    for path in FOLDERS[release].glob("*.*"):
        if path.name not in run["writes"]:
            shutil.copy(path, ".")
    cli(run["line"], exit_code=run["exit_code"])
    for written in map(Path, run["writes"]):
        check = {".json": check_report, ".csv": check_table}.get(written.suffix, check_pixels)
        check(FOLDERS[release] / written, written)


def test_a_saved_mask_marks_the_same_pixels(cli):
    cli("mask", RELEASED / "picture.png", "--mask", RELEASED / "mask.png", "-o", "mask.png")
    assert np.array_equal(load("mask.png") > 0, disc((24, 32), 12, 10, 4))


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_a_swaths_mask_with_a_page_for_each_row_still_opens(cli, route):
    """Release 8a9c566 took the last two axes for the picture, and saved its masks so."""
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
