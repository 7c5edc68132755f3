"""Draw sheets of the detectors' own suspects in the `fit` prints, to be labelled for `labels/marks.csv`.

    python -m training.marks FOLDER

Each print is searched by the member of its fold. The suspects that are drawn are the likeliest and
most striking, less any near a point that has a label already.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from graphfill._util.arrays import FloatArray
from graphfill.detect.committee import Committee
from graphfill.detect.positive import Positive
from graphfill.detect.scan import Scan
from graphfill.imaging.colour import luma
from training import data

_ACROSS, _DOWN, _TILE = 5, 4, 240
_LEAST_ODDS = {"dust": -1.5, "cracks": -2.0}
# Points lie this far apart, along a crack too.
_APART = {"dust": 7, "cracks": 16}
_LEAST_HEIGHT, _HEIGHT_WEIGHT = 0.07, 1.0
# How many are drawn, by the print's own labels. Every crack in an uncracked print is known to be false.
_COUNTS = {
    "dust": {"none": 30, "some": 40, "": 40, "heavy": 70},
    "cracks": {"no": 0, "": 10, "unsure": 15, "yes": 50},
}
_FONT = ImageFont.load_default(18)


def suspects(grey: FloatArray, odds: FloatArray, output: str) -> list[tuple[float, int, int, int, str]]:
    """The weight, x, y, scale and output of each place that stands out within a suspect."""
    inside = odds > _LEAST_ODDS[output]
    if not inside.any():
        return []
    inside[:8] = inside[-8:] = inside[:, :8] = inside[:, -8:] = False
    clear = ~ndimage.binary_dilation(inside)
    ground = ndimage.gaussian_filter(grey * clear, 3) / (ndimage.gaussian_filter(1.0 * clear, 3) + 1e-9)
    height = abs(ndimage.gaussian_filter(grey, 0.6) - ground) * inside
    depth = ndimage.maximum_filter(ndimage.distance_transform_edt(inside), 5)
    weights = ndimage.maximum_filter(odds, 3) + _HEIGHT_WEIGHT * np.log(height + 1e-3)
    peaks = np.argwhere((height > _LEAST_HEIGHT) & (height == ndimage.maximum_filter(height, 9)))
    return [
        (float(weights[y, x]), x, y, 1 if depth[y, x] < 2.9 else 2 if depth[y, x] < 5 else 4, output)
        for y, x in peaks.tolist()
    ]


def chosen(source: data.Print, labelled: list[data.Point]) -> list[data.Point]:
    colours, committee = (
        Positive(Scan.of(source.read())).colours,
        Committee((source.fold or 0,), most_views=1),
    )
    grey, points = luma(colours), []
    for output, apart in _APART.items():
        most = len(points) + _COUNTS[output][getattr(source, output)]
        if most == len(points):
            continue
        found = suspects(grey, committee.log_odds(output, colours), output)
        for _, x, y, scale, _ in sorted(found, reverse=True):
            if len(points) < most and all(
                np.hypot(x - each.x, y - each.y) > apart for each in labelled + points
            ):
                points.append(data.Point(x, y, scale, ""))
    return points


def draw(picture: Image.Image, points: list[data.Point], first: int, path: Path) -> None:
    """Numbered tiles, each enlarged round its point."""
    sheet = Image.new("RGB", (_ACROSS * (_TILE + 2), -(-len(points) // _ACROSS) * (_TILE + 2)))
    for place, point in enumerate(points):
        half = {1: 32, 2: 44, 4: 64}[point.scale]
        box = (point.x - half, point.y - half, point.x + half + 1, point.y + half + 1)
        tile = picture.crop(box).resize((_TILE, _TILE), Image.Resampling.BICUBIC)
        pen = ImageDraw.Draw(tile)
        for across, down in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            pen.line([_TILE / 2 + far * way for far in (20, 32) for way in (across, down)], "red", 2)
        pen.text((3, 1), str(first + place), "yellow", _FONT, stroke_width=2, stroke_fill="black")
        sheet.paste(tile, (place % _ACROSS * (_TILE + 2), place // _ACROSS * (_TILE + 2)))
    sheet.save(path, compress_level=1)


def draw_whole(picture: Image.Image, points: list[data.Point], path: Path) -> None:
    zoom = (1.1e6 / (picture.width * picture.height)) ** 0.5
    whole = picture.resize(
        (round(picture.width * zoom), round(picture.height * zoom)), Image.Resampling.LANCZOS
    )
    pen = ImageDraw.Draw(whole)
    for number, point in enumerate(points):
        x, y = point.x * zoom, point.y * zoom
        pen.ellipse((x - 10, y - 10, x + 10, y + 10), outline="red")
        pen.text((x + 10, y - 20), str(number), "yellow", _FONT, stroke_width=1, stroke_fill="black")
    whole.save(path, compress_level=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    given, labelled = parser.parse_args(), data.points("points", "marks")
    given.folder.mkdir(parents=True, exist_ok=True)
    for source in data.prints("fit"):
        if not (points := chosen(source, labelled.get(source.name, []))):
            continue
        picture, stem = Image.open(source.path).convert("RGB"), given.folder / source.path.stem
        draw_whole(picture, points, Path(f"{stem}.whole.png"))
        for first in range(0, len(points), _ACROSS * _DOWN):
            draw(picture, points[first : first + _ACROSS * _DOWN], first, Path(f"{stem}.tiles{first:02}.png"))
        with Path(f"{stem}.csv").open("w", newline="") as table:
            csv.writer(table).writerows((source.name, each.x, each.y, each.scale) for each in points)


if __name__ == "__main__":
    main()
