"""A smoothing spline under tension, as a sum of Green's functions about the samples.

With L the Laplacian, it minimises x'(L + 1/bend^2)(L + 1/reach^2)x plus the weighted squares of its misfits.
Over lengths below `bend` it is a thin plate, above that a membrane, and beyond `reach` it returns to the
mean. That operator's inverse is the covariance K0(r/reach) - K0(r/bend), so the spline is also ordinary
kriging, with the smoothing as its nugget.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import k0

from graphfill._util.arrays import FloatArray

# From distances to half the expected squares of the differences over them.
Variogram = Callable[[FloatArray], FloatArray]
# With this many entries, a table is right to about a part in ten billion of its largest.
_TABLE_LENGTH = 1 << 17


@dataclass(frozen=True)
class Spline:
    """Lengths are those between places, once they are `stretched`.

    Attributes
    ----------
    bend
        The tension is 1 / bend^2. If `stiff`, this is the only length.
    stiff
        Whether it also penalises changes of curvature, as Matern's covariance of order 5/2 does.
    roughness
        The slope of a straight line that is added to the variogram.
    stretch, angle
        Features are `stretch` times as long as wide, along `angle` degrees anticlockwise from east.
    smoothing
        The variance of one sample's noise, in the variogram's units.
    scale
        The variance, in the values' units, that is 1 in the variogram's.
    """

    bend: float
    reach: float
    stiff: bool = False
    roughness: float = 0.0
    stretch: float = 1.0
    angle: float = 0.0
    smoothing: float = 0.0
    scale: float = 1.0

    def stretched(self, places: FloatArray) -> FloatArray:
        if self.stretch == 1:
            return places
        sine, cosine, root = np.sin(np.radians(self.angle)), np.cos(np.radians(self.angle)), self.stretch**0.5
        turn = np.eye(places.shape[-1])
        turn[:2, :2] = [[cosine / root, -sine * root], [sine / root, cosine * root]]
        return places @ turn

    def variogram(self, distances: FloatArray) -> FloatArray:
        return self._smooth_part(distances) + self.roughness * distances

    def _smooth_part(self, distances: FloatArray) -> FloatArray:
        near = distances / self.bend
        if self.stiff:
            return -np.expm1(-near) - near * (1 + near / 3) * np.exp(-near)
        # The two logarithmic poles cancel.
        near = np.maximum(near, 1e-30)
        ratio = self.reach / self.bend
        return np.where(distances > 0, np.log(ratio) + k0(near) - k0(near / ratio), 0.0)

    def tabulated(self, longest: float) -> Variogram:
        """The variogram up to `longest`, several times faster. Its entries crowd at short distances."""
        table = self.variogram(np.linspace(0, 1, _TABLE_LENGTH) ** 2 * longest)
        rises = np.diff(table, append=table[-1])

        def look_up(distances: FloatArray) -> FloatArray:
            share = np.sqrt(distances * ((_TABLE_LENGTH - 1) ** 2 / longest))
            index = share.astype(np.intp)
            share -= index
            share *= rises.take(index, mode="clip")
            share += table.take(index, mode="clip")
            return share

        return look_up


def distances(first: FloatArray, second: FloatArray) -> FloatArray:
    """From each row of `first` to each of `second`. Any axes before the rows are a batch."""
    squares = np.zeros((*first.shape[:-1], second.shape[-2]))
    for axis in range(first.shape[-1]):
        apart = first[..., :, None, axis] - second[..., None, :, axis]
        squares += np.square(apart, out=apart)
    return np.sqrt(squares, out=squares)


def equations(variogram: Variogram, places: FloatArray, noise: FloatArray) -> FloatArray:
    """The matrices [[noise - variogram, 1], [1, 0]], whose last unknown is the mean."""
    count = places.shape[-2]
    matrices = np.ones((*places.shape[:-2], count + 1, count + 1))
    np.negative(variogram(distances(places, places)), out=matrices[..., :count, :count])
    matrices[..., range(count), range(count)] = noise
    matrices[..., count, count] = 0
    return matrices


def evaluated(
    variogram: Variogram, places: FloatArray, weights: FloatArray, targets: FloatArray
) -> FloatArray:
    """The spline at `targets`, given the `weights` that solve its `equations`."""
    sums = variogram(distances(targets, places)) @ weights[..., :-1, None]
    return weights[..., -1:] - sums[..., 0]
