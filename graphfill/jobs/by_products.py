"""The pictures that explain a job: its mask, and its input with the holes blanked."""

import numpy as np

from graphfill._util.arrays import Array
from graphfill.io.picture import Page, Picture
from graphfill.jobs.load import Case, Task
from graphfill.jobs.sheets import rebuilt
from graphfill.masks.values import any_layer


def mask_picture(case: Case, file_format: str) -> Picture:
    """White where a pixel is filled. Read back with `--mask`, it marks the same pixels."""
    planes: list[Array] = []
    for task in case.tasks:
        mask = any_layer(task.damaged.missing).astype(np.uint8) * np.uint8(255)
        if file_format == "npy":
            planes.append(mask[0] if len(task.sheet.layout.spatial) == 1 else mask)
        else:
            planes.extend(mask.reshape(-1, *mask.shape[-2:]))
    if all(np.array_equal(plane, planes[0]) for plane in planes[1:]):
        planes = planes[:1]
    return Picture(
        f"the mask of {case.picture.name}", file_format, tuple(Page(plane, peak=255) for plane in planes)
    )


def damaged_picture(case: Case) -> Picture:
    return rebuilt(case.picture, case.sheets, [blanked(task) for task in case.tasks])


def blanked(task: Task) -> Array:
    """The pixels with nodata, or else opaque black, in the holes."""
    surface = task.sheet.surface
    blank = np.full(
        surface.pixels.shape[-1], 0 if surface.nodata is None else surface.nodata, surface.pixels.dtype
    )
    if task.sheet.pages[0].colour == "cmyk":
        blank[3] = surface.peak or 1
    if surface.alpha:
        blank[-1] = surface.peak or 1
    return np.where(task.damaged.missing, blank, task.damaged.pixels)
