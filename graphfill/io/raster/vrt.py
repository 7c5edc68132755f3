"""Stream a GDAL virtual raster, which may be a mosaic far larger than memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from io import BufferedReader

from graphfill._util.boxes import Box
from graphfill.io.images import vrt
from graphfill.io.raster import Raster
from graphfill.io.reading import Reading


@contextmanager
def opened(stream: BufferedReader, reading: Reading, channel_axis: int | None) -> Iterator[Raster | None]:
    with vrt.opened(stream, reading) as dataset:
        corner, hidden = Box(0, 0, 1, 1), partial(vrt.read_hidden, dataset) if vrt.has_mask(dataset) else None
        page = replace(
            vrt.page_of(dataset, vrt.read_box(dataset, corner)), hidden=hidden(corner) if hidden else None
        )
        raster = Raster(
            reading.picture([page]), Box.of(dataset.shape), partial(vrt.read_box, dataset), hidden=hidden
        )
        yield raster if channel_axis in (None, page.channel_axis) else None
