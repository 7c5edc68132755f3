"""The crest of every light line in a picture, at one scale, and what its surroundings look like."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from graphfill._jit.kernel import kernel
from graphfill._util.arrays import BoolArray, FloatArray

# Columns of `Ridges.places`: the crest, the unit normal, the line's extent along the normal, its shade,
# and the level, times the shade, at which it ends.
Y, X, NORMAL_Y, NORMAL_X, START, END, SHADE, RIM = range(8)
# The first columns of `Ridges.features` are those that a path averages, and the first four it also compares.
VARYING, AVERAGED, FEATURES = 4, 15, 39
_FAINTEST = 0.01


@dataclass(frozen=True)
class Ridges:
    """Points of one shade (1 is light and -1 dark) and one scale, a row each."""

    shade: int
    sigma: float
    places: FloatArray
    features: FloatArray

    def __getitem__(self, rows: BoolArray) -> "Ridges":
        return Ridges(self.shade, self.sigma, self.places[rows], self.features[rows])


def ridges(planes: FloatArray, sigmas: tuple[float, ...], shades: tuple[int, ...]) -> list[Ridges]:
    """`planes` is grey and two of colour, (3, height, width), with white at 1."""
    grey = planes[0]
    slope = np.hypot(*np.gradient(grey))
    coarse = np.hypot(*np.gradient(ndimage.gaussian_filter(grey, 1.5)))
    edges = coarse >= np.quantile(coarse[::2, ::2], 0.9)
    # A crack is as sharp as the scanner, and the scene only as sharp as the camera.
    sharpness = float(np.median(slope[edges] / (coarse[edges] + 1e-3)))
    noise = float(np.median(slope[::2, ::2]))
    steepest = ndimage.maximum_filter(slope, 3)
    found = []
    for sigma in sigmas:
        smooth = ndimage.gaussian_filter(grey, sigma, truncate=3)
        down, across = np.gradient(smooth)
        curvature = np.stack([*np.gradient(down), np.gradient(across, axis=1)])
        size = np.hypot(down, across) + np.float32(1e-4)
        tensor = np.stack([size, (down**2 - across**2) / size, 2 * down * across / size])
        near, wide = (int(reach * sigma**0.7) | 1 for reach in (15, 45))
        context = np.concatenate(
            [ndimage.uniform_filter(tensor, (1, near, near)), ndimage.uniform_filter(tensor, (1, wide, wide))]
        )
        fine = ndimage.gaussian_filter(planes, (0, 0.35 * sigma, 0.35 * sigma)) if sigma > 1 else planes
        for shade in shades:
            places = _crests(smooth, curvature, shade, sigma, max(_FAINTEST, 0.4 * noise / sigma))
            features = np.zeros((len(places), FEATURES), np.float32)
            top = float(np.quantile(shade * grey[::3, ::3], 0.995))
            _describe(fine, steepest, context, shade, sigma, top, places, features)
            features[:, -4:] = shade, np.log(sigma), sharpness, np.log(noise + 1e-3)
            found.append(Ridges(shade, sigma, places, features))
    return found


@kernel(inline="always")
def _at(plane: FloatArray, y: float, x: float) -> float:
    y, x = min(max(y, 0.0), plane.shape[0] - 1.001), min(max(x, 0.0), plane.shape[1] - 1.001)
    row, column = int(y), int(x)
    upper = plane[row, column] + (x - column) * (plane[row, column + 1] - plane[row, column])
    lower = plane[row + 1, column] + (x - column) * (plane[row + 1, column + 1] - plane[row + 1, column])
    return upper + (y - row) * (lower - upper)


@kernel
def _crests(smooth: FloatArray, curvature: FloatArray, shade: int, sigma: float, least: float) -> FloatArray:
    """Points that top their line's cross-section, and stand above both its sides."""
    height, width = smooth.shape
    places = np.zeros((height * width // 2 + 1, 8), np.float32)
    count, reach = 0, 2 * sigma + 0.7
    for y in range(height):
        for x in range(width):
            yy, xy, xx = shade * curvature[0, y, x], shade * curvature[1, y, x], shade * curvature[2, y, x]
            bend = 0.5 * (yy + xx) - np.sqrt(0.25 * (yy - xx) ** 2 + xy**2)
            if -bend * reach**2 < least or count == len(places):
                continue
            ny, nx = (xy, bend - yy) if abs(bend - yy) > abs(bend - xx) else (bend - xx, xy)
            length = np.sqrt(ny**2 + nx**2) + 1e-12
            ny, nx = ny / length, nx / length
            centre = shade * smooth[y, x]
            before, after = shade * _at(smooth, y - ny, x - nx), shade * _at(smooth, y + ny, x + nx)
            if centre < before or centre <= after:
                continue
            one = shade * _at(smooth, y - reach * ny, x - reach * nx)
            other = shade * _at(smooth, y + reach * ny, x + reach * nx)
            if centre - max(one, other) < 0.5 * least or centre - 0.5 * (one + other) < least:
                continue
            shift = 0.5 * (after - before) / (2 * centre - before - after)
            # The normal points to the side that is more like the line.
            turn = 1 if other > one else -1
            places[count, Y], places[count, X] = y + shift * ny, x + shift * nx
            places[count, NORMAL_Y], places[count, NORMAL_X] = turn * ny, turn * nx
            count += 1
    return places[:count].copy()


@kernel
def _describe(
    planes: FloatArray,
    steepest: FloatArray,
    context: FloatArray,
    shade: int,
    sigma: float,
    top: float,
    places: FloatArray,
    features: FloatArray,
) -> None:
    """Fill the features, and each point's extent, from a patch that is turned to lie along its line."""
    _, height, width = planes.shape
    offsets = np.array([-8, -5.5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5.5, 8]) * (0.15 + 0.8 * sigma)
    profile, rough, middle = np.empty(13), np.empty(13), np.empty(13)
    for number in range(len(places)):
        y, x, ny, nx = places[number, :4]
        row = features[number]
        for k in range(13):
            total = change = last = 0.0
            for along in range(-2, 3):
                away = 1.5 * sigma * along
                value = shade * _at(
                    planes[0], y + offsets[k] * ny - away * nx, x + offsets[k] * nx + away * ny
                )
                total += value * (3 - abs(along)) / 9
                change += abs(value - last) / 4 if along > -2 else 0.0
                last = value
                if along == 0:
                    middle[k] = value
            profile[k], rough[k] = total, change
        low, high = min(profile[2], profile[3]), min(profile[9], profile[10])
        ground = 0.5 * (low + high)
        peak = max(middle[5], middle[6], middle[7])
        contrast = max(peak - ground, 0.005)
        for side in (-1, 1):
            floor = high if side > 0 else low
            extent, edge = 0.5, floor + 0.3 * max(peak - floor, 0.0)
            while (
                extent < 2.5 * sigma
                and shade * _at(planes[0], y + side * extent * ny, x + side * extent * nx) > edge
            ):
                extent += 0.25
            places[number, END if side > 0 else START] = side * extent
        start, end = places[number, START], places[number, END]
        base = 0.5 * (ground + max(low, high))
        places[number, SHADE], places[number, RIM] = shade, base + 0.35 * (peak - base)
        white = 1.0 if shade > 0 else 0.0
        row[0], row[1], row[2], row[3] = (
            np.log(contrast),
            4 * (white - peak),
            4 * (white - ground),
            (end - start) / sigma,
        )
        row[4] = min(contrast / max(white - ground, 0.02), 1.5)
        row[5], row[6] = abs(high - low), rough[6]
        row[7] = 0.25 * (rough[2] + rough[3] + rough[9] + rough[10])
        row[8] = abs(profile[0] - profile[1]) + abs(profile[1] - profile[2]) + abs(profile[2] - profile[3])
        row[8] += (
            abs(profile[12] - profile[11]) + abs(profile[11] - profile[10]) + abs(profile[10] - profile[9])
        )
        row[9] = max(
            _at(steepest, y + 0.7 * start * ny, x + 0.7 * start * nx),
            _at(steepest, y + 0.7 * end * ny, x + 0.7 * end * nx),
        )
        v, u = min(max(int(y + 0.5), 0), height - 1), min(max(int(x + 0.5), 0), width - 1)
        row[10], row[15] = 3 * sigma * context[0, v, u], 3 * sigma * context[3, v, u]
        # Hair, folds and masonry run beside their like; a crack ignores the grain of the scene.
        row[11] = (context[1, v, u] * (ny**2 - nx**2) + context[2, v, u] * 2 * ny * nx) / context[0, v, u]
        row[12] = (context[4, v, u] * (ny**2 - nx**2) + context[5, v, u] * 2 * ny * nx) / context[3, v, u]
        row[13] = row[14] = row[16] = row[17] = 0
        for band in (1, 2):
            own = _at(planes[band], y, x)
            one = _at(planes[band], y + offsets[2] * ny, x + offsets[2] * nx)
            other = _at(planes[band], y + offsets[10] * ny, x + offsets[10] * nx)
            row[13] += abs(own) - (1 - min(row[4], 1)) * 0.5 * abs(one + other)
            row[14] += abs(one - other)
            row[16] += abs(own - 0.5 * (one + other))
            row[17] += 4 * abs(own)
        for k in range(13):
            row[18 + k] = profile[k] - ground
        row[31] = max(rough[0], rough[1], rough[11], rough[12])
        for k in range(5, 32):
            if k != 11 and k != 12 and k != 17:
                row[k] /= abs(row[k]) + 0.5 * contrast
        row[32] = min(max(4 * (top - peak), -1), 3)
        # A print's border runs along the picture's own.
        row[33] = max(
            ny**8 * np.exp(-15 * min(y, height - y) / height), nx**8 * np.exp(-15 * min(x, width - x) / width)
        )
        row[34] = (ny**2 - nx**2) ** 8
