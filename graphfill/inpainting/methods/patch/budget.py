"""Choose how much work to do, from the holes and the effort alone: never from the clock."""

from collections.abc import Sequence
from itertools import chain

from graphfill.inpainting.methods.patch.rounds import channel_groups
from graphfill.inpainting.methods.patch.settings import Pace, Settings, schedule
from graphfill.inpainting.methods.patch.stencils import prepare
from graphfill.inpainting.methods.patch.survey import Survey

# Further components hold little but noise, and keep the smooth fill.
MOST_COMPONENTS = {"fast": 4, "normal": 10, "best": 31}

# From the most thorough to the quickest. Each effort starts at its own, and descends until the work fits.
# More of the same gains little, so the first ones average runs that differ: long, far, and coarse.
_PACES = (
    (Pace(2.0, 0.75, 1.0, 1.0), Pace(1.3, 0.75, 1.5, 2.4), Pace(1.5, 0.75, 1.7, 1.5, size=1.4)),
    (Pace(1.5, 1.0, 1.0, 1.0), Pace(1.0, 1.0, 1.5, 2.2)),
    (Pace(rounds=1.0, spacing=1.0, breadth=1.0, reach=1.0),),
    (Pace(rounds=0.8, spacing=1.25, breadth=0.9, reach=0.9),),
    (Pace(rounds=0.6, spacing=1.25, breadth=0.7, reach=0.75),),
    (Pace(rounds=0.5, spacing=1.5, breadth=0.6, reach=0.65),),
    (Pace(rounds=0.34, spacing=1.5, breadth=0.5, reach=0.55),),
)
_FIRST_PACE = {"best": 0, "normal": 2, "fast": 4}
# In operations on a vector of 16, of which a core does about two billion a second.
_BUDGET = {"fast": 4e10, "normal": 1.8e11, "best": 2e12}


def schedules_within_budget(
    surveys: Sequence[Survey], components: int, dimensions: int, effort: str, share: float = 1.0
) -> list[list[tuple[Settings, ...]]]:
    """For each block, the rounds of each run to be averaged."""
    for paces in _PACES[_FIRST_PACE[effort] :]:
        schedules = [
            [schedule(each.damage, each.smoothness, pace, dimensions) for pace in paces] for each in surveys
        ]
        work = sum(
            each.area * _work_in_cell(settings, len(group), dimensions)
            for each, runs in zip(surveys, schedules, strict=True)
            for settings in chain(*runs)
            for group in channel_groups(components)
        )
        if work <= share * _BUDGET[effort]:
            break
    return schedules


def _work_in_cell(settings: Settings, channels: int, dimensions: int) -> float:
    """The operations that one round spends on a cell of side 4, if holes are all round it."""
    plan = prepare(settings, dimensions)
    stencils, evidence = plan.stencils, plan.model.evidence
    samples = plan.model.neighbours + (channels - 1) * plan.model.colour_neighbours
    search = len(stencils.runs) * (2 * len(stencils.falloff) + 30)
    covariance = (samples + evidence / 2) * evidence * (2 + evidence / 24)
    prediction = channels * (samples + evidence) * (len(stencils.lines) + 10)
    return (search + covariance + prediction) * (4 / plan.stride) ** dimensions
