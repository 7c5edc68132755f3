"""A mark's opacity and colour: those that leave the pictures under it smoothest.

With gain u = 1 / (1 - opacity), the mark's main colour C, and a tint d where its colour is another,

    scene = C + u (seen - C) - d,

which is linear in u and d. So the weighted sum, over the pictures and the lattice's edges, of the
scene's squared differences is a quadratic form, and its minimum with u = 1 and d = 0 round the mark is
a Dirichlet problem. The weights are renewed in rounds, so each edge depends most on the pictures that
are smooth there. Two priors make up for few pictures: most marks have one colour, and one opacity.
"""

from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.detect.overlay.locate import Site
from graphfill.detect.overlay.mark import EDGES, LEVEL, Mark, edge_weights, soft_slopes
from graphfill.imaging.regions import connected, labelled, nearest_indices

# Past this opacity, lifting magnifies the rounding beyond the error of a fill.
_OPAQUE = 0.9
_FAINTEST = 0.012
# An edge is flat below this chi-square, and its ends are then tied this many times as hard as by the data.
_FLAT, _STIFFNESS = 8, 5
# A mark is fitted to at least so many pictures, and has at least so many pixels above this opacity.
FEWEST, FEWEST_PIXELS, _LEAST_OPACITY = 5, 12, 0.025
# A picture stays in the fit if it has the mark at this strength.
_LEAST_STRENGTH = 0.4
_GAIN_LIMITS = 0.7, 20
# Colours this near count as one, and a colour this near to black or white is taken as that.
_SAME_COLOUR, _PURE = 0.15, 0.025
# A second colour is tried if it has this share of the mark's pixels.
_SECOND_COLOUR_SHARE = 0.06
# Pictures are compared on the strongest slopes, from this quantile. Each needs this share of a good match.
_STRONG, _LEAST_AGREEMENT = 0.8, 0.3
# A pixel's spread is this quantile of the pictures' distances from their median. The scenes' own is taken as
# at least the second number, or as the third if none shows.
_SPREAD_QUANTILE, _LEAST_SPREAD, _GUESSED_SPREAD = 0.6, 0.05, 0.2
# Shares of the scenes' spread: an opaque pixel's, and that of its fringe. Such a component is opaque if the
# third share of its pixels is.
_OPAQUE_SPREAD, _FRINGE_SPREAD, _MOSTLY_OPAQUE = 1.1 * (1 - _OPAQUE), 0.2, 0.4
# Edges are tied from this round on. Slopes are pooled over squares of this side, and count so many times.
_FIRST_STIFF_ROUND, _SLOPE_SIDE, _SLOPE_WEIGHT = 3, 7, 20
# One step changes the overall gain by a share within these.
_SCALE_STEPS = -0.5, 1
# A pixel shows the mark's colour from this excess of gain. Another colour is a tint of so much, plus this
# share of the excess. Both are beyond so many errors.
_LEAST_EXCESS, _LEAST_TINT, _TINT_SHARE, _ERRORS = 0.03, 0.02, 0.12, 3
# The mark's outline is where, on this grey, it makes a step of this height.
_GREY, _OUTLINE_STEP = 0.4, 0.05
# The fit is inverted if this share of the mark has a gain below the second number.
_INVERTED_SHARE, _INVERTED_GAIN = 0.05, 0.9
# The mark surely reaches a pixel whose gain exceeds 1 by twice so many errors, and may reach one by so many.
_REACHING_ERRORS = 2
# A gain is the usual one within so many errors and this share. The third share of the mark must have it.
_LEVEL_ERRORS, _LEVEL_SHARE, _LEAST_LEVEL = 2.5, 0.01, 0.25
# The weights of the priors on the gain, beside the data's: of a usual value, and of a shadow's own blur.
_PRIOR, _SOFT_PRIOR = 3, 0.3


def fit(site: Site, crops: list[FloatArray]) -> Mark | None:
    """The mark at a site, from the pictures that have it; None if fewer than `FEWEST` do."""
    if len(crops) < FEWEST:
        return None
    likely = crops if site.soft else _likely_to_have_it(crops)
    matte = _Matte(site, likely)
    matte.refine(4)
    if not site.soft:
        mark = matte.mark()
        having = [crop for crop in crops if mark.strength(crop.astype(np.float32))[0] > _LEAST_STRENGTH]
        if len(having) < FEWEST:
            return None
        matte.crops = having
        matte.refine(2)
        matte.tie_colours()
    matte.refine(2)
    for _ in range(3):
        matte.tie_opacities()
        matte.refine(1)
    mark = matte.mark()
    return mark if np.count_nonzero(mark.opacity > _LEAST_OPACITY) >= FEWEST_PIXELS else None


def _likely_to_have_it(crops: list[FloatArray]) -> list[FloatArray]:
    """Those whose edges agree with the others'. Any that lack the mark would bias a fit to all."""

    def edges(crop: FloatArray) -> FloatArray:
        return soft_slopes(crop.mean(axis=0, dtype=np.float32), 4 * LEVEL)

    sizes = sum(abs(edges(crop)) for crop in crops)
    shared = np.asarray(sum(edges(crop) for crop in crops))
    shared *= sizes >= np.quantile(sizes, _STRONG)
    agreement = np.array([abs(np.vdot(own, shared - own * (shared != 0))) for own in map(edges, crops)])
    least = min(_LEAST_AGREEMENT * np.quantile(agreement, _STRONG), np.sort(agreement)[-FEWEST])
    return [crop for crop, each in zip(crops, agreement, strict=True) if each >= least]


def _same_in_all(crops: list[FloatArray], support: BoolArray) -> tuple[BoolArray, FloatArray]:
    """Where most of the pictures have nearly one value, and the median picture."""
    middle = np.empty((max(map(len, crops)), *support.shape), np.float32)
    spread = np.empty(support.shape, np.float32)
    for top in range(0, len(support), 32):
        rows = np.s_[top : top + 32]
        strips = [np.broadcast_to(crop[:, rows], middle[:, rows].shape) for crop in crops]
        stack = np.stack(strips, dtype=np.float32)
        middle[:, rows] = _quantile(stack, 0.5)
        spread[rows] = _quantile(abs(stack - middle[:, rows]).max(axis=1), _SPREAD_QUANTILE)
    around = spread[~support & np.isfinite(spread)]
    usual = max(float(np.median(around)) if around.size else _GUESSED_SPREAD, _LEAST_SPREAD)
    components, _ = labelled(support & (spread < _FRINGE_SPREAD * usual))
    opaque = np.bincount(components.ravel(), (spread < _OPAQUE_SPREAD * usual).ravel())
    sure = opaque > _MOSTLY_OPAQUE * np.bincount(components.ravel())
    return sure[components] & (components > 0), np.nan_to_num(middle)


def _quantile(stack: FloatArray, share: float) -> FloatArray:
    """Along the first axis, leaving out NaN; many times faster than NumPy's own."""
    rank = (share * np.isfinite(stack).sum(axis=0, keepdims=True)).astype(np.intp)
    return np.take_along_axis(np.sort(stack, axis=0), rank, axis=0)[0]


class _Matte:
    def __init__(self, site: Site, crops: list[FloatArray]) -> None:
        self.site, self.crops = site, crops
        self.opaque, self.median = _same_in_all(crops, site.support)
        self.opaque &= not site.soft
        self.near_opaque = ndimage.maximum_filter(self.opaque, 3)
        # What an opaque stroke encloses, such as the inside of an O, touches no pixel of known gain.
        self.enclosed = ~self.near_opaque & ~connected(~self.near_opaque, ~site.support, diagonals=False)
        self.free = site.support & ~self.near_opaque & ~self.enclosed
        self.rounds = 0
        self.channels = len(self.median)
        self.colour = np.zeros((self.channels, 1, 1), np.float32)
        self.gain = np.ones(self.free.shape, np.float32)
        self.tint = np.zeros(self.median.shape, np.float32)
        self.tinted = self.free & (not site.soft)
        self.one_colour = False
        # The prior on the gain: its mean, and its precision as a multiple of the data's.
        self.prior_mean, self.prior_weight = self.gain.copy(), np.zeros_like(self.gain)
        self.error = np.zeros_like(self.gain)

    def mark(self) -> Mark:
        opacity = 1 - 1 / self.gain
        paint = opacity * self.colour + self.tint / self.gain
        least = 0 if self.site.soft else _FAINTEST / 2
        absent = (opacity < least) & (abs(paint).max(axis=0) < 2 * _FAINTEST)
        opacity[absent], paint[:, absent] = 0, 0
        if self.opaque.any():
            rows, columns = nearest_indices(~(self.enclosed | self.near_opaque))
            opacity, paint = opacity[rows, columns], paint[:, rows, columns]
        opaque = self.opaque | (opacity > _OPAQUE)
        opacity[opaque], paint[:, opaque] = 1, self.median[:, opaque]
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
        hidden = np.where(self.near_opaque, np.float32(np.nan), np.float32(0))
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
        near = ndimage.uniform_filter(
            np.concatenate([count[None] + 1e-3, x - y]), (1, _SLOPE_SIDE, _SLOPE_SIDE)
        )
        slope = _SLOPE_WEIGHT * (near[1:] ** 2).sum(axis=0) / abs(near[0])
        variance = np.maximum(power - (middle**2).sum(axis=0) / count, 0) + 1e-4 * count
        contrast = ((xx - yy) / 2 - ((x - y) * middle).sum(axis=0) / count) ** 2 / variance
        changes = np.maximum(step + contrast, slope * (ndimage.maximum_filter(step, _SLOPE_SIDE) < 2 * _FLAT))
        changes = ndimage.maximum_filter(changes, 5 if self.one_colour else 2)
        flat = 1 / (1 + np.minimum(changes / _FLAT, 100) ** 4)
        tied = np.stack([count, power, power, power, 0 * count, *middle, *middle])
        return (1 - flat) * sums + _STIFFNESS * flat**2 * tied

    def _form(self) -> tuple[Any, FloatArray]:
        """The quadratic form over (u, d), and the force that undoes its bias towards low contrast."""
        size = self.gain.size
        nodes = np.arange(size, dtype=np.int32).reshape(self.gain.shape)
        sums = self._edge_sums()
        if self.rounds >= _FIRST_STIFF_ROUND and not self.site.soft:
            sums = [self._stiffened(each) for each in sums]
        near = [self.free[p] | self.free[q] for p, q in EDGES]
        ends = [(nodes[p][kept], nodes[q][kept]) for (p, q), kept in zip(EDGES, near, strict=True)]
        first, second = np.concatenate(ends, axis=1)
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
        rhs = np.r_[force, np.zeros(self.tint.size)]
        diagonal = form.diagonal() + 1e-3
        # Each pixel's mean colour in the pictures, less C: a tint can stand in for that much of a gain.
        offsets, degrees = [-c * size for c in range(1, self.channels + 1)], diagonal[size : 2 * size]
        means = -np.stack([form.diagonal(-offset)[:size] for offset in offsets]) / degrees
        means *= self.tinted.ravel()
        precision = np.maximum(diagonal[:size] - (means**2).sum(axis=0) * degrees, 1e-3)
        self.error = (1 / np.sqrt(precision)).reshape(self.gain.shape)
        prior = np.r_[self.prior_weight.ravel() * precision + 1e-2, np.full(self.tint.size, 1e-2)]
        if self.rounds == 0:
            # The mark's own steps would count as the scene's contrast, so the first round fits only the tint.
            prior[:size] += 1e3 * diagonal[:size] * self.tinted.ravel()
        target = np.r_[self.prior_mean.ravel(), np.zeros(self.tint.size)]
        unknown = np.flatnonzero(np.r_[self.free.ravel(), np.tile(self.tinted.ravel(), self.channels)])
        # In these variables the gain and the tint are nearly independent, so a diagonal preconditions well.
        lower = [np.pad(mean, (0, len(state) - c * size - size)) for c, mean in enumerate(means, 1)]
        change = sparse.diags_array([np.ones(len(state)), *lower], offsets=[0, *offsets], format="csc")
        change = change[:, unknown]
        system = (change.T @ ((form + sparse.diags_array(prior)) @ change)).tocsr()
        residual = change.T @ (rhs - form @ state + prior * (target - state))
        step, _ = cg(system, residual, rtol=1e-3, maxiter=400, M=sparse.diags_array(1 / system.diagonal()))
        state += change @ step
        if self.one_colour:
            self._adjust_colour(form, rhs, state)
        self.gain = np.clip(state[:size], *_GAIN_LIMITS).reshape(self.gain.shape).astype(np.float32)
        self.tint = state[size:].reshape(self.tint.shape).astype(np.float32)

    def _adjust_colour(self, form: Any, rhs: FloatArray, state: FloatArray) -> None:
        """Move the colour and the overall gain together, since fitting them in turn converges slowly."""
        size = self.gain.size
        excess = state[:size] - 1
        basis = sparse.block_diag([excess[:, None]] * (self.channels + 1), format="csc")
        small = (basis.T @ form @ basis).toarray() + 1e-6 * np.eye(self.channels + 1)
        slope = basis.T @ (rhs - form @ state)
        step = np.linalg.solve(small, slope)
        colour = self.colour.ravel() + step[1:] / (1 + np.clip(step[0], *_SCALE_STEPS))
        for pure in (0, 1):
            colour = np.full_like(colour, pure) if abs(colour.clip(0, 1) - pure).max() < _PURE else colour
        moved = colour.clip(0, 1) - self.colour.ravel()
        both = np.r_[1, moved]
        along = (both @ (slope - small @ np.r_[0, moved])) / (both @ small @ both)
        scale = 1 + np.clip(along, *_SCALE_STEPS)
        state[:size] = 1 + excess * scale
        self.prior_mean = 1 + (self.prior_mean - 1) * np.float32(scale)
        self.colour += moved.reshape(-1, 1, 1).astype(np.float32)

    def tie_colours(self) -> None:
        """Find the main colour, and keep a tint only where the mark plainly has another."""
        excess = self.gain - 1
        strong = self.free & (excess > np.maximum(_ERRORS * self.error, _LEAST_EXCESS))
        if np.count_nonzero(strong) < FEWEST_PIXELS:
            return
        strong &= excess >= np.median(excess[strong]) / 2
        colours = (self.tint[:, strong] / excess[strong]).T
        some = colours[:: len(colours) // 300 + 1]
        near = abs(some[:, None] - some).max(axis=2) < _SAME_COLOUR
        colour = np.median(some[near[near.sum(axis=1).argmax()]], axis=0)
        self.colour = colour.clip(0, 1).reshape(-1, 1, 1).astype(np.float32)
        self.tint -= excess * self.colour
        apart = abs(self.tint).max(axis=0)
        other = self.free & (apart > _ERRORS * self.error + _LEAST_TINT + _TINT_SHARE * abs(excess))
        gain, tint, colour = self.gain, self.tint, self.colour.copy()
        on_grey = (excess * (colour - _GREY) + tint) / gain
        outline = self.free & (ndimage.morphological_gradient(on_grey, (1, 3, 3)).max(axis=0) > _OUTLINE_STEP)
        several = np.count_nonzero(other) >= _SECOND_COLOUR_SHARE * np.count_nonzero(strong) and outline.any()
        roughness = self._roughness(outline) if several else np.inf
        self.tint, self.tinted, self.one_colour = np.zeros_like(tint), np.zeros_like(self.free), True
        self.refine(2)
        # A free tint always fits a little better, the more so the fewer the pictures.
        # But a negative opacity means that one colour is imitating its opposite, so the tint is needed.
        inverted = np.count_nonzero(self.gain < _INVERTED_GAIN) > _INVERTED_SHARE * np.count_nonzero(strong)
        if several and (inverted or self._roughness(outline) - roughness > 2 / len(self.crops)):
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
            self.prior_mean, self.prior_weight = 1 + smooth, np.full_like(smooth, _SOFT_PRIOR)
            return
        tinted = abs(self.tint).max(axis=0) > _ERRORS * error + _FAINTEST
        least = _REACHING_ERRORS * error + _FAINTEST
        clear = self.free & ((excess > 2 * least) | tinted)
        components, _ = labelled(self.free & ((excess > least) | tinted))
        reached = (np.bincount(components.ravel(), clear.ravel()) >= 2)[components] & (components > 0)
        self.free &= ndimage.maximum_filter(reached, 3)
        self.tinted &= self.free
        self.gain[~self.free], self.tint[:, ~self.free] = 1, 0
        self.prior_mean[...] = 1
        self.prior_weight = np.where(reached, 0, _PRIOR).astype(np.float32)
        if not clear.any():
            return
        values = np.sort(excess[clear])
        quarter = len(values) // 4
        # The mode: the middle of the quarter of the values that spans the least ratio.
        logs = np.log(abs(values) + 1e-3)
        start = (logs[quarter:] - logs[: len(values) - quarter]).argmin()
        usual = values[start + quarter // 2]
        level = reached & (abs(excess - usual) < _LEVEL_ERRORS * error + _LEVEL_SHARE * usual)
        if np.count_nonzero(level) > _LEAST_LEVEL * len(values):
            self.prior_mean[level], self.prior_weight[level] = 1 + usual, _PRIOR
