"""From a file of scattered samples to an image."""

import numpy as np

from graphfill._util.arrays import Array, FloatArray, cast
from graphfill.commands.graphs import Interpolation
from graphfill.errors import InputError, UsageError
from graphfill.io.atomic import STREAM, deliver
from graphfill.io.catalogue import FORMATS, Format
from graphfill.io.formats import check_conversion, encode_picture, format_for
from graphfill.io.picture import Page, Picture
from graphfill.io.tables.nodes import read_values
from graphfill.io.tables.points import Points, read_samples
from graphfill.learning.gridding import Grid, gridded
from graphfill.pipeline.notes import log

_LARGEST_GRID = 100_000_000
_REGIONAL_DEGREES = 45


def grid_file(job: Interpolation, width: int, height: int) -> None:
    file_format = "npy" if job.output == STREAM else format_for(job.output.name)
    if width * height > _LARGEST_GRID:
        raise UsageError(f"--grid {width}x{height} is over {_LARGEST_GRID:,} pixels. Choose a smaller one.")
    if job.bounds and not (job.bounds[0] < job.bounds[1] and job.bounds[2] < job.bounds[3]):
        raise UsageError("--bounds is XMIN,XMAX,YMIN,YMAX, and each least must be below its greatest.")
    check_conversion(_picture(job, np.zeros((height, width), np.uint8), file_format), file_format)
    samples = read_samples(job.source, with_values=job.values is None)
    values = read_values(job.values, len(samples.coordinates)) if job.values else samples.values
    if values is None or np.isnan(values).all():
        raise InputError(f"{job.source} gives no sample a value. Fill in at least one.")
    grid = Grid((height, width), job.bounds or _default_bounds(job, samples), samples.geographic)
    pixels = grid.pixels_of(samples.coordinates)
    used = (pixels >= 0) & ~np.isnan(values)
    if not used.any():
        raise InputError(f"{job.source} has no sample within --bounds. Give XMIN,XMAX,YMIN,YMAX around some.")
    if not used.all():
        log.warning(
            "%s: %d samples are unused: blank, or out of bounds.", job.source, np.count_nonzero(~used)
        )
    image = gridded(grid, pixels[used], values[used], job.method, job.label_weight)
    stored = _stored(job, image, values[used], FORMATS[file_format])
    encoded = encode_picture(_picture(job, stored, file_format), file_format)
    for notice in encoded.notices:
        log.warning("%s: %s", job.output, notice)
    deliver(job.output, encoded.content)
    log.info(
        "%s: %s samples make %dx%d pixels, %s.", job.source, f"{used.sum():,}", width, height, _extent(grid)
    )


def _default_bounds(job: Interpolation, samples: Points) -> tuple[float, ...] | None:
    (left, bottom), (right, top) = samples.coordinates.min(axis=0), samples.coordinates.max(axis=0)
    if samples.geographic:
        if max(right - left, top - bottom) < _REGIONAL_DEGREES:
            region = f"--bounds={left:.10g},{right:.10g},{bottom:.10g},{top:.10g}"
            log.warning("%s: the image is of the whole globe. For this region, add %s.", job.source, region)
        return None
    if left == right or bottom == top:
        raise InputError(f"{job.source}: the samples span no area. Give --bounds XMIN,XMAX,YMIN,YMAX.")
    return left, right, bottom, top


def _extent(grid: Grid) -> str:
    if grid.bounds is None:
        return "of the whole globe, from 180 degrees west, with north at the top"
    return "with x from {:.10g} to {:.10g}, and y from {:.10g} at the bottom to {:.10g}".format(*grid.bounds)


def _stored(job: Interpolation, image: FloatArray, given: FloatArray, holder: Format) -> Array:
    """Floating point if the format has it. Otherwise grey levels stay, and other values are stretched."""
    if holder.any_number:
        return image if holder.array else cast(image, np.float32)
    if (given % 1 == 0).all() and given.min() >= 0 and 1 < given.max() <= 255:
        log.info("%s: values are rounded to 8 bits. A .tif or .npy keeps them as they are.", job.output)
        return cast(image, np.uint8)
    dtype = np.uint16 if holder.peaks is None or 65535 in holder.peaks else np.uint8
    low, high = image.min(), image.max()
    log.warning(
        "%s: black is %.7g and white is %.7g. A .tif or .npy keeps the values.", job.output, low, high
    )
    return cast((image - low) / (high - low or 1.0) * np.iinfo(dtype).max, dtype)


def _picture(job: Interpolation, pixels: Array, file_format: str) -> Picture:
    peak = int(np.iinfo(pixels.dtype).max) if pixels.dtype.kind == "u" else None
    return Picture(str(job.output), file_format, (Page(pixels, peak=peak),))
