"""Decode GIF and WebP with imageio, which composes each frame as it shows."""

from collections.abc import Iterator
from contextlib import contextmanager

import imageio.v3 as imageio
import numpy as np
from PIL import Image

from graphfill._util.arrays import Array
from graphfill.io.picture import DEFAULT_DURATION, Picture
from graphfill.io.reading import CorruptError


@contextmanager
def no_pillow_limit() -> Iterator[None]:
    """Pillow's own limit is lower than ours, which has been checked by now."""
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def decode_frames(content: bytes, count: int, alpha: bool) -> list[Array]:
    with no_pillow_limit():
        decoded = imageio.imiter(content, plugin="pillow", mode="RGBA" if alpha else "RGB")
        frames = [np.asarray(frame) for frame, _ in zip(decoded, range(count), strict=False)]
    if len(frames) != count:
        raise CorruptError("some of its frames are absent")
    return frames


def durations(picture: Picture, title: str, notices: list[str]) -> list[float]:
    """Each frame's milliseconds, with a notice if the pages had no timing of their own."""
    own = [page.metadata.duration for page in picture.pages]
    if len(own) > 1 and own[-1] is None:
        notices.append(f"The {len(own)} pages became the frames of an animated {title}.")
    return [DEFAULT_DURATION if duration is None else duration for duration in own]
