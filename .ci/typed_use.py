"""What a user's type checker must infer from the installed package. `try-install` checks it."""

from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import graphfill


def use(image: NDArray[np.uint8], masked: np.ma.MaskedArray[tuple[int, int], np.dtype[np.float32]]) -> None:
    mask = assert_type(graphfill.find(image, "dust", channel_axis=-1), NDArray[np.bool_])
    assert_type(graphfill.find(image, return_confidence=True), tuple[NDArray[np.bool_], NDArray[np.float32]])
    assert_type(graphfill.find([image] * 5, "overlay"), list[NDArray[np.bool_]])
    assert_type(graphfill.inpaint(image, mask, channel_axis=-1, effort="fast"), NDArray[np.uint8])
    assert_type(graphfill.inpaint(masked), np.ma.MaskedArray[tuple[int, int], np.dtype[np.float32]])
    restored, error = graphfill.inpaint(image, mask, return_error=True)
    assert_type((restored, error), tuple[NDArray[np.uint8], NDArray[np.floating[Any]]])
    assert_type(graphfill.smooth(image, beta=10), NDArray[np.uint8])
    assert_type(graphfill.psnr(image, image), float)
    graphfill.inpaint(image, mask, chanel_axis=-1)  # type: ignore[call-overload]
