"""Choose the pixels from which interpolation restores a picture best, by exchanging many at a time.

With u the interpolation, e = f - u its error and G the inverse of the energy's operator A on the removed
pixels, a force r at pixel p adds r G(., p) to u. That lowers the squared error by

    2 r (G e)(p) - r^2 |G(., p)|^2.

Keeping p takes the force e(p) / G(p, p), and releasing a kept pixel takes away the force (A u)(p). One solve
gives G e everywhere. G(p, p) and |G(., p)| follow from a second, G 1, if the kept pixels round p are taken
for an even medium. So each round knows what every change would gain, and makes the best that lie apart.

M. Mainberger and others, "Optimising spatial and tonal data for homogeneous diffusion inpainting", 2011,
exchange pixels by trial, with a solve for each.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from graphfill._jit import kernel
from graphfill._jit.simd import get
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, channel_range
from graphfill._util.progress import Progress
from graphfill._util.threads import one_blas_thread, parallel_map, spans
from graphfill.imaging.colour import principal_axes
from graphfill.imaging.regions import labelled
from graphfill.solvers.multigrid.interpolation import Interpolation
from graphfill.solvers.multigrid.levels import Energy

_ROUNDS = 20
# Steps of CG for each solve. A round starts from the last one's solutions, so it needs few.
_FIRST_STEPS, _MEMBRANE_STEPS, _PLATE_STEPS = 4, 1, 2
# Two changes nearer than this, in units of the reach of one, would each mend the same error.
_APART = 1.7
# A new pixel's side effects count for a little less than estimated, which leads out of shallow minima.
_OPTIMISM = 0.8
# After each round that made things worse, a release's side effects count this many times more.
_SETBACK = 2
# In a plate, this share of the mean sag nearby is added to each pixel's own.
_LEVERAGE = 0.6
# The first draw follows the squared Laplacian at this scale, with this share spread evenly.
_DETAIL_SIGMA, _EVEN_SHARE = 1.0, 0.05
_MOST_CHANNELS = 3
_SAMPLES = 100_000
_CELLS_PER_TASK, _LONGEST_RUN = 1 << 16, 8
# The table of `_Medium` spans these powers of two of G 1, in this many steps for each.
_LEAST_OCTAVE, _MOST_OCTAVE, _STEPS_PER_OCTAVE = -12, 44, 8


class _Changes(NamedTuple):
    """Pixels to keep or to release, the best first, with what each gains and how far it reaches."""

    pixels: IntArray
    gains: FloatArray
    radii: FloatArray


def best_kept(
    pixels: Array,
    usable: BoolArray,
    intact: BoolArray,
    keepable: BoolArray,
    count: int,
    energy: Energy,
    seed: int,
    progress: Progress,
) -> BoolArray:
    """`count` of the `keepable` pixels, or more if that leaves none in a component of the `usable` ones.

    `pixels` has channels last, and the error counts where they are `intact`.
    """
    if not 0 < count < np.count_nonzero(keepable):
        return keepable & (count > 0)
    planes = _planes(pixels, intact)
    usable, anchors = _components(usable, keepable, energy.diagonals)
    kept = _first_draw(planes, keepable, anchors, count, seed)
    search = _Search(Interpolation(energy, usable), planes, intact, keepable, anchors)
    best, least_error = kept, np.inf
    for index in range(_ROUNDS):
        progress(index / _ROUNDS)
        usual = _MEMBRANE_STEPS if energy.tension is None else _PLATE_STEPS
        error, following = search.exchange(kept, usual if index else _FIRST_STEPS * usual)
        if error < least_error:
            best, least_error = kept, error
        kept = following
    return best


def _planes(pixels: Array, intact: BoolArray) -> FloatArray:
    """The picture, scaled, as a few planes with much the same squared errors as all its channels."""
    values = pixels[intact]
    low, high = channel_range(values)
    # Halving first cannot overflow.
    values = ((values - (low / 2 + high / 2)) / ((high / 2 - low / 2).max() or 1)).astype(np.float32)
    if values.shape[1] > _MOST_CHANNELS:
        with one_blas_thread():
            values = values @ principal_axes(values[:: len(values) // _SAMPLES + 1], _MOST_CHANNELS, True)[0]
    planes = np.zeros((values.shape[1], *intact.shape), np.float32)
    for plane, column in zip(planes, values.T, strict=True):
        plane[intact] = column
    return planes


def _components(usable: BoolArray, keepable: BoolArray, diagonals: bool) -> tuple[BoolArray, IntArray]:
    """The components that can keep a pixel; and if they are several, one that each must keep."""
    labels, count = labelled(usable, diagonals)
    if count == 1:
        return usable, np.zeros(0, np.intp)
    places = np.flatnonzero(keepable)
    held, first = np.unique(labels.take(places), return_index=True)
    return np.isin(labels, held), places[first]


def _first_draw(
    planes: FloatArray, keepable: BoolArray, anchors: IntArray, count: int, seed: int
) -> BoolArray:
    """Pixels at random, and more of them beside edges."""
    detail = sum(parallel_map(lambda plane: ndimage.gaussian_laplace(plane, _DETAIL_SIGMA) ** 2, planes))
    odds = detail + (_EVEN_SHARE * np.mean(detail) or 1)
    # The first to ring of clocks that run at these rates are a weighted draw without replacement.
    times = np.random.default_rng([seed, 2]).standard_exponential(keepable.shape, np.float32) / odds
    times[~keepable] = np.inf
    times.put(anchors, -1)
    kept = np.zeros(keepable.shape, bool)
    count = max(count, len(anchors))
    kept.put(np.argpartition(times, count - 1, None)[:count], True)
    return kept


class _Medium:
    """G near a pixel among evenly scattered kept ones, which act as a term k^2 added to A elsewhere.

    Each table has an entry for each step of the sag, G 1, at the pixel. `own` is G(p, p), and `spread` is
    |G(., p)|^2. The area is the sum of G(., p) / G(p, p): the pixel's share in all others, if it is kept.
    """

    def __init__(self, energy: Energy, shape: tuple[int, ...]) -> None:
        symbol, shares = _spectrum(energy, shape)
        screenings = np.geomspace(1e3 * symbol.max(), 2.0**-_MOST_OCTAVE, 200)
        responses = 1 / (symbol + screenings[:, None])
        centre, squares = (responses * shares).sum(axis=1), (responses**2 * shares).sum(axis=1)
        # The pixel itself is not screened.
        own, area = 1 / (1 / centre - screenings), 1 / (screenings * centre)
        octaves = np.arange(_LEAST_OCTAVE, _MOST_OCTAVE, 1 / _STEPS_PER_OCTAVE) + 0.5 / _STEPS_PER_OCTAVE
        self._sag = np.exp2(octaves).astype(np.float32)
        self.own, self.spread, self._area = (
            np.exp2(np.interp(octaves, np.log2(own * area), np.log2(each))).astype(np.float32)
            for each in (own, squares * (own / centre) ** 2, area)
        )
        dimensions = sum(length > 1 for length in shape)
        self.radius = np.minimum(_APART * self._area ** (1 / dimensions), max(shape), dtype=np.float32)

    def entries(self, sag: FloatArray) -> IntArray:
        octaves = np.log2(sag.clip(self._sag[0], self._sag[-1])) - _LEAST_OCTAVE
        return (octaves * _STEPS_PER_OCTAVE).astype(np.intp)

    def released(self, area: FloatArray) -> FloatArray:
        """The sag at kept pixels with these areas, once each is released."""
        return self._sag.take(np.searchsorted(self._area[:-1], area))


def _spectrum(energy: Energy, shape: tuple[int, ...]) -> tuple[FloatArray, FloatArray]:
    """A's eigenvalues on a grid of frequencies that is finest at the lowest, and each one's share."""
    edges = np.append(0, np.geomspace(1e-4, np.pi, 40))
    bins = np.array([(edges[1:] + edges[:-1]) / 2, np.diff(edges) / np.pi])
    frequencies, widths = zip(*(bins if length > 1 else ([0], [1]) for length in shape), strict=True)
    waves, steps = np.array([*product(*frequencies)]), np.array([*product((-1, 0, 1), repeat=len(shape))])
    weights = np.array([energy.edge_weight(tuple(step)) for step in steps])
    symbol = (weights * (1 - np.cos((waves[:, None] * steps).sum(axis=-1)))).sum(axis=1)
    if energy.tension is not None:
        symbol *= symbol + energy.tension
    return symbol, np.prod([*product(*widths)], axis=1)


class _Search:
    """Holds the fill u, its error e, the echo G e and the sag G 1 from round to round."""

    def __init__(
        self,
        system: Interpolation,
        planes: FloatArray,
        intact: BoolArray,
        keepable: BoolArray,
        anchors: IntArray,
    ) -> None:
        self._system, self._medium = system, _Medium(system.energy, intact.shape)
        self._truth = np.array([system.cells(plane) for plane in planes], system.dtype)
        self._intact, self._keepable = system.cells(intact), system.cells(keepable)
        self._pixels, self._anchors = system.pixel_numbers(), anchors
        self._fill, self._error, self._echo = (np.zeros_like(self._truth) for _ in range(3))
        self._sag = np.zeros_like(self._truth[0])
        self._caution, self._last_error = 1.0, np.inf

    def exchange(self, kept: BoolArray, steps: int) -> tuple[float, BoolArray]:
        """The squared error that `kept` leaves, and a mask with as many pixels that should leave less."""
        is_kept = self._system.cells(kept)
        cells = np.flatnonzero(is_kept)
        self._system.keep(is_kept)
        error, sag = self._solve(cells, steps), self._sag_everywhere(cells, kept.shape)
        # Where the medium is far from even, as along a line, a release can cost much more than estimated.
        self._caution *= _SETBACK if error > self._last_error else 1
        self._last_error = error
        additions = self._additions(self._keepable & ~is_kept, sag, len(cells))
        removals = self._removals(cells[~np.isin(self._pixels[cells], self._anchors)], sag)
        kept, solid = kept.copy(), (1, *kept.shape)[-3:]
        _exchange(0, len(additions.pixels), kept.ravel(), np.zeros(solid, np.uint8), additions, removals)
        return error, kept

    def _solve(self, kept: IntArray, steps: int) -> float:
        self._sag[kept] = self._echo[:, kept] = 0
        self._system.improve(self._sag, steps, np.ones(1, np.float32))
        for truth, fill, error, echo in zip(self._truth, self._fill, self._error, self._echo, strict=True):
            fill[kept] = truth[kept]
            self._system.improve(fill, steps)
            np.subtract(truth, fill, out=error)
            error *= self._intact
            self._system.improve(echo, steps, error)
        return float(np.einsum("ci,ci->c", self._error, self._error).sum())

    def _sag_everywhere(self, kept: IntArray, shape: tuple[int, ...]) -> FloatArray:
        """Also at each kept pixel, as if it alone were released."""
        sag = np.abs(self._sag)
        # A plate tilts about a kept pixel. Its sag there is 0, though a force acts far off, as on a lever.
        if self._system.energy.tension is not None:
            picture = np.zeros(shape, np.float32)
            picture.put(self._pixels[self._intact], sag[self._intact])
            spacing = (picture.size / len(kept)) ** (1 / sum(length > 1 for length in shape))
            sag += _LEVERAGE * self._system.cells(ndimage.uniform_filter(picture, int(spacing) | 1))
        sag[kept] += self._medium.released(1 - self._system.reactions(self._sag, kept))
        return sag

    def _additions(self, open_cells: BoolArray, sag: FloatArray, count: int) -> _Changes:
        """The best pixel to keep in each run of cells. There are at least as many runs as `count`."""
        medium, run = self._medium, min(_LONGEST_RUN, 1 << int(np.log2(len(sag) / count)))

        def best_of_runs(span: tuple[int, int]) -> tuple[IntArray, FloatArray]:
            part = slice(*span)
            entries, error = medium.entries(sag[part]), self._error[:, part]
            own = medium.own.take(entries)
            side_effects = _OPTIMISM * medium.spread.take(entries) / own * (error * error).sum(axis=0)
            gains = (2 * (error * self._echo[:, part]).sum(axis=0) - side_effects) / own * open_cells[part]
            best = gains.reshape(-1, run).argmax(axis=1) + np.arange(0, len(gains), run)
            best = best[gains[best] > 0]
            return span[0] + best, gains[best]

        found = parallel_map(best_of_runs, spans(len(sag), _CELLS_PER_TASK))
        cells, gains = map(np.concatenate, zip(*found, strict=True))
        return self._ranked(cells, gains, medium.entries(sag[cells]))

    def _removals(self, kept: IntArray, sag: FloatArray) -> _Changes:
        forces, echoes = (
            np.array([self._system.reactions(each, kept) for each in rows])
            for rows in (self._fill, self._echo)
        )
        entries = self._medium.entries(sag[kept])
        own, spread = self._medium.own.take(entries), self._caution * self._medium.spread.take(entries)
        return self._ranked(kept, (forces * (2 * own * echoes - spread * forces)).sum(axis=0), entries)

    def _ranked(self, cells: IntArray, gains: FloatArray, entries: IntArray) -> _Changes:
        order = np.argsort(-gains)
        radii = self._medium.radius.take(entries[order])
        return _Changes(self._pixels[cells[order]].astype(np.intp), gains[order].astype(np.float32), radii)


@kernel
def _exchange(
    first: int, last: int, kept: BoolArray, near: Array, additions: _Changes, removals: _Changes
) -> None:
    """Pair the best additions with the cheapest removals while that gains, but none `near` a change."""
    removal = 0
    for addition in range(first, last):
        if get(near, additions.pixels[addition]):
            continue
        while removal < len(removals.pixels) and get(near, removals.pixels[removal]):
            removal += 1
        if removal == len(removals.pixels) or additions.gains[addition] + removals.gains[removal] <= 0:
            break
        kept[additions.pixels[addition]], kept[removals.pixels[removal]] = True, False
        _mark_near(near, additions.pixels[addition], additions.radii[addition])
        _mark_near(near, removals.pixels[removal], removals.radii[removal])


@kernel
def _mark_near(near: Array, pixel: int, radius: float) -> None:
    depth, height, width = near.shape
    plane, row, column, reach = pixel // width // height, pixel // width % height, pixel % width, int(radius)
    for z in range(max(plane - reach, 0), min(plane + reach + 1, depth)):
        for y in range(max(row - reach, 0), min(row + reach + 1, height)):
            left = radius * radius - (z - plane) ** 2 - (y - row) ** 2
            half = int(left**0.5) if left >= 0 else -1
            for x in range(max(column - half, 0), min(column + half + 1, width)):
                near[z, y, x] = 1
