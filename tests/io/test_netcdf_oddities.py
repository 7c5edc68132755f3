"""NetCDF files that are unusual or damaged, and writing with no room."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import psutil
import pytest
from helpers import disc, results, save

from graphfill.errors import InputError
from graphfill.io.formats import read_picture

SHAPE = (16, 18)
HOLE = disc(SHAPE, 9, 8, 2)
SLOPE = np.add(*np.indices(SHAPE)).astype("f4")
HOLED = np.where(HOLE, np.nan, SLOPE)
ROUTES = pytest.mark.parametrize("route", ["--no-windows", "--windows"])
FILL = "fill in.nc --method laplace -o out.nc"


def make(model="NETCDF4", path="in.nc", **variables):
    """Each variable is its dimensions in a string, its values, and perhaps its attributes."""
    with netCDF4.Dataset(path, "w", format=model) as dataset:
        for name, (dimensions, cells, *attributes) in (variables or {"v": ("y x", HOLED)}).items():
            for dimension, length in zip(dimensions.split(), cells.shape, strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, length)
            variable = dataset.createVariable(name, cells.dtype, dimensions.split())
            variable[:] = cells
            variable.setncatts(dict(*attributes))


def values(name="v", path="out.nc"):
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        return dataset[name][:]


def rewrite(old, new):
    content = Path("in.nc").read_bytes()
    assert old in content
    Path("in.nc").write_bytes(content.replace(old, new))


@pytest.mark.parametrize(
    ("last", "has_coordinates", "attributes"),
    [("k", True, {"coordinates": "lat lon"}), ("k", True, {}), ("band", False, {}), ("time", False, {})],
)
def test_a_swath_is_filled_in_its_own_plane(cli, last, has_coordinates, attributes):
    gains = np.array([1, 50, 2], "f4")
    placing = {"lat": ("line pixel", SLOPE), "lon": ("line pixel", -SLOPE)} if has_coordinates else {}
    make(v=(f"line pixel {last}", HOLED[..., None] * gains, attributes), **placing)
    cli(f"{FILL} --graph lattice --save-mask m.nc")
    assert np.allclose(values(), SLOPE[..., None] * gains, atol=1e-2)
    cli(f"{FILL} --graph lattice --mask m.nc --report r.json")
    assert results("r.json")[0]["filled"] == 3 * HOLE.sum()


@ROUTES
def test_a_formulas_terms_are_filled_and_what_is_passed_over_is_named(cli, route):
    terms = {"formula_terms": "s: s eta: zeta", "bounds": "edges"}
    make(
        s=("s", np.arange(2.0), terms),
        edges=("s ends", np.ones((2, 2)), {"formula_terms": "s: terms eta: zeta"}),
        terms=("s ends", np.full((2, 2), np.nan)),
        zeta=("y x", HOLED, {"cell_measures": "area: size", "coordinates": "height"}),
        size=("y x", HOLED),
        height=("y x", HOLED),
    )
    said = cli(f"{FILL} {route}").stderr
    assert "Kept as they are, as coordinates or sizes of cells: size, height." in said
    assert np.allclose(values("zeta"), SLOPE, atol=1e-3) and np.isnan(values("size")[HOLE]).all()


@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_text_keeps_its_bytes(cli, model):
    label, texts = np.frombuffer(b"\xe9" * SHAPE[0], "S1"), {"latin": b"\xb0C", "utf": "°C".encode()}
    attributes = {"units": texts["latin"], "coordinates": "étiquette"} | texts
    make(model, v=("y x", HOLED, attributes), x=("x", SLOPE[0], texts), étiquette=("y", label))
    with netCDF4.Dataset("in.nc", "r+") as dataset:
        dataset.history = b"Orl\xe9ans"
        if model == "NETCDF4":
            dataset["x"].setncattr_string("several", [b"\xb0", b"\xe9"])
    cli(f"{FILL} --dtype float64 --save-mask m.nc --save-error e.nc")
    for path in ("out.nc", "m.nc", "e.nc"):
        with netCDF4.Dataset(path) as dataset:
            raw = {key: dataset["x"].getncattr(key, "latin-1") for key in dataset["x"].ncattrs()}
            assert raw == {"latin": "°C", "utf": "Â°C"} | (
                {"several": ["°", "é"]} if model == "NETCDF4" else {}
            )
            assert path == "m.nc" or dataset["v"].getncattr("units", "latin-1") == "°C"
            assert path != "out.nc" or dataset.getncattr("history", "latin-1").startswith("Orléans\n")
        assert np.array_equal(values("étiquette", path), label)


def test_a_name_in_latin_1_is_refused_with_a_command_that_converts_it(cli):
    make("NETCDF3_CLASSIC", v=("y x", HOLED, {"unite": "K"}))
    rewrite(b"unite", b"unit\xe9")
    exec(cli(FILL, exit_code=3).stderr.split('"')[1])
    cli("fill out.nc --method laplace -o out.nc")
    assert np.allclose(values(), SLOPE, atol=1e-3)


@ROUTES
def test_a_file_that_h5py_made_is_filled_and_all_else_is_kept(cli, route):
    table = np.array([(1, 2.5)], [("a", "i4"), ("b", "f8")])
    with h5py.File("in.nc", "w") as file:
        file.attrs["history"], file["table"] = "mesuré", table
        file.create_dataset("deep/v", data=[HOLED] * 2, compression="gzip").attrs["actual_range"] = [5.0, 6.0]
    cli(f"{FILL} {route}")
    with h5py.File("out.nc") as file:
        assert np.allclose(file["deep/v"], SLOPE, atol=1e-3) and file["deep/v"].compression == "gzip"
        assert file["deep/v"].attrs["actual_range"].tolist() == [0, SLOPE.max()] and file["table"][:] == table
    with netCDF4.Dataset("out.nc") as dataset:
        assert dataset.history.startswith("mesuré\ngraphfill")


@pytest.mark.parametrize("flags", ["", "--windows", "--dtype float64"])
def test_a_fill_value_may_be_of_another_type(cli, flags):
    make(
        "NETCDF3_CLASSIC",
        v=("y x", np.where(HOLE, -9, SLOPE), {"xFillValue": -9.0}),
        flags=("y x", HOLE.astype("i1"), {"xFillValue": -9999.0}),
    )
    rewrite(b"xFillValue", b"_FillValue")
    cli(f"{FILL} {flags}")
    assert np.allclose(values(), SLOPE, atol=1e-3) and np.array_equal(values("flags"), HOLE)
    with netCDF4.Dataset("out.nc") as dataset:
        assert dataset["v"].ncattrs() == ["_FillValue"]


def test_white_is_not_taken_for_nodata_in_a_file_made_from_a_picture(cli):
    save("in.png", np.full(SHAPE, 65535, "u2"))
    cli("fill in.png --box 2,2,2,2 --method laplace -o in.nc")
    assert "No pixel is to be filled" in cli(FILL).stderr
    with netCDF4.Dataset("in.nc") as dataset:
        assert dataset["data"][:].count() == HOLE.size


@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_the_library_never_sees_a_count_that_the_file_cannot_hold(cli, monkeypatch, model):
    make(model, v=("y x", HOLED, {"units": "K"}))
    content, wide = Path("in.nc").read_bytes(), 8 if model.endswith("DATA") else 4
    monkeypatch.setattr(netCDF4, "Dataset", lambda *_, **__: pytest.fail("It was opened."))
    units = content.index(b"units")
    # The counts of dimensions and of attributes, and the lengths of a name and of a value.
    for at in (8 + wide, units - 2 * wide, units - wide, units + 12):
        with pytest.raises(InputError, match="its header is damaged"):
            read_picture(content[:at] + b"\x08" + content[at + 1 :], "in.nc")


def errors_of(*lines, limits=()):
    """Run commands that must fail, in a process that may crash or hang. `limits` bound their files' sizes."""
    script = f"""
from graphfill.cli import graphfill
limits = {list(limits)}
for line in {lines!r}:
    if limits:
        import resource
        resource.setrlimit(resource.RLIMIT_FSIZE, (limits.pop(0), -1))
    try:
        graphfill(line.split())
    except SystemExit as end:
        print(end.code)
"""
    Path("tmp").mkdir()
    environment = os.environ | {"TMPDIR": str(Path("tmp").absolute())}
    done = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        env=environment,
        timeout=300,
        check=True,
    )
    assert done.stdout.split() == ["3"] * len(lines) and "Traceback" not in done.stderr, done.stderr
    return [line for line in done.stderr.splitlines() if line.startswith("Error")]


def test_a_damaged_heap_neither_hangs_nor_crashes(cli):
    make()
    with netCDF4.Dataset("in.nc", "r+") as dataset:
        dataset.setncattr_string("title", "a long title")
    content = Path("in.nc").read_bytes()
    heap, title = content.index(b"GCOL") + 16, content.index(b"a long title") - 16
    Path("hangs.nc").write_bytes(content[:heap] + bytes(16) + content[heap + 16 :])
    Path("crashes.nc").write_bytes(content[:title] + b"\x50" + content[title + 1 :])
    errors = errors_of("fill hangs.nc", "fill crashes.nc")
    assert ["its header is damaged" in error for error in errors] == [True, True]


def test_a_lack_of_room_is_named_on_every_route_and_leaves_no_file(cli):
    pytest.importorskip("resource")
    noise = np.where(HOLE, np.nan, np.random.default_rng(0).random((3, *SHAPE)))
    make("NETCDF3_CLASSIC", "classic.nc", v=("z y x", noise.astype("f4")))
    make("NETCDF4", "four.nc", v=("z y x", noise.astype("f4")))
    with h5py.File("h5py.nc", "w") as file:
        file.create_dataset("v", data=noise, compression="gzip")
    np.save("plain.npy", noise[0])
    # The input fits, so that the library is the first to fail, unless the limit is halved.
    cases = [
        ("classic.nc", "", 1), ("classic.nc", "", 0.5), ("classic.nc", "--dtype float64", 1),
        ("classic.nc", "--windows", 1), ("classic.nc", "--windows --save-mask o/m.nc", 1.5),
        ("four.nc", "--dtype float64", 1), ("h5py.nc", "", 1), ("h5py.nc", "--windows", 1),
        ("plain.npy", "", 1),
    ]  # fmt: skip
    limits = [int(share * Path(name).stat().st_size) for name, _, share in cases]
    lines = (f"fill {name} --method laplace {flags} -o o/a.nc" for name, flags, _ in cases)
    errors = errors_of(*lines, limits=limits)
    assert ["there is no room" in error for error in errors] == [True] * len(cases)
    assert not [*Path("o").iterdir(), *Path("tmp").iterdir()]


@ROUTES
def test_a_series_is_closed_before_its_result_takes_its_place(cli, monkeypatch, route):
    make(v=("time y x", np.stack([HOLED] * 2)))
    held, replace = [], os.replace

    def watched(old, new):
        opened = {Path(each.path) for each in psutil.Process().open_files()}
        held.append(opened & {Path(old).resolve(), Path(new).resolve()})
        replace(old, new)

    monkeypatch.setattr(os, "replace", watched)
    cli(f"fill in.nc --method laplace {route} --reference in.nc --save-mask m.nc -o in.nc")
    assert len(held) >= 2 and not any(held)
