"""Sheets of pictures and plots, each with the Markdown that shows it."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from graphfill._util.arrays import Array

Panel = tuple[str, Array]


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
