"""Run the detectors on a held layer, slice by slice, and count what they mark and what they doubt."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from graphfill import detect
from graphfill._util.arrays import Array, BoolArray, FloatArray, any_channel, union
from graphfill.detect import DETECTORS
from graphfill.detect.found import Found
from graphfill.imaging.regions import label_areas, labelled
from graphfill.layer import Layer
from graphfill.masks.extent import Extent
from graphfill.masks.selection import Selection
from graphfill.masks.values import compact

# A doubtful suspect is not left alone if this share of it is repaired for another reason.
_COVERED = 0.5

Plane = tuple[int, ...]


@dataclass(frozen=True)
class Findings:
    """The result of a search, after the filters.

    Attributes
    ----------
    doubtful
        The suspects that are left alone, if there are any. It has no axis of channels.
    confidence
        If the selection asks for it: over each suspect the chance that it is damage, and elsewhere 0.
    """

    extent: Extent
    doubtful: BoolArray | None
    confidence: FloatArray | None

    @property
    def warnings(self) -> list[str]:
        # A batch prints only the first sentence after the first file, so that one holds the figures.
        return [
            f"--find {name} marked {share:.1%} of the picture, and more than "
            f"{DETECTORS[name].plausible_share:.0%} is seldom all damage. Real detail may go: look with "
            f"`graphfill mask --preview`, and lower --find-sensitivity {name}=S."
            for name, share in self.extent.implausible.items()
        ]


class Search:
    """The detectors' marks on a layer. They see nothing that is `missing` or `unusable`.

    Attributes
    ----------
    unblended
        The layer's pixels, if a detector has removed something translucent from them.
    """

    def __init__(
        self,
        layer: Layer,
        selection: Selection,
        learned: Mapping[str, Any],
        missing: BoolArray | None,
        unusable: BoolArray | None,
        inside: BoolArray | None,
        bayer: bool,
    ) -> None:
        self.notices: list[str] = []
        self.warnings: list[str] = []
        self.unblended: Array | None = None
        self._layer, self._selection, self._inside, self._bayer = layer, selection, inside, bayer
        self._learned = learned
        self._found: dict[Plane, dict[str, Found]] = {plane: {} for plane in np.ndindex(layer.shape[:-2])}
        self._suspects: dict[Plane, BoolArray] = {}
        unusable = union(unusable, layer.clear)
        # An overlay lies on top of all else, so it comes off first.
        names = sorted(dict.fromkeys(selection.find), key=lambda name: not DETECTORS[name].learns_from_batch)
        for plane in self._found:
            usable = _outside(plane, missing, unusable)
            allowed = _outside(plane, unusable, None if inside is None else ~inside)
            for name in names:
                self._keep(name, plane, self._run(name, plane, usable), allowed)

    @property
    def marks(self) -> BoolArray | None:
        """What is to be filled, with one channel or as many as the layer."""
        planes = []
        for results in self._found.values():
            marks = [self._with_alpha(found.mask) for found in results.values()]
            planes.append(reduce(np.logical_or, marks))
        return compact(self._stacked(planes))

    @property
    def lifted(self) -> BoolArray | None:
        """Where a translucent overlay was removed."""
        planes = [union(*(found.lifted for found in each.values())) for each in self._found.values()]
        if all(plane is None for plane in planes):
            return None
        return self._stacked([np.zeros((1, 1, 1), bool) if plane is None else plane for plane in planes])

    def findings(self, repaired: BoolArray) -> Findings:
        """`repaired` is all that the run will repair, from any source. It has no axis of channels."""
        doubts = {plane: _left_alone(own, repaired[plane]) for plane, own in self._suspects.items()}
        extents = [_extent(results, repaired[plane]) for plane, results in self._found.items()]
        extent = Extent(
            found=sum(each.found for each in extents),
            doubtful=sum(count for _, count in doubts.values()),
            area=self._layer.whole.area,
            shares={name: max(each.shares[name] for each in extents) for name in extents[0].shares},
            largest=max(each.largest for each in extents),
            doubtful_area=max((int(np.count_nonzero(left)) for left, _ in doubts.values()), default=0),
        )
        doubtful = None
        if extent.doubtful:
            doubtful = np.zeros(self._layer.shape, bool)
            for plane, (left, _) in doubts.items():
                doubtful[plane] = left
        wanted = self._selection.with_confidence
        return Findings(extent, doubtful, self._confidence(union(repaired, doubtful)) if wanted else None)

    def _run(self, name: str, plane: Plane, usable: BoolArray | None) -> Found:
        from graphfill.detect.scan import Scan

        layer, row = self._layer, DETECTORS[name]
        current = layer if self.unblended is None else layer.holding(self.unblended)
        pixels, peak = current.colours[plane], layer.peak
        if row.needs_counts and layer.is_scaled:
            pixels, peak = np.multiply(pixels, layer.scale, dtype=np.result_type(pixels, np.float32)), None
            pixels += layer.offset
        infrared = layer.infrared[plane] if row.needs_infrared and layer.infrared is not None else None
        sensor = layer.sensor._asdict() if row.needs_counts else {}
        scan = Scan.of(pixels, usable, peak=peak, bayer=self._bayer, infrared=infrared, **sensor)
        return detect.run(
            name, scan, replace(self._selection.find_options(name), learned=self._learned.get(name))
        )

    def _keep(self, name: str, plane: Plane, found: Found, allowed: BoolArray | None) -> None:
        """Record what lies in the `allowed` pixels, without the full-size arrays that are not needed."""
        self.notices += found.notices
        self.warnings += found.warnings
        if found.unblended is not None:
            self.unblended = self._layer.pixels.copy() if self.unblended is None else self.unblended
            colours = self._layer.holding(self.unblended).colours[plane]
            np.copyto(colours, found.unblended, where=True if self._inside is None else self._inside[plane])
        if found.confidence is not None:
            suspects = (found.confidence[..., 0] > 0) & ~any_channel(found.mask)
            if allowed is not None:
                suspects &= allowed
            if suspects.any():
                self._suspects[plane] = suspects | self._suspects.get(plane, False)
        if allowed is not None:
            lifted = None if found.lifted is None else found.lifted & allowed[..., None]
            found = replace(found, mask=found.mask & allowed[..., None], lifted=lifted)
        confidence = found.confidence if self._selection.with_confidence else None
        self._found[plane][name] = replace(found, confidence=confidence, unblended=None, again=None)

    def _confidence(self, shown: BoolArray | None) -> FloatArray:
        confidence = np.zeros(self._layer.shape, np.float32)
        for plane, results in self._found.items():
            for found in results.values():
                own = _damage(found) if found.confidence is None else found.confidence[..., 0]
                np.maximum(confidence[plane], own, out=confidence[plane])
        return np.multiply(confidence, np.asarray(shown), out=confidence)

    def _with_alpha(self, mask: BoolArray) -> BoolArray:
        """A mark in some of the colours leaves the opacity alone."""
        return np.pad(mask, [(0, 0), (0, 0), (0, 1)]) if self._layer.alpha and mask.shape[-1] > 1 else mask

    def _stacked(self, planes: list[BoolArray]) -> BoolArray:
        whole = planes[0] if len(planes) == 1 else np.stack(np.broadcast_arrays(*planes))
        return whole.reshape(*self._layer.shape, -1)


def _outside(plane: Plane, *regions: BoolArray | None) -> BoolArray | None:
    """A slice's pixels that are in none of the regions, or None if that is all of them."""
    taken = union(*(any_channel(region[plane]) for region in regions if region is not None))
    return ~taken if taken is not None and taken.any() else None


def _damage(found: Found) -> BoolArray:
    return any_channel(found.mask if found.lifted is None else found.mask | found.lifted)


def _extent(results: dict[str, Found], repaired: BoolArray) -> Extent:
    """One slice's marks. A thing that several detectors mark counts once."""

    def counted_by(unit: str) -> list[Found]:
        return [found for name, found in results.items() if DETECTORS[name].unit == unit]

    count = largest = 0
    if (components := union(*map(_damage, counted_by("component")))) is not None and components.any():
        components = components & repaired
        labels, count = labelled(components)
        largest = int(label_areas(labels, components).max(initial=0))
    if (pixels := union(*map(_damage, counted_by("pixel")))) is not None:
        count += int(np.count_nonzero(pixels & (repaired if components is None else repaired & ~components)))
    # A caption is one mark of many components, but --within or a filter may have left none of it.
    count += sum(min(found.count, labelled(_damage(found) & repaired)[1]) for found in counted_by("mark"))
    shares = {
        name: int(np.count_nonzero(found.mask & repaired[..., None])) / found.mask.size
        for name, found in results.items()
    }
    return Extent(count, 0, repaired.size, shares, largest, 0)


def _left_alone(suspects: BoolArray, repaired: BoolArray) -> tuple[BoolArray, int]:
    """The unrepaired pixels of the suspects that mostly stay, and the count of those suspects."""
    labels, count = labelled(suspects)
    own = labels[suspects]
    covered = np.bincount(own, repaired[suspects], count + 1)
    stays = covered < _COVERED * np.bincount(own, minlength=count + 1)
    left = np.zeros_like(suspects)
    left[suspects] = stays[own] & ~repaired[suspects]
    return left, int(np.count_nonzero(stays))
