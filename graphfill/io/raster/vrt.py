"""Stream a GDAL virtual raster, which may be a mosaic far larger than memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedReader

from graphfill._util.boxes import Box
from graphfill.io.images import vrt
from graphfill.io.raster import Raster
from graphfill.io.reading import Reading


@contextmanager
def opened(stream: BufferedReader, reading: Reading, channel_axis: int | None) -> Iterator[Raster | None]:
    with vrt.opened(stream, reading) as dataset:
        masked = vrt.has_mask(dataset)
        page = vrt.read_page(dataset, Box(0, 0, 1, 1), masked)
        read, hidden = partial(vrt.read_box, dataset), partial(vrt.read_hidden, dataset) if masked else None
        raster = Raster(reading.picture([page]), Box.of(dataset.shape), read, hidden=hidden)
        yield raster if channel_axis in (None, page.channel_axis) else None
