"""Continue long straight edges across the holes before any patch is matched.

Patches see only a few pixels, so a horizon or a pole drifts in a wide hole, most of all where it has no
far end. Sun, Yuan, Jia and Shum (2005) have the user draw such lines. Here an edge is continued if it is
straight for as far as the gap is long, and meets either itself again or the border.
"""

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.inpainting.methods.texture.pyramid import COLOURS, Scale

_SHORTEST = 12
_SAMPLES = 12
_MOST_STARTS, _MOST_RAYS, _MOST_LINES = 200, 1500, 24
# An edge must be this many times as steep as the picture's median slope, nearly all along.
_STEEP = 1.5
_HALF_WIDTH = 2
# A larger crop is that of many holes or of a long thin one, which patches span well enough.
_MOST_PIXELS = 300_000


def draw_lines(scale: Scale) -> BoolArray:
    """Write the lines into the holes of `scale.features`, and return where."""
    drawn = np.zeros_like(scale.holes)
    if scale.wraps or min(drawn.shape) < 3 or drawn.size > _MOST_PIXELS:
        return drawn
    inner = ndimage.minimum_filter(scale.known, 3, mode="nearest")
    colours = scale.features[..., :COLOURS]
    slopes = np.stack([np.gradient(colours, axis=axis) * inner[..., None] for axis in (0, 1)], axis=-1)
    steepness = np.sqrt((slopes**2).sum(axis=(2, 3)))
    usual, steepest = np.quantile(steepness[inner], (0.5, 0.98))
    least = max(_STEEP * usual, 0.1 * steepest)
    starts = np.argwhere(ndimage.maximum_filter(scale.holes, 5) & (steepness > least))
    starts = starts[np.argsort(-steepness[*starts.T], kind="stable")[:: len(starts) // _MOST_STARTS + 1]]
    if not len(starts):
        return drawn
    # Along the edge at each start, either way, give or take twenty degrees.
    down, across = (slopes[*starts.T, :, axis] for axis in (0, 1))
    normal = np.arctan2(2 * (down * across).sum(axis=1), (across**2 - down**2).sum(axis=1)) / 2
    turns = np.radians(np.concatenate([np.arange(70, 111), np.arange(250, 291)]))
    angles = (np.round(normal, 2)[:, None] + turns).ravel()
    starts, ways = starts.repeat(len(turns), axis=0), np.column_stack([np.sin(angles), np.cos(angles)])
    support, _ = _support(slopes, starts, -ways, np.full(len(starts), _SHORTEST))
    kept = np.argsort(-support, kind="stable")[: min(_MOST_RAYS, np.count_nonzero(support > least))]
    if not len(kept):
        return drawn
    starts, ways = starts[kept], ways[kept]
    gaps, to_border = _gaps(scale, inner, starts, ways)
    lengths = np.where(to_border, np.maximum(gaps, 2 * _SHORTEST), np.maximum(gaps / 2, _SHORTEST))
    support, step = _support(slopes, starts, -ways, lengths)
    beyond, _ = _support(slopes, starts + gaps[:, None] * ways, ways, lengths, -step)
    support = np.where(to_border, support, np.minimum(support, beyond)) * (gaps >= _SHORTEST)
    count, seen = 0, np.zeros_like(drawn)
    for ray in np.argsort(-support, kind="stable")[: np.count_nonzero(support > least)]:
        middle, _ = _nearest(starts[ray] + gaps[ray] / 2 * ways[ray], drawn.shape)
        if count < _MOST_LINES and not (seen[*starts[ray]] or drawn[middle]):
            seen[*starts[ray]] = True
            reach = np.arange(-int(1.5 * lengths[ray]), gaps[ray] + lengths[ray])
            rise = slopes @ (ways[ray, ::-1] * [-1, 1]) @ step[ray]
            start, way = _fitted(rise, starts[ray], ways[ray], reach)
            count += _draw(scale, drawn, start, way, gaps[ray], lengths[ray])
    return drawn


def _fitted(rise: FloatArray, start: Array, way: FloatArray, reach: Array) -> tuple[FloatArray, FloatArray]:
    """The line through the edge's crest, to a fraction of a pixel. `rise` is the slope across it."""
    offsets = np.linspace(-1.5, 1.5, 7)
    for _ in range(3):
        normal = way[::-1] * [1, -1]
        points = start + reach[:, None, None] * way + offsets[:, None] * normal
        weights = np.maximum(ndimage.map_coordinates(rise, np.moveaxis(points, -1, 0), order=1), 0) ** 2
        totals = weights.sum(axis=1)
        clear = totals > 0.4 * np.quantile(totals, 0.85)
        if np.count_nonzero(clear) < _SHORTEST / 2:
            break
        tilt, shift = np.polyfit(reach[clear], weights[clear] @ offsets / totals[clear], 1)
        start, way = start + shift * normal, (way + tilt * normal) / np.hypot(1, tilt)
    return start, way


def _nearest(points: FloatArray, shape: tuple[int, ...]) -> tuple[tuple[IntArray, IntArray], BoolArray]:
    """The pixels nearest to these points, and which points lie in the picture."""
    exact = np.rint(points).astype(int)
    held = np.clip(exact, 0, np.array(shape[:2]) - 1)
    return (held[..., 0], held[..., 1]), (held == exact).all(axis=-1)


def _support(
    slopes: FloatArray,
    starts: Array,
    ways: FloatArray,
    lengths: FloatArray,
    step: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """How steep an edge is along nearly all of each ray, in a colour `step`: by default its own."""
    along = lengths[:, None, None] * np.linspace(0, 1, _SAMPLES)[:, None] * ways[:, None]
    places, inside = _nearest(starts[:, None] + along, slopes.shape)
    normals = ways[:, None, None, ::-1] * [1, -1]
    across = (slopes[places] * normals).sum(axis=-1) * inside[..., None]
    if step is None:
        step = across.mean(axis=1)
        step /= np.linalg.norm(step, axis=1, keepdims=True) + 1e-30
    return np.sort((across * step[:, None]).sum(axis=-1), axis=1)[:, 1], step


def _gaps(scale: Scale, inner: BoolArray, starts: IntArray, ways: FloatArray) -> tuple[IntArray, BoolArray]:
    """How far each ray goes through a hole, or 0 if it enters none, and whether it ends at the border."""
    steps = np.arange(3, 8 * int(scale.depth.max()) + 8)
    places, inside = _nearest(starts[:, None] + steps[:, None] * ways[:, None], inner.shape)
    ends = (inner[places] | ~inside).argmax(axis=1)
    rays = np.arange(len(starts))
    return steps[ends] * scale.holes[places][rays, ends // 2], ~inside[rays, ends]


def _draw(
    scale: Scale, drawn: BoolArray, start: FloatArray, way: FloatArray, gap: int, length: float
) -> bool:
    """Lay the edge's mean cross-section along the gap, unless another line is mostly there."""
    normal = way[::-1] * [1, -1]
    offsets = np.arange(-_HALF_WIDTH, _HALF_WIDTH + 0.1, 0.5)
    section = start + offsets[:, None, None] * normal
    seen, inside = _nearest(section - np.arange(length)[:, None] * way, drawn.shape)
    weights = (scale.known[seen] & inside)[..., None]
    profile = (scale.features[seen] * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1)
    points = np.argwhere(scale.holes)
    along, across = (points - start) @ way, (points - start) @ normal
    covered = (along >= 0) & (along <= gap + _HALF_WIDTH) & (np.abs(across) <= _HALF_WIDTH)
    free = covered & ~drawn[*points.T]
    if not weights.any(axis=1).all() or free.sum() <= 0.7 * covered.sum():
        return False
    features = [np.interp(across[free], offsets, each) for each in profile.T]
    scale.features[*points[free].T] = np.column_stack(features)
    drawn[*points[free].T] = True
    return True
