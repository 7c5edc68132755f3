"""A second process compiles the expected kernels, and whatever befalls it costs only time."""

import sys

import numpy as np
import pytest

from graphfill import inpaint
from graphfill._jit import ahead, cache, compiler, native
from graphfill.inpainting.grain import layout

FIRST, LATER = layout.signatures(np.zeros(1, np.uint8))[:2]


@pytest.fixture
def compiled_here(tmp_path, monkeypatch):
    """The names that this process compiles, on a new machine with two cores."""
    names = []

    def pretend(module, name, *rest):
        names.append(name)
        return b"from here", True

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("GRAPHFILL_THREADS", "2")
    monkeypatch.setattr(compiler, "compile_kernel", pretend)
    return names


def later_code():
    with ahead.expecting(lambda: [LATER]):
        native.machine_code(*FIRST)
        return native.machine_code(*LATER)


def test_an_expected_kernel_comes_from_the_second_process(compiled_here, monkeypatch):
    monkeypatch.setattr(ahead, "_PATIENCE_SECONDS", 300)
    assert b"choose_" in later_code() and compiled_here == ["measure"]


@pytest.mark.parametrize("program", ["raise SystemExit(1)", "import time; time.sleep(60)"])
def test_a_process_that_dies_or_hangs_leaves_the_work_here(compiled_here, monkeypatch, program):
    monkeypatch.setattr(ahead, "_PROGRAM", program)
    monkeypatch.setattr(ahead, "_PATIENCE_SECONDS", 0.2)
    assert later_code() == b"from here"


@pytest.mark.parametrize("obstacle", ["one core", "no cache", "embedded", "no interpreter"])
def test_no_process_starts_where_it_could_not_help(compiled_here, tmp_path, monkeypatch, obstacle):
    if obstacle == "one core":
        monkeypatch.setenv("GRAPHFILL_THREADS", "1")
    elif obstacle == "no cache":
        (tmp_path / "graphfill").touch()
        assert not cache.is_writable()
    elif obstacle == "embedded":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    else:
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert ahead._started([LATER]) is None and later_code() == b"from here"


def test_the_process_ends_with_the_work_that_expected_it(compiled_here, monkeypatch):
    monkeypatch.setattr(ahead, "_PROGRAM", "import time; time.sleep(60)")
    with pytest.raises(KeyboardInterrupt), ahead.expecting(lambda: [LATER]):
        native.machine_code(*FIRST)
        process = ahead._forecasts[0]._process
        assert process.poll() is None
        raise KeyboardInterrupt
    assert process.poll() is not None


def test_the_grain_calls_its_kernels_as_it_foretells(monkeypatch):
    called, linked = set(), native._linked
    monkeypatch.setattr(native, "_linked", lambda *signature: called.add(signature) or linked(*signature))
    picture, missing = (
        np.random.default_rng(0).integers(100, 140, (64, 64), np.uint8),
        np.zeros((64, 64), bool),
    )
    missing[20:36, 20:36] = True
    inpaint(picture, missing, method="laplace", grain=True)
    assert {each for each in called if each[0] == layout.KernelCall.module} == set(layout.signatures(picture))
