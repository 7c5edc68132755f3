"""The multigrid's kernels are compiled once, and then run without numba."""

import os
import subprocess
import sys

import numpy as np
import pytest

from graphfill.solvers.multigrid import native

SCRIPT = """
import logging, sys
import numpy as np
from graphfill.solvers.multigrid.native import Call

logging.basicConfig(level=logging.INFO)
out = np.ones((1, 32), np.float32)
Call("combine", out, np.array([2.0]), out, np.array([3.0]))(1, 2)
print(out[0, 15], out[0, 16], "numba" in sys.modules)
"""


def run(script, **variables):
    environment = {**os.environ, **variables}
    return subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )


def test_code_is_saved_and_a_damaged_file_is_rebuilt(tmp_path):
    first = run(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path))
    assert first.stdout == "1.0 5.0 True\n" and "Compiling" in first.stderr
    second = run(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path))
    assert second.stdout == "1.0 5.0 False\n" and not second.stderr
    (saved,) = tmp_path.rglob("*.bin")
    saved.write_bytes(saved.read_bytes()[:-100])
    assert run(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "1.0 5.0 True\n"


def test_an_unwritable_folder_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(native, "_folders", lambda: [tmp_path / "file" / "cache", tmp_path / "user"])
    native._save("name", b"code")
    assert native._saved("name") == b"code"


def test_a_strided_array_is_refused():
    with pytest.raises((TypeError, ValueError), match="contiguous"):
        native.Call("combine", np.ones((1, 64), np.float32)[:, ::2], np.ones(1), np.ones((1, 32)), np.ones(1))


def test_a_large_laplace_fill_imports_neither_numba_nor_scipy():
    script = """
import sys, numpy as np, graphfill
random = np.random.default_rng(0)
graphfill.inpaint(random.random((99, 99)), random.random((99, 99)) < 0.5, method="laplace")
print(sorted({"numba", "scipy", "pyamg"} & set(sys.modules)))
"""
    run(script)
    assert run(script).stdout == "[]\n"
