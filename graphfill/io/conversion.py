"""Fit a picture to a format: refuse what it cannot hold, and announce what it loses."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from graphfill._util.arrays import Array, cast
from graphfill.errors import InputError
from graphfill.io.catalogue import FORMATS, Format
from graphfill.io.orientation import stored, upright
from graphfill.io.physical import physical
from graphfill.io.picture import Metadata, Page, Picture, channel_count, peak_of, plain_page, stale_notice

# A profile may be damaged, or be for other channels than the picture's.
PROFILE_ERRORS = (RuntimeError, ValueError)
_METADATA_NAMES = {
    "icc": "the ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "iptc": "IPTC",
    "dpi": "the resolution",
    "text": "text",
    "duration": "frame timing",
}


def check_pages(picture: Picture, format: str) -> None:
    target = FORMATS[format]
    pages = arranged(picture, target)
    problems = [_page_problem(page, target) for page in pages]
    kinds = {(page.pixels.shape, page.pixels.dtype, page.peak) for page in pages}
    if not _came_from(picture, format):
        if target.pages == "one" and len(pages) > 1:
            problems.append(f"{len(pages)} pages or frames")
        elif target.pages != "any" and len(kinds) > 1:
            problems.append("pages of different sizes or types")
    problem = next(filter(None, problems), None)
    if problem:
        flat = all(page.pixels.ndim in (2, 3) for page in pages)
        raise InputError(
            f"{picture.name} would be written with {problem}, which {target.title} cannot hold. "
            f"Write it as {'.tif' if flat and '.tif' not in target.extensions else '.npy'} instead."
        )


def convert(picture: Picture, format: str) -> tuple[Picture, list[str], bool]:
    """The picture as `format`'s writer takes it, the notices, and whether its pixels are unchanged."""
    target = FORMATS[format]
    notices: list[str] = []
    lost: list[str] = []
    pages = []
    same_format = _came_from(picture, format)
    views = arranged(picture, target)
    exact = [page.pixels.shape for page in views] == [page.pixels.shape for page in picture.pages]
    for page in views:
        if page.is_scaled and not same_format and not _keeps_scale(picture, target):
            page, exact = _unscaled(page, target, notices), False
        page = stored(page) if same_format else _with_portable_metadata(page, target, lost)
        fitted = page if target.array else _fitted(page, target, same_format, notices)
        exact = exact and fitted.pixels is page.pixels
        pages.append(fitted)
    if lost:
        notices.append(f"{target.title} cannot carry {', '.join(dict.fromkeys(lost))}.")
    if picture.dropped:
        notices.append(stale_notice(*picture.dropped))
    return replace(picture, pages=tuple(pages)), list(dict.fromkeys(notices)), exact


def _came_from(picture: Picture, format: str) -> bool:
    """Whether the picture was read from a file of this format, which can therefore hold it."""
    same = FORMATS[format].title == FORMATS[picture.format].title
    return same and picture.pages[0].metadata.native is not None


def _keeps_scale(picture: Picture, target: Format) -> bool:
    """GDAL's scale and offset pass between its own formats. Most other readers would ignore them."""
    return "scale" in target.carries and "scale" in FORMATS[picture.format].carries


def _unscaled(page: Page, target: Format, notices: list[str]) -> Page:
    rule = f"the stored ones times {page.scale:g}, plus {page.offset:g}"
    if target.any_number:
        notices.append(f"{target.title} gets the physical values, in floating point: {rule}.")
        return physical(page)
    notices.append(
        f"{target.title} gets the stored values. The physical ones are {rule}. Write .tif for those."
    )
    return replace(page, scale=1.0, offset=0.0)


def arranged(picture: Picture, target: Format) -> list[Page]:
    """Views of the pages with channels last, and with a volume's slices as pages."""
    if target.array:
        return list(picture.pages)
    pages = []
    for page in picture.pages:
        pixels = page.pixels
        if page.channel_axis is not None:
            pixels = np.moveaxis(pixels, page.channel_axis, -1)
        spatial_axes = pixels.ndim - (page.channel_axis is not None)
        is_volume = spatial_axes == 3 and not (page.channel_axis is None and page.colour in ("rgb", "cmyk"))
        for plane in pixels if is_volume else [pixels]:
            single = plane.ndim == 3 and plane.shape[-1] == 1
            pages.append(replace(page, pixels=plane[..., 0] if single else plane))
    return pages


def _page_problem(page: Page, target: Format) -> str | None:
    pixels = page.pixels
    if pixels.itemsize > target.widest:
        return f"{pixels.dtype} pixels"
    if target.array:
        return None
    if pixels.ndim not in (2, 3):
        return f"{pixels.ndim} axes" if pixels.ndim > 1 else "a single axis"
    is_small_unsigned = pixels.dtype.kind in "ub" and pixels.itemsize <= 2
    if not (is_small_unsigned or target.any_number or pixels.dtype.name in target.floats):
        return f"{pixels.dtype} pixels"
    channels = channel_count(pixels)
    if page.colour == "bands" and "bands" not in target.colours and channels not in (1, 3):
        fits = channels in (2, 4) and target.alpha and target.graded_alpha
        return None if fits else f"{channels} bands"
    if channels > 65535:
        return f"{channels} bands"
    if max(pixels.shape[:2]) > target.longest_side:
        return f"a side of more than {target.longest_side} pixels"
    return None


def _with_portable_metadata(page: Page, target: Format, lost: list[str]) -> Page:
    """The page with only such metadata as another format can carry."""
    metadata = upright(page.metadata)
    lost.extend([*metadata.native_names, *["the HDR gain map"] * bool(page.gain_maps)])
    cleared: dict[str, Any] = {"native": None}
    for field, name in _METADATA_NAMES.items():
        if getattr(metadata, field) and field not in target.carries:
            lost.append(name)
            cleared[field] = getattr(Metadata(), field)
    # JPEG's readers overlook this, but libpng warns of it and libjxl refuses it.
    if page.colour == "grey" and metadata.icc and metadata.icc[16:20] == b"RGB " and "grey" in target.colours:
        lost.append("an RGB profile with grey pixels")
        cleared["icc"] = None
    if page.georeference and "georeference" not in target.carries:
        lost.append("georeferencing")
    if page.nodata is not None and not np.isnan(page.nodata) and "nodata" not in target.carries:
        lost.append(f"the nodata value {page.nodata:g}")
    return replace(page, gain_maps=(), metadata=replace(metadata, **cleared))


def _fitted(page: Page, target: Format, same_format: bool, notices: list[str]) -> Page:
    if page.pixels.dtype.kind == "b":
        page = replace(page, pixels=page.pixels.view(np.uint8), peak=1)
    if page.spare_channels and not same_format:
        page = _without_spare_channels(page)
        notices.append(f"{target.title} has no place for the infrared channel. Write .tif to keep it.")
    if page.metadata.premultiplied and not same_format:
        page = _unpremultiplied(page)
        notices.append("Premultiplied colours were divided by their alpha.")
    if page.colour == "cmyk" and "cmyk" not in target.colours:
        page = _from_cmyk(page)
        notices.append(f"{target.title} has no CMYK, so all pixels became RGB. Write .tif to keep the inks.")
    if page.colour != "cmyk" and "bands" not in target.colours:
        plain = plain_page(page.pixels, page.metadata)
        if page.colour == "bands" and plain.channel_axis is not None:
            meaning = {"grey": "grey", "rgb": "red, green, blue"}[plain.colour] + ", alpha" * plain.alpha
            notices.append(f"{target.title} takes the bands for {meaning}. Write .tif to keep them as bands.")
        page = replace(page, colour=plain.colour, alpha=plain.alpha)
    if page.alpha and not target.alpha:
        page = _over_white(page)
        notices.append(f"{target.title} has no alpha, so the picture was laid over white.")
    if page.colour == "grey" and "grey" not in target.colours:
        page = _grey_to_rgb(page, target, notices)
    if target.peaks and page.pixels.dtype.kind == "u" and not same_format:
        page = _at_depth(page, target, target.peaks, notices)
    return page


def _without_spare_channels(page: Page) -> Page:
    pixels, metadata = page.pixels[..., : -page.spare_channels], replace(page.metadata, premultiplied=False)
    page = replace(page, pixels=pixels, spare_channels=0, alpha=False, metadata=metadata)
    return replace(page, pixels=pixels[..., 0], channel_axis=None) if pixels.shape[-1] == 1 else page


def _at_depth(page: Page, target: Format, peaks: tuple[int, ...], notices: list[str]) -> Page:
    peak = peak_of(page)
    if page.pixels.itemsize > 2 or (peak in peaks and (peak >= 255 or page.pixels.ndim == 2)):
        return page
    wanted = next((depth for depth in peaks if depth >= max(peak, 255)), max(peaks))
    if wanted < peak:
        notices.append(
            f"{target.title} holds {wanted.bit_length()} bits, so all pixels were reduced from "
            f"{peak.bit_length()}. Write .png or .tif to keep the depth."
        )
    elif wanted % peak or peak > 15:
        notices.append(f"Values from 0 to {peak} were stretched to {target.title}'s range, 0 to {wanted}.")
    levels = np.minimum(np.arange(256**page.pixels.itemsize), peak) * (wanted / peak)
    table, nodata = cast(levels, np.min_scalar_type(wanted)), page.nodata
    if nodata is not None and 0 <= nodata <= peak:
        # Nodata moves with the other values, and none of those may join it.
        old, nodata = int(nodata), int(table[int(nodata)])
        table[table == nodata] = nodata + 1 if nodata < wanted else nodata - 1
        table[old] = nodata
    return replace(page, pixels=table[page.pixels], peak=wanted, nodata=nodata)


def _opacity(page: Page) -> Array:
    return page.pixels[..., -1:] / np.float32(peak_of(page))


def _unpremultiplied(page: Page) -> Page:
    opacity = _opacity(page)
    pixels = page.pixels.copy()
    pixels[..., :-1] = cast(pixels[..., :-1] / np.where(opacity > 0, opacity, 1), pixels.dtype, page.peak)
    return replace(page, pixels=pixels, metadata=replace(page.metadata, premultiplied=False))


def _over_white(page: Page) -> Page:
    opacity = _opacity(page)
    white = 0 if page.colour == "cmyk" else peak_of(page)
    pixels = cast(page.pixels[..., :-1] * opacity + white * (1 - opacity), page.pixels.dtype)
    return replace(page, pixels=pixels[..., 0] if pixels.shape[-1] == 1 else pixels, alpha=False)


def _grey_to_rgb(page: Page, target: Format, notices: list[str]) -> Page:
    if page.metadata.icc:
        notices.append(f"{target.title} stores grey as RGB, and so cannot carry a grey ICC profile.")
    pixels = np.atleast_3d(page.pixels)[..., [0, 0, 0, 1] if page.alpha else [0, 0, 0]]
    return replace(page, pixels=pixels, colour="rgb", metadata=replace(page.metadata, icc=None))


def _from_cmyk(page: Page) -> Page:
    """sRGB by the page's own profile, or by plain subtraction if it has no usable one."""
    inks, peak, rgb = page.pixels[..., :4], peak_of(page), None
    if page.metadata.icc and peak in (255, 65535):
        with suppress(*PROFILE_ERRORS):
            rgb = in_srgb(inks, page.metadata.icc, inks.dtype)
    if rgb is None:
        rgb = cast((peak - inks[..., :3]) * (1 - inks[..., 3:] / np.float32(peak)), inks.dtype)
    pixels = np.dstack([rgb, page.pixels[..., 4:]])
    return replace(page, pixels=pixels, colour="rgb", metadata=replace(page.metadata, icc=None))


def in_srgb(colours: Array, icc: bytes, dtype: DTypeLike = np.uint8) -> Array:
    """Grey, RGB or CMYK of 8 or 16 bits, converted by its profile."""
    from imagecodecs import cms_profile, cms_transform

    space = {1: "gray", 3: "rgb", 4: "cmyk"}[colours.shape[-1]]
    given = np.ascontiguousarray(colours[..., 0] if space == "gray" else colours)
    return cms_transform(
        given, icc, cms_profile("srgb"), colorspace=space, outcolorspace="rgb", outdtype=dtype
    )
