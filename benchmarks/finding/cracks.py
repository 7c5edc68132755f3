"""`--find cracks` beside a top-hat and a ridge filter, on pictures that it was not fitted to."""

from pathlib import Path

import numpy as np
from scipy import ndimage

import graphfill
from benchmarks.common import filled, print_table, psnr, read_folder, verdict
from benchmarks.finding import creases
from graphfill._util.arrays import Array, BoolArray
from training import crops

SIDE = 400


def cases(folder: Path) -> list[tuple[Array, Array, int]]:
    """Clean scans, the same with cracks that show, and the cracks' shade."""
    random, found = np.random.default_rng(1), []
    for picture in read_folder(folder / "photos") + read_folder(folder / "dust/clean"):
        scene = creases.aged(crops.cut(picture, SIDE, random), random)
        clean, damaged, opacities = creases.creased(scene, random)
        while psnr(damaged, clean) > 36:
            clean, damaged, opacities = creases.creased(scene, random)
        found.append((clean, damaged, max(opacities, key=lambda shade: opacities[shade].sum())))
    return found


def cleaned(picture: Array) -> Array:
    return filled(picture, graphfill.find(picture, "cracks", channel_axis=-1), effort="fast")


def peer_masks(picture: Array, shade: int) -> dict[str, BoolArray]:
    import cv2
    from skimage import filters

    grey = crops.as_bytes(picture.mean(axis=-1) if shade > 0 else 255 - picture.mean(axis=-1))
    top_hat = cv2.morphologyEx(grey, cv2.MORPH_TOPHAT, np.ones((7, 7), np.uint8))
    ridge = filters.sato(grey.astype(float), (1, 2), black_ridges=False)
    masks = {f"Top-hat over {level}": top_hat > level for level in (40, 60, 90)}
    masks |= {f"Sato's ridges over {level}": ridge > level for level in (15, 25, 40)}
    for name, mask in masks.items():
        pieces, _ = ndimage.label(mask, np.ones((3, 3)))
        long = mask & (np.bincount(pieces.ravel()) >= 30)[pieces]
        masks[name] = ndimage.binary_dilation(long).astype(np.uint8)
    return masks


def measure(folder: Path) -> None:
    import cv2

    scores: dict[str, list[tuple[float, float]]] = {}
    for clean, damaged, shade in cases(folder):
        results = {"graphfill": (cleaned(damaged), cleaned(clean))}
        on_clean = peer_masks(clean, shade)
        for name, mask in peer_masks(damaged, shade).items():
            pairs = ((damaged, mask), (clean, on_clean[name]))
            results[f"{name}, Telea"] = tuple(cv2.inpaint(*pair, 3, cv2.INPAINT_TELEA) for pair in pairs)
        for name, (mended, spared) in results.items():
            gain = psnr(mended, clean) - psnr(damaged, clean)
            scores.setdefault(name, []).append((gain, min(psnr(spared, clean), 99)))
    rows = []
    for name, each in scores.items():
        gains, spared = np.transpose(each)
        rows.append(
            [name, gains.mean(), gains.min(), np.median(spared), spared.min(), verdict(gains.mean() >= 5)]
        )
    header = ["Detector", "Mean gain", "Least gain", "Clean, median", "Clean, worst", "5 dB"]
    print_table("Cracks: dB (the peers are told the shade; 99 is untouched)", header, rows)
