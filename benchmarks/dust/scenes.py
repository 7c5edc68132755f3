"""Scenes to fit on: photographs, and drawings of what most resembles dust but must stay."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from string import ascii_letters, digits

import cv2
import matplotlib
import numpy as np
import skimage
import sklearn
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from benchmarks.dust.simulate import blur, log_uniform, mottle
from graphfill._util.arrays import Array, FloatArray

DEBIAN_PACKAGES = "opencv-doc mate-backgrounds lomiri-wallpapers-16.04 plasma-workspace-wallpapers"
_IN_DEBIAN = {
    "backgrounds": "Bridge* Dragonfly* Picture* Wine* aitz* free* friends* greent* life* picos* seed* sun*",
    "backgrounds/mate/nature": "Aqua* Dune* Garden* Green* Lady* Rain* Two* Wood*",
    "doc/opencv-doc/examples": "text/scenetext*.jpg hfs/data/* alphamat/input_images/*",
    "doc/opencv-doc/examples/data": "aero?.jpg aloeL* apple* baboon* basketball1* board* box_in* building* "
    "butterfly* chicky* fruits* graf1* home* imageTextN* left.jpg left01* leuven?.jpg messi5* orange* "
    "rubberwhale1* smarties* squirrel* starry* stuff* sudoku*",
}
_UNSEEN_IN_DEBIAN = {
    "doc/opencv-doc/opencv4/html": "230501201_1.jpg Background*frame.jpg Basic*gamma_correction.jpg "
    "HDRtoneMapping_*Sample.jpg aero_det.jpg bus_det.jpg cat_det.jpg clahe_2.jpg detect_test?.jpg "
    "fusion_mertens.jpg newspaper.jpg person_multi_det.jpg realsense.jpg retina_TreeHdr_small.jpg "
    "space_shuttle.jpg studentsSample_input.jpg yolo.jpg",
    "wallpapers": "[BCEFGKOP]*/contents/images/2560x1600.jpg",
}
# None of these is in dust/clean or photos/, which the benchmark holds out.
_IN_DATA = (
    "bench/images/cameraman* bench/images/house* bench/images/kodak0* bench/images/monarch* "
    "bench/images/p* depth/*_colour.png earth/panorama* damaged/bungee.png formats/exif/Landscape_1.jpg "
    "formats/jpeg/baseline_exif.jpg formats/phone/*.jpg ircnn/butterfly_color.png"
)
_IN_SKIMAGE = "astronaut* brick* camera* chelsea* coffee* coins* grass* gravel* hubble* ihc* moon* rocket*"
_MATPLOTLIB = Path(matplotlib.get_data_path())


def photographs(data: Path, share: Path) -> list[Array]:
    """What the classifier is fitted on. `share` is where Debian's packages put their pictures."""
    folders = {
        data: _IN_DATA,
        Path(skimage.data_dir): _IN_SKIMAGE,
        Path(sklearn.__file__).parent: "datasets/images/*.jpg",
        _MATPLOTLIB: "sample_data/grace_hopper.jpg",
    }
    return _read({share / folder: patterns for folder, patterns in _IN_DEBIAN.items()} | folders)


def unseen_photographs(share: Path) -> list[Array]:
    """Those that are kept back for the judge."""
    return _read({share / folder: patterns for folder, patterns in _UNSEEN_IN_DEBIAN.items()})


def _paths(folders: dict[Path, str]) -> Iterator[Path]:
    for folder, patterns in folders.items():
        for pattern in patterns.split():
            if not (found := sorted(folder.glob(pattern))):
                raise SystemExit(f"{folder / pattern} is absent. The fit needs Debian's {DEBIAN_PACKAGES}.")
            yield from found


def _read(folders: dict[Path, str]) -> list[Array]:
    """Each picture at a few sizes."""
    pictures = []
    for path in _paths(folders):
        picture = Image.open(path).convert("RGB")
        picture.thumbnail((1600, 1600))
        for reduction in (1, 1.5, 2.3, 3.5):
            size = (round(picture.width / reduction), round(picture.height / reduction))
            if min(size) >= 200:
                pictures.append(np.asarray(picture.resize(size, Image.Resampling.LANCZOS)))
    return pictures


def _paint(scene: FloatArray, cover: FloatArray, colour: Array | float) -> None:
    scene += cover[..., None] * (np.float32(colour) - scene)


def _ellipse(offsets: Array, across: float, down: float, softness: float = 1.0) -> FloatArray:
    """The cover of an ellipse, given each pixel's place from its centre as a complex number."""
    distance = (np.hypot(offsets.real / across, offsets.imag / down) - 1) * min(across, down)
    return (0.5 - distance / softness).clip(0, 1).astype(np.float32)


def _places(scene: FloatArray) -> Array:
    return (np.arange(scene.shape[1]) + 1j * np.arange(scene.shape[0])[:, None]).astype(np.complex64)


def add_face(rng: Generator, scene: FloatArray) -> None:
    """Eyes with catchlights, nostrils and teeth, on a patch of shaded skin."""
    iris = log_uniform(rng, 2, 18)
    centre = complex(*rng.uniform(0.25, 0.75, 2) * scene.shape[1::-1])
    # One eye is always in view. Scans come in any orientation.
    turn = rng.normal(0, 0.25) + rng.choice([0, 0, 0, 1, 2, 3]) * np.pi / 2
    place = (_places(scene) - centre) * np.complex64(np.exp(1j * turn)) + float(rng.choice([-5, 5])) * iris
    skin = rng.uniform(0.25, 0.95) * np.array([1, rng.uniform(0.68, 0.85), rng.uniform(0.5, 0.72)])
    shading = 0.65 + 0.35 * mottle(rng, place.shape, iris * 4) + 0.06 * mottle(rng, place.shape, iris / 2)
    # Some of the photograph shows through, so that the eyes are not known by a drawing's smoothness.
    shading *= 1 + rng.uniform(0, 0.6) * (scene[..., 1] - blur(scene[..., 1], 3))
    _paint(scene, _ellipse(place - 3j * iris, 11 * iris, 14 * iris, iris), skin * shading[..., None])
    gaze, opening = complex(rng.normal(0, 0.35), -0.15) * iris, rng.uniform(0.6, 1.1)
    colour = log_uniform(rng, 0.05, 0.5) * rng.uniform(0.5, 1, 3)
    white, pupil, lashes = skin.max() * rng.uniform(0.6, 1.1), rng.uniform(0.3, 0.6), rng.uniform(0.5, 1)
    glints = [
        (complex(*rng.normal(0, 0.32, 2)) * iris, *np.maximum(0.6, rng.uniform(0.1, 0.36, 2) * iris))
        for _ in range(rng.choice([1, 1, 1, 2]))
    ]
    shine, spacing = rng.uniform(0.6, 1), rng.uniform(4.5, 5.5)
    for side in (-1, 1):
        eye = place - side * spacing * iris
        _paint(scene, rng.uniform(0.1, 0.6) * _ellipse(eye, 3.3 * iris, 2.2 * iris, 2 * iris), skin * 0.3)
        _paint(scene, lashes * _ellipse(eye + 3j * iris, 3.2 * iris, 0.5 * iris, iris), skin * 0.3)
        lid = _ellipse(eye + 0.25j * iris, 2.5 * iris, (opening + 0.15) * iris, 1 + iris / 3)
        _paint(scene, lashes * lid, 0.05)
        ball = _ellipse(eye, 2.2 * iris, opening * iris, 1 + iris / 6)
        _paint(scene, ball, white * shading[..., None])
        _paint(scene, ball * _ellipse(eye - gaze, iris, iris, 1 + iris / 8), colour * 0.5)
        _paint(scene, ball * _ellipse(eye - gaze, iris * 0.8, iris * 0.8, 1 + iris / 4), colour)
        _paint(scene, ball * _ellipse(eye - gaze, iris * pupil, iris * pupil), 0.03)
        for offset, across, down in glints:
            _paint(scene, shine * _ellipse(eye - gaze - offset, across, down), 1)
        nostril = place - complex(side * 1.5, 6.5) * iris
        _paint(scene, lashes * _ellipse(nostril, 0.9 * iris, 0.5 * iris, 1 + iris / 2), skin * 0.15)
    _paint(scene, _ellipse(place - 10.5j * iris, 4 * iris, 1.4 * iris, iris), skin * [0.6, 0.35, 0.4])
    _paint(scene, _ellipse(place - 10.3j * iris, 2.8 * iris, 0.5 * iris), rng.choice([white, 0.1]))


@cache
def _fonts() -> list[Path]:
    return sorted(_MATPLOTLIB.glob("fonts/ttf/DejaVu*[!y].ttf")) + sorted(
        _MATPLOTLIB.glob("*/*/STIXGeneral*")
    )


def add_lettering(rng: Generator, scene: FloatArray) -> None:
    """A caption, a sign or a page, with its dots and commas."""
    size = round(log_uniform(rng, 8, 48))
    font = ImageFont.truetype(_fonts()[rng.integers(len(_fonts()))], size)
    letters = list(rng.choice([ascii_letters + "aeiiijlnorst" * 3, digits * 2 + "'-/:"]) + " .,-" + " " * 8)
    lines = ["".join(rng.choice(letters, rng.integers(4, 30))) for _ in range(rng.choice([1, 1, 2, 8]))]
    sheet = Image.new("L", scene.shape[1::-1])
    corner = rng.uniform(-0.1, 0.6, 2) * sheet.size
    ImageDraw.Draw(sheet).multiline_text(tuple(corner), "\n".join(lines), 255, font, spacing=size // 3)
    sheet = sheet.rotate(rng.choice([0, rng.normal(0, 12)]), Image.Resampling.BICUBIC)
    ink = rng.choice([0.05, 0.95]) + rng.normal(0, 0.05, 3) if rng.random() < 0.8 else rng.random(3)
    if rng.random() < 0.35:
        _paint(scene, np.full(scene.shape[:2], 0.93, np.float32), 1 - ink + rng.normal(0, 0.1, 3))
    _paint(scene, np.asarray(sheet) / np.float32(255), ink)


def add_stars(rng: Generator, scene: FloatArray) -> None:
    """A night sky: one point-spread function, and many more faint stars than bright ones."""
    scene[:] = blur(scene, rng.choice([0, 6])) * rng.uniform(0, 0.2) + rng.uniform(0, 0.1)
    count = 3 + int(scene.size / 3 * log_uniform(rng, 5e-4, 2e-2))
    sigma = log_uniform(rng, 0.6, 2)
    flux = 0.7 * sigma**2 * (1 + rng.pareto(rng.uniform(0.8, 1.5), count)).clip(0, 300)
    points = np.zeros_like(scene)
    rows, columns = rng.integers(scene.shape[0], size=count), rng.integers(scene.shape[1], size=count)
    points[rows, columns] = flux[:, None] * (1 + rng.normal(0, 0.12, (count, 1)) * [1, 0, -1])
    scene += blur(points, sigma) + rng.uniform(0, 0.4) * blur(points, sigma * 3)


def draw_scene(rng: Generator, pictures: list[Array], side: int) -> FloatArray:
    """A square of a photograph, by preference a busy one, regraded and at times drawn upon."""
    crops = []
    for _ in range(rng.choice([1, 2, 4])):
        picture = pictures[rng.integers(len(pictures))]
        while min(picture.shape[:2]) < side:
            picture = pictures[rng.integers(len(pictures))]
        top, left = (rng.integers(length - side + 1) for length in picture.shape[:2])
        crops.append(picture[top : top + side, left : left + side])
    crop = max(crops, key=lambda each: np.abs(np.diff(each[::4, ::2, 1].astype(np.int16))).mean())
    crop = np.rot90(crop, rng.choice([0, 0, 0, 1, 2, 3]))[:, :: rng.choice([-1, 1])]
    scene = np.ascontiguousarray(crop[..., rng.permutation(3)] if rng.random() < 0.2 else crop, np.float32)
    scene = cv2.pow(scene / 255, log_uniform(rng, 0.7, 1.45)) * np.float32(rng.uniform(0.8, 1.2))
    if rng.random() < 0.08:
        scene = 1 - scene
    scene = scene.clip(0, 1)
    extra = rng.random()
    if extra < 0.2:
        (add_face if extra < 0.1 else add_lettering if extra < 0.16 else add_stars)(rng, scene)
    return scene.clip(0, 1)
