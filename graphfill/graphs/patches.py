"""A picture as a point cloud: one patch a pixel."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.cloud import principal_components

_MOST_CHANNELS = 3


def patch_cloud(
    picture: FloatArray, nodes: BoolArray, side: int, pixel_length: FloatArray | float
) -> FloatArray:
    """A row for each of `nodes`: its patch, mirrored at the border, then its position times `pixel_length`.

    Channels are last. They count as their mean square, so that position matters as much as in grey.
    """
    half, channels = side // 2, picture.shape[-1]
    if channels > _MOST_CHANNELS:
        picture = principal_components(picture.reshape(-1, channels), _MOST_CHANNELS).reshape(
            *nodes.shape, -1
        )
    scaled = (picture / np.sqrt(channels)).astype(np.float32)
    padded = np.pad(scaled, ((half, half), (half, half), (0, 0)), mode="symmetric")
    patches = sliding_window_view(padded, (side, side), axis=(0, 1))[nodes]
    positions = np.argwhere(nodes) * pixel_length
    return np.concatenate([patches.reshape(len(patches), -1), positions], axis=1, dtype=np.float32)
