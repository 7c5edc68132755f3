"""Set a film scan's infrared channel or page aside from its picture, for the detector that reads it."""

import math
from dataclasses import replace
from itertools import takewhile

from graphfill._util.arrays import Array, describe_size
from graphfill.errors import InputError
from graphfill.io.catalogue import FORMATS
from graphfill.io.orientation import displayed
from graphfill.io.picture import INFRARED_NAME, Page, channel_count
from graphfill.layer import COLOUR_CHANNELS
from graphfill.masks.selection import Selection
from graphfill.pipeline.job import Settings
from graphfill.pipeline.notes import about
from graphfill.pipeline.source import Source, held, named

_WAYS_OUT = "Name it with --mask-channel or --mask-layer, scan again with infrared, or use --find dust."
_MOST_LISTED = 4


def with_infrared(source: Source, settings: Settings) -> Source:
    """The file with each picture knowing its infrared, which is then neither searched nor filled."""
    with about(source.name):
        if settings.options.topology.dimensions > 2:
            raise InputError("--find infrared takes flat scans. Leave out --graph volume.")
        pages, planes = _separated(source, settings.selection)
        separated = held(replace(source.picture, pages=tuple(pages)), False, settings.channel_axis)
        layers = [replace(layer, infrared=planes.get(layer.pages[0])) for layer in separated.every]
        separated = replace(separated, layers=layers, every=layers)
        for layer in named(separated, settings.selection.layer, "--layer").layers:
            if layer.infrared is None:
                raise InputError(f"Layer {source.listing([layer])} has no infrared. Leave out --layer.")
    return separated


def _separated(source: Source, selection: Selection) -> tuple[list[Page], dict[int, Array]]:
    """The pages with their new roles, and the infrared of each picture among them."""
    pages, planes = list(source.picture.pages), dict[int, Array]()
    named_channel, named_pages = _named(source, selection)
    for index in named_pages or _declared(pages):
        pages[index] = replace(pages[index], role="flags")
    largest = max((_area(page) for page in pages if page.role == "data"), default=0)
    for index, page in enumerate(pages):
        if page.role != "data":
            continue
        if named_channel is not None:
            channels, others = [named_channel] * (named_channel in _extra_channels(page)), []
        elif named_pages:
            channels, others = [], _nearest(pages, index, named_pages)
        else:
            channels, others = _candidates(source, pages, index)
        if channels:
            planes[index], pages[index] = page.pixels[..., channels[0]], _only_colours(page)
        elif others:
            other = pages[others[0]] = replace(pages[others[0]], role="flags")
            planes[index] = _laid_on(other, page)
        elif _area(page) < largest:
            # Not every scanner marks its thumbnail as one.
            pages[index] = replace(page, role="preview")
        else:
            raise InputError(_absence(source, index, named_channel, named_pages))
    if not planes:
        raise InputError("It holds no picture beside its infrared. Give the whole scan.")
    return pages, planes


def _named(source: Source, selection: Selection) -> tuple[int | None, list[int]]:
    """The channel or the pages that the user says are the infrared. A band's name gives a channel."""
    layers = named(source, selection.mask_layer, "--mask-layer").layers
    bands = [band for layer in layers for band in layer.channels_named(selection.mask_layer)]
    if bands or not layers:
        return next(iter(bands), selection.mask_channel), []
    for layer in layers:
        if layer.pixels.shape[-1] > 1:
            raise InputError(
                f"Layer {source.listing([layer])} is not grey, so it is no infrared page. "
                "For a channel, give --mask-channel."
            )
    return None, [layer.pages[0] for layer in layers]


def _declared(pages: list[Page]) -> list[int]:
    return [at for at, page in enumerate(pages) if _is_grey(page) and INFRARED_NAME.fullmatch(page.name)]


def _candidates(source: Source, pages: list[Page], index: int) -> tuple[list[int], list[int]]:
    """The channel or the page that is a picture's infrared by the file's own look. Two are an error."""
    page = pages[index]
    declared = _nearest(pages, index, _declared(pages))
    later = (at for at in range(index + 1, len(pages)) if _area(pages[at]) >= _area(page))
    others = declared or [
        at
        for at in takewhile(lambda at: _is_grey(pages[at]), later)
        if _fits(pages[at], page) and (pages[at].role == "data" or not pages[at].name)
    ]
    channels = [] if declared and page.alpha else _likely_channels(page)
    if page.measured or not FORMATS[source.picture.format].from_scanners:
        return [], declared
    ways = [f"--mask-channel {channel}" for channel in channels]
    ways += [f"--mask-layer {source.number(source.every[at])}" for at in others]
    if len(ways) > 1:
        raise InputError(f"Its infrared is in doubt. Name it with {' or '.join(ways[:_MOST_LISTED])}.")
    return channels, others


def _nearest(pages: list[Page], index: int, among: list[int]) -> list[int]:
    """One page or none. In a file of several frames, each one's infrared follows it."""
    fitting = [at for at in among if _fits(pages[at], pages[index])]
    return [at for at in fitting if at > index][:1] or fitting[-1:]


def _extra_channels(page: Page) -> range:
    """Those that are no colour. Of bands with no stated meaning, only the last can be set aside."""
    if page.pixels.ndim != 3 or page.channel_axis not in (-1, 2):
        return range(0)
    count = page.pixels.shape[-1]
    return range(COLOUR_CHANNELS.get(page.colour, max(1, count - 1)), count)


def _likely_channels(page: Page) -> list[int]:
    """Scanners often call their infrared alpha, but an alpha of one level is only opacity."""
    if page.colour == "cmyk" or (page.colour == "bands" and channel_count(page.pixels) not in (2, 4)):
        return []
    channels = list(_extra_channels(page))
    is_opacity = page.alpha and page.pixels[..., -1].min() == page.pixels[..., -1].max()
    return channels[:-1] if is_opacity else channels


def _only_colours(page: Page) -> Page:
    extras = _extra_channels(page)
    colour = page.colour if page.measured else {1: "grey", 3: "rgb"}.get(extras.start, page.colour)
    return replace(page, spare_channels=len(extras), colour=colour)


def _laid_on(infrared: Page, page: Page) -> Array:
    """Both are stored the same way up, though often only the picture says how to turn it."""
    if infrared.metadata.orientation != 1:
        return infrared.pixels
    return displayed(replace(infrared, hidden=None, metadata=page.metadata)).pixels


def _fits(infrared: Page, page: Page) -> bool:
    return _is_grey(infrared) and _laid_on(infrared, page).shape == page.pixels.shape[:2]


def _is_grey(page: Page) -> bool:
    return page.pixels.ndim == 2 and page.peak != 1


def _area(page: Page) -> int:
    return math.prod(page.pixels.shape[:2])


def _absence(source: Source, index: int, channel: int | None, pages: list[int]) -> str:
    layer, extras = source.every[index], _extra_channels(source.picture.pages[index])
    if channel is not None:
        way_out = f"Try --mask-channel {extras[-1]}." if extras else "For a page, give --mask-layer."
        return f"It has no channel {channel} beside its colours, counting from 0. {way_out}"
    if pages:
        other = source.every[pages[0]]
        return (
            f"Layer {source.listing([other])}, of {describe_size(other.shape)}, is no infrared page for a "
            f"picture of {describe_size(layer.shape)}. Name a grey page of the picture's size."
        )
    subject = "it" if len(source.every) == 1 else f"layer {source.listing([layer])}"
    return f"--find infrared needs an infrared channel or page, and {subject} shows none. {_WAYS_OUT}"
