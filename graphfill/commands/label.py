"""Label a file of points."""

import logging
from pathlib import Path

import numpy as np

from graphfill.api.graphs import label
from graphfill.commands.graph_files import blaming, check_outputs, positions, require_table_name
from graphfill.io.atomic import deliver
from graphfill.io.tables import encode_table
from graphfill.io.tables.nodes import read_labels
from graphfill.io.tables.points import read_points
from graphfill.learning import FOR_LABELS, check_settings

log = logging.getLogger("graphfill")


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
    with blaming(points):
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
