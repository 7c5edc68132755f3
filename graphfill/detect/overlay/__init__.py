"""What a folder's pictures share: a logo, a caption, a sensor's dust spot.

`prepare` reads a sample of the pictures twice, one at a time: to locate the marks, and then to cut them
out. `find` lifts the marks from one picture: it undoes the blend, and leaves nearly opaque pixels to fill.

References
----------
T. Dekel, M. Rubinstein, C. Liu and W. Freeman, "On the effectiveness of visible watermarks", 2017.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import FloatArray, cast
from graphfill._util.boxes import Box
from graphfill._util.threads import one_blas_thread
from graphfill.detect import FindOptions
from graphfill.detect.found import Found
from graphfill.detect.overlay.lift import lift
from graphfill.detect.overlay.locate import EdgeVotes, ShadowVotes, Site, reduced
from graphfill.detect.overlay.mark import Mark, planes, soft_slopes
from graphfill.detect.overlay.matte import FEWEST, FEWEST_PIXELS, fit
from graphfill.detect.overlay.white import Whites
from graphfill.detect.scan import Scan
from graphfill.errors import InputError, UsageError

# The scenes that give a reliable fit, the most that are used, and the most pictures that are read for them
_ENOUGH, _MOST_SCENES, _MOST_READ = 8, 32, 96
_SMALLEST_SIDE, _MOST_SHADOW_SHAPES, _CROP_BYTES = 16, 3, 400e6
# If over this share of the picture is alike in all, it is one scene. Detail is alike from this correlation.
_MOST_SCENERY, _ALIKE, _FAINT_DETAIL = 0.27, 0.2, 0.03
# Thumbnails show one scene if three quarters of their tiles correlate better than this.
_SAME_SCENE = 0.7
# A mark's pixel shows from this opacity. A border covers this share of a side.
_VISIBLE, _WHOLE_SIDE = 0.05, 0.9
# The strength that a mark needs at sensitivity 0, and how much less it needs at 1
_STRICTEST, _STRENGTH_RANGE = 0.8, 0.6
_ADVICE = "Mix in pictures of other scenes that carry the same overlay, or mark it with --box or --mask."


@dataclass(frozen=True)
class Overlay:
    """`pictures` is how many it was learned from."""

    marks: tuple[Mark, ...]
    pictures: int
    whites: Whites
    warnings: tuple[str, ...] = ()

    @property
    def summary(self) -> str:
        marks = len(self.marks)
        return f"Learned an overlay of {marks} mark{'s' * (marks > 1)} from {self.pictures} pictures."


def prepare(count: int, read: Callable[[int], Scan | None]) -> Overlay:
    """Learn the overlay of `count` pictures. `read` gives one by its number, or None if it cannot."""
    if count < FEWEST:
        raise InputError(_too_few(count))
    sites, chosen, whites = _survey(count, read)
    area = sum(site.box.area for site in sites)
    chosen = chosen[: max(int(_CROP_BYTES / (6 * area)), _ENOUGH)] if sites else chosen
    crops: list[list[FloatArray]] = [[] for _ in sites]
    for scan in map(read, chosen if sites else ()):
        for site, stack in zip(sites, crops, strict=True):
            if scan is not None and not (site.soft and scan.shape != site.frame):
                stack.append(planes(scan, site.box_in(scan.shape), whites.of(scan)).astype(np.float16))
    marks, share = [], 0.0
    # BLAS's threads would change the rounding, and on busy cores make the many small products very slow.
    with one_blas_thread():
        for site, stack in zip(sites, map(_with_usual_channels, crops), strict=True):
            if (mark := fit(site, stack)) is not None:
                marks.append(mark)
                share += _shared_scene_share(mark, site, stack)
    if share > _MOST_SCENERY:
        raise InputError(
            f"{min(share, 1):.0%} of these pictures is alike in all, so they share the scene itself, and "
            f"--find overlay cannot tell an overlay from it. {_ADVICE}"
        )
    inner = [_without_border(mark) for mark in marks]
    has_border = any(each is not mark for each, mark in zip(inner, marks, strict=True))
    marks = [mark for mark in inner if np.count_nonzero(mark.opacity > _VISIBLE) >= FEWEST_PIXELS]
    if not marks:
        but = " but a solid border, which hides too much to fill" if has_border else ""
        raise InputError(
            f"--find overlay found nothing that {len(chosen)} pictures share{but}. An overlay must have "
            "one size, and keep its distance from a corner or the middle. A faint one needs more pictures."
        )
    warnings = ["Left a solid border that the pictures share."] if has_border else []
    if len(chosen) < _ENOUGH:
        warnings.append(
            f"The overlay was learned from only {len(chosen)} scenes, so traces may stay. Give 20 or more."
        )
    return Overlay(tuple(marks), len(chosen), whites, tuple(warnings))


def _too_few(count: int) -> str:
    return (
        f"--find overlay learns what pictures share, so it needs at least {FEWEST} of different scenes, "
        f"and does best with 20; it has {count}. Give a folder, or mark the overlay with --box or --mask."
    )


def _survey(count: int, read: Callable[[int], Scan | None]) -> tuple[list[Site], list[int], Whites]:
    """The sites, the numbers of the pictures that voted, each of another scene, and their whites."""
    chosen: list[int] = []
    thumbnails: list[FloatArray] = []
    shadows: dict[tuple[int, ...], ShadowVotes] = {}
    edges, whites, opened = None, Whites(), 0
    for number in _bit_reversed(count):
        if len(chosen) == _MOST_SCENES or opened == _MOST_READ:
            break
        if (scan := read(number)) is None or min(scan.shape) < _SMALLEST_SIDE:
            continue
        opened += 1
        whites.add(scan)
        white = whites.of(scan)
        thumbnail = _thumbnail(scan, white)
        if any(_are_alike(thumbnail, other) for other in thumbnails):
            continue
        thumbnails.append(thumbnail)
        chosen.append(number)
        edges = edges or EdgeVotes(scan.shape)
        edges.add(scan, white)
        if scan.shape not in shadows and len(shadows) < _MOST_SHADOW_SHAPES:
            shadows[scan.shape] = ShadowVotes(scan.shape)
        if scan.shape in shadows:
            shadows[scan.shape].add(scan, white)
    if opened < FEWEST or edges is None:
        raise InputError(_too_few(opened))
    if len(chosen) < FEWEST:
        raise InputError(
            f"These pictures are too alike for --find overlay: {opened} of them show only {len(chosen)} "
            f"scene{'s' * (len(chosen) > 1)}, so the scene itself would pass for the overlay. {_ADVICE}"
        )
    sites = edges.sites()
    for shape, votes in shadows.items():
        if edges.sizes[votes.frame] >= _ENOUGH:
            sites += votes.sites([site.box_in(shape) for site in sites])
    return sites, chosen, whites


def _bit_reversed(count: int) -> Iterator[int]:
    """Every number once, in bit-reversed order, so that the first few are spread over the whole folder."""
    bits = max(count - 1, 1).bit_length()
    mirrored = (int(f"{number:0{bits}b}"[::-1], 2) for number in range(1 << bits))
    return (number for number in mirrored if number < count)


def _thumbnail(scan: Scan, white: float) -> FloatArray:
    """A thumbnail of the picture's detail, in sixteen tiles."""
    grey = reduced(scan, max(min(scan.shape) // 96, 1), white).mean(axis=0)
    # The middle only, so that a shared border or caption does not make two scenes match.
    grey = grey[tuple(slice(length // 7, length - length // 7) for length in grey.shape)]
    grey = ndimage.gaussian_filter(grey, np.divide(grey.shape, 48))
    small = grey[np.ix_(*(((np.arange(24) + 0.5) * length / 24).astype(int) for length in grey.shape))]
    return (small - ndimage.uniform_filter(small, 5)).reshape(4, 6, 4, 6).swapaxes(1, 2).reshape(16, 36)


def _are_alike(one: FloatArray, other: FloatArray) -> bool:
    """Two pictures of one scene agree nearly wherever either has detail; an overlay covers only a part."""
    norms = np.linalg.norm([one, other], axis=2)
    detailed = norms.max(axis=0) > min(0.01, 0.2 * norms.max())
    agreement = (one * other).sum(axis=1)[detailed] / (norms.prod(axis=0)[detailed] + 1e-12)
    return not detailed.any() or bool(np.quantile(agreement, 0.25) > _SAME_SCENE)


def _with_usual_channels(crops: list[FloatArray]) -> list[FloatArray]:
    """The grey crops, and those that have the most common number of channels."""
    usual = np.bincount([len(crop) for crop in crops if len(crop) > 1] or [1]).argmax()
    return [crop for crop in crops if len(crop) in (1, usual)]


def _shared_scene_share(mark: Mark, site: Site, crops: list[FloatArray]) -> float:
    """The share of the picture that is opaque, or where the pictures still look alike without the mark."""
    details = []
    for crop in crops[:_ENOUGH]:
        scene = mark.lifted(crop.astype(np.float32)).mean(axis=0)
        steps = soft_slopes(scene, _FAINT_DETAIL)[:, site.support].ravel()
        details.append(steps / (np.linalg.norm(steps) + 1e-6))
    alike = np.median([abs(one @ other) for one, other in combinations(details, 2)]) > _ALIKE
    return np.count_nonzero(site.support if alike else mark.opaque) / (mark.frame[0] * mark.frame[1])


def _without_border(mark: Mark) -> Mark:
    """The mark without what is opaque along a whole side, such as a print's border or a letterbox."""
    components, _ = ndimage.label(mark.opaque)
    inside = components[(mark.box & Box.of(mark.frame)).within(mark.box)]
    top, left, bottom, right = mark.box
    height, width = mark.frame
    sides = [(top <= 0, inside[0], width), (bottom >= height, inside[-1], width)]
    sides += [(left <= 0, inside[:, 0], height), (right >= width, inside[:, -1], height)]
    solid = [side[side > 0] for at, side, length in sides if at and (side > 0).sum() > _WHOLE_SIDE * length]
    if not solid:
        return mark
    kept = ~ndimage.maximum_filter(np.isin(components, np.concatenate(solid)), 7)
    return replace(mark, opacity=mark.opacity * kept, paint=mark.paint * kept, opaque=mark.opaque & kept)


def find(scan: Scan, options: FindOptions) -> Found:
    overlay = options.learned
    if overlay is None:
        raise UsageError(_too_few(1))
    white = overlay.whites.of(scan)
    peak = int(white) if scan.pixels.dtype.kind == "u" else scan.peak
    holes, lifted = (np.zeros((*scan.shape, 1), bool) for _ in range(2))
    result, count = scan.pixels.copy(), 0
    for learned in overlay.marks:
        mark = learned.located(scan, white, least=_STRICTEST - _STRENGTH_RANGE * options.sensitivity)
        if mark is None:
            continue
        count += 1
        inside = mark.box & Box.of(scan.shape)
        with one_blas_thread():
            scene, hidden = lift(mark, planes(replace(scan, pixels=result), mark.box, white), scan.shape)
        scene, hidden = np.moveaxis(scene, 0, -1)[inside.within(mark.box)], hidden[inside.within(mark.box)]
        clear = np.isfinite(scene).all(axis=-1) & ~hidden
        result[inside.slices][clear] = cast(scene[clear] * white, result.dtype, peak)
        lifted[inside.slices][clear] = holes[inside.slices][hidden] = True
    if not count:
        return Found(holes, warnings=("The overlay of the other pictures does not show in this one.",))
    return Found(holes, count, unblended=result, lifted=lifted & ~holes)
