"""Kernels are compiled once, run without numba, and survive any damage to their saved code."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import graphfill
from graphfill._jit import Constant, cache, compiler, kernel
from graphfill._jit.simd import load, local, store

TOY = """
from graphfill._jit import kernel
from graphfill.middle import FACTOR

@kernel
def scale(first, last, numbers):
    numbers[first] *= FACTOR
"""
SCRIPT = """
import logging, numpy as np
from graphfill.toy import scale

logging.basicConfig(level=logging.INFO)
numbers = np.ones(1)
scale(0, 1, numbers)
print(int(numbers[0]))
"""


def run(script, folder=None):
    variables = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "kept")} if folder else {}
    command, environment = [sys.executable, "-B", "-c", script], {**os.environ, **variables}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)


def test_an_edit_two_imports_away_compiles_the_kernel_again(tmp_path):
    package = shutil.copytree(
        Path(graphfill.__file__).parent, tmp_path / "graphfill", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "toy.py").write_text(TOY)
    (package / "middle.py").write_text("from graphfill import (\n    deep,\n)\nFACTOR = deep.FACTOR")
    for factor, compiles in (2, True), (2, False), (3, True):
        (package / "deep.py").write_text(f"FACTOR = {factor}")
        done = run(SCRIPT, tmp_path)
        assert done.stdout == f"{factor}\n" and ("Compiling" in done.stderr) == compiles


class Line(NamedTuple):
    slope: np.float32
    levels: np.ndarray


@kernel(inline=True)
def height(line, x):
    return line.slope * x + line.levels[1, 0]


@kernel
def draw(first, last, line, chosen, step, offset, count, out):
    row = local(16, np.float64)
    for x in range(16):
        row[x] = height(line, x) + offset + count if chosen[x] else step
    for at in range(first, last):
        store(out, 16 * at, load(row, 0))


def test_every_kind_of_argument_arrives_and_only_the_range_is_run():
    out, chosen = np.zeros((3, 16)), np.arange(16) < 3
    draw(
        1,
        2,
        Line(np.float32(0.5), np.array([[1, 2], [30, 4]], np.uint8)),
        chosen,
        -7,
        0.25,
        Constant(100),
        out,
    )
    assert out[1].tolist() == [130.25, 130.75, 131.25] + [-7] * 13 and not out[[0, 2]].any()


def double(first, last, numbers):
    numbers[first] *= 2


@pytest.fixture
def was_loaded(tmp_path, monkeypatch):
    """Runs a fresh copy of a kernel, and says whether it came from the cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    compiled, compile_kernel = [], compiler.compile_kernel
    monkeypatch.setattr(
        compiler, "compile_kernel", lambda *given: compiled.append(1) or compile_kernel(*given)
    )

    def run_afresh():
        compiled.clear()
        kernel(double)(0, 1, numbers := np.array([4]))
        assert numbers[0] == 8
        return not compiled

    return run_afresh


@pytest.mark.parametrize(
    "damage", [lambda code: code[:-100], lambda code: code[:99] + bytes(200) + code[299:]]
)
def test_a_damaged_file_is_compiled_again(tmp_path, was_loaded, damage):
    assert not was_loaded()
    (saved,) = tmp_path.rglob("*.bin")
    saved.write_bytes(damage(saved.read_bytes()))
    assert not was_loaded() and was_loaded()


def test_an_unwritable_folder_is_passed_over(tmp_path, monkeypatch, was_loaded):
    (tmp_path / "file").touch()
    folders = [tmp_path / "file" / "cache"]
    monkeypatch.setattr(cache, "_folders", lambda: folders)
    assert not was_loaded() and not was_loaded()
    folders.append(tmp_path / "user")
    assert not was_loaded() and was_loaded()


def test_a_strided_array_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        kernel(double)(0, 1, np.ones(8)[::2])


def returns(first, last, numbers):
    return numbers[first]


def allocates(first, last, numbers):
    numbers[first] = np.zeros(3)[0]


def copies_a_slice(first, last, numbers):
    numbers[:2] = numbers[2:4]


def takes_no_range(numbers, source):
    numbers[0] = len(source)


@pytest.mark.parametrize("function", [returns, allocates, copies_a_slice, takes_no_range])
def test_a_kernel_that_breaks_a_rule_is_told_the_rules(function):
    with pytest.raises(Exception, match="See Kernels in"):
        kernel(function)(0, 1, np.ones(8))


def test_a_list_is_refused():
    with pytest.raises(TypeError, match="not a list"):
        kernel(double)(0, 1, [4])


WARM = """
import sys, numpy as np, graphfill
random = np.random.default_rng(0)
image, mask = random.integers(0, 5, (99, 99), np.uint8), random.random((99, 99)) < 0.5
hole = np.pad(np.ones((9, 9), bool), 45)
graphfill.inpaint(image, mask, method="laplace")
print(sorted({"numba", "scipy", "pyamg"} & set(sys.modules)))
for options in dict(method="texture"), dict(method="tv"), dict(content="classes"), dict(grain=True):
    graphfill.inpaint(image, hole, **options)
graphfill.find(image, "pixels")
graphfill.interpolate(image[0], mask[0], points=random.random((99, 20)), method="lipschitz")
print("numba" in sys.modules)
"""


def test_no_warm_run_imports_numba_and_a_laplace_fill_not_even_scipy():
    run(WARM)
    assert run(WARM).stdout == "[]\nFalse\n"


def test_only_the_compiler_imports_numba():
    package = Path(graphfill.__file__).parent
    importers = {path.name for path in package.rglob("*.py") if "from numba" in path.read_text()}
    assert importers == {"compiler.py", "intrinsics.py"}


@pytest.mark.parametrize("options", [{"method": "texture"}, {"method": "tv"}, {"content": "classes"}, {}])
def test_the_order_of_an_array_in_memory_does_not_matter(options):
    image = np.random.default_rng(0).integers(0, 20, (70, 80, 3), np.uint8)
    mask = np.pad(np.ones((10, 20), bool), 30)
    plain = graphfill.inpaint(image, mask, channel_axis=-1, **options)
    image, mask = np.asfortranarray(image), np.asfortranarray(mask)
    assert np.array_equal(graphfill.inpaint(image, mask, channel_axis=-1, **options), plain)
