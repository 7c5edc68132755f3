"""The error that a fill makes in its holes, found with no truth: hide known pixels, fill, and score.

`holes.py` chooses what to hide, with `trials.py`, and for a series `clouds.py` does. `pooling.py` makes one
figure of the trials' errors. `standard_errors.py` makes one for each value, by a `regression.py` on
`predictors.py` or `series_predictors.py`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.progress import Progress, no_progress, portion
from graphfill.errors import ConvergenceError, InputError
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged, restore
from graphfill.quality.estimate.clouds import CloudTrials
from graphfill.quality.estimate.holes import HoleTrials
from graphfill.quality.estimate.pooling import Estimate, NoFairTrial
from graphfill.quality.estimate.standard_errors import ErrorModel
from graphfill.quality.estimate.trials import Trial

__all__ = ["Estimate", "NoFairTrial", "Trials"]

Filler = Callable[[Damaged, FillOptions, Progress], Array]


def _restored(damaged: Damaged, options: FillOptions, progress: Progress) -> Array:
    return restore(damaged, options, progress).pixels


class Trials:
    """The trial fills of a problem that has holes. Every method gets the same ones.

    Call `standard_errors` first, and `estimate` does not make its trials again.
    """

    def __init__(self, damaged: Damaged, options: FillOptions, fill: Filler = _restored) -> None:
        self._options, self._fill = replace(options, render=None), fill
        self._plan = (CloudTrials if options.topology.dated else HoleTrials)(damaged, options)
        # The squared errors at the scored pixels, or None if the fill failed.
        self._squares: dict[Trial, FloatArray | None] = {}

    def standard_errors(
        self, restored: Array, dtype: np.dtype, progress: Progress = no_progress
    ) -> tuple[FloatArray, bool]:
        """Those of `restored` where it was missing, and elsewhere 0; and whether a trial bears them out."""
        plan = self._plan
        model = ErrorModel(plan.damaged, self._options)
        for index, trial in enumerate(plan.first if model.varies else ()):
            if (filled := self._run(trial, portion(progress, index, len(plan.first)))) is not None:
                model.learn(self._hidden(trial), filled)
            del filled
        errors = np.zeros(restored.shape, dtype)
        return errors, model.write(restored[plan.box], errors[plan.box])

    def estimate(self, progress: Progress = no_progress) -> Estimate:
        """The mean squared error in the holes. Raises `NoFairTrial` rather than guess."""
        trials, squares = self._plan.fair(), []
        if not self._colour_weights.any():
            raise NoFairTrial("only opacity is missing")
        for index, trial in enumerate(trials):
            if trial not in self._squares:
                self._run(trial, portion(progress, index, len(trials)))
            if (own := self._squares[trial]) is None:
                raise NoFairTrial("the picture cannot be filled with more pixels hidden")
            if not math.isfinite(own.sum()):
                raise NoFairTrial("the squared errors overflow floating point")
            squares.append(own)
        return self._plan.pooled(trials, squares)

    def _run(self, trial: Trial, progress: Progress) -> Array | None:
        """Fill a trial, and keep its squared errors."""
        damaged, self._squares[trial] = self._plan.damaged, None
        try:
            filled = self._fill(
                replace(damaged, missing=damaged.missing | self._hidden(trial)), self._options, progress
            )
        except (InputError, ConvergenceError):
            return None
        weights = self._colour_weights
        difference = np.subtract(filled[trial.scored], damaged.pixels[trial.scored], dtype=np.float64)
        with np.errstate(over="ignore"):
            self._squares[trial] = difference[:, : len(weights)] ** 2 @ weights
        return filled

    def _hidden(self, trial: Trial) -> BoolArray:
        return trial.hidden.reshape(*trial.scored.shape, -1)

    @cached_property
    def _colour_weights(self) -> FloatArray:
        """Each colour's share of the holes."""
        damaged = self._plan.damaged
        counts = [np.count_nonzero(each) for each in np.moveaxis(damaged.missing, -1, 0)]
        weights = np.resize(counts, damaged.pixels.shape[-1] - damaged.alpha)
        return weights / max(1, weights.sum())
