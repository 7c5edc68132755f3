"""What a file would tell the detectors, as a caller gives it: the infrared, and the sensor's figures."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from graphfill._util.arrays import any_channel
from graphfill.api.operand import Operand
from graphfill.detect import DETECTORS
from graphfill.errors import InputError, UsageError
from graphfill.layer import UNKNOWN_SENSOR, Sensor
from graphfill.masks.selection import Selection


@dataclass(frozen=True)
class Evidence:
    selection: Selection
    infrared: Any = None
    sensor: Sensor = UNKNOWN_SENSOR

    def __post_init__(self) -> None:
        selection = self.selection
        if self.infrared is not None and not selection.finds_infrared:
            raise UsageError('infrared= is only for the kind "infrared". Add that, or leave it out.')
        if self.infrared is not None and selection.learns_from_batch:
            raise UsageError("infrared= serves one picture. Give each its own, as its last channel.")
        for name, value in self.sensor._asdict().items():
            if value is None:
                continue
            if not any(DETECTORS[kind].needs_counts for kind in selection.find):
                raise UsageError(f'{name}= is only for the kind "cosmic-rays". Add that, or leave it out.')
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf) or (name, value) == ("gain", 0):
                raise UsageError(f"{name} must be a positive number, not {value!r}.")

    def searchable(self, image: Any, channel_axis: int | None) -> Operand:
        """The image, whose layer holds the evidence."""
        given = Operand(image, channel_axis)
        spatial, wants_infrared = given.layout.spatial, self.selection.finds_infrared
        colourful = (2, 3, 4) if wants_infrared else (3, 4)
        if len(spatial) > 2 and channel_axis is None and spatial[-1] in colourful:
            raise UsageError(f"The image has shape {spatial}. For colour, pass channel_axis=-1.")
        layer = replace(given.layer, sensor=self.sensor)
        if self.infrared is not None:
            infrared = given.aligned(self.infrared, "infrared picture").pixels
            if infrared.shape[-1] > 1:
                raise InputError(f"The infrared picture has {infrared.shape[-1]} channels. Pass one of them.")
            layer = replace(layer, infrared=infrared[..., 0])
        elif wants_infrared:
            if (channels := layer.pixels.shape[-1]) not in (2, 4):
                raise InputError(
                    f"The image has {channels} channel{'s' * (channels > 1)}, and so none for infrared. "
                    "Pass infrared=, or make it the last of four channels, or of two."
                )
            layer = replace(layer, pixels=layer.pixels[..., :-1], infrared=layer.pixels[..., -1])
            if given.masked is not None:
                given.masked = any_channel(given.masked)[..., None]
        given.layer = layer
        return given
