"""Tonal optimisation: the values for the kept pixels from which interpolation restores a picture best.

The restored picture B v is linear in the kept values v, so they solve the least squares problem
min |f - B v|^2. Conjugate gradients take a solve for B and one for its transpose at each step, and are
scaled by each pixel's share B'1 in the picture. A value that reaches the end of what the file can hold is
held there for the next pass.

M. Mainberger and others, "Optimising spatial and tonal data for homogeneous diffusion inpainting", 2011.
"""

from collections.abc import Callable

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.progress import Progress, portion
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.isotropic import lattice_energy
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged, channel_groups
from graphfill.solvers.multigrid.interpolation import Interpolation

# The steps of each pass, and the steps of CG in each of their solves.
_PASSES = 6, 4, 3
_MEMBRANE_STEPS, _PLATE_STEPS = 3, 5


def toned(damaged: Damaged, flawed: BoolArray | None, options: FillOptions, progress: Progress) -> Array:
    """A copy of intact pixels, whose known colours have the best values. Nothing is read where `flawed`."""
    pixels, allowed = damaged.pixels.copy(), damaged.allowed(options)
    # Opacity is kept, and what it hides has no colour.
    visible = damaged.visible() if damaged.alpha else True
    is_flawed = np.broadcast_to(False if flawed is None else flawed, pixels.shape)
    colours = pixels.shape[-1] - damaged.alpha
    for group in channel_groups(damaged, options):
        known = group.known & visible
        stranded = stranded_pixels(group.missing, known, options)
        missing = group.missing if stranded is None else group.missing & ~stranded
        if group.opacity or not missing.any():
            continue
        system = Interpolation(lattice_energy(options, damaged.content), known | missing)
        system.keep(kept := system.cells(known))
        for channel in group.channels:
            plane = pixels[..., channel]
            scored = known | (missing & visible & ~is_flawed[..., channel] & np.isfinite(plane))
            fit = _Fit(system, kept, system.cells(scored))
            truth = system.cells(np.where(scored, plane, plane[known][0]))
            plane[known] = fit.best_values(truth, allowed.nearest, portion(progress, channel, colours))
    return pixels


class _Fit:
    """B and its transpose, on vectors of `Interpolation`. The error counts where `scored`."""

    def __init__(self, system: Interpolation, kept: BoolArray, scored: BoolArray) -> None:
        self._system, self._kept, self._scored = system, np.flatnonzero(kept), scored
        self._steps = _MEMBRANE_STEPS if system.energy.tension is None else _PLATE_STEPS
        self._shares = np.maximum(self._gathered(scored.astype(system.dtype)), 1)

    def best_values(self, truth: Array, nearest: Callable[[Array], Array], progress: Progress) -> Array:
        """The kept cells' values. `nearest` rounds a column to values that the file can hold."""
        given, seen = truth[self._kept], truth[self._scored]
        # Halving first cannot overflow.
        unit = float(seen.max()) / 2 - float(seen.min()) / 2
        if not unit:
            return given
        middle = float(seen.min()) + unit
        target: FloatArray = ((np.where(self._scored, truth, given[0]) - middle) / unit).astype(
            self._system.dtype
        )
        low, high = (nearest(np.array([[-np.inf], [np.inf]]))[:, 0].astype(float) / 2 - middle / 2) / unit * 2
        values: FloatArray = (given - middle) / unit
        # The fill is carried along, so that the small error of each solve is mended in the next pass.
        fill = np.zeros_like(target)
        plain = self._error(target, fill, values, 2)
        for index, steps in enumerate(_PASSES):
            error = self._error(target, fill, values) if index else plain.copy()
            values = self._descend(values, error, (low, high), steps, portion(progress, index, len(_PASSES)))
        with np.errstate(over="ignore"):
            stored = nearest((middle + unit * values)[:, None])[:, 0]
        error = self._error(target, fill, (stored - middle) / unit)
        # With very few levels, rounding can lose more than was gained.
        return stored if _dot(error, error) < _dot(plain, plain) else given

    def _descend(
        self, values: FloatArray, error: FloatArray, ends: tuple[float, float], steps: int, progress: Progress
    ) -> FloatArray:
        slope = self._gathered(error)
        is_held = np.where(slope < 0, values <= ends[0], values >= ends[1])
        direction, last_energy = np.zeros(len(values)), np.inf
        for step in range(steps):
            progress(step / steps)
            slope = self._gathered(error) if step else slope
            scaled = np.where(is_held, 0, slope / self._shares)
            if not (energy := _dot(scaled, slope)):
                break
            direction, last_energy = scaled + energy / last_energy * direction, energy
            change = np.zeros_like(error)
            change[self._kept] = direction
            self._system.improve(change, self._steps)
            change *= self._scored
            length = _dot(change, error) / _dot(change, change)
            values = values + length * direction
            change *= length
            error -= change
        return values.clip(*ends)

    def _error(self, target: FloatArray, fill: FloatArray, values: FloatArray, effort: int = 1) -> FloatArray:
        """f - B v. `fill` is a guess at B v, and is left as that."""
        fill[self._kept] = values
        self._system.improve(fill, effort * self._steps)
        return (target - fill) * self._scored

    def _gathered(self, error: FloatArray) -> FloatArray:
        """B' e: each kept pixel's own error, and that of the others by its share in them."""
        echo = np.zeros_like(error)
        self._system.improve(echo, self._steps, error)
        return error[self._kept] - self._system.reactions(echo, self._kept)


def _dot(one: FloatArray, other: FloatArray) -> float:
    """Summed in pairs, and without BLAS, whose rounding depends on its threads."""
    return float((one * other).sum())
