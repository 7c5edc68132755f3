"""The pixels of a gridded image, and where each lies."""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import FloatArray, IntArray
from graphfill.georeference import Transform
from graphfill.graphs.cloud import on_sphere
from graphfill.inpainting.options import FillOptions

# Beyond this ratio of a pixel's sides, x and y are surely in different units, and the smoothers would stall.
_MOST_STRETCH = 10.0
_EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class Grid:
    """Row 0 is at the top, where y is greatest.

    `bounds` are the least and greatest x, then y, of the pixels' centres. None is the whole globe, from
    180 degrees west. A position is a row and a column, which are whole at a pixel's centre.
    """

    shape: tuple[int, int]
    bounds: tuple[float, ...] | None
    geographic: bool = False

    @property
    def transform(self) -> Transform:
        rows, columns = self.shape
        if self.bounds is None:
            return 360 / columns, 0.0, -180.0, 0.0, -180 / rows, 90.0
        left, right, bottom, top = map(float, self.bounds)
        width, height = (right - left) / (columns - 1), (top - bottom) / (rows - 1)
        return width, 0.0, left - width / 2, 0.0, -height, top + height / 2

    def positions_of(self, coordinates: FloatArray) -> FloatArray:
        (rows, columns), (x, y) = self.shape, coordinates.T
        if self.bounds is None:
            return np.column_stack([(90 - y) * rows / 180, (x + 180) * columns / 360 % columns]) - 0.5
        left, right, bottom, top = self.bounds
        if self.geographic:
            x = x - 360 * np.round((x - (left + right) / 2) / 360)
        return np.column_stack(
            [(top - y) / (top - bottom) * (rows - 1), (x - left) / (right - left) * (columns - 1)]
        )

    def pixels_at(self, positions: FloatArray) -> IntArray:
        """Each position's flat index, or -1 outside."""
        rows, columns = self.shape
        if self.bounds is None:
            row, column = np.minimum(np.floor(positions + 0.5), (rows - 1, columns - 1)).T
        else:
            row, column = np.rint(positions).T
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return np.where(inside, row * columns + column, -1).astype(np.int64)

    def centres_of(self, pixels: IntArray) -> FloatArray:
        return np.column_stack(np.divmod(pixels, self.shape[1])).astype(np.float64)

    def places_at(self, positions: FloatArray) -> FloatArray:
        """Points whose straight distances are in the units of x and y, or on the sphere in kilometres.

        The first two axes point east and north, as seen from the grid's middle.
        """
        if not self.geographic:
            height, width = self.spacing
            return positions[..., ::-1] * (width * self.unit, -height * self.unit)
        width, _, _, _, down, top = self.transform
        rows, columns = positions.reshape(-1, 2).T + 0.5
        vectors = on_sphere((columns - self.shape[1] / 2) * width, top + rows * down)
        middle = np.radians(top + down * self.shape[0] / 2)
        sine, cosine = np.sin(middle), np.cos(middle)
        turn = np.array([[0, -sine, cosine], [1, 0, 0], [0, cosine, sine]])
        return (vectors @ (_EARTH_RADIUS_KM * turn)).reshape(*positions.shape[:-1], 3)

    @property
    def spacing(self) -> tuple[float, float]:
        """The middle pixel's height and width on the ground, the lesser as 1."""
        width, _, _, _, down, top = self.transform
        narrowing = np.cos(np.radians(top + down * self.shape[0] / 2)) if self.geographic else 1.0
        stretch = float(np.clip(width * narrowing / -down, 1 / _MOST_STRETCH, _MOST_STRETCH))
        return 1 / min(stretch, 1), max(stretch, 1)

    @property
    def unit(self) -> float:
        """The length, between places, that `spacing` counts as 1."""
        height = -self.transform[4] / self.spacing[0]
        return float(np.radians(height) * _EARTH_RADIUS_KM) if self.geographic else height

    def topology(self) -> FillOptions:
        return FillOptions(graph="sphere") if self.bounds is None else FillOptions(spacing=self.spacing)
