"""Lists of pixel positions: dcraw's dead-pixel files, or a spreadsheet's columns."""

from pathlib import Path

import numpy as np

from graphfill._util.arrays import IntArray
from graphfill.io.tables import Column, read_table

_COLUMNS = (
    Column(("x", "column", "col")),
    Column(("y", "row")),
    Column(("timestamp", "time"), numeric=False, required=False),
)


def read_pixel_list(path: Path) -> IntArray:
    """A row of x and y for each pixel. Both count from 0, at the top left."""
    table = read_table(path, _COLUMNS)
    return np.column_stack([table.whole_numbers("x"), table.whole_numbers("y")])
