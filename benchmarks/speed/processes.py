"""The test picture, and timing a command in a fresh process."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from benchmarks import masks
from benchmarks.common import ROOT, SAMPLES, in_grey, middle, read
from graphfill._util.arrays import Array, BoolArray

OUT = ROOT / "out" / "speed"
GRAPHFILL = (sys.executable, "-m", "graphfill")

# A child's peak memory starts from its parent's, so a small process stands between it and the benchmark.
_WATCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:])
seconds, usage = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
print(f"\\n{seconds} {usage.ru_utime + usage.ru_stime} {usage.ru_maxrss} {usage.ru_nivcsw}", end="")
sys.exit(code)
"""
_BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Photo:
    path: Path
    pixels: Array

    @classmethod
    def find(cls, data: Path | None) -> "Photo":
        """The public 16-megapixel photograph, or a mosaic of a sample that is as large."""
        path = OUT / "mosaic.jpg" if data is None else data / "damaged" / "large_photo.jpg"
        if data is None:
            sample = read(SAMPLES / "coffee.png")
            margins = (0, 2988 - sample.shape[0]), (0, 5312 - sample.shape[1]), (0, 0)
            Image.fromarray(np.pad(sample, margins, mode="symmetric")).save(path, quality=92)
        return cls(path, read(path))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape[:2]

    def disc(self) -> BoolArray:
        return masks.disc(self.shape, self.shape[1] // 2, self.shape[0] // 2, 500)

    def crop(self, side: int | None, grey: bool = False) -> Path:
        """A PNG of the central square, or of the whole picture."""
        pixels = middle(self.pixels, side) if side else self.pixels
        path = OUT / f"crop{side}{'_grey' * grey}.png"
        Image.fromarray(in_grey(pixels) if grey else pixels).save(path, compress_level=1)
        return path

    def __str__(self) -> str:
        return f"{self.path.name}, {self.shape[1]}x{self.shape[0]}"


@dataclass(frozen=True)
class Run:
    """`seconds` is the whole process by the wall clock, and `fill_seconds` what it reported for the fill."""

    seconds: float
    cpu_seconds: float
    gigabytes: float
    preemptions: int
    output: str
    messages: str
    fill_seconds: float = 0.0
    result: Mapping[str, Any] = field(default_factory=dict)


def run(*command: object, variables: Mapping[str, str] | None = None, folder: Path = ROOT) -> Run:
    # As in an ordinary install, Python keeps its bytecode.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **(variables or {})}
    words = [sys.executable, "-S", "-c", _WATCHER, *map(str, command)]
    done = subprocess.run(words, env=environment, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(words[4:])} failed:\n{done.stderr}")
    output, _, usage = done.stdout.rpartition("\n")
    seconds, cpu_seconds, peak, preemptions = map(float, usage.split())
    return Run(seconds, cpu_seconds, peak * _BYTES_PER_RSS_UNIT / 1e9, int(preemptions), output, done.stderr)


def fill(*arguments: object, folder: Path = ROOT) -> Run:
    """`graphfill fill`, from the package in `folder`. A run that compiled is made again."""
    command = *GRAPHFILL, "fill", *arguments, "--report", "-"
    if "Compiling" in (done := run(*command, folder=folder)).messages:
        done = run(*command, folder=folder)
    result = json.loads(done.output)["results"][0]
    return replace(done, fill_seconds=result["seconds"], result=result)


def script(name: str, *arguments: object) -> Run:
    """Run a module of this folder that prints the seconds of its fill."""
    done = run(sys.executable, "-m", f"benchmarks.speed.{name}", *arguments)
    return replace(done, fill_seconds=float(done.output))


def best(runs: Sequence[Run]) -> Run:
    """The least of each time, since disturbances only add, and the most memory."""
    return replace(
        min(runs, key=lambda each: each.seconds),
        fill_seconds=min(each.fill_seconds for each in runs),
        gigabytes=max(each.gigabytes for each in runs),
    )


def saved_mask(missing: BoolArray, name: str) -> Path:
    path = OUT / f"{name}_mask.png"
    Image.fromarray(missing.astype(np.uint8) * 255).save(path, compress_level=1)
    return path
