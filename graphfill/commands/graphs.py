"""Fill in the values or labels on an edge list, a mesh or a point cloud, from files to a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, FloatArray
from graphfill.api.graphs import interpolate, label
from graphfill.errors import InputError, UsageError
from graphfill.graphs.cloud import on_sphere
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network
from graphfill.io import systems
from graphfill.io.atomic import STREAM, check_destination, deliver
from graphfill.io.formats import EXTENSIONS
from graphfill.io.tables import encode_table
from graphfill.io.tables.mesh import read_mesh
from graphfill.io.tables.nodes import read_edges, read_labels, read_values
from graphfill.io.tables.points import DEGREE_LIMITS, Points, read_points
from graphfill.learning import FOR_LABELS, FOR_VALUES, check_settings
from graphfill.learning.tasks import extend_values
from graphfill.pipeline.notes import about, log

Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class Interpolation:
    """The flags of `graphfill interpolate`."""

    edges: Path | None
    points: Path | None
    mesh: Path | None
    values: Path | None
    output: Path
    currents: Path | None
    grid: tuple[int, int] | None
    bounds: tuple[float, ...] | None
    columns: tuple[str, ...]
    crs: str | None
    limits: Limits | None
    save_error: Path | None
    method: str
    neighbors: int | None
    label_weight: float | None

    @property
    def source(self) -> Path:
        given = [path for path in (self.edges, self.points, self.mesh) if path is not None]
        if len(given) != 1:
            raise UsageError("Give the graph with exactly one of --edges, --points and --mesh.")
        return given[0]

    @property
    def chosen_method(self) -> str:
        if self.method != "auto" or self.grid:
            return self.method
        return "wgl" if self.points else "laplace"

    def check(self) -> None:
        source, (low, high) = self.source, self.limits or (None, None)
        conflicts = {
            "--edges and --mesh need --values, a table of node,value.": not (self.points or self.values),
            "--currents needs --edges.": self.currents and not self.edges,
            "Currents balance only under --method laplace.": self.currents
            and self.chosen_method != "laplace",
            "--grid needs --points.": self.grid and not self.points,
            "--bounds needs --grid.": self.bounds and not self.grid,
            "--columns and --crs need --points.": (self.columns or self.crs) and not self.points,
            "--save-error needs --grid, and --method auto.": self.save_error
            and not (self.grid and self.method == "auto"),
            "--limits is LO,HI, and LO must be below HI.": not (-np.inf if low is None else low)
            < (np.inf if high is None else high),
            "Currents would not balance under --limits.": self.currents and self.limits,
            "--neighbors needs --points, without --grid.": self.neighbors and (self.grid or not self.points),
        }
        for message, applies in conflicts.items():
            if applies:
                raise UsageError(message)
        check_settings(self.chosen_method, FOR_VALUES, self.neighbors, self.label_weight)
        require_table_name(self.currents if self.grid else self.output)
        check_outputs([self.output, self.currents, self.save_error], [source, self.values])

    def system(self) -> tuple[str, bool | None]:
        """The code or the WKT of `--crs`, and whether it is in degrees. Without it, "" and None."""
        return _named_system(self.crs.strip()) if self.crs else ("", None)


def _named_system(text: str) -> tuple[str, bool]:
    if text.upper() in ("4326", "EPSG:4326"):
        return "EPSG:4326", True
    if not (crs := systems.parse_crs(text)):
        raise UsageError(
            f"--crs {text!r} names no coordinate system. Give a code such as EPSG:32632, WKT, or a "
            "PROJ string."
        )
    return systems.name_of(crs), crs.is_geographic


def on_sphere_if_in_degrees(job: Interpolation, points: Points, in_degrees: bool | None) -> Points:
    """The points as `--crs` says that they lie."""
    if in_degrees is None or in_degrees == points.geographic:
        return points
    if points.geographic:
        raise UsageError(
            f"{job.source} has longitudes and latitudes, but --crs is projected. It names the columns' own "
            "system, and does not convert them: leave it out, and reproject the result with gdalwarp."
        )
    if points.coordinates.shape[1] != 2 or (np.abs(points.coordinates) > DEGREE_LIMITS).any():
        raise InputError(
            f"{job.source}: --crs is in degrees, but the coordinates are not a longitude and a latitude. "
            "Name their own system, or choose them with --columns."
        )
    return replace(points, geographic=True)


def held_within(job: Interpolation, filled: FloatArray, given: FloatArray, limits: Limits) -> FloatArray:
    """Clip `filled` in place, with a warning if some `given` values lie beyond the limits too."""
    low, high = (
        end if limit is None else limit for limit, end in zip(limits, (-np.inf, np.inf), strict=True)
    )
    if beyond := np.count_nonzero((given < low) | (given > high)):
        log.warning("%s: %s of the given values lie beyond --limits.", job.source, f"{beyond:,}")
    return np.clip(filled, low, high, out=filled)


def interpolate_files(job: Interpolation) -> None:
    """Write `node,value`, for a job that has been checked and has no grid."""
    if job.edges and job.values:
        _on_edges(job, job.edges, job.values)
        return
    identifiers: tuple[str, ...] = ()
    if job.mesh:
        (cloud, triangles), values = read_mesh(job.mesh), None
    else:
        points = read_points(job.source, with_values=True, columns=job.columns)
        points = on_sphere_if_in_degrees(job, points, job.system()[1])
        cloud, triangles, values = positions(points), None, points.values
        identifiers = points.identifiers
    if job.values:
        if values is not None:
            log.warning("%s: its own column of values is unused, because --values is given.", job.source)
        values = read_values(job.values, len(cloud), identifiers)
    if values is None:
        raise InputError(f"{job.source} has no column named value. Add one, or give --values.")
    with about(job.source):
        filled = interpolate(
            values,
            points=cloud,
            triangles=triangles,
            method=job.method,
            neighbors=job.neighbors,
            label_weight=job.label_weight,
        )
    _write_values(job, range(len(values)), values, filled)


def _on_edges(job: Interpolation, edges_file: Path, values_file: Path) -> None:
    edges = read_edges(edges_file)
    values = read_values(values_file, edges.names)
    sources, targets = edges.ends.T.astype(np.int32)
    network = Network.of_conductances(Graph(len(values), sources, targets, edges.weights))
    if repeats := np.count_nonzero((edges.weights > 0) & (sources != targets)) - len(network.lengths):
        log.info("%s: %d rows repeat an edge. Their weights add, as in parallel.", edges_file, repeats)
    with about(edges_file):
        (filled,) = extend_values(
            network, values[:, None], job.chosen_method, job.label_weight, edges.names
        ).T
    if job.currents:
        # Adding zero turns -0.0 into 0.0.
        currents = edges.weights * (filled[sources] - filled[targets]) + 0.0
        names = np.array(edges.names, dtype=object)
        rows = zip(names[sources], names[targets], currents.tolist(), strict=True)
        deliver(job.currents, encode_table(("source", "target", "current"), rows))
    _write_values(job, edges.names, values, filled)


def _write_values(job: Interpolation, names: Sequence[object], given: FloatArray, filled: FloatArray) -> None:
    if job.limits:
        filled = np.where(np.isnan(given), held_within(job, filled, given, job.limits), given)
    deliver(job.output, encode_table(("node", "value"), zip(names, filled.tolist(), strict=True)))
    counts = f"{np.count_nonzero(np.isnan(given)):,} of {len(given):,} nodes"
    log.info("%s: filled %s by %s.", job.source, counts, job.chosen_method)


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


def label_file(
    points: Path, labels: Path, output: Path, method: str, neighbors: int | None, label_weight: float | None
) -> None:
    check_settings(method, FOR_LABELS, neighbors, label_weight)
    require_table_name(output)
    check_outputs([output], [points, labels])
    table = read_points(points)
    cloud = positions(table)
    given = read_labels(labels, len(cloud), table.identifiers)
    missing = given == ""
    with about(points):
        found, confidence = label(
            cloud,
            given,
            missing,
            method=method,
            neighbors=neighbors,
            label_weight=label_weight,
            return_confidence=True,
        )
    rows = zip(range(len(found)), found, confidence.round(4).tolist(), strict=True)
    deliver(output, encode_table(("index", "label", "confidence"), rows))
    counts = f"{np.count_nonzero(missing):,} of {len(found):,} points"
    log.info("%s: labelled %s by %s, in %d classes.", points, counts, method, len(set(found)))
