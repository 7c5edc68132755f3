"""From a file of scattered samples to an image, and to an image of its errors."""

import math
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, FloatArray, cast
from graphfill.commands.graphs import Interpolation, held_within, on_sphere_if_in_degrees
from graphfill.errors import InputError, UsageError
from graphfill.georeference import Georeference
from graphfill.inpainting.outliers import Extremes
from graphfill.io.atomic import STREAM
from graphfill.io.catalogue import FORMATS, Format
from graphfill.io.formats import check_conversion, encode_picture, format_for
from graphfill.io.picture import Page, Picture
from graphfill.io.saving import Taken, save_picture
from graphfill.io.sidecars.claims import Claims, Target
from graphfill.io.tables.nodes import read_values
from graphfill.io.tables.points import Points, read_samples
from graphfill.learning.gridding.errors import standard_errors
from graphfill.learning.gridding.grid import Grid
from graphfill.learning.gridding.lattice import gridded
from graphfill.learning.gridding.surface import FEWEST_TO_VALIDATE, Surface, fit_surface
from graphfill.pipeline.notes import log

_LARGEST_GRID = 100_000_000
_REGIONAL_DEGREES = 45
# Cross-validation takes the values' fourth powers, which must not overflow.
_LARGEST_VALUE = 1e60
# Below this many samples, the calibration of the errors is itself uncertain by a quarter or more.
_FEWEST_TO_CALIBRATE = 30
# Noise below this share of the error of cross-validation is not worth naming.
_SLIGHT_NOISE = 0.05


def grid_file(job: Interpolation, width: int, height: int) -> None:
    _check(job, width, height)
    targets = [Target(path, job.source) for path in (job.output, job.save_error) if path]
    claims = Claims(targets)
    taken = {target.path: claims.taken(target) for target in targets}
    crs, in_degrees = job.system()
    read = read_samples(job.source, with_values=job.values is None, columns=job.columns)
    samples = on_sphere_if_in_degrees(job, read, in_degrees)
    values = read_values(job.values, len(samples.coordinates)) if job.values else samples.values
    if values is None or np.isnan(values).all():
        raise InputError(f"{job.source} gives no sample a value. Fill in at least one.")
    grid = Grid((height, width), job.bounds or _default_bounds(job, read), samples.geographic)
    if grid.geographic and job.bounds and max(map(abs, job.bounds[2:])) > 90:
        log.warning("%s: the grid reaches beyond a pole. --extent is WEST,EAST,SOUTH,NORTH.", job.source)
    place = Georeference(grid.transform, crs or "EPSG:4326" * grid.geographic, grid.geographic)
    positions, values = _usable(job, grid, samples.coordinates, values)
    errors = None
    if job.method == "auto":
        surface = fit_surface(grid, positions, values)
        log.info("%s: %s", job.source, _choice(surface))
        image, errors = surface.image, _errors(job, surface) if job.save_error else None
    else:
        image = gridded(grid, grid.pixels_at(positions), values, job.method, job.label_weight)
    image = _limited(job, image, values)
    _write(job.output, _stored(job.output, image, values), place, taken[job.output])
    if job.save_error and errors is not None:
        errors = _stored(job.save_error, errors, values)
        _write(job.save_error, errors, place, taken[job.save_error], "standard_error")
    log.info(
        "%s: %s samples make %dx%d pixels, %s.", job.source, f"{len(values):,}", width, height, _extent(grid)
    )


def _check(job: Interpolation, width: int, height: int) -> None:
    if width * height > _LARGEST_GRID:
        raise UsageError(f"--grid {width}x{height} is over {_LARGEST_GRID:,} pixels. Choose a smaller one.")
    if job.bounds and not (job.bounds[0] < job.bounds[1] and job.bounds[2] < job.bounds[3]):
        raise UsageError("--bounds is XMIN,XMAX,YMIN,YMAX, and each least must be below its greatest.")
    if job.columns and len(job.columns) not in ((2,) if job.values else (2, 3)):
        raise UsageError("With --grid, --columns is X,Y, or without --values also X,Y,VALUE.")
    if job.save_error and not _holder(job.save_error).any_number:
        raise UsageError(
            f"{job.save_error} cannot hold errors in the data's units. Name a .tif, .nc or .npy."
        )
    for path in filter(None, (job.output, job.save_error)):
        picture = _picture(path, np.zeros((height, width), np.uint8))
        check_conversion(picture, picture.format, destination=path)


def _usable(
    job: Interpolation, grid: Grid, coordinates: FloatArray, values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The positions and the values of the samples that have a value, and lie on the grid."""
    positions = grid.positions_of(coordinates)
    given = ~np.isnan(values)
    used = given & (grid.pixels_at(positions) >= 0)
    if not used.any():
        raise InputError(f"{job.source} has no sample within --bounds. Give XMIN,XMAX,YMIN,YMAX around some.")
    if not used.all():
        advice = " For those outside to count, widen --extent, and crop the result." * bool(
            (given & ~used).any()
        )
        count = np.count_nonzero(~used)
        log.warning("%s: %d samples are unused: blank, or out of bounds.%s", job.source, count, advice)
    extremes = Extremes()
    extremes.add(values[:, None], ~used[:, None])
    if warning := extremes.advice("If {} marks a gap, blank those cells."):
        log.warning("%s: %s", job.source, warning)
    if job.method == "auto" and (largest := np.abs(values[used]).max()) > _LARGEST_VALUE:
        raise InputError(f"{job.source} has a value as large as {largest:g}. If it marks a gap, blank it.")
    return positions[used], values[used]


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


def _choice(surface: Surface) -> str:
    spline, unit = surface.spline, " km" * surface.grid.geographic
    if not surface.validated:
        return f"cross-validation needs samples in {FEWEST_TO_VALIDATE} pixels, so a thin plate joins them."
    if spline is None:
        return "the samples lie on a plane, so there is no tension or smoothing to choose."
    miss, noise = np.sqrt(np.mean(surface.misses**2)), math.sqrt(spline.smoothing * spline.scale)
    tension = f"tension beyond {_rounded(spline.bend)}{unit}, a reach of {_rounded(spline.reach)}{unit}"
    parts = ["a stiff plate with no tension" if spline.stiff else tension]
    if spline.stretch > 1:
        parts.append(f"a stretch of {spline.stretch:.1f} along the bearing {(90 - spline.angle) % 180:g}")
    smoothing = (
        f"smoothing for noise of {_rounded(noise)}" if noise > _SLIGHT_NOISE * miss else "no smoothing"
    )
    return (
        f"cross-validation chose {', '.join(parts)}, and {smoothing}. "
        f"Samples that are left out miss it by {_rounded(miss)} (RMSE)."
    )


def _rounded(number: float) -> str:
    return f"{float(f'{number:.3g}'):.10g}"


def _errors(job: Interpolation, surface: Surface) -> FloatArray:
    count = len(surface.positions)
    if count < 2:
        raise InputError(f"{job.source} has samples in only one pixel. Add more, or leave out --save-error.")
    if count < _FEWEST_TO_CALIBRATE:
        log.warning("%s: errors from samples in only %d pixels are a rough guess.", job.save_error, count)
    return standard_errors(surface)


def _limited(job: Interpolation, image: FloatArray, values: FloatArray) -> FloatArray:
    low, high = job.limits or (None, None)
    if low is None and values.min() >= 0 and (high is None or high >= 0):
        low = 0.0
        # Rounding takes a plane through zero just below it.
        if count := np.count_nonzero(image < -1e-9 * values.max()):
            advice = "--limits=-inf, lets them fall."
            log.info(
                "%s: no sample is negative, so %s pixels stop at 0. %s", job.source, f"{count:,}", advice
            )
    return held_within(job, image, values, (low, high))


def _extent(grid: Grid) -> str:
    if grid.bounds is None:
        return "of the whole globe, from 180 degrees west, with north at the top"
    return "with x from {:.10g} to {:.10g}, and y from {:.10g} at the bottom to {:.10g}".format(*grid.bounds)


def _write(path: Path, pixels: Array, place: Georeference, taken: Taken, name: str = "") -> None:
    holder = _holder(path)
    # A picture gets a sidecar. An array that has no room for its place is not expected to carry one.
    is_placed = "georeference" in holder.carries or not (holder.array or path == STREAM)
    picture = _picture(path, pixels, place if is_placed else None, name if holder.series else "")
    encoded = encode_picture(picture, picture.format, destination=path)
    for notice in save_picture(path, encoded, taken):
        log.warning("%s: %s", path, notice)


def _stored(path: Path, image: FloatArray, given: FloatArray) -> Array:
    """Floating point if the format has it. Otherwise grey levels stay, and other values are stretched."""
    holder = _holder(path)
    if holder.any_number:
        return image if holder.array else cast(image, np.float32)
    if (given % 1 == 0).all() and given.min() >= 0 and 1 < given.max() <= 255:
        log.info("%s: values are rounded to 8 bits. A .tif or .npy keeps them as they are.", path)
        return cast(image, np.uint8)
    dtype = np.uint16 if holder.peaks is None or 65535 in holder.peaks else np.uint8
    low, high = image.min(), image.max()
    log.warning("%s: black is %.7g and white is %.7g. A .tif or .npy keeps the values.", path, low, high)
    return cast((image - low) / (high - low or 1.0) * np.iinfo(dtype).max, dtype)


def _format(path: Path) -> str:
    return "npy" if path == STREAM else format_for(path.name)


def _holder(path: Path) -> Format:
    return FORMATS[_format(path)]


def _picture(path: Path, pixels: Array, place: Georeference | None = None, name: str = "") -> Picture:
    peak = int(np.iinfo(pixels.dtype).max) if pixels.dtype.kind == "u" else None
    return Picture(str(path), _format(path), (Page(pixels, peak=peak, georeference=place, name=name),))
