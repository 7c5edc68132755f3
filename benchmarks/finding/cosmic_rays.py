"""`--find cosmic-rays` beside `--find pixels`, on a galaxy with added hits and on simulated star fields."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy import ndimage

import graphfill
from benchmarks.common import print_table
from graphfill._util.arrays import Array
from training.sensors import star_field, tracks

SIDE, FIELDS, TRACKS = 256, 12, 40
# A track's usual height, in the square root of the sky's counts
HEIGHT = 50


def frames(folder: Path) -> Iterator[tuple[str, list[tuple[Array, Array]]]]:
    """Each case's name, and its frames with and without hits."""
    hit, clean = (fits.getdata(folder / "astro" / f"m51_{name}.fits") for name in ("with_cosmicrays", "org"))
    yield "M51", [(hit, clean)]
    yield "M51, less its sky", [(hit - np.median(clean), clean - np.median(clean))]
    random = np.random.default_rng(3)
    cluster = fits.getdata(folder / "formats" / "fits" / "m13.fits")[:SIDE, :SIDE] * 1.0
    fields = [star_field(SIDE, random)[..., 0] for _ in range(FIELDS)]
    for name, skies in (("M13", [cluster]), (f"{FIELDS} simulated fields", fields)):
        rays = (HEIGHT * np.median(sky) ** 0.5 * tracks(SIDE, TRACKS, random)[..., 0] for sky in skies)
        yield name, [(sky + each, sky) for sky, each in zip(skies, rays, strict=True)]


def measure(folder: Path) -> None:
    rows = []
    for name, pairs in frames(folder):
        row = [name]
        for kind in ("cosmic-rays", "pixels"):
            caught = np.concatenate([graphfill.find(hit, kind)[hit != clean] for hit, clean in pairs])
            marks = sum(ndimage.label(graphfill.find(clean, kind), np.ones((3, 3)))[1] for _, clean in pairs)
            row += [f"{caught.mean():.1%}", marks]
        rows.append(row)
    header = ["Frame", "cosmic-rays: caught", "Marks without hits", "pixels: caught", "Marks without hits"]
    print_table("Cosmic rays: the share of hit pixels, with no gain given", header, rows)
