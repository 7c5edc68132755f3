"""A mark's opacity and colour: those that leave the pictures under it smoothest.

With gain u = 1 / (1 - opacity), the mark's main colour C, and a tint d where its colour is another,

    scene = C + u (seen - C) - d,

which is linear in u and d. So the weighted sum, over the pictures and the lattice's edges, of the
scene's squared differences is a quadratic form, and its minimum with u = 1 and d = 0 round the mark is
a Dirichlet problem. The weights are renewed in rounds, so each edge listens to the pictures that are
plain there. Two priors make up for few pictures: most marks have one colour, and one opacity.
"""

from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.detect.overlay.locate import Site
from graphfill.detect.overlay.mark import EDGES, LEVEL, Mark, edge_weights
from graphfill.imaging.regions import labelled, nearest_indices

# Past this opacity, lifting would magnify the rounding more than a fill errs.
OPAQUE = 0.9
_FAINTEST = 0.012
# An edge is flat below this chi-square, and its ends are then tied this many times as hard as by the data.
_FLAT, _STIFFNESS = 8, 5


def fit(site: Site, crops: list[FloatArray], fewest: int) -> Mark | None:
    """The mark at a site, from the pictures that have it; None if fewer than `fewest` do."""
    if len(crops) < fewest:
        return None
    likely = crops if site.soft else _likely_to_have_it(crops, fewest)
    matte = _Matte(site, likely)
    matte.refine(4)
    if not site.soft:
        mark = matte.mark()
        having = [crop for crop in crops if mark.strength(crop.astype(np.float32))[0] > 0.4]
        if len(having) < fewest:
            return None
        matte.crops = having
        matte.refine(2)
        matte.tie_colours()
    matte.refine(2)
    for _ in range(3):
        matte.tie_opacities()
        matte.refine(1)
    mark = matte.mark()
    return mark if np.count_nonzero(mark.opacity > 0.025) >= 12 else None


def _likely_to_have_it(crops: list[FloatArray], fewest: int) -> list[FloatArray]:
    """Those whose edges agree with the others'. A fit to all would side with any that lack the mark."""

    def edges(crop: FloatArray) -> FloatArray:
        steps = np.stack(np.gradient(crop.mean(axis=0, dtype=np.float32)))
        return np.nan_to_num(steps / (abs(steps) + 4 * LEVEL))

    sizes = sum(abs(edges(crop)) for crop in crops)
    shared = np.asarray(sum(edges(crop) for crop in crops))
    shared *= sizes >= np.quantile(sizes, 0.8)
    agreement = np.array([abs(np.vdot(edges(crop), shared - edges(crop) * (shared != 0))) for crop in crops])
    least = min(0.3 * np.quantile(agreement, 0.8), np.sort(agreement)[-fewest])
    return [crop for crop, each in zip(crops, agreement, strict=True) if each >= least]


def _same_in_all(crops: list[FloatArray], support: BoolArray) -> tuple[BoolArray, FloatArray]:
    """Where most of the pictures have nearly one value, and the median picture."""
    middle = np.empty((max(map(len, crops)), *support.shape), np.float32)
    spread = np.empty(support.shape, np.float32)
    for top in range(0, len(support), 32):
        rows = np.s_[top : top + 32]
        stack = np.stack(
            [np.broadcast_to(crop[:, rows], middle[:, rows].shape) for crop in crops], dtype=np.float32
        )
        middle[:, rows] = _quantile(stack, 0.5)
        spread[rows] = _quantile(abs(stack - middle[:, rows]).max(axis=1), 0.6)
    around = spread[~support & np.isfinite(spread)]
    usual = max(float(np.median(around)) if around.size else 0.2, 0.05)
    same = support & (spread < 1.1 * (1 - OPAQUE) * usual)
    pieces, _ = labelled(support & (spread < 0.2 * usual))
    sure = np.bincount(pieces.ravel(), same.ravel()) > 0.4 * np.bincount(pieces.ravel())
    return sure[pieces] & (pieces > 0), np.nan_to_num(middle)


def _quantile(stack: FloatArray, share: float) -> FloatArray:
    """Along the first axis, leaving out NaN; many times faster than NumPy's own."""
    rank = (share * np.isfinite(stack).sum(axis=0, keepdims=True)).astype(np.intp)
    return np.take_along_axis(np.sort(stack, axis=0), rank, axis=0)[0]


class _Matte:
    def __init__(self, site: Site, crops: list[FloatArray]) -> None:
        self.site, self.crops = site, crops
        self.opaque, self.middle = _same_in_all(crops, site.support)
        self.opaque &= not site.soft
        self.fringed = ndimage.maximum_filter(self.opaque, 3)
        # What an opaque stroke encloses, such as the inside of an O, has no clear ground to compare with.
        components, _ = ndimage.label(~self.fringed)
        self.islands = ~self.fringed & ~np.isin(components, np.unique(components[~site.support]))
        self.free = site.support & ~self.fringed & ~self.islands
        self.rounds = 0
        self.channels = len(self.middle)
        self.colour = np.zeros((self.channels, 1, 1), np.float32)
        self.gain = np.ones(self.free.shape, np.float32)
        self.tint = np.zeros(self.middle.shape, np.float32)
        self.tinted = self.free & (not site.soft)
        self.one_colour = False
        # The prior on the gain: its mean, and its precision as a multiple of the data's.
        self.expected, self.trust = self.gain.copy(), np.zeros_like(self.gain)
        self.error = np.zeros_like(self.gain)

    def mark(self) -> Mark:
        opacity = 1 - 1 / self.gain
        paint = opacity * self.colour + self.tint / self.gain
        absent = (opacity < (0 if self.site.soft else _FAINTEST / 2)) & (
            abs(paint).max(axis=0) < 2 * _FAINTEST
        )
        opacity[absent], paint[:, absent] = 0, 0
        if self.opaque.any():
            rows, columns = nearest_indices(~(self.islands | self.fringed))
            opacity, paint = opacity[rows, columns], paint[:, rows, columns]
        opaque = self.opaque | (opacity > OPAQUE)
        opacity[opaque], paint[:, opaque] = 1, self.middle[:, opaque]
        return Mark(self.site.box, self.site.frame, opacity, paint, opaque, self.site.soft)

    def refine(self, rounds: int) -> None:
        for _ in range(rounds if self.free.any() else 0):
            self._solve(*self._form())
            self.rounds += 1

    def _edge_sums(self) -> list[FloatArray]:
        """For each axis, weighted sums over the pictures, with x and y an edge's two ends less the colour.

        They are of 1, xx, yy, xy and the scene's squared step; then of x, and of y, in each channel.
        """
        sums: list[FloatArray] = [np.zeros((5 + 2 * self.channels, *self.gain[p].shape)) for p, _ in EDGES]
        hidden = np.where(self.fringed, np.float32(np.nan), np.float32(0))
        for crop in self.crops:
            seen = crop.astype(np.float32) - self.colour + hidden
            scene = self.gain * seen - self.tint
            seen[np.isnan(seen)] = 0
            seen = seen.astype(np.float64)
            power = (seen**2).sum(axis=0)
            for (p, q), total in zip(EDGES, sums, strict=True):
                squares = ((scene[p] - scene[q]) ** 2).mean(axis=0)
                weights = edge_weights(squares, (0.8 * LEVEL) ** 2) / (2 * self.channels)
                step = np.where(weights > 0, squares, 0) * self.channels
                terms = (1, power[p], power[q], (seen[p] * seen[q]).sum(axis=0), step, *seen[p], *seen[q])
                for each, term in zip(total, terms, strict=True):
                    each += weights * term
        return sums

    def _stiffened(self, sums: FloatArray) -> FloatArray:
        """Where the pictures share no step, the mark has none: tie the edge's two ends together."""
        count, xx, yy, xy = sums[:4]
        x, y = np.split(sums[5:], 2)
        count, middle, power = count + 1e-9, (x + y) / 2, (xx + yy + 2 * xy) / 4
        # Score tests: of a step, of a faint slope that the neighbours share, and of a step in contrast.
        step = ((x - y) ** 2).sum(axis=0) / count
        near = ndimage.uniform_filter(np.concatenate([count[None] + 1e-3, x - y]), (1, 7, 7))
        slope = 20 * (near[1:] ** 2).sum(axis=0) / abs(near[0])
        variance = np.maximum(power - (middle**2).sum(axis=0) / count, 0) + 1e-4 * count
        contrast = ((xx - yy) / 2 - ((x - y) * middle).sum(axis=0) / count) ** 2 / variance
        changes = np.maximum(step + contrast, slope * (ndimage.maximum_filter(step, 7) < 2 * _FLAT))
        changes = ndimage.maximum_filter(changes, 5 if self.one_colour else 2)
        flat = 1 / (1 + np.minimum(changes / _FLAT, 100) ** 4)
        tied = np.stack([count, power, power, power, 0 * count, *middle, *middle])
        return (1 - flat) * sums + _STIFFNESS * flat**2 * tied

    def _form(self) -> tuple[Any, FloatArray]:
        """The quadratic form over (u, d), and the force that undoes its bias towards low contrast."""
        size = self.gain.size
        nodes = np.arange(size, dtype=np.int32).reshape(self.gain.shape)
        sums = self._edge_sums()
        if self.rounds >= 3 and not self.site.soft:
            sums = [self._stiffened(each) for each in sums]
        near = [self.free[p] | self.free[q] for p, q in EDGES]
        first, second = (
            np.concatenate([nodes[e[end]][n] for e, n in zip(EDGES, near, strict=True)]) for end in (0, 1)
        )
        total = np.concatenate([each[:, n] for each, n in zip(sums, near, strict=True)], axis=1)
        places = np.r_[first, second, first, second], np.r_[first, second, second, first]

        def block(*entries: FloatArray) -> Any:
            return sparse.csr_array((np.concatenate(entries), places), (size, size))

        count, xx, yy, xy, step = total[:5]
        blocks: list[list[Any]] = [[None] * (self.channels + 1) for _ in range(self.channels + 1)]
        blocks[0][0], laplacian = block(xx, yy, -xy, -xy), block(count, count, -count, -count)
        for c, (x, y) in enumerate(zip(*np.split(total[5:], 2), strict=True), 1):
            blocks[0][c] = block(-x, -y, x, y)
            blocks[c][0], blocks[c][c] = blocks[0][c].T, laplacian
        force = np.bincount(np.r_[first, second], np.r_[step, step] / 2, size)
        return sparse.block_array(blocks, format="csr"), force / self.gain.ravel()

    def _solve(self, form: Any, force: FloatArray) -> None:
        size = self.gain.size
        state = np.r_[self.gain.ravel(), self.tint.ravel()].astype(np.float64)
        pull = np.r_[force, np.zeros(self.tint.size)]
        diagonal = form.diagonal() + 1e-3
        # Each pixel's mean colour in the pictures, less C: a tint can stand in for that much of a gain.
        means = (
            -np.stack([form.diagonal(c * size)[:size] for c in range(1, self.channels + 1)])
            / diagonal[size : 2 * size]
        )
        means *= self.tinted.ravel()
        precision = np.maximum(diagonal[:size] - (means**2).sum(axis=0) * diagonal[size : 2 * size], 1e-3)
        self.error = (1 / np.sqrt(precision)).reshape(self.gain.shape)
        prior = np.r_[self.trust.ravel() * precision + 1e-2, np.full(self.tint.size, 1e-2)]
        if self.rounds == 0:
            # The mark's own steps would pass for the scene's contrast, so the tint takes them away first.
            prior[:size] += 1e3 * diagonal[:size] * self.tinted.ravel()
        target = np.r_[self.expected.ravel(), np.zeros(self.tint.size)]
        unknown = np.flatnonzero(np.r_[self.free.ravel(), np.tile(self.tinted.ravel(), self.channels)])
        # In these variables the gain and the tint are nearly independent, so a diagonal preconditions well.
        offsets = [-c * size for c in range(1, self.channels + 1)]
        lower = [
            np.r_[mean, np.zeros(len(state) + offset - size)]
            for mean, offset in zip(means, offsets, strict=True)
        ]
        change = sparse.diags_array([np.ones(len(state)), *lower], offsets=[0, *offsets], format="csc")[
            :, unknown
        ]
        system = (change.T @ ((form + sparse.diags_array(prior)) @ change)).tocsr()
        residual = change.T @ (pull - form @ state + prior * (target - state))
        step, _ = cg(system, residual, rtol=1e-3, maxiter=400, M=sparse.diags_array(1 / system.diagonal()))
        state += change @ step
        if self.one_colour:
            self._adjust_colour(form, pull, state)
        self.gain = np.clip(state[:size], 0.7, 20).reshape(self.gain.shape).astype(np.float32)
        self.tint = state[size:].reshape(self.tint.shape).astype(np.float32)

    def _adjust_colour(self, form: Any, pull: FloatArray, state: FloatArray) -> None:
        """Move the colour and the overall gain together, since either alone would hardly move."""
        size = self.gain.size
        excess = state[:size] - 1
        basis = sparse.block_diag([excess[:, None]] * (self.channels + 1), format="csc")
        small = (basis.T @ form @ basis).toarray() + 1e-6 * np.eye(self.channels + 1)
        slope = basis.T @ (pull - form @ state)
        step = np.linalg.solve(small, slope)
        colour = self.colour.ravel() + step[1:] / (1 + np.clip(step[0], -0.5, 1))
        for pure in (0, 1):
            colour = np.full_like(colour, pure) if abs(colour.clip(0, 1) - pure).max() < 0.025 else colour
        moved = colour.clip(0, 1) - self.colour.ravel()
        both = np.r_[1, moved]
        scale = (both @ (slope - small @ np.r_[0, moved])) / (both @ small @ both)
        state[:size] = 1 + excess * (1 + np.clip(scale, -0.5, 1))
        self.expected = 1 + (self.expected - 1) * np.float32(1 + np.clip(scale, -0.5, 1))
        self.colour += moved.reshape(-1, 1, 1).astype(np.float32)

    def tie_colours(self) -> None:
        """Find the main colour, and keep a tint only where the mark plainly has another."""
        excess = self.gain - 1
        strong = self.free & (excess > np.maximum(3 * self.error, 0.03))
        if np.count_nonzero(strong) < 12:
            return
        strong &= excess >= np.median(excess[strong]) / 2
        colours = (self.tint[:, strong] / excess[strong]).T
        some = colours[:: len(colours) // 300 + 1]
        near = abs(some[:, None] - some).max(axis=2) < 0.15
        colour = np.median(some[near[near.sum(axis=1).argmax()]], axis=0)
        self.colour = colour.clip(0, 1).reshape(-1, 1, 1).astype(np.float32)
        self.tint -= excess * self.colour
        apart = abs(self.tint).max(axis=0)
        other = self.free & (apart > 3 * self.error + 0.02 + 0.12 * abs(excess))
        gain, tint, colour = self.gain, self.tint, self.colour.copy()
        on_grey = (excess * (colour - 0.4) + tint) / gain
        outline = self.free & (ndimage.morphological_gradient(on_grey, (1, 3, 3)).max(axis=0) > 0.05)
        several = np.count_nonzero(other) >= 0.06 * np.count_nonzero(strong) and outline.any()
        roughness = self._roughness(outline) if several else np.inf
        self.tint, self.tinted, self.one_colour = np.zeros_like(tint), np.zeros_like(self.free), True
        self.refine(2)
        # A free tint always fits a little better, the more so the fewer the pictures.
        # But a black mark with a negative opacity is a white one in disguise.
        disguised = np.count_nonzero(self.gain < 0.9) > 0.05 * np.count_nonzero(strong)
        if several and (disguised or self._roughness(outline) - roughness > 2 / len(self.crops)):
            self.tinted, self.one_colour = self.free & ndimage.maximum_filter(other, 5), False
            self.gain, self.tint, self.colour = gain, tint * self.tinted, colour
            self.refine(1)

    def _roughness(self, region: BoolArray) -> float:
        """The mean logarithm of the scenes' squared steps in a region, at the contrast that was seen."""
        logs = []
        for crop in self.crops:
            scene = self.gain * (crop - self.colour) - self.tint
            for p, q in EDGES:
                steps = (2 * (scene[p] - scene[q]) / (self.gain[p] + self.gain[q]))[:, region[p] | region[q]]
                logs.append(np.log((steps**2).mean(axis=0) + 4 * LEVEL**2))
        return float(np.nanmean(np.concatenate(logs)))

    def tie_opacities(self) -> None:
        """Drop the pixels that the mark does not reach, and draw the rest to its usual opacity if near it."""
        excess, error = self.gain - 1, self.error * self.free
        if self.site.soft:
            smooth = ndimage.gaussian_filter(excess, len(excess) / 40)
            self.expected, self.trust = 1 + smooth, np.full_like(smooth, 0.3)
            return
        tinted = abs(self.tint).max(axis=0) > 3 * error + _FAINTEST
        plain = self.free & ((excess > 4 * error + 2 * _FAINTEST) | tinted)
        pieces, _ = labelled(self.free & ((excess > 2 * error + _FAINTEST) | tinted))
        reached = (np.bincount(pieces.ravel(), plain.ravel()) >= 2)[pieces] & (pieces > 0)
        self.free &= ndimage.maximum_filter(reached, 3)
        self.tinted &= self.free
        self.gain[~self.free], self.tint[:, ~self.free] = 1, 0
        self.expected[...] = 1
        self.trust = np.where(reached, 0, 3).astype(np.float32)
        if not plain.any():
            return
        values = np.sort(excess[plain])
        quarter = len(values) // 4
        start = (
            np.log(abs(values[quarter:]) + 1e-3) - np.log(abs(values[: len(values) - quarter]) + 1e-3)
        ).argmin()
        usual = values[start + quarter // 2]
        level = reached & (abs(excess - usual) < 2.5 * error + 0.01 * usual)
        if np.count_nonzero(level) > 0.25 * len(values):
            self.expected[level], self.trust[level] = 1 + usual, 3
