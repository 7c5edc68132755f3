"""What all the dates of a source say of each one's holes, and whether they are filled together."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from graphfill._util.arrays import BoolArray, any_channel, union
from graphfill.errors import InputError, UsageError
from graphfill.inpainting.geometry.longitude import stranded_anywhere
from graphfill.inpainting.options import MOST_DATES, FillOptions
from graphfill.layer import Layer
from graphfill.masks.choose import Holes
from graphfill.masks.holes import touching
from graphfill.masks.regions import Region
from graphfill.masks.selection import Selection
from graphfill.masks.sightings import Series, Sightings
from graphfill.masks.values import gaps_in
from graphfill.pipeline.notes import Notes

# Dates are filled together in windows of about this many values, and of at least this many dates.
WINDOW_VALUES, _FEWEST_DATES = 13_000_000, 16
# The bytes that a value of a window takes in all, as measured.
_BYTES = 70


class Timeline:
    """`add` every layer of the source, `close`, and then have each one's holes `limited`."""

    def __init__(self, selection: Selection, options: FillOptions) -> None:
        self._selection, self._options = selection, options
        self._sightings: dict[tuple[int, ...], Sightings] = {}
        self._firsts: dict[tuple[int, ...], Layer] = {}
        self._with_holes: set[tuple[int, ...]] = set()
        # Where a filter has left a pixel on some date.
        self._left: dict[tuple[int, ...], BoolArray | None] = {}
        self._series: dict[tuple[int, ...], Series] = {}

    def add(self, layers: Iterable[Layer], chosen: Iterable[Holes | None]) -> None:
        for layer, holes in zip(layers, chosen, strict=True):
            if (dates := layer.dates) is None:
                continue
            self._with_holes |= set() if holes is None else {dates.series}
            holes = holes or _without_holes(layer)
            missing, unusable = holes.missing.read(layer.whole), holes.unusable.get(layer.whole)
            pixels, missing, known = map(
                layer.by_date, (layer.pixels, missing, ~np.asarray(union(missing, unusable)))
            )
            if dates.series not in self._sightings:
                self._sightings[dates.series] = Sightings(pixels.shape[1:], self._selection.max_gap)
                self._firsts[dates.series] = layer.holding(layer.pixels[:0])
            if holes.left is not None:
                left = layer.by_date(holes.left.read(layer.whole)).any(axis=0)
                self._left[dates.series] = union(self._left.get(dates.series), np.asarray(left))
            for at, day in enumerate(dates.days):
                values = layer.physical(pixels[at])
                self._sightings[dates.series].add(dates.first + at, day, values, known[at], missing[at])

    def set_times(self, times: list[float], are_days: bool) -> None:
        """For a folder, whose dates are known only once all its files have been seen."""
        for sightings in self._sightings.values():
            sightings.times, sightings.has_days = dict(enumerate(times)), are_days

    @property
    def window_bytes(self) -> int:
        """The memory that filling the dates together takes."""
        dates = max((len(each.times) for each in self._sightings.values()), default=0)
        return _BYTES * self._date_values * max(_FEWEST_DATES, min(dates, self._length))

    @property
    def _date_values(self) -> int:
        return sum(each.counts.size for each in self._sightings.values())

    @property
    def _length(self) -> int:
        # The solver takes dates by sixteens.
        whole = WINDOW_VALUES // max(1, self._date_values) // _FEWEST_DATES * _FEWEST_DATES
        return min(max(whole, _FEWEST_DATES), MOST_DATES)

    def close(self, may_join: bool, notes: Notes, name: str, own_flags: str = "") -> None:
        """`own_flags` names a layer that may say where the land is."""
        several = {key: each for key, each in self._sightings.items() if len(each.times) > 1}
        self._require_dates(bool(several))
        self._sightings = {key: each for key, each in several.items() if key in self._with_holes}
        is_named = self._options.topology.dated
        joined = [key for key in self._sightings if may_join and (is_named or not self._firsts[key].is_codes)]
        never_seen = 0
        for key, sightings in self._sightings.items():
            left = sightings.never_seen if self._selection.skip_never_seen else None
            if key in joined:
                self._require_seen(key)
                self._series[key] = Series(sightings, self._length, joined.index(key), len(joined))
                left = union(left, self._unreachable(key))
            sightings.close(left)
            never_seen += int(np.count_nonzero(any_channel(sightings.never_seen)))
        if joined and not is_named:
            count = len(self._sightings[joined[0]].times)
            advice = "--graph lattice fills each alone."
            notes.tell(name, f"Its {count:,} dates are filled together, as by --graph series. {advice}")
        if never_seen and not self._selection.samples:
            by_layer = f", as does --ignore-layer with the layer that marks them ({own_flags})"
            way_out = f"--skip-never-seen leaves them{by_layer if own_flags else ''}"
            notes.warn(
                name,
                f"{never_seen:,} cells that no date has seen are filled, from their neighbours alone. "
                f"If they are land or the like, {way_out}.",
            )

    def limited(self, layer: Layer, holes: Holes | None) -> Holes | None:
        """Less the gaps that are to be left, and with the series in which the rest are filled."""
        if layer.dates is None or (sightings := self._sightings.get(layer.dates.series)) is None:
            return holes
        # A date with no holes still informs the others.
        holes = replace(holes or _without_holes(layer), series=self._series.get(layer.dates.series))
        lefts = [sightings.left(layer.dates.first + at) for at in range(len(layer.dates.days))]
        if lefts[0] is None:
            return holes
        left = np.empty(layer.pixels.shape, bool)
        layer.by_date(left)[...] = lefts
        return holes.leaving(Region.of(layer, left & holes.missing.read(layer.whole)))

    def _require_dates(self, has_dates: bool) -> None:
        if self._options.topology.dated and not has_dates:
            raise InputError(
                "--graph series needs several dates, but it has one. Give a file with a time axis, a stack "
                "of pages or bands, or a folder with a file for each date."
            )
        if (option := self._selection.limits_in_time) and not has_dates:
            raise UsageError(
                f"{option} needs dates, but it has only one. "
                "If it is a stack or a folder, add --graph series."
            )

    def _require_seen(self, key: tuple[int, ...]) -> None:
        sightings, selection, name = self._sightings[key], self._selection, self._firsts[key].name
        is_left = selection.limits_in_time or selection.skip_unreachable
        if sightings.never_seen.any() and not (sightings.counts.any() or is_left):
            raise InputError(
                f"No cell{f' of a series in {name}' if name else ''} is known on any date. "
                "Check what is missing, leave it with --skip-never-seen, or choose others with --layer."
            )

    def _unreachable(self, key: tuple[int, ...]) -> BoolArray | None:
        """All that is cut off under --skip-unreachable, and otherwise what the filters have cut off."""
        sightings, period, left = self._sightings[key], self._firsts[key].period, self._left.get(key)
        if left is None and not self._selection.skip_unreachable:
            return None
        stranded = stranded_anywhere(sightings.never_seen, sightings.counts > 0, period, self._options)
        if left is None or self._selection.skip_unreachable:
            return stranded
        return touching(stranded, left & ~stranded, self._options, period)


def _without_holes(layer: Layer) -> Holes:
    return Holes(Region.like(layer), Region.of(layer, gaps_in(layer)), Region.like(layer))
