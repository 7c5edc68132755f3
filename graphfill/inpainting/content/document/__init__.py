"""Mend a page of print or handwriting without inventing a character.

A hole narrower than about half a character's height cannot hide one, so `patch` rejoins the strokes that
it cuts, and only ink that meets known ink is kept. Anything wider is a blot, and becomes

    paper's tone + ruled lines + paper's grain.

The tone is the normalised convolution G * (w I) / G * w, where w is 1 on bare paper, at the finest scale
that has paper in reach. A shaded band of a table is carried across along the rows or the columns.

References
----------
Knutsson and Westin (1993), Normalized and differential convolution.
Gortler, Grzeszczuk, Szeliski and Cohen (1996), The lumigraph: its coarse-to-fine form.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, cast, put_pixels
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map
from graphfill.imaging.blocks import block_any
from graphfill.imaging.blocks import block_reduce as block_reduce
from graphfill.imaging.blocks import expanded as expanded
from graphfill.imaging.filters import box_filter as box_filter
from graphfill.imaging.filters import push_pull
from graphfill.imaging.regions import labelled
from graphfill.inpainting import measures as measures
from graphfill.inpainting import methods
from graphfill.inpainting.content.document.rules import Sheet, flank_length, ruled_ink
from graphfill.inpainting.content.grain import has_solid_damage, with_grain
from graphfill.inpainting.content.writing import Writing, brightest_near, find_writing, grey
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

# The widest scratch, as a share of a character's height.
_THIN = 0.45
# Round a hole in an illustration, the background changes by more than this share of the ink's contrast.
_PICTORIAL = 0.2
# It also has less than this share of pixels near one light tone, as even the densest print does not.
_LEAST_PAPER = 0.4
_BAND_SAMPLES = 24
_GRAZING = 17


@dataclass(frozen=True)
class _Page:
    """A crop's bare `paper`, the `darkness` of its ink, and the `faint`est darkness that is not grain."""

    paper: BoolArray
    background: FloatArray
    darkness: FloatArray
    faint: float


def fill(problem: Problem, options: FillOptions) -> Fill:
    """The method that `options` names fills the scratches, and any wide hole that lies in an illustration."""
    writing = find_writing(problem.pixels, problem.known)
    pixels, blots = problem.pixels.copy(), np.zeros_like(problem.missing)
    found = _blots(problem, writing)
    papers = parallel_map(lambda each: _blank(problem, writing, *each), found)
    for (box, blot), values in zip(found, papers, strict=True):
        if values is None:
            values = _illustration(problem, writing, box, blot, options)
        pixels[box.slices][blot] = cast(values, pixels.dtype)
        blots[box.slices] |= blot
    scratches = problem.missing & ~blots
    if scratches.any():
        rest = replace(
            problem, pixels=pixels, known=problem.known | blots, missing=scratches, content="photo"
        )
        # `auto` would copy writing into a scratch that large print makes wide.
        thin = (
            replace(options, method="patch") if options.method == "auto" and rest.guide is None else options
        )
        put_pixels(pixels, scratches, cast(methods.run(rest, thin).values, pixels.dtype))
        _erase_stray_ink(pixels, rest, writing)
        _redraw_grazed_rules(pixels, rest, writing)
    values = _in_two_tones(problem, pixels[problem.missing].astype(np.float64))
    details = {"blot_pixels": int(np.count_nonzero(blots)), "character_height": round(writing.height, 1)}
    problem.progress(1.0)
    return Fill(values, "document", details=details)


def with_paper_grain(problem: Problem, clean: Fill, options: FillOptions) -> Fill:
    """Add grain from the bare paper alone, so that no trace of writing comes along."""
    if not (options.grain or has_solid_damage(problem)):
        return clean
    writing, known = find_writing(problem.pixels, problem.known), problem.known.copy()
    for box in _tiles_near(problem.missing, 48):
        outer = box.grown(_stroke_bound(writing)) & Box.of(problem.shape)
        page = _page(problem.pixels[outer.slices], problem.known[outer.slices], writing)
        known[box.slices] = page.paper[box.within(outer)]
    # Writing leaves little whole paper to borrow from, which must not pass for scattered damage.
    grainy = with_grain(replace(problem, known=known), clean, options.seed, scattered_too=True)
    grain = grainy.values - clean.values
    # A darker speck would read as a dot.
    bound = 3.5 * grain[grain != 0].std() if grain.any() else 0
    return replace(grainy, values=_in_two_tones(problem, clean.values + np.clip(grain, -bound, bound)))


def _tiles_near(holes: BoolArray, reach: int) -> list[Box]:
    """Squares that cover all within `reach` of the holes."""
    near = ndimage.maximum_filter(block_any(holes, reach), 3)
    side, whole = 4 * reach, Box.of(holes.shape)
    corners = side * np.argwhere(block_any(near, 4))
    return [Box(top, left, top + side, left + side) & whole for top, left in corners.tolist()]


def _stroke_bound(writing: Writing) -> int:
    return max(9, round(0.7 * writing.height)) | 1


def _page(pixels: Array, known: BoolArray, writing: Writing) -> _Page:
    tones = writing.sign * grey(pixels)
    background = brightest_near(tones, known, _stroke_bound(writing))
    darkness = np.where(known, background - tones, 0)
    if not known.any():
        return _Page(known, background, darkness, 0.0)
    # The closing rides on the grain's peaks, so bare paper lies evenly round some depth below it.
    low, usual = np.quantile(darkness[known], (0.1, 0.4))
    faint = float(np.clip(2.5 * (usual - low), 0.02 * writing.contrast, 0.25 * writing.contrast))
    darkness = np.where(known, darkness - usual, 0)
    inked = (darkness > 1.6 * faint) | (ndimage.uniform_filter(darkness, 3) > 0.8 * faint)
    # Ink too broad for the closing, such as the edge of a blot that the mask has missed.
    inked |= known & (background < np.median(background[known]) - 0.4 * writing.contrast)
    paper = known & ~ndimage.maximum_filter(inked, 3)
    return _Page(paper if paper.any() else known & (darkness <= 0), background, darkness, faint)


def _blots(problem: Problem, writing: Writing) -> list[tuple[Box, BoolArray]]:
    """Each part of a hole that is wide enough to hide a character."""
    radius, whole = max(3, _THIN * writing.height) / 2 + 1, Box.of(problem.shape)
    wide = np.zeros_like(problem.missing)
    for tile in _tiles_near(problem.missing, 32):
        if problem.missing[tile.slices].any():
            box = tile.grown(int(3 * radius) + 3) & whole
            hidden = ~problem.known[box.slices]
            cores = ndimage.distance_transform_edt(hidden) > radius if not hidden.all() else hidden
            if cores.any():
                reached = ndimage.distance_transform_edt(~cores) <= 1.5 * radius + 1
                wide[tile.slices] = (reached & problem.missing[box.slices])[tile.within(box)]
    return _with_surroundings(wide, problem.known, writing)


def _with_surroundings(holes: BoolArray, known: BoolArray, writing: Writing) -> list[tuple[Box, BoolArray]]:
    """Each of these holes, in a box that shows any rule running into it."""
    (labels, _), whole = labelled(holes), Box.of(holes.shape)
    blots = []
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        box = Box(rows.start, columns.start, rows.stop, columns.stop).grown(2 * flank_length(writing.height))
        while not known[(box & whole).slices].any():
            box = box.grown(max(box.shape))
        blots.append((box & whole, labels[(box & whole).slices] == number))
    return blots


def _blank(problem: Problem, writing: Writing, box: Box, blot: BoolArray) -> FloatArray | None:
    """The blot as ruled paper, or None if it lies in an illustration."""
    known = problem.known[box.slices]
    page = _page(problem.pixels[box.slices], known, writing)
    rim = known & ndimage.maximum_filter(blot, 4 * _stroke_bound(writing) + 1)
    if rim.any() and _is_illustration(problem.pixels[box.slices], known, rim, page, writing):
        return None
    tone, ruled = _paper_and_rules(problem.pixels[box.slices], known, blot, page, writing)
    return tone + ruled


def _paper_and_rules(
    pixels: Array, known: BoolArray, hole: BoolArray, page: _Page, writing: Writing
) -> tuple[FloatArray, FloatArray]:
    """For each pixel of the hole, the paper's tone and what ruled lines add to it."""
    pixels = np.clip(pixels.astype(np.float64), -1e100, 1e100)
    tone = _tone(pixels, page.paper, page.faint)
    ink = (pixels - tone) * known[..., None]
    # The band that shows it best, since pale blue or red rules hardly show in grey.
    darkness = (-writing.sign * ink).max(axis=-1)
    darkness -= np.median(darkness[page.paper]) * known
    ruled = tone + ruled_ink(Sheet(ink, darkness, known, hole, page.faint, writing.height))
    return tone[hole], np.clip(ruled[hole], pixels[known].min(axis=0), pixels[known].max(axis=0)) - tone[hole]


def _redraw_grazed_rules(pixels: Array, scratched: Problem, writing: Writing) -> None:
    """A scratch that runs along a rule hides more of it than a patch can span."""
    grazing = np.zeros_like(scratched.missing)
    for axis in (0, 1):
        runs = ndimage.minimum_filter1d(scratched.missing, _GRAZING, axis, mode="constant")
        grazing |= ndimage.maximum_filter1d(runs, _GRAZING, axis)
    for box, hole in _with_surroundings(grazing, scratched.known, writing):
        crop, known = pixels[box.slices], scratched.known[box.slices]
        tone, ruled = _paper_and_rules(crop, known, hole, _page(crop, known, writing), writing)
        darker = ruled.any(axis=1) & (writing.sign * (grey(crop[hole]) - grey(tone + ruled)) > 0)
        crop[hole] = np.where(darker[:, None], cast(tone + ruled, crop.dtype), crop[hole])


def _is_illustration(pixels: Array, known: BoolArray, rim: BoolArray, page: _Page, writing: Writing) -> bool:
    """Only clear signs count, since a page taken for a picture would get false characters."""
    tones = writing.sign * grey(pixels[rim])
    light = np.quantile(tones, 0.75)
    if light < writing.sign * writing.paper - 0.3 * writing.contrast and page.faint > 0.12 * writing.contrast:
        return True
    papery = np.abs(tones - light) < 0.12 * writing.contrast + page.faint
    return bool(papery.mean() < _LEAST_PAPER and np.mean(_pictorial(page, known, writing)[rim]) > 0.4)


def _pictorial(page: _Page, known: BoolArray, writing: Writing) -> BoolArray:
    """Where the background is too uneven to be paper."""
    side = 2 * _stroke_bound(writing) + 1
    highest = ndimage.maximum_filter(np.where(known, page.background, -np.inf), side)
    lowest = ndimage.minimum_filter(np.where(known, page.background, np.inf), side)
    uneven = highest - lowest > _PICTORIAL * writing.contrast + page.faint
    # The edge of a shaded band is uneven too, but only across itself.
    for axis in (0, 1):
        highest = ndimage.maximum_filter1d(np.where(known, page.background, -np.inf), side, axis)
        lowest = ndimage.minimum_filter1d(np.where(known, page.background, np.inf), side, axis)
        uneven &= highest - lowest > (_PICTORIAL * writing.contrast + page.faint) / 3
    return uneven


def _illustration(
    problem: Problem, writing: Writing, box: Box, blot: BoolArray, options: FillOptions
) -> FloatArray:
    """Fill as in a photograph, with the writing nearby out of reach."""
    pixels, known = np.ascontiguousarray(problem.pixels[box.slices]), problem.known[box.slices]
    page = _page(pixels, known, writing)
    on_paper = page.background > writing.sign * writing.paper - 0.15 * writing.contrast
    written = (page.darkness > 0.3 * writing.contrast) & on_paper
    known = known & (~ndimage.maximum_filter(written, 5) | ndimage.maximum_filter(blot, 5))
    if stranded_pixels(blot, known, FillOptions()) is not None:
        return push_pull(pixels.astype(np.float64), known)[blot]
    guide = None if problem.guide is None else np.ascontiguousarray(problem.guide[box.slices])
    crop = Problem(pixels, known, blot, guide=guide, share=problem.share)
    return methods.run(crop, replace(options, border="reflect")).values


def _tone(pixels: FloatArray, paper: BoolArray, faint: float) -> FloatArray:
    """The paper's colour everywhere. It follows any band that is even along the rows or the columns."""
    tone = push_pull(pixels, paper)
    along_rows, row_doubt = _across(pixels, paper)
    along_columns, column_doubt = (each.swapaxes(0, 1) for each in _across(pixels.swapaxes(0, 1), paper.T))
    banded = np.where((row_doubt <= column_doubt)[..., None], along_rows, along_columns)
    gap = np.abs(banded - tone).max(axis=-1)
    doubt = 1.5 * np.minimum(row_doubt, column_doubt) + faint / 2 + 1e-200
    # A band is several pixels wide. A single row that differs has merely had too few samples.
    share = ndimage.grey_opening(np.clip(gap / doubt - 1, 0, 1), 4)
    return tone + share[..., None] * (banded - tone)


def _across(pixels: FloatArray, paper: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The mean and the spread of the nearest bare paper to the left and to the right."""
    ranks, (y, x) = np.cumsum(paper, axis=1), np.nonzero(paper)
    usual = np.median(pixels[y, x], axis=0)
    sums = np.zeros((len(paper), paper.shape[1] + 1, pixels.shape[-1] + 1))
    sums[y, ranks[y, x]] = np.column_stack([pixels[y, x] - usual, ((pixels[y, x] - usual) ** 2).mean(axis=1)])
    sums, row = np.cumsum(sums, axis=1), np.arange(len(paper))[:, None]
    first, last = np.maximum(ranks - _BAND_SAMPLES, 0), np.minimum(ranks + _BAND_SAMPLES, ranks[:, -1:])
    means = (sums[row, last] - sums[row, first]) / np.maximum(last - first, 1)[..., None]
    spread = np.sqrt(np.maximum(means[..., -1] - (means[..., :-1] ** 2).mean(axis=-1), 0))
    return usual + means[..., :-1], np.where(last - first >= 6, spread, np.inf)


def _erase_stray_ink(pixels: Array, scratched: Problem, writing: Writing) -> None:
    """Make paper of any mark that lies wholly in a scratch: a guessed full stop would change a sum."""
    for tile in _tiles_near(scratched.missing, 32):
        if not scratched.missing[tile.slices].any():
            continue
        box = tile.grown(2 * _stroke_bound(writing)) & Box.of(scratched.shape)
        crop, scratch = pixels[box.slices], scratched.missing[box.slices]
        page = _page(crop, scratched.usable[box.slices], writing)
        marks, count = labelled(page.darkness > max(2 * page.faint, 0.15 * writing.contrast))
        anchored = np.zeros(count + 1, dtype=bool)
        anchored[marks[~scratch]] = True
        anchored[np.concatenate([[0], marks[0], marks[-1], marks[:, 0], marks[:, -1]])] = True
        stray = ndimage.maximum_filter(~anchored[marks], 3) & scratch
        if stray.any():
            crop[stray] = cast(push_pull(crop.astype(np.float64), page.paper)[stray], crop.dtype)


def _in_two_tones(problem: Problem, values: FloatArray) -> FloatArray:
    """A page of two colours gets no third."""
    flat = problem.pixels.reshape(-1, problem.channels)
    first = flat[problem.known.argmax()]
    if len(np.unique(flat[:: len(flat) // 997 | 1], axis=0)) > 2:
        return values
    others = flat[(flat != first).any(axis=1) & problem.known.ravel()]
    if not len(others) or (others != others[0]).any():
        return values
    nearer = np.abs(values - first).sum(axis=1) <= np.abs(values - others[0]).sum(axis=1)
    return np.where(nearer[:, None], first, others[0]).astype(np.float64)
