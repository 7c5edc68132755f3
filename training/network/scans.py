"""Simulated scans: a crop of a real picture, damage laid on it, and a scanner's processing.

Pictures are float32 from 0 to 1, with a last axis of one channel or three. Every quantity is drawn afresh
for each scan.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from graphfill._util.arrays import Array, FloatArray
from graphfill._util.threads import available_cores
from graphfill.imaging.colour import luma
from training import data
from training.network import cracks, decoys, dust, pen
from training.network.pen import log_uniform
from training.network.scenes import SIZES, WEIGHT_UNIT, Scene, of_photograph, of_print

_AT_A_LABEL, _COLLAGES, _NEGATIVES = 0.35, 0.15, 0.04
# Each layer's kind of sheet, the output that should mark it, how often it is laid, and how often it is light
_LAYERS = (
    ("dust", "dust", 0.45, 1.0),
    ("dust", "dust", 0.3, 0.0),
    ("cracks", "cracks", 0.36, 0.88),
    ("hairlines", "cracks", 0.2, 0.45),
    ("film", "dust", 0.2, 0.55),
)
# How much a scan is enlarged after its damage is laid.
_ZOOMS = (0.67, 0.8, 1, 1, 1, 1, 1, 1, 1, 1, 1.25, 1.6)


class Simulated(NamedTuple):
    """`truth` and `weight` have a plane for dust and one for cracks."""

    picture: FloatArray
    truth: FloatArray
    weight: FloatArray


class Scanner:
    """`sheets` are bytes, by kind, channels last. `photographs` and `decoys` are shares of the scans."""

    def __init__(
        self, scenes: list[Scene], sheets: dict[str, list[Array]], photographs: float, decoys: float
    ) -> None:
        self.scenes, self.sheets, self.decoys = scenes, sheets, decoys
        is_print = np.array([scene.is_print for scene in scenes])
        sides = np.sqrt([scene.labels[0].size for scene in scenes])
        self.chances = np.where(is_print, 1 - photographs, photographs) * sides
        self.chances /= np.where(is_print, sides[is_print].sum(), sides[~is_print].sum())

    @classmethod
    def of(
        cls,
        prints: list[data.Print],
        points: dict[str, list[data.Point]],
        counts: dict[str, int],
        seed: int,
        photographs: float,
        decoys: float,
    ) -> "Scanner":
        """Read the pictures, and draw so many sheets of each kind."""
        with ProcessPoolExecutor(available_cores()) as pool:
            scenes = list(pool.map(of_print, prints, [points.get(each.name, []) for each in prints]))
            scenes += pool.map(of_photograph, data.photographs().values())
            specks = [speck for scene in scenes for speck in scene.specks]
            sheets = {
                kind: list(pool.map(partial(_drawn, kind, specks, seed), range(count), chunksize=25))
                for kind, count in counts.items()
            }
        return cls(scenes, sheets, photographs, decoys)

    def scan(self, rng: Generator, size: int) -> Simulated:
        side = round(size / rng.choice(_ZOOMS))
        picture, labels = self._scene(rng, side)
        if rng.random() < self.decoys:
            picture = _with_decoys(picture, labels, self._sheet(rng, "decoys", side))
        # Damage lies on the print, and so is often sharper than its picture.
        picture = _blurred(picture, rng.uniform(0.4, 1.1) * (rng.random() < 0.15))
        clean, hairs = _grey(picture), np.zeros((side, side), np.float32)
        covers = {"dust": hairs.copy(), "cracks": hairs.copy()}
        for kind, output, share, light in _LAYERS:
            if kind in self.sheets and rng.random() < share:
                sheet = self._sheet(rng, kind, side)
                picture = _veiled(rng, picture, sheet, rng.random() < light)
                covers[output] = np.maximum(covers[output], np.maximum(sheet[0], sheet[1]))
                hairs = np.maximum(hairs, sheet[2]) if output == "dust" else hairs
        softness = rng.uniform(0.3, 0.9) * (rng.random() < 0.3)
        picture, clean = _blurred(picture, softness), pen.blur(clean, softness)
        grain = log_uniform(rng, 0.003, 0.03) * (rng.random() < 0.35)
        seen = _visibility(_grey(picture), clean, grain)
        truth, weight = _targets([pen.blur(each, softness) for each in covers.values()], hairs, seen, labels)

        picture = _scanned(rng, _resized(picture, size) if side > size else picture, grain)
        if side < size:
            picture = _resized(picture, size) + log_uniform(rng, 0.001, 0.015) * _noise(rng, size)
        # The levels of a real scan come from its whole picture, and so are never just those of the crop.
        gain = log_uniform(rng, 0.75, 1.25) * (-1 if rng.random() < _NEGATIVES else 1)
        picture = (picture - 0.5) * gain + rng.uniform(0.42, 0.58)
        weight, truth = (
            np.stack([_fitted(each, size) for each in planes]) for planes in (weight, weight * truth)
        )
        return Simulated(picture, truth / (weight + 1e-6), weight)

    def _scene(self, rng: Generator, side: int) -> tuple[FloatArray, FloatArray]:
        """A crop and its labels. Some are collages, since a network could learn so few pictures by heart."""
        picture, labels = _crop(rng, self.scenes[rng.choice(len(self.scenes), p=self.chances)], side)
        picture = _regraded(rng, picture)
        if rng.random() < _COLLAGES:
            other, its_labels = self._scene(rng, side)
            shapes = _blurred(_grey(other)[..., None], 4) + 0.3 * _field(rng, side, 4)
            cover = (0.5 + log_uniform(rng, 3, 100) * (shapes - np.median(shapes))).clip(0, 1)
            picture, labels = (
                picture + cover * (other - picture),
                labels + cover[..., 0] * (its_labels - labels),
            )
        return picture, labels

    def _sheet(self, rng: Generator, kind: str, side: int) -> FloatArray:
        """A window of a sheet, with its planes first. Cracks are sparse, so theirs is the fullest of four."""
        sheet = np.rot90(self.sheets[kind][rng.integers(len(self.sheets[kind]))], rng.integers(4))
        corners = rng.integers(pen.SIDE - side, size=(4 if kind in ("cracks", "hairlines") else 1, 2))
        windows = [sheet[top : top + side, left : left + side] for top, left in corners]
        window = max(windows, key=lambda each: each[::3, ::3, 0].sum())[:: rng.choice([-1, 1])]
        return np.ascontiguousarray(np.moveaxis(window, -1, 0)) * np.float32(1 / 255)


def _drawn(kind: str, specks: list[FloatArray], seed: int, number: int) -> Array:
    draw = {
        "dust": partial(dust.dust, lifted=specks),
        "cracks": cracks.cracks,
        "hairlines": cracks.hairlines,
        "decoys": decoys.decoys,
        "film": dust.film,
    }
    sheet = draw[kind](np.random.default_rng([seed, number, *kind.encode()]))
    return np.moveaxis(np.rint(255 * sheet.clip(0, 1)).astype(np.uint8), 0, -1)


def _crop(rng: Generator, scene: Scene, side: int) -> tuple[FloatArray, FloatArray]:
    """Mirrored and transposed at random, and often turned and stretched. The labels' planes come first."""
    level = rng.choice(len(SIZES), p=list(SIZES.values()))
    places = scene.points if len(scene.points) and rng.random() < _AT_A_LABEL else scene.places
    centre = rng.choice(places) * list(SIZES)[level] + complex(*rng.uniform(-0.3, 0.3, 2)) * side
    is_warped = rng.random() < 0.65
    angle = rng.integers(4) * np.pi / 2 + is_warped * rng.normal(0, 0.4)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    turn *= np.exp(is_warped * rng.uniform(-0.28, 0.17, 2)) * [rng.choice([-1, 1]), 1]
    warp = np.column_stack([turn, np.round([centre.real, centre.imag] - turn.sum(axis=1) * side / 2)])

    def warped(whole: Array, way: int) -> Array:
        flags = cv2.WARP_INVERSE_MAP | (way if is_warped else cv2.INTER_NEAREST)
        return np.atleast_3d(cv2.warpAffine(whole, warp, (side, side), None, flags, cv2.BORDER_REFLECT))

    labels = np.ascontiguousarray(np.moveaxis(warped(scene.labels[level], cv2.INTER_LINEAR), -1, 0))
    return warped(scene.pictures[level], cv2.INTER_CUBIC), labels * np.float32(1 / WEIGHT_UNIT)


def _regraded(rng: Generator, picture: FloatArray) -> FloatArray:
    """In other colours and tones."""
    side, grey = len(picture), _grey(picture)[..., None]
    if picture.shape[2] == 3 and rng.random() < 0.8:
        mixing = np.float32(0.7 * np.eye(3) + rng.normal(0, 0.45, (3, 3)))
        picture = _coloured(grey, cv2.transform(picture - grey, mixing))
    elif rng.random() < 0.08:
        # Tints that follow the picture's own shapes stand in for the colour that prints lack.
        phase = _blurred(grey, 1.5) * rng.uniform(2, 9) + 3 * _field(rng, side, 3, 3)
        picture = _coloured(grey, np.sin(phase) * rng.uniform(0, 0.3) * grey.clip(0, 0.6))
    else:
        picture = grey
    gamma, sign = float(np.exp(rng.uniform(-0.3, 0.3) * rng.choice([1, 1, 1, 2.7]))), int(rng.choice([-1, 1]))
    curved = np.maximum(0.55 + sign * (picture - 0.5), 0.01) ** gamma - 0.05**gamma
    picture = (0.5 + sign * (curved - 0.5)) * (1 + rng.uniform(0, 0.15) * _field(rng, side, 3))
    faded = rng.uniform(0.1, 0.6) * (rng.random() < 0.1)
    return picture + faded * (rng.uniform(0.1, 0.9) - picture)


def _with_decoys(picture: FloatArray, labels: FloatArray, sheet: FloatArray) -> FloatArray:
    """Also amend the labels: a decoy hides real damage, and its own detail is surely scene."""
    cover, paint, light = sheet
    picture = picture * (1 - cover[..., None]) + (paint + light)[..., None]
    labels[0::2] *= cover < 0.2
    is_detail = abs((drawn := paint + light - cover / 2) - cv2.blur(drawn, (5, 5))) > 0.04
    np.maximum(labels[1::2], np.where(is_detail, 3, cover), out=labels[1::2])
    return picture


def _veiled(rng: Generator, picture: FloatArray, sheet: FloatArray, is_light: bool) -> FloatArray:
    """seen = (1 - opacity) * scene + opacity * tone. Bare paper has a texture of its own."""
    side, channels = picture.shape[1:]
    depth = rng.uniform(-0.12, 0.12) + rng.choice([0, 0.2, -1], p=[0.76, 0.2, 0.04]) * rng.random()
    depth += rng.uniform(0, 0.05) * _field(rng, side, side // 2) + rng.uniform(0, 0.06) * _field(
        rng, side, 16
    )
    depth = depth.astype(np.float32)
    if channels == 3 and rng.random() < 0.4:
        depth = depth + np.float32(rng.uniform(-0.12, 0.12, 3))
    picture = picture + sheet[1][..., None] * (float(not is_light) - picture)
    return picture + sheet[0][..., None] * ((1 - depth if is_light else depth) - picture)


def _scanned(rng: Generator, picture: FloatArray, grain: float) -> FloatArray:
    side, channels = picture.shape[1:]
    if grain:
        noise = _blurred(
            _noise(rng, side) + rng.uniform(0, 1) * _noise(rng, side, channels), rng.uniform(0, 1)
        )
        picture = picture + grain / float(noise[:32].std()) * noise
    if rng.random() < 0.2:
        picture = picture + rng.uniform(0.2, 1.3) * (picture - _blurred(picture, rng.uniform(0.6, 1.6)))
    levels = rng.uniform(110, 245)
    black = rng.uniform(0, 255 - levels)
    stored = (picture * levels + (black + 0.5)).clip(0, 255).astype(np.uint8)
    if rng.random() < 0.5:
        encoded = cv2.imencode(".jpg", stored, [cv2.IMWRITE_JPEG_QUALITY, int(rng.triangular(55, 90, 97))])[1]
        stored = np.atleast_3d(cv2.imdecode(encoded, cv2.IMREAD_UNCHANGED))
    return (stored.astype(np.float32) - black) / levels


def _visibility(damaged: FloatArray, clean: FloatArray, grain: float) -> FloatArray:
    """The change that damage makes near each pixel, over the roughness of the scene there."""
    roughness = cv2.blur(abs(clean - cv2.blur(clean, (5, 5))), (11, 11)) + 0.6 * grain + 0.004
    return cv2.dilate(abs(damaged - clean), None) / roughness


def _targets(
    covers: list[FloatArray], hairs: FloatArray, visibility: FloatArray, labels: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """What should be marked, and how much each pixel counts. Invisible damage counts for nothing."""
    truth, weight = np.float32(labels[0::2] > 0.4), labels[1::2].copy()
    touched = [cv2.dilate(cover, None) > 0.02 for cover in covers]
    # A crack is not held against the dust detector, nor much a hair against the crack detector.
    weight[0][touched[1]] = 0
    weight[1][touched[0]] = np.minimum(weight[1], 1 - 0.9 * hairs)[touched[0]]
    # A crack is seen by its length where a speck of the same contrast would not be.
    for kind, (cover, faintest) in enumerate(zip(covers, (2.0, 1.6), strict=True)):
        if touched[kind].any():
            peaks = cv2.dilate(cover, np.ones((5, 5)))
            is_laid = np.float32((cover > 0.2 * peaks) & (peaks > 0.03))
            # A lone speck has few pixels, and would otherwise be outweighed by every blotch.
            emphasis = np.sqrt(0.25 / (cv2.blur(is_laid, (13, 13)) + 0.01)).clip(0.6, 2)
            own = (visibility / faintest - 1).clip(0, 1) * np.where(
                is_laid, emphasis, np.minimum(weight[kind], 1)
            )
            np.copyto(weight[kind], own, where=touched[kind])
            np.maximum(truth[kind], is_laid, out=truth[kind])
    return truth, weight


def _grey(picture: FloatArray) -> FloatArray:
    return luma(np.moveaxis(picture, -1, 0))


def _coloured(grey: FloatArray, colour: FloatArray) -> FloatArray:
    return colour + (grey - _grey(colour)[..., None])


def _blurred(picture: FloatArray, sigma: float) -> FloatArray:
    return np.atleast_3d(pen.blur(picture, sigma))


def _resized(picture: FloatArray, size: int) -> FloatArray:
    way = cv2.INTER_AREA if len(picture) > size else cv2.INTER_CUBIC
    return np.atleast_3d(cv2.resize(picture, (size, size), interpolation=way))


def _fitted(plane: FloatArray, size: int) -> FloatArray:
    return plane if len(plane) == size else cv2.resize(plane, (size, size))


def _noise(rng: Generator, side: int, channels: int = 1) -> FloatArray:
    return rng.standard_normal((side, side, channels), np.float32)


def _field(rng: Generator, side: int, cells: int, channels: int = 1) -> FloatArray:
    return np.atleast_3d(cv2.resize(_noise(rng, cells, channels), (side, side)))
