"""Kernels are compiled once, and whatever befalls the saved code costs only time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import graphfill
from graphfill._jit import cache, kernel
from graphfill.solvers.multigrid.strips import Call

TOY = """
from graphfill._jit.kernel import kernel
from graphfill.middle import FACTOR

@kernel
def scaled(number):
    return FACTOR * number

def scale(first, last, numbers):
    numbers[first] *= FACTOR
"""
SCRIPT = """
import logging, numpy as np
from graphfill._jit.native import Call
from graphfill.toy import scaled

logging.basicConfig(level=logging.INFO)
Call.module, numbers = "graphfill.toy", np.ones(1)
Call("scale", numbers)(0, 1)
print(scaled(1), int(numbers[0]))
"""


def run(script, folder=None):
    variables = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "kept")} if folder else {}
    command, environment = [sys.executable, "-B", "-c", script], {**os.environ, **variables}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)


def test_an_edit_two_imports_away_renews_both_kinds_of_kernel(tmp_path):
    package = shutil.copytree(
        Path(graphfill.__file__).parent, tmp_path / "graphfill", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "toy.py").write_text(TOY)
    (package / "middle.py").write_text("from graphfill import (\n    deep,\n)\nFACTOR = deep.FACTOR")
    for factor, compiles in (2, True), (2, False), (3, True):
        (package / "deep.py").write_text(f"FACTOR = {factor}")
        done = run(SCRIPT, tmp_path)
        assert done.stdout == f"{factor} {factor}\n" and ("Compiling" in done.stderr) == compiles


def double(number):
    return 2 * number


def was_loaded():
    compiled = kernel.kernel(double)
    assert compiled(4) == 8
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize(
    "damage", [lambda code: code[:-100], lambda code: code[:99] + bytes(4096) + code[4195:]]
)
def test_a_damaged_file_is_compiled_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert not was_loaded()
    (saved,) = tmp_path.rglob("*.bin")
    saved.write_bytes(damage(saved.read_bytes()))
    assert not was_loaded() and was_loaded()


def test_an_unwritable_folder_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    folders = [tmp_path / "file" / "cache"]
    monkeypatch.setattr(cache, "_folders", lambda: folders)
    assert not was_loaded() and not was_loaded()
    folders.append(tmp_path / "user")
    assert not was_loaded() and was_loaded()


def test_a_numba_with_other_internals_runs_uncached(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert not was_loaded()
    monkeypatch.setattr(kernel, "compiler", None)
    monkeypatch.setattr(kernel, "serialize", None)
    assert not was_loaded()


def test_a_strided_array_is_refused():
    with pytest.raises((TypeError, ValueError), match="contiguous"):
        Call("combine", np.ones((1, 64), np.float32)[:, ::2], np.ones(1), np.ones((1, 32)), np.ones(1))


def test_a_large_laplace_fill_imports_neither_numba_nor_scipy():
    script = """
import sys, numpy as np, graphfill
random = np.random.default_rng(0)
graphfill.inpaint(random.random((99, 99)), random.random((99, 99)) < 0.5, method="laplace")
print(sorted({"numba", "scipy", "pyamg"} & set(sys.modules)))
"""
    run(script)
    assert run(script).stdout == "[]\n"
