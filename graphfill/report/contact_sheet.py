"""Several results of one problem side by side, each labelled, over enlarged crops."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from PIL import Image, ImageDraw, ImageFont, ImageOps

from graphfill._util.boxes import Box
from graphfill.layer import Layer
from graphfill.report.crops import comparison_crops
from graphfill.report.scene import Scene, Size, fitted

_CROP, _GAP, _FRAME = 192, 16, 2
_PANEL = 2 * (_CROP + 2 * _FRAME) + 4
# Each divides the crop's size, so that all enlarged pixels are alike.
_CROP_SIDES = (8, 16, 24, 32, 48, 64, 96)
_CROP_COLOURS = ("#e69f00", "#0091d5")
_MOST_COLUMNS = 4
_LINE, _SMALL_TYPE, _TITLE_TYPE = 20, 14, 20
_INK, _FAINT_INK, _PAPER = "#16191d", "#4d5560", "white"

# A result with its title and its caption.
Titled = tuple[str, str, Layer]


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    draw: Callable[[Box, Size], Image.Image]


def contact_sheet(masked: Sequence[tuple[Scene, Sequence[Titled]]]) -> Image.Image:
    """For each mask on one picture, a new row with the input and its results; and last, the reference."""
    groups = [
        [
            Panel("input", f"{scene.missing.mean():.1%} missing", scene.before),
            *(Panel(title, caption, partial(scene.picture, each)) for title, caption, each in results),
        ]
        for scene, results in masked
    ]
    scene, layers = masked[0][0], [layer for _, results in masked for _, _, layer in results]
    if scene.truth is not None:
        groups[-1].append(Panel("reference", "", partial(scene.picture, scene.truth)))
    side = min(_CROP_SIDES, key=lambda each: abs(each - max(scene.whole.shape) / 6))
    crops = comparison_crops(scene, layers, side, len(_CROP_COLOURS))
    most = max(map(len, groups))
    columns = math.ceil(most / math.ceil(most / _MOST_COLUMNS))
    rows = [
        [_draw_panel(panel, scene.whole, crops, _CROP // side) for panel in group[first : first + columns]]
        for group in groups
        for first in range(0, len(group), columns)
    ]

    across, down = _PANEL + _GAP, rows[0][0].height + _GAP
    remarks = " ".join([f"Crops are enlarged {_CROP // side} times.", *scene.remarks()])
    footer = textwrap.wrap(remarks, columns * across // (_SMALL_TYPE * 4 // 7))
    size = columns * across + _GAP, len(rows) * down + 2 * _GAP + _LINE * len(footer)
    sheet = Image.new("RGB", size, _PAPER)
    for row, panels in enumerate(rows):
        for column, panel in enumerate(panels):
            sheet.paste(panel, (_GAP + column * across, _GAP + row * down))
    small = ImageFont.load_default(_SMALL_TYPE)
    ImageDraw.Draw(sheet).text((_GAP, _GAP + len(rows) * down), "\n".join(footer), _FAINT_INK, small)
    return sheet


def _draw_panel(panel: Panel, whole: Box, crops: Sequence[Box], zoom: int) -> Image.Image:
    picture = panel.draw(whole, fitted(whole, _PANEL, _PANEL))
    scale = max(picture.size) / max(whole.shape)
    top = _TITLE_TYPE + _LINE + 8
    crops_top = top + picture.height + 4
    image = Image.new("RGB", (_PANEL, crops_top + zoom * crops[0].shape[0] + 2 * _FRAME), _PAPER)
    pen = ImageDraw.Draw(image)
    pen.text((0, 0), panel.title, _INK, ImageFont.load_default(_TITLE_TYPE))
    pen.text((0, _TITLE_TYPE + 6), panel.caption, _FAINT_INK, ImageFont.load_default(_SMALL_TYPE))
    for index, (crop, colour) in enumerate(zip(crops, _CROP_COLOURS, strict=False)):
        outline = [scale * each for each in crop.corners]
        ImageDraw.Draw(picture).rectangle(outline, outline=colour, width=_FRAME)
        enlarged = panel.draw(crop, (zoom * crop.shape[1], zoom * crop.shape[0]))
        left = index * (_PANEL - _CROP - 2 * _FRAME)
        image.paste(ImageOps.expand(enlarged, _FRAME, colour), (left, crops_top))
    image.paste(picture, (0, top))
    return image
