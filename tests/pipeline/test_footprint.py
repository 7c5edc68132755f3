import resource
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import disc, results, save, scattered, scene

from graphfill.inpainting import methods
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged, restore
from graphfill.masks import regions
from graphfill.pipeline import memory, windows

SHAPE = (200, 200)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    "missing", [disc(SHAPE, 100, 100, 90), scattered(SHAPE, 0.9)], ids=["disc", "scattered"]
)
@pytest.mark.parametrize(
    "options", [{"method": "laplace"}, {"method": "biharmonic"}, {"method": "nearest"}, {"beta": 5}], ids=str
)
def test_the_estimate_is_a_floor(options, missing, channels):
    options, damaged = (
        methods.resolve(FillOptions(**options)),
        Damaged(scene(SHAPE, channels), missing[..., None]),
    )
    # The first run also imports and compiles.
    restore(damaged, options)
    tracemalloc.start()
    try:
        restore(damaged, options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak / 10 < memory.solving(missing.sum(), channels, options) < peak


def test_a_picture_is_refused_from_its_header(cli):
    save("a.png", np.zeros((4000, 4000), np.uint8))
    said = cli("fill a.png --random 0.5 --max-memory 50M", exit_code=3).stderr
    assert "Holding its 16,000,000 pixels needs at least 94 MB" in said
    assert "only 50 MB is allowed by --max-memory" in said


def test_the_holes_count_as_well(cli):
    save("a.png", scene((1000, 1000)))
    cli("fill a.png --circle 9,9,3 --method laplace --max-memory 45M -o small.png")
    said = cli(
        "fill a.png --circle 500,500,600 --method laplace --max-memory 45M -o big.png", exit_code=3
    ).stderr
    assert "Filling it needs at least" in said
    assert not Path("big.png").exists()


def test_holes_that_are_filled_apart_do_not_add_up(cli, monkeypatch):
    monkeypatch.setattr(regions, "TILE", 64)
    monkeypatch.setitem(windows.LARGEST_UNCUT, "data", 0)
    apart = (np.indices((512, 512)) % 64 < 56).all(axis=0)
    save("a.png", scene((512, 512)))
    save("apart.png", apart)
    save("joined.png", apart | (np.indices((512, 512)) % 64 == 0).any(axis=0))
    line = "fill a.png --content data --method nearest --max-memory 32M --mask"
    cli(line, "apart.png")
    assert "needs at least" in cli(line, "joined.png", exit_code=3).stderr


def test_a_raster_goes_by_windows_when_memory_is_short_unless_a_hole_is_too_large(cli):
    pixels = np.ones((3000, 3000), np.float32)
    pixels[:, :2000] = pixels[2500, 2500] = np.nan
    np.save("a.npy", pixels)
    line = "fill a.npy --method laplace --max-memory 100M"
    said = cli(line, exit_code=3).stderr
    assert "2000x3000 group of holes at x=0, y=0 needs at least" in said
    assert "--enclosed" in said
    assert "With --border wrap it is filled as a whole" in cli(f"{line} --border wrap", exit_code=3).stderr
    assert list(Path().iterdir()) == [Path("a.npy")]
    cli(f"{line} --enclosed --report report.json")
    assert results("report.json")[0]["details"]["windows"] == 1


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_the_address_space_limit_is_heeded(tmp_path):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float32, (30_000, 30_000))
    run = subprocess.run(
        [sys.executable, "-m", "graphfill", "fill", tmp_path / "a.npy", "--random", "0.5"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)),
    )
    (tmp_path / "a.npy").unlink()
    assert run.returncode == 3
    assert "needs at least 9.03 GB of memory, but only 1 GB is allowed by ulimit -v" in run.stderr
