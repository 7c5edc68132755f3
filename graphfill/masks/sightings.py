"""When each cell of a series is known, which limits the gaps to fill, and its mean over the dates."""

import zlib
from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, union
from graphfill.errors import InputError
from graphfill.masks.selection import Span


class Sightings:
    """Dates are added in any order, by their index. Each is a flat picture, or a volume, with channels.

    Attributes
    ----------
    times, has_days
        Each index's place in time, from the earliest on once it is closed; and whether those are days.
    counts, totals
        How often each value is known, and its sum in physical units.
    usable
        Where a value is known or missing on any date.
    """

    def __init__(self, shape: tuple[int, ...], max_gap: Span | None) -> None:
        self.times: dict[int, float] = {}
        self.has_days = True
        self.counts, self.totals = np.zeros(shape, np.int32), np.zeros(shape)
        self.usable, self._max_gap = np.zeros(shape, bool), max_gap
        # A bit for each value of each date, compressed: first where it is unknown, and then where it is left.
        self._bits: dict[int, bytes] = {}
        self._always_left: BoolArray | None = None

    def add(
        self, index: int, day: float | None, values: FloatArray, known: BoolArray, missing: BoolArray
    ) -> None:
        self.times[index], self.has_days = index if day is None else day, day is not None
        self.counts += known
        self.usable |= known | missing
        with np.errstate(over="ignore", invalid="ignore"):
            self.totals += np.where(known, values, 0)
        if self._max_gap:
            self._put(index, np.broadcast_to(~known, self.counts.shape))

    @property
    def never_seen(self) -> BoolArray:
        return self.usable & (self.counts == 0)

    def close(self, always_left: BoolArray | None) -> None:
        """Called after the last date. `always_left` are cells that are not to be filled on any."""
        self.times = dict(sorted(self.times.items(), key=lambda item: item[::-1]))
        self._always_left = always_left
        if self._max_gap:
            self._always_left = union(always_left, self.never_seen)
            self._mark_long_gaps(self._max_gap)
        if self._always_left is not None:
            self.usable &= ~self._always_left

    def left(self, index: int) -> BoolArray | None:
        """What is not to be filled on a date."""
        return union(self._always_left, self._get(index) if self._max_gap else None)

    def _mark_long_gaps(self, limit: Span) -> None:
        """A gap lasts from the sighting before it to the one after, less one usual step."""
        if limit.unit and not self.has_days:
            raise InputError(
                f"Its dates are not known, so --max-gap {limit} is not either. Give a count of steps."
            )
        order = list(times := self.times)
        places = np.array(list(times.values()) if limit.unit else range(len(order)), np.float64)
        step = np.median(np.diff(places))
        latest = np.full(self.counts.shape, places[0] - step)
        for index, place, following in zip(order, places, [*places[1:], places[-1] + step], strict=True):
            unknown = self._get(index)
            latest[~unknown] = place
            # A satellite's passes differ by minutes, which must not make a gap too long.
            is_long = following - latest - step > limit.length + step / 100
            self._put(index, np.stack([unknown, is_long]))
        left = np.zeros(self.counts.shape, bool)
        for index in reversed(order):
            unknown, is_long = self._get(index, 2)
            self._put(index, left := unknown & (is_long | left))

    def _put(self, index: int, flags: BoolArray) -> None:
        self._bits[index] = zlib.compress(np.packbits(flags).data, 1)

    def _get(self, index: int, *count: int) -> Array:
        shape = (*count, *self.counts.shape)
        bits = np.frombuffer(zlib.decompress(self._bits[index]), np.uint8)
        return np.unpackbits(bits, count=int(np.prod(shape))).view(bool).reshape(shape)


@dataclass(frozen=True, eq=False)
class Series:
    """Dates that are filled together, `length` at a time. It is `number` of the source's `count` series."""

    sightings: Sightings
    length: int
    number: int
    count: int
