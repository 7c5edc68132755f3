"""Real pictures to lay damage on, with what is known of their own.

A picture's labels are four planes: for dust and then for cracks, where it has real damage, and how much each
pixel counts. Unlabelled blobs that may well be dust count for nothing.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.detect.positive import levelled
from graphfill.detect.scan import Scan
from graphfill.imaging.colour import luma
from training import data
from training.network.pen import blur

# By a print's own label, how far to trust that its unlabelled pixels are sound.
_DUST_FREE = {"none": 0.95, "some": 0.8, "": 0.8, "heavy": 0.3}
_CRACK_FREE = {"no": 0.97, "": 0.8, "unsure": 0.4, "yes": 0.07}
# A print with so many labelled crack points is cracked, whatever its own label.
_CRACKED_POINTS = 3
_LABELLED_SCENE, _LABELLED_DAMAGE = 6.0, 5.0
_LARGEST_PRINT, _LARGEST_PHOTOGRAPH = 2000, 1600
# A scene is kept at these sizes, and is drawn from each this often.
SIZES = {1.0: 0.48, 0.7: 0.27, 0.5: 0.17, 0.35: 0.08}
# Labels are bytes, in which this stands for 1.
WEIGHT_UNIT = 30
_PLACES = 4000


@dataclass(frozen=True)
class Scene:
    """`pictures` and `labels` have an item for each of `SIZES`.

    `places` lie anywhere, but more often in detail, and `points` are the labelled ones; both are x + iy.
    `specks` are its real ones, for `dust.dust`.
    """

    pictures: list[FloatArray]
    labels: list[Array]
    is_print: bool
    places: Array
    points: Array
    specks: list[FloatArray]


def of_photograph(pixels: Array) -> Scene:
    colours = levelled(Scan.of(pixels), pixels)
    labels = np.zeros((4, *colours.shape[1:]), np.float32)
    labels[1::2] = 1
    return _scene(colours, labels, _LARGEST_PHOTOGRAPH, None, [])


def of_print(source: data.Print, points: list[data.Point]) -> Scene:
    colours = levelled(Scan.of(pixels := source.read()), pixels)
    grey, specks = luma(colours), []
    dust, dust_weight, cracks, crack_weight = labels = np.zeros((4, *grey.shape), np.float32)
    is_cracked = sum(point.label == "crack" for point in points) >= _CRACKED_POINTS
    dust_weight[:], crack_weight[:] = (
        _DUST_FREE[source.dust],
        _CRACK_FREE["yes" if is_cracked else source.cracks],
    )
    dust_weight[_lone_blobs(grey)] = 0
    # Where two labels overlap, the later wins, so the margins that are left out come first.
    for point in points:
        if point.label != "scene":
            _disc(dust_weight, point, 3 * point.scale + 3, 0)
        if point.label in ("crack", "unsure"):
            _disc(crack_weight, point, 3 * point.scale + 14, 0)
    for point in points:
        if point.label == "scene":
            _disc(dust_weight, point, point.scale + 2, _LABELLED_SCENE)
            _disc(crack_weight, point, point.scale + 2, _LABELLED_SCENE)
        elif point.label != "unsure" and (found := _outlined(grey, point)):
            window, outline, opacity = found
            truth, weight = (dust, dust_weight) if point.label == "speck" else (cracks, crack_weight)
            truth[window][outline], weight[window][outline] = 1, _LABELLED_DAMAGE
            specks += [opacity] if point.label == "speck" and opacity is not None else []
    return _scene(colours, labels, _LARGEST_PRINT, points, specks)


def _scene(
    colours: FloatArray,
    labels: FloatArray,
    largest: int,
    points: list[data.Point] | None,
    specks: list[FloatArray],
) -> Scene:
    zoom = min(1.0, largest / max(colours.shape))
    pictures, sized_labels = (
        [
            cv2.resize(np.dstack(planes), None, fx=zoom * size, fy=zoom * size, interpolation=cv2.INTER_AREA)
            for size in SIZES
        ]
        for planes in (list(colours), list(np.rint(WEIGHT_UNIT * labels).astype(np.uint8)))
    )
    grey = np.atleast_3d(pictures[0]).mean(axis=2)
    detail = np.float64(abs(grey - blur(grey, 3)) + 0.01)
    chosen = np.random.default_rng(0).choice(grey.size, _PLACES, p=(detail / detail.sum()).ravel())
    rows, columns = np.divmod(chosen, grey.shape[1])
    labelled = zoom * np.array([complex(each.x, each.y) for each in points or () if each.label != "unsure"])
    return Scene(pictures, sized_labels, points is not None, columns + 1j * rows, labelled, specks)


def _disc(plane: FloatArray, point: data.Point, radius: int, value: float) -> None:
    cv2.circle(plane, (point.x, point.y), radius, value, -1)


def _lone_blobs(grey: FloatArray) -> BoolArray:
    """Round each peak or pit that stands out by more than its ring, and the ground beyond, vary."""
    lone = np.zeros(grey.shape, bool)
    roughness = cv2.blur(np.minimum(abs(grey - blur(grey, 3)), 0.1), (25, 25))
    for scale in (1, 2):
        smooth, radius = blur(grey, 0.6 * scale), 3 * scale + 1
        ring = cv2.circle(np.zeros((2 * radius + 1,) * 2, np.uint8), (radius, radius), radius, 1)
        high, low = cv2.dilate(smooth, ring), cv2.erode(smooth, ring)
        stands_out = np.maximum(smooth - high, low - smooth) > np.maximum(high - low, 4 * roughness) + 0.01
        lone |= cv2.dilate(stands_out.astype(np.uint8), np.ones((3, 3)), iterations=scale + 1) > 0
    return lone


def _outlined(
    grey: FloatArray, point: data.Point
) -> tuple[tuple[slice, slice], BoolArray, FloatArray | None] | None:
    """A window, the defect's pixels in it, and its opacity if it lies whole on plain ground."""
    reach = 3 * point.scale + 3
    window = np.s_[point.y - reach : point.y + reach + 1, point.x - reach : point.x + reach + 1]
    if min(point.x, point.y) < reach or (part := grey[window]).shape != (2 * reach + 1,) * 2:
        return None
    distance = np.hypot(*(np.indices(part.shape) - reach))
    ring = part[distance > reach - 2]
    height = blur(part, 0.5 * point.scale)[reach, reach] - (ground := float(np.median(ring)))
    rise = (part - ground) * np.sign(height)
    components, _ = ndimage.label(rise > 0.35 * abs(height), np.ones((3, 3)))
    outline = (components == components[reach, reach]) & (components > 0)
    if not outline.any() or distance[outline].max() > reach - 2 or ring.std() > 0.25 * abs(height):
        return window, outline & (distance <= point.scale + 1), None
    fade = (2.5 - ndimage.distance_transform_edt(~outline) / 1.5).clip(0, 1)
    room = max(1 - ground if height > 0 else ground, float(rise.max()), 0.3)
    return window, outline, (rise * fade / room).astype(np.float32)
