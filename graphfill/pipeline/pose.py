"""Pose the problem: what kind of picture a layer is, what guides its fill, and what it is scored against."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from graphfill._util.arrays import Array, union
from graphfill._util.boxes import Box
from graphfill.errors import UsageError
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged
from graphfill.layer import Layer
from graphfill.masks.choose import Holes
from graphfill.masks.sampling import with_noise
from graphfill.masks.selection import Selection
from graphfill.masks.values import equal_to, non_data
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.windows import Window, cut, is_cut


@dataclass(frozen=True)
class Task:
    """A layer with all that its fill and its scores need, whichever route it came by.

    Attributes
    ----------
    options
        Resolved, and this layer's own.
    guide
        The user's guide, or under the oracle the truth.
    truth
        The intact picture, if there is one, except where `holes.flawed`.
    oracle
        Whether the truth shapes the graph.
    """

    layer: Layer
    holes: Holes
    options: FillOptions
    content: str
    reserved: tuple[float, ...] = ()
    guide: Layer | None = None
    truth: Layer | None = None
    oracle: bool = False

    @property
    def filled(self) -> int:
        return self.holes.missing.count

    @cached_property
    def windows(self) -> list[Window] | None:
        """None for a held layer that is filled whole."""
        whole, missing = self.layer.whole, self.holes.missing
        if self.guide is None and is_cut(self.layer, self.options, self.content):
            return cut(missing)
        return [Window(whole, whole, whole, missing.count)][: missing.count] if self.layer.streamed else None

    def damaged(self, box: Box) -> Damaged:
        """The problem within a box, for `restore`."""
        layer = self.layer.read(box)
        missing, unusable = self.holes.missing.read(box), self.holes.unusable.get(box)
        guide = None if self.guide is None else _guiding(self.guide.read(box))
        return Damaged(
            layer.pixels, missing, unusable, self.content, layer.alpha, layer.peak, self.reserved, guide
        )


def pose(
    layer: Layer,
    holes: Holes,
    selection: Selection,
    options: FillOptions,
    notes: Notes,
    name: str,
    *,
    guide: Layer | None = None,
    reference: Layer | None = None,
) -> Task:
    """`options` are resolved, and messages call the picture `name`."""
    content, marker = content_of(layer, selection, options, guide is not None), _marker(layer, selection)
    reserved = tuple(level for level in (layer.nodata, marker) if level is not None)
    if reference is None:
        truth = layer if selection.samples else None
    else:
        truth = reference if marker is None else _without_marker(reference, marker, notes, name)
        holes = replace(holes, flawed=holes.flawed.emptied())
    if options.oracle and truth is None:
        raise UsageError("--oracle needs the intact picture: give --reference, or use a sampling rule.")
    shows_hidden = guide is not None and any(
        np.array_equal(guide.colours, each.colours, equal_nan=True) for each in (truth, layer) if each
    )
    if shows_hidden:
        notes.warn(name, "The guide shows the very pixels that are to be filled, so it is an oracle.")
    if selection.add_noise is not None:
        layer, sigma = _noisy(layer, holes, selection.add_noise, options.seed)
        notes.tell(name, f"Added noise of sigma {sigma:.4g}. --method tv --noise {sigma:.4g} removes it too.")
    if selection.samples and options.grain is None:
        # A sampling rule asks how little error there can be.
        options = replace(options, grain=False)
    guide = truth if options.oracle else guide
    return Task(layer, holes, options, content, reserved, guide, truth, options.oracle or shows_hidden)


def content_of(layer: Layer, selection: Selection, options: FillOptions, guided: bool) -> str:
    """Only a photograph may get invented texture, so any sign of measurements makes a layer data."""
    is_data = (
        layer.pixels.dtype.kind in "fi"
        or layer.nodata is not None
        or layer.measured
        or (selection.value is not None and layer.colours.shape[-1] == 1)
        or options.graph == "bayer"
        or guided
    )
    return options.content or ("data" if is_data else "photo")


def _marker(layer: Layer, selection: Selection) -> float | None:
    """The number that stands for no reading in a depth map."""
    value = selection.value
    return None if value is None or value.hexadecimal or layer.colours.shape[-1] > 1 else value.levels[0]


def _without_marker(reference: Layer, marker: float, notes: Notes, name: str) -> Layer:
    """A depth map's truth has pixels with no reading too, and no fill may equal their value."""
    bands = (reference.read(band).colours for band in reference.bands())
    if reference.nodata is not None or not any(equal_to(band, marker).any() for band in bands):
        return reference
    notes.tell(name, f"Where the reference is {marker:g} too, it has no data, and is not scored.")
    return replace(reference, nodata=marker)


def _noisy(layer: Layer, holes: Holes, snr: float, seed: int) -> tuple[Layer, float]:
    measured = np.ones(layer.pixels.shape, dtype=bool)
    measured[..., layer.colours.shape[-1] :] = False
    if (flaws := union(holes.unusable.get(layer.whole), holes.flawed.get(layer.whole))) is not None:
        measured &= ~flaws
    pixels, sigma = with_noise(layer.pixels, measured, snr, seed, layer.peak)
    return layer.holding(pixels), sigma


def _guiding(guide: Layer) -> Array:
    """The colours, with nodata as NaN so that its huge value does not set the weights' scale."""
    if guide.nodata is None or non_data(guide.pixels, guide.nodata) is None:
        return guide.colours
    return np.where(equal_to(guide.colours, guide.nodata), np.float32(np.nan), guide.colours)
