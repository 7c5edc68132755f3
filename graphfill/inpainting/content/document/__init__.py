"""Mend a page of print or handwriting without inventing a character.

A hole narrower than about half a character's height cannot hide one, so `patch` rejoins the strokes that
it cuts, and only ink that meets known ink is kept. Anything wider is a blot, and becomes

    paper's tone + ruled lines + paper's grain.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, cast, put_pixels
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map
from graphfill.imaging.blocks import block_any
from graphfill.imaging.filters import push_pull
from graphfill.imaging.regions import label_boxes, labelled, unconnected
from graphfill.inpainting import methods
from graphfill.inpainting.content.document.paper import (
    Separation,
    is_illustration,
    paper_tone,
    separate,
    widest_stroke,
)
from graphfill.inpainting.content.document.rules import BlotCrop, flank_length, ruled_ink
from graphfill.inpainting.content.grain import has_solid_damage, with_grain
from graphfill.inpainting.content.writing import LARGEST_VALUE, Writing, grey
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

# The widest scratch, as a share of a character's height, and its least value in pixels.
_SCRATCH_SHARE, _LEAST_SCRATCH = 0.45, 3
# A blot's core is deeper than a scratch's radius. The blot extends this many radii from its core.
_BLOT_REACH = 1.5
# In strokes: the width of the rim that tells paper from illustration, and the margin of a scratch's tile.
_RIM_STROKES, _MARGIN_STROKES = 2, 2
# Tiles cover this many pixels round the holes: to find blots and stray ink, and to find paper for grain.
_HOLE_REACH, _GRAIN_REACH = 32, 48
# A tile's side, in those reaches.
_TILE_REACHES = 4
# Added grain is capped at this many standard deviations, since a darker speck would read as a dot.
_GRAIN_CAP = 3.5
# A scratch with a run of this many pixels along a row or a column may hide a rule.
_LONG_RUN = 17
# Beside an illustration, writing is this dark, on a background this near to the paper's tone. Both are
# shares of the ink's contrast.
_WRITTEN, _ON_PAPER = 0.3, 0.15
# The side of the square, in pixels, that is left out round such writing, and kept round the blot.
_WRITING_SIDE = 5
# A mark in a scratch is darker than this many times the grain, and than this share of the contrast.
_MARK_GRAINS, _MARK_CONTRAST = 2, 0.15
# About this many pixels are sampled first, to rule out a page of two colours quickly.
_TONE_SAMPLES = 997


def fill(problem: Problem, writing: Writing, options: FillOptions) -> Fill:
    """The method that `options` names fills the scratches, and any wide hole that lies in an illustration."""
    pixels, blots = problem.pixels.copy(), np.zeros_like(problem.missing)
    found = _blots(problem, writing)
    papers = parallel_map(lambda each: _ruled_paper(problem, writing, *each), found)
    for (box, blot), values in zip(found, papers, strict=True):
        if values is None:
            values = _illustration(problem, writing, box, blot, options)
        pixels[box.slices][blot] = cast(values, pixels.dtype)
        blots[box.slices] |= blot
    scratches = problem.missing & ~blots
    if scratches.any():
        known = problem.known | blots
        rest = replace(problem, pixels=pixels, known=known, missing=scratches, content="photo")
        # `auto` would copy writing into a scratch that large print makes wide.
        if options.method == "auto" and problem.guide is None:
            options = replace(options, method="patch")
        put_pixels(pixels, scratches, cast(methods.run(rest, options).values, pixels.dtype))
        _erase_stray_ink(pixels, rest, writing)
        _redraw_scratched_rules(pixels, rest, writing)
    values = _in_two_tones(problem, pixels[problem.missing].astype(np.float64))
    details = {"blot_pixels": int(np.count_nonzero(blots)), "character_height": round(writing.height, 1)}
    problem.progress(1.0)
    return Fill(values, "document", details=details)


def with_paper_grain(problem: Problem, writing: Writing, clean: Fill, options: FillOptions) -> Fill:
    """Add grain from the bare paper alone, so that no trace of writing comes along."""
    if not (options.grain or has_solid_damage(problem)):
        return clean
    known = problem.known.copy()
    for box in _tiles_near(problem.missing, _GRAIN_REACH):
        outer = box.grown(widest_stroke(writing)) & Box.of(problem.shape)
        parts = separate(problem.pixels[outer.slices], problem.known[outer.slices], writing)
        known[box.slices] = parts.paper[box.within(outer)]
    # Writing leaves few cells of whole paper, which `with_grain` would otherwise take for scattered damage.
    grainy = with_grain(replace(problem, known=known), clean, options.seed, scattered_too=True)
    grain = grainy.values - clean.values
    bound = _GRAIN_CAP * grain[grain != 0].std() if grain.any() else 0
    return replace(grainy, values=_in_two_tones(problem, clean.values + np.clip(grain, -bound, bound)))


def _tiles_near(holes: BoolArray, reach: int) -> list[Box]:
    """Squares that cover all within `reach` of the holes."""
    near = ndimage.maximum_filter(block_any(holes, reach), 3)
    side, whole = _TILE_REACHES * reach, Box.of(holes.shape)
    corners = side * np.argwhere(block_any(near, _TILE_REACHES))
    return [Box(top, left, top + side, left + side) & whole for top, left in corners.tolist()]


def _blots(problem: Problem, writing: Writing) -> list[tuple[Box, BoolArray]]:
    """Each part of a hole that is wide enough to hide a character."""
    radius, whole = max(_LEAST_SCRATCH, _SCRATCH_SHARE * writing.height) / 2 + 1, Box.of(problem.shape)
    wide = np.zeros_like(problem.missing)
    for tile in _tiles_near(problem.missing, _HOLE_REACH):
        if problem.missing[tile.slices].any():
            box = tile.grown(int(2 * _BLOT_REACH * radius) + 3) & whole
            hidden = ~problem.known[box.slices]
            cores = ndimage.distance_transform_edt(hidden) > radius if not hidden.all() else hidden
            if cores.any():
                reached = ndimage.distance_transform_edt(~cores) <= _BLOT_REACH * radius + 1
                wide[tile.slices] = (reached & problem.missing[box.slices])[tile.within(box)]
    return _with_surroundings(wide, problem.known, writing)


def _with_surroundings(holes: BoolArray, known: BoolArray, writing: Writing) -> list[tuple[Box, BoolArray]]:
    """Each of these holes, in a box that shows any rule running into it."""
    (labels, _), whole = labelled(holes), Box.of(holes.shape)
    blots = []
    for number, tight in enumerate(label_boxes(labels), 1):
        box = tight.grown(2 * flank_length(writing.height))
        while not known[(box & whole).slices].any():
            box = box.grown(max(box.shape))
        blots.append((box & whole, labels[(box & whole).slices] == number))
    return blots


def _ruled_paper(problem: Problem, writing: Writing, box: Box, blot: BoolArray) -> FloatArray | None:
    """The blot as ruled paper, or None if it lies in an illustration."""
    pixels, known = problem.pixels[box.slices], problem.known[box.slices]
    parts = separate(pixels, known, writing)
    rim = known & ndimage.maximum_filter(blot, 2 * _RIM_STROKES * widest_stroke(writing) + 1)
    if rim.any() and is_illustration(pixels, known, rim, parts, writing):
        return None
    tone, ruled = _paper_and_rules(pixels, known, blot, parts, writing)
    return tone + ruled


def _paper_and_rules(
    pixels: Array, known: BoolArray, hole: BoolArray, parts: Separation, writing: Writing
) -> tuple[FloatArray, FloatArray]:
    """For each pixel of the hole, the paper's tone and what ruled lines add to it."""
    pixels = np.clip(pixels.astype(np.float64), -LARGEST_VALUE, LARGEST_VALUE)
    tone = paper_tone(pixels, parts.paper, parts.faint)
    ink = (pixels - tone) * known[..., None]
    # The channel that shows the ink best, since pale blue or red rules hardly show in grey.
    darkness = (-writing.sign * ink).max(axis=-1)
    darkness -= np.median(darkness[parts.paper]) * known
    ruled = tone + ruled_ink(BlotCrop(ink, darkness, known, hole, parts.faint, writing.height))
    return tone[hole], np.clip(ruled[hole], pixels[known].min(axis=0), pixels[known].max(axis=0)) - tone[hole]


def _redraw_scratched_rules(pixels: Array, scratched: Problem, writing: Writing) -> None:
    """A scratch that runs along a rule hides more of it than a patch can span."""
    runs = ndimage.grey_opening(scratched.missing, (_LONG_RUN, 1), mode="constant")
    runs |= ndimage.grey_opening(scratched.missing, (1, _LONG_RUN), mode="constant")
    for box, hole in _with_surroundings(runs, scratched.known, writing):
        crop, known = pixels[box.slices], scratched.known[box.slices]
        tone, ruled = _paper_and_rules(crop, known, hole, separate(crop, known, writing), writing)
        darker = ruled.any(axis=1) & (writing.sign * (grey(crop[hole]) - grey(tone + ruled)) > 0)
        crop[hole] = np.where(darker[:, None], cast(tone + ruled, crop.dtype), crop[hole])


def _illustration(
    problem: Problem, writing: Writing, box: Box, blot: BoolArray, options: FillOptions
) -> FloatArray:
    """Fill as in a photograph, without using the writing nearby."""
    pixels, known = np.ascontiguousarray(problem.pixels[box.slices]), problem.known[box.slices]
    parts = separate(pixels, known, writing)
    on_paper = parts.background > writing.sign * writing.paper - _ON_PAPER * writing.contrast
    written = (parts.darkness > _WRITTEN * writing.contrast) & on_paper
    unused = ndimage.maximum_filter(written, _WRITING_SIDE) & ~ndimage.maximum_filter(blot, _WRITING_SIDE)
    known = known & ~unused
    if stranded_pixels(blot, known, FillOptions()) is not None:
        return push_pull(pixels.astype(np.float64), known)[blot]
    guide = None if problem.guide is None else np.ascontiguousarray(problem.guide[box.slices])
    crop = Problem(pixels, known, blot, guide=guide, share=problem.share)
    return methods.run(crop, replace(options, border="reflect")).values


def _erase_stray_ink(pixels: Array, scratched: Problem, writing: Writing) -> None:
    """Make paper of any mark that lies wholly in a scratch: a guessed full stop would change a sum."""
    for tile in _tiles_near(scratched.missing, _HOLE_REACH):
        if not scratched.missing[tile.slices].any():
            continue
        box = tile.grown(_MARGIN_STROKES * widest_stroke(writing)) & Box.of(scratched.shape)
        crop, scratch = pixels[box.slices], scratched.missing[box.slices]
        parts = separate(crop, scratched.usable[box.slices], writing)
        marks = parts.darkness > max(_MARK_GRAINS * parts.faint, _MARK_CONTRAST * writing.contrast)
        # A mark that touches the crop's border may meet known ink beyond it.
        anchors = ~scratch
        anchors[[0, -1]] = anchors[:, [0, -1]] = True
        if (stray := unconnected(marks, anchors)) is not None:
            stray = ndimage.maximum_filter(stray, 3) & scratch
            crop[stray] = cast(push_pull(crop.astype(np.float64), parts.paper)[stray], crop.dtype)


def _in_two_tones(problem: Problem, values: FloatArray) -> FloatArray:
    """If the known pixels have exactly two colours, snap `values` to the nearer one."""
    flat = problem.flat_pixels
    first = flat[problem.known.argmax()]
    if len(np.unique(flat[:: len(flat) // _TONE_SAMPLES | 1], axis=0)) > 2:
        return values
    others = flat[(flat != first).any(axis=1) & problem.known.ravel()]
    if not len(others) or (others != others[0]).any():
        return values
    nearer = np.abs(values - first).sum(axis=1) <= np.abs(values - others[0]).sum(axis=1)
    return np.where(nearer[:, None], first, others[0]).astype(np.float64)
