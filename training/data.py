"""The pictures that models may be fitted on, each checked against its recorded hash, and the labels."""

import csv
import hashlib
import os
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image

from graphfill._util.arrays import Array

HERE = Path(__file__).parent
FOLDS = 3


@dataclass(frozen=True)
class Point:
    """`scale` is about half the thing's width. `label` is speck, crack, scene or unsure."""

    x: int
    y: int
    scale: int
    label: str


@dataclass(frozen=True)
class Print:
    """A real old photograph. `cracks` and `dust` are empty where it was not labelled."""

    name: str
    use: str
    cracks: str
    dust: str
    git_blob: str
    fold: int | None

    @property
    def is_labelled(self) -> bool:
        return bool(self.cracks)

    @property
    def path(self) -> Path:
        folder = _data() / "prints"
        return next(folder.glob(f"*/{self.name}"), folder / "labelled" / self.name)

    def read(self) -> Array:
        content = _content(self.path)
        _require(self.path, hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest(), self.git_blob)
        return decoded(self.path)


def prints(use: str) -> list[Print]:
    """The `fit` or `test` prints. The first are dealt into folds, so that each has its share of damage."""
    rows = [row for row in _table("labels/prints.csv") if row["use"] == use]
    rows.sort(key=lambda row: (row["cracks"], row["dust"], row["picture"]))
    return [
        Print(
            *(row[key] for key in ("picture", "use", "cracks", "dust", "git_blob")),
            number % FOLDS if use == "fit" else None,
        )
        for number, row in enumerate(rows)
    ]


def points(*tables: str) -> dict[str, list[Point]]:
    """The labelled points of each print, from some tables in `labels/`."""
    found: dict[str, list[Point]] = {}
    for row in (row for table in tables for row in _table(f"labels/{table}.csv")):
        point = Point(int(row["x"]), int(row["y"]), int(row["scale"]), row["label"])
        found.setdefault(row["picture"], []).append(point)
    return found


def photographs() -> dict[str, Array]:
    """The modern pictures in `photographs.csv`, which gives the credit and terms of each."""
    found = {}
    for row in _table("photographs.csv"):
        path = _folder(row["source"]) / row["path"]
        _require(path, hashlib.sha256(_content(path)).hexdigest(), row["sha256"])
        found[path.stem] = decoded(path)
    return found


def _folder(source: str) -> Path:
    kind, _, name = source.partition(":")
    if kind != "python":
        return _data() if kind == "data" else Path("/usr/share")
    if (module := find_spec(name)) is None or module.origin is None:
        raise SystemExit(f"The fit reads pictures from {name}. Install them all: pip install '.[train]'")
    return Path(module.origin).parent


def _data() -> Path:
    if not (folder := os.environ.get("GRAPHFILL_DATA")):
        raise SystemExit("GRAPHFILL_DATA is not set. docs/papers.md says where to get the data.")
    return Path(folder)


def _table(name: str) -> list[dict[str, str]]:
    with (HERE / name).open(encoding="utf-8", newline="") as table:
        return list(csv.DictReader(table))


def _content(path: Path) -> bytes:
    if not path.is_file():
        raise SystemExit(f"{path} is absent. The tables in {HERE} say where each picture comes from.")
    return path.read_bytes()


def _require(path: Path, digest: str, recorded: str) -> None:
    if digest != recorded:
        raise SystemExit(f"{path} is not the picture on record: its hash is {digest}, not {recorded}.")


def decoded(path: Path) -> Array:
    """Eight bits, grey or RGB, channels last."""
    with Image.open(path) as picture:
        return np.atleast_3d(np.asarray(picture.convert("L" if picture.mode == "L" else "RGB")))
