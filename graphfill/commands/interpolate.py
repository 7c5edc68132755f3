"""Fill in the values on an edge list, a mesh or a point cloud, from files to a table."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill.api.graphs import interpolate
from graphfill.commands.graph_files import blaming, check_outputs, positions, require_table_name
from graphfill.errors import InputError, UsageError
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network
from graphfill.io.atomic import deliver
from graphfill.io.tables import encode_table
from graphfill.io.tables.mesh import read_mesh
from graphfill.io.tables.nodes import read_edges, read_values
from graphfill.io.tables.points import read_points
from graphfill.learning import FOR_VALUES, check_settings
from graphfill.learning.tasks import extend_values

log = logging.getLogger("graphfill")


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
        source = self.source
        conflicts = {
            "--edges and --mesh need --values, a table of node,value.": not (self.points or self.values),
            "--currents needs --edges.": self.currents and not self.edges,
            "Currents balance only under --method laplace.": self.currents
            and self.chosen_method != "laplace",
            "--grid needs --points.": self.grid and not self.points,
            "--bounds needs --grid.": self.bounds and not self.grid,
            "--neighbors needs --points, without --grid.": self.neighbors and (self.grid or not self.points),
        }
        for message, applies in conflicts.items():
            if applies:
                raise UsageError(message)
        check_settings(self.chosen_method, FOR_VALUES, self.neighbors, self.label_weight)
        require_table_name(self.currents if self.grid else self.output)
        check_outputs([self.output, self.currents], [source, self.values])


def interpolate_files(job: Interpolation) -> None:
    """Write `node,value`, for a job that has been checked and has no grid."""
    if job.edges and job.values:
        _on_edges(job, job.edges, job.values)
        return
    identifiers: tuple[str, ...] = ()
    if job.mesh:
        (cloud, triangles), values = read_mesh(job.mesh), None
    else:
        points = read_points(job.source, with_values=True)
        cloud, triangles, values = positions(points), None, points.values
        identifiers = points.identifiers
    if job.values:
        if values is not None:
            log.warning("%s: its own column of values is unused, because --values is given.", job.source)
        values = read_values(job.values, len(cloud), identifiers)
    if values is None:
        raise InputError(f"{job.source} has no column named value. Add one, or give --values.")
    with blaming(job.source):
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
    with blaming(edges_file):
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
    deliver(job.output, encode_table(("node", "value"), zip(names, filled.tolist(), strict=True)))
    counts = f"{np.count_nonzero(np.isnan(given)):,} of {len(given):,} nodes"
    log.info("%s: filled %s by %s.", job.source, counts, job.chosen_method)
