"""What `interpolate` and `label` share: checking where they write, and naming the file at fault."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from graphfill._util.arrays import Array
from graphfill.errors import InputError, UsageError
from graphfill.graphs.cloud import on_sphere
from graphfill.io.atomic import STREAM, check_destination
from graphfill.io.formats import EXTENSIONS
from graphfill.io.tables.points import Points


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """The result is a different table from any input, so it never replaces one."""
    written = [path for path in outputs if path is not None]
    read = [path for path in inputs if path is not None]
    if STREAM in read:
        raise UsageError("Tables are read from files, not from -. Name a file, or /dev/stdin.")
    for path in written:
        if path != STREAM:
            check_destination(path)
            if path.is_file() and any(other.is_file() and path.samefile(other) for other in read):
                raise UsageError(
                    f"{path} is one of the inputs, and would be overwritten. Choose another name."
                )
    if len({path.resolve() for path in written}) < len(written):
        raise UsageError(f"Two results would both go to {written[0]}. Give each its own file.")


def require_table_name(path: Path | None) -> None:
    if path is not None and path.suffix.lower() in (*EXTENSIONS, ".xlsx", ".xls", ".json", ".obj", ".ply"):
        raise UsageError(
            f"{path} would hold a CSV table. Name it .csv; only --points with --grid gives an image."
        )


def positions(points: Points) -> Array:
    """Coordinates in which straight distances rank neighbours rightly."""
    return on_sphere(*points.coordinates.T) if points.geographic else points.coordinates


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put a file's name before an error from code that knows only arrays."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
