"""A picture whose pixels stay on disk."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill.io.picture import Page, Picture


@dataclass(frozen=True)
class Raster:
    """A file of one page.

    Attributes
    ----------
    picture
        The file with its page cut down to one pixel, channels last, to stand for its type and metadata.
    read
        Gives a new array of a box's pixels as `Page.pixels` would hold them, but always with channels.
    channels_first
        Whether the file is an array whose first axis is its channels.
    """

    picture: Picture
    whole: Box
    read: Callable[[Box], Array]
    channels_first: bool = False

    @property
    def page(self) -> Page:
        return self.picture.pages[0]

    @property
    def channels(self) -> int:
        return self.page.pixels.size

    @property
    def pixel_bytes(self) -> int:
        return self.page.pixels.nbytes

    def page_with(self, pixels: Array) -> Page:
        return replace(self.page, pixels=pixels[..., 0] if self.page.pixels.ndim == 2 else pixels)
