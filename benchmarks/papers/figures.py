"""What the experiments share: the command line, sheets of pictures and Markdown tables."""

import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from graphfill._util.arrays import Array

Panel = tuple[str, Array]


def command(*arguments: object) -> None:
    """Run graphfill as a user does, and show what it said only if it fails."""
    words = ["graphfill", *map(str, arguments)]
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(words)}\n{done.stderr}")


def sheet(
    path: Path, panels: Sequence[Panel], columns: int, *, aspect: float = 1, colours: str = "gray"
) -> str:
    """Draw titled pictures in rows, and return the Markdown that shows them. Floats run from 0 to 1."""
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(3.9 * columns, (3.9 / aspect + 0.3) * rows), layout="constrained")
    for place, (title, picture) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, place, xticks=[], yticks=[], title=title)
        axes.imshow(picture, colours, vmin=0, vmax=255 if picture.dtype.kind == "u" else 1, aspect="auto")
    return save(figure, path)


def save(figure: Figure, path: Path) -> str:
    figure.savefig(path, dpi=100)
    return f"![{path.stem.replace('_', ' ')}]({path.name})"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """A Markdown table and a blank line. Floats get two decimals."""
    lines = [
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
        for row in (header, ["---"] * len(header), *rows)
    ]
    return [*lines, ""]
