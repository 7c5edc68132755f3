"""Choose the parts of a picture to show enlarged."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.boxes import Box
from graphfill.imaging.regions import labelled
from graphfill.layer import Layer
from graphfill.report.scene import Scene, fitted

_INTEREST_SIDE = 1024
# A further crop must have this share of the first one's interest.
_LEAST_INTEREST = 0.01
_MOST_TRIED = 40


def comparison_crops(scene: Scene, results: Sequence[Layer], side: int, count: int) -> list[Box]:
    """From one to `count` separate squares, in falling order of `_interest`."""
    interest = _interest(scene, results)
    steps = np.divide(scene.whole.shape, interest.shape)
    reach = np.ceil(side / steps).astype(int)
    # Smoothing twice favours a hole in the middle of the square over one at its edge.
    for _ in range(2):
        interest = ndimage.uniform_filter(interest, reach // 2 | 1, mode="constant")
    least = _LEAST_INTEREST * interest.max()
    boxes: list[Box] = []
    while len(boxes) < count and (not boxes or interest.max() > least):
        middle = np.unravel_index(interest.argmax(), interest.shape)
        boxes.append(_square(steps * middle - side / 2, side, scene.whole.shape))
        near = Box._make(int(each / step) for each, step in zip(boxes[-1], [*steps, *steps], strict=True))
        interest[(near.grown(int(reach.max()) // 2 + 1) & Box.of(interest.shape)).slices] = 0
    return boxes


def component_crops(region: BoolArray, side: int, count: int) -> list[Box]:
    """Up to `count` squares on the largest components, in that order, each centred on a middle pixel."""
    labels, components = labelled(region)
    places = np.flatnonzero(region)
    numbers = labels.reshape(-1)[places]
    boxes: list[Box] = []
    for number in np.argsort(-np.bincount(numbers, minlength=1))[: min(_MOST_TRIED, components)]:
        own = np.array(np.unravel_index(places[numbers == number], labels.shape)).T
        row, column = middle = own[np.abs(own - own.mean(axis=0)).sum(axis=1).argmin()]
        is_shown = any((box & Box(row, column, row + 1, column + 1)).area for box in boxes)
        if len(boxes) < count and not is_shown:
            boxes.append(_square(middle - side // 2, side, region.shape))
    return boxes


def _square(corner: Array, side: int, shape: tuple[int, ...]) -> Box:
    """The square from a top left corner, moved into the picture, and cut if the picture is smaller."""
    top, left = np.clip(corner, 0, np.maximum(np.subtract(shape, side), 0)).astype(int).tolist()
    return Box(top, left, top + side, left + side) & Box.of(shape)


def _interest(scene: Scene, results: Sequence[Layer]) -> FloatArray:
    """High in holes where the results differ, or, if there is only one, where it has edges."""
    longest = min(_INTEREST_SIDE, max(scene.whole.shape))
    size = fitted(scene.whole, longest, longest)
    shown = np.array([scene.picture(result, scene.whole, size) for result in results])
    contrast = (
        np.ptp(shown, axis=0) if len(shown) > 1 else ndimage.morphological_gradient(shown[0], (3, 3, 1))
    )
    return np.asarray(scene.mask(scene.whole, size)) * (1 + contrast.sum(axis=-1, dtype=np.float32))
