"""The picture that `--from` names, as the fill reads it: on the damaged grid, with NaN in its gaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill._util.boxes import Box
from graphfill.errors import InputError
from graphfill.layer import Layer
from graphfill.masks.values import blanks_in
from graphfill.pipeline.notes import Notes
from graphfill.report.result import Result


@dataclass(frozen=True)
class SecondSource:
    """`mapped` takes the damaged layer's cells to its own, where it must be resampled."""

    layer: Layer
    mapped: Callable[[FloatArray], FloatArray] | None = None
    classes: bool = False

    @classmethod
    def on(cls, damaged: Layer, layer: Layer, content: str) -> "SecondSource":
        """A source is placed by its georeference if both have one, and otherwise cell for cell."""
        own, grid = layer.georeference, damaged.georeference
        if own is None or grid is None:
            return cls(layer)
        from graphfill.pipeline.resampling import is_one_system, mapping, overlaps

        if (own.transform, layer.shape) == (grid.transform, damaged.shape) and is_one_system(own, grid):
            return cls(layer)
        if not overlaps(grid, damaged.whole.shape, own, layer.whole.shape):
            if "LOCAL_CS" in grid.crs + own.crs and not is_one_system(own, grid):
                raise InputError(
                    "It or its source has a coordinate system that GDAL cannot put on the Earth, so they "
                    "cannot be laid together. Give --from a picture in the same system."
                )
            here, there = (_extent(each) for each in (damaged, layer))
            raise InputError(
                f"It covers {here}, but the source covers {there}, so they do not overlap. "
                "Give --from a picture of the same place."
            )
        return cls(layer, mapping(grid, own, layer.whole.shape), content == "classes")

    def read(self, box: Box) -> FloatArray:
        if self.mapped is None:
            return self._own(box)
        from graphfill.pipeline.resampling import resampled

        depth = self.layer.shape[:-2]
        # A volume's slices are resampled as channels are.
        channels = int(np.prod(depth)) * self.layer.colours.shape[-1]

        def flat(part: Box) -> FloatArray:
            pixels = self._own(part)
            return np.moveaxis(pixels, 0, 2).reshape(*part.shape, channels) if depth else pixels

        pixels = resampled(flat, self.layer.whole.shape, channels, self.mapped, box, nearest=self.classes)
        return np.moveaxis(pixels.reshape(*box.shape, *depth, -1), 2, 0) if depth else pixels

    def _own(self, box: Box) -> FloatArray:
        """Stored values will do, since the regression absorbs their scale and offset."""
        part = self.layer.read(box)
        pixels = part.colours.astype(np.promote_types(part.pixels.dtype, np.float32))
        if (gaps := blanks_in(part)) is not None:
            np.copyto(pixels, np.nan, where=gaps)
        return pixels


def _extent(layer: Layer) -> str:
    place = layer.georeference
    assert place is not None
    rows, columns = layer.whole.shape
    x, y = np.transpose([place.position(row, column) for row in (0, rows) for column in (0, columns)])
    system = f" in EPSG:{place.epsg}" if place.epsg else ""
    return f"x from {x.min():.8g} to {x.max():.8g} and y from {y.min():.8g} to {y.max():.8g}{system}"


def tell_its_share(result: Result, source: object, notes: Notes) -> None:
    """Say how much of the fill came from the second source, and warn if none did."""
    taken, filled = result.details.get("source_pixels"), result.filled or 0
    if not isinstance(taken, int) or not filled:
        return
    if taken == 0:
        notes.warn(
            source,
            "It lent nothing, since it has no data in the holes or does not predict the known pixels. "
            "The fill is the ordinary one. Check that it shows the same scene, in register.",
        )
    elif taken < filled:
        notes.tell(
            source,
            f"It lent its detail to {taken:,} of {filled:,} pixels. In its gaps and clouds, the fill is the "
            "ordinary one.",
        )
    else:
        notes.tell(source, f"It lent its detail to all {filled:,} pixels.")
