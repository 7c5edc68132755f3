"""Draw and encode the previews of a scene's results."""

from collections.abc import Sequence
from io import BytesIO

from PIL import Image

from graphfill._util.arrays import describe_size
from graphfill._util.boxes import Box
from graphfill.layer import Layer
from graphfill.report.crops import component_crops
from graphfill.report.result import Figure, Preview, View
from graphfill.report.scene import Scene, fitted

_THUMBNAIL = 96, 64
_LONGEST_SIDE, _DETAIL_SIDE = 2048, 512
_CROPS, _LEAST_CROP = 4, 96
# A PNG takes about the bytes of a JPEG whose side is this many times as long.
_LOSSLESS_COST = 4
_JPEG_QUALITY = 80


def previews(scene: Scene, results: Sequence[Layer], side: int) -> list[Preview]:
    """One for each result. They share their crop and their error scale, so that they can be compared."""
    top = None if scene.truth is None else scene.error_top(results)
    views = [_views(scene, results, "The whole picture", scene.whole, side, top)]
    longest = max(scene.whole.shape)
    if scene.detected or (side >= _DETAIL_SIDE and longest > min(side, 2 * _DETAIL_SIDE)):
        # With many results `side` is small, and the crops together must take less room than the whole.
        crop = min(_DETAIL_SIDE, side // 3, max(_LEAST_CROP, longest // 4))
        crops = dict.fromkeys(component_crops(scene.missing, crop, _CROPS), "Repair")
        for box in [] if scene.doubtful is None else component_crops(scene.doubtful, crop, 1):
            crops.setdefault(box, "Doubtful suspect")
        for box, subject in crops.items():
            title = f"{subject} at x={box.left}, y={box.top}"
            views.append(_views(scene, results, title, box, side, top))
    standard_top = None if scene.standard_error is None else scene.standard_error_top
    remarks = tuple(scene.remarks())
    thumbnails = (scene.picture(each, scene.whole, fitted(scene.whole, *_THUMBNAIL)) for each in results)
    return [
        Preview(encoded(thumbnail, lossless=False), tuple(own), remarks, top, standard_top)
        for thumbnail, *own in zip(thumbnails, *views, strict=True)
    ]


def encoded(image: Image.Image, lossless: bool = True) -> Figure:
    content = BytesIO()
    if lossless:
        image.save(content, "PNG")
    else:
        image.save(content, "JPEG", quality=_JPEG_QUALITY, optimize=True)
    return Figure("image/png" if lossless else "image/jpeg", content.getvalue(), *image.size)


def _views(
    scene: Scene, results: Sequence[Layer], title: str, box: Box, side: int, top: float | None
) -> list[View]:
    longest = min(side, _LONGEST_SIDE, max(box.shape))
    size = fitted(box, longest, longest)
    lossless = _LOSSLESS_COST * longest <= side
    reduced = f" of {describe_size(size[::-1])}" if longest < max(box.shape) else ""
    title += f", {describe_size(box.shape)}" + ("" if lossless else f", shown as a JPEG{reduced}")
    before = encoded(scene.before(box, size), lossless)
    # Four greys need only two bits a pixel.
    mask = encoded(scene.mask(box, size).quantize(4))
    has_outlines = scene.detected or (side >= _DETAIL_SIDE and not scene.blank)
    outlined = encoded(scene.outlined(box, size), lossless) if has_outlines else None
    standard = (
        None if scene.standard_error is None else encoded(scene.standard_error_map(box, size), lossless)
    )
    reference = None
    # With many results, the reference is left out to save room. The error map is still shown.
    if scene.truth is not None and side >= _DETAIL_SIDE:
        reference = encoded(scene.picture(scene.truth, box, size), lossless)
    return [
        View(
            title,
            before,
            encoded(scene.picture(result, box, size), lossless),
            mask,
            None if top is None else encoded(scene.error_map(result, box, size, top), lossless),
            reference,
            outlined,
            scene.doubtful is not None and bool(scene.doubtful[box.slices].any()),
            standard,
        )
        for result in results
    ]
