"""Fixed costs: `--help`, the first run's compilation, and a batch of small pictures."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import graphfill
from benchmarks import masks
from benchmarks.common import SAMPLES, print_table, read, verdict
from benchmarks.speed.processes import GRAPHFILL, OUT, Photo, best, run, saved_mask
from graphfill._util.threads import THREADS_VARIABLE

_SMALL = 128


def help_time(photo: Photo) -> None:
    turns = [(run(*GRAPHFILL, "--help"), run(sys.executable, "-c", "import numpy")) for _ in range(10)]
    ours, numpy = (best(list(runs)).seconds for runs in zip(*turns, strict=True))
    row = f"{ours:.3f}", f"{numpy:.3f}", ours / numpy, 1.5, verdict(ours <= 1.5 * numpy)
    print_table("Start-up", ("graphfill --help, s", "import numpy, s", "Ratio", "Target", "Verdict"), [row])


def first_run(photo: Photo) -> None:
    """The default method on scratches and a wide hole, which between them need all its kernels."""
    image = SAMPLES / "astronaut.png"
    shape = read(image).shape[:2]
    mask = saved_mask(masks.scratches(shape, 12) | masks.disc(shape, shape[1] / 2, shape[0] / 2, 45), "first")
    with TemporaryDirectory(dir=OUT) as name:
        folder = Path(name)
        _install_read_only(folder / "graphfill")
        variables = {"HOME": name, "XDG_CACHE_HOME": str(folder / "cache"), "NUMBA_CACHE_DIR": ""}
        command = *GRAPHFILL, "fill", image, "--mask", mask, "-o", OUT / "first.png"
        first, second = (run(*command, variables=variables, folder=folder) for _ in range(2))
    compiling = first.seconds - second.seconds
    announced, cached = "Compiling" in first.messages, "Compiling" not in second.messages
    row = (
        first.seconds,
        second.seconds,
        compiling,
        announced,
        cached,
        verdict(compiling < 20 and announced and cached),
    )
    header = "First run, s", "Second, s", "Compiling, s", "Announced", "Cached", "Verdict"
    print_table("Compilation from a read-only install: under 20 s", header, [row])


def batch(photo: Photo) -> None:
    folder, random = OUT / "small", np.random.default_rng(0)
    folder.mkdir(exist_ok=True)
    for index in range(200):
        top, left = (random.integers(length - _SMALL) for length in photo.shape)
        Image.fromarray(photo.pixels[top : top + _SMALL, left : left + _SMALL]).save(folder / f"{index}.png")
    rule = "--random", 0.5, "--out-dir", OUT / "small_filled"
    run(*GRAPHFILL, "fill", folder / "0.png", *rule)
    one = run(*GRAPHFILL, "fill", folder, *rule, "--jobs", 1, variables={THREADS_VARIABLE: "1"})
    two = run(*GRAPHFILL, "fill", folder, *rule, "--jobs", 2)
    speedup = one.seconds / two.seconds
    # Oversubscribed threads would show as more processor time, and as being preempted far more often.
    rows = [
        ("--jobs 1, one thread", one.seconds, one.cpu_seconds, one.preemptions, 1.0, ""),
        ("--jobs 2", two.seconds, two.cpu_seconds, two.preemptions, speedup, verdict(speedup >= 1.7)),
    ]
    header = "Run", "Wall, s", "Processor, s", "Preemptions", "Speed-up", "Verdict"
    print_table(f"200 pictures of {_SMALL}x{_SMALL}, half missing: 1.7 times as fast", header, rows)


def _install_read_only(package: Path) -> None:
    shutil.copytree(Path(graphfill.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the cache folder's place stops even the superuser, whom permissions do not.
    for marker in list(package.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
