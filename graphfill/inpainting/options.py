"""How to fill: the settings that travel from the command line or `inpaint` to a method.

This module stays free of NumPy, because `--help` reads it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from statistics import median

from graphfill.errors import UsageError


@dataclass(frozen=True)
class Topology:
    """One row of the table of graphs.

    Attributes
    ----------
    connectivities
        What `--connectivity` may be. With none, it has its own edges, and no border or spacing to choose.
    plain
        Whether any part of it looks like any other, so that holes can be cut out and filled apart.
    spherical
        Whether rows are latitudes, and columns longitudes that go round.
    on_pixels
        Whether its nodes are the pixels. If not, it has a method of its own name.
    colour_period
        In a raw mosaic, how many pixels apart a colour recurs. Each colour is then a lattice of its own.
    dated
        Whether its first axis is time, and its dates are filled together but are no slices of one solid.
    """

    dimensions: int = 2
    connectivities: tuple[int, ...] = (4, 8)
    plain: bool = False
    spherical: bool = False
    on_pixels: bool = True
    colour_period: int = 1
    dated: bool = False

    @property
    def is_lattice(self) -> bool:
        return bool(self.connectivities)


GRAPHS = {
    "lattice": Topology(plain=True),
    "foveal": Topology(connectivities=(), on_pixels=False),
    "sphere": Topology(connectivities=(), spherical=True),
    "volume": Topology(dimensions=3, connectivities=(6, 26)),
    "series": Topology(dimensions=3, connectivities=(6,), dated=True),
    "bayer": Topology(colour_period=2),
}
CHOICES: dict[str, tuple[object, ...]] = {
    "effort": ("fast", "normal", "best"),
    "content": ("photo", "data", "document", "classes"),
    "graph": tuple(GRAPHS),
    "connectivity": (4, 8, 6, 26),
    "weights": ("isotropic", "anisotropic"),
    "border": ("reflect", "along", "wrap"),
    "solver": ("auto", "amg", "cholesky", "multigrid", "direct"),
    "start": ("nearest", "kernel"),
    "sphere_weights": ("area", "paper"),
    "render": ("cells", "mesh"),
}
PAPER_BETA = 30.0
# A little tension stops overshoot at a photograph's edges; terrain is better without.
_PHOTO_TENSION = 0.3
# More tension changes nothing that can be measured, and could overflow.
_MOST_TENSION = 1e9
SMOOTHING_KEPT = "60%"
# The weights between dates are a dense matrix, so no more are filled at once.
MOST_DATES = 384
_EVEN = 1.15
# Two scenes of one day are still two measurements, so no step counts as shorter than this.
_LEAST_STEP = 0.02


def relative_steps(times: Sequence[float]) -> list[float]:
    """The steps between these times, in units of the median one."""
    steps = [abs(later - earlier) for earlier, later in pairwise(times)]
    usual = median([step for step in steps if step] or [0])
    return [max(step / usual, _LEAST_STEP) if usual else 1.0 for step in steps]


def flag(name: str) -> str:
    """The command-line spelling of an option's name."""
    return "--" + name.rstrip("_").replace("_", "-")


def require_number(name: str, value: object, *, positive: bool = False) -> None:
    """Refuse anything but a finite number that is at least, or if `positive` above, zero."""
    if not isinstance(value, Real) or not math.isfinite(value) or value < 0 or (positive and value == 0):
        raise UsageError(
            f"{flag(name)} must be a number {'above' if positive else 'of at least'} 0, not {value}."
        )


@dataclass(frozen=True)
class FillOptions:
    """`None` means that the user did not say, which leaves the choice to the method.

    Three come from the data. `times` has the place of each slice on the first of three axes, `zero` is the
    stored value of a physical 0, and stored values are `descending` if they fall as the physical ones rise.
    """

    method: str = "auto"
    effort: str = "normal"
    content: str | None = None
    grain: bool | None = None
    bounds: tuple[float | None, float | None] | None = None
    graph: str = "lattice"
    connectivity: int | None = None
    spacing: tuple[float, ...] | None = None
    border: str = "reflect"
    weights: str | None = None
    beta: float | None = None
    equalize: bool | None = None
    oracle: bool = False
    tension: float | None = None
    label_weight: float | None = None
    noise: float | None = None
    start: str | None = None
    sphere_weights: str | None = None
    fovea: tuple[float, float] | None = None
    render: str | None = None
    solver: str = "auto"
    tol: float | None = None
    seed: int = 0
    times: tuple[float, ...] | None = None
    zero: float | None = None
    descending: bool = False

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in allowed:
                raise UsageError(
                    f"{flag(name)} must be one of {', '.join(map(str, allowed))}, not {value!r}."
                )
        for name in ("beta", "tension", "noise", "seed", "label_weight", "tol"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name), positive=name in ("label_weight", "tol"))
        if not isinstance(self.spacing, Sequence | None):
            raise UsageError(f"--spacing takes a step for each axis, such as 2,1, not {self.spacing!r}.")
        for step in self.spacing or ():
            require_number("spacing", step, positive=True)
        if self.bounds is not None:
            is_pair = hasattr(self.bounds, "__len__") and len(self.bounds) == 2
            ends = [each for each in self.bounds if each is not None] if is_pair else []
            are_numbers = all(isinstance(each, Real) and not math.isnan(each) for each in ends)
            if not ends or not are_numbers or ends[0] > ends[-1]:
                raise UsageError(
                    "--bounds takes the least and then the greatest value: 0,100, or 0, for one alone."
                )
            if self.content == "classes":
                raise UsageError("--content classes fills only values that occur. Leave out --bounds.")
        if self.grain not in (None, True, False):
            raise UsageError(f"grain must be True, False or None, not {self.grain!r}.")
        on_flat_picture = "--grain" if self.grain else "--content document" * (self.content == "document")
        if on_flat_picture and (self.topology.dimensions > 2 or not self.topology.on_pixels):
            raise UsageError(f"{on_flat_picture} needs a flat picture, not --graph {self.graph}.")
        if on_flat_picture and self.noise:
            raise UsageError(f"{on_flat_picture} keeps the noise that --noise removes. Leave one out.")

    @property
    def topology(self) -> Topology:
        return GRAPHS[self.graph]

    @property
    def plain_method(self) -> str:
        """The method, where `auto` has nothing to choose between."""
        return "laplace" if self.method == "auto" else self.method

    @property
    def has_seam(self) -> bool:
        """Whether opposite sides of the picture meet."""
        return self.wraps or self.topology.spherical

    @property
    def uneven_steps(self) -> list[float] | None:
        """`relative_steps` between a volume's slices, if they differ by more than months do."""
        steps = relative_steps(self.times or ())
        return steps if steps and max(steps) > _EVEN * min(steps) else None

    @property
    def diagonals(self) -> bool:
        return self.connectivity in (8, 26)

    @property
    def wraps(self) -> bool:
        return self.border == "wrap"

    def tension_in(self, content: str) -> float:
        """For `biharmonic`."""
        if self.tension is not None:
            return min(float(self.tension), _MOST_TENSION)
        return _PHOTO_TENSION if content == "photo" else 0.0

    @property
    def paper_weights(self) -> bool:
        """Whether the user asked for w = exp(-beta d), by naming it or one of its parameters."""
        return self.weights == "anisotropic" or self.beta is not None or self.equalize is not None
