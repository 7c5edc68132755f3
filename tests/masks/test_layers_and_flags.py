"""Only measurements are filled, and a file's own flags, classes or infrared can be its mask."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from helpers import disc, load, results, save, scene

SHAPE = (40, 48)
HOLE, OTHER = disc(SHAPE, 14, 20, 4), disc(SHAPE, 34, 12, 2)
FLAGS = (4 * HOLE + 128 * OTHER).astype(np.int16)


def frame(path, *flags):
    planes = [
        fits.ImageHDU(plane, name=name, ver=chip + 1)
        for chip, own in enumerate(flags)
        for name, plane in (("SCI", np.where(own > 0, 9e3, scene()).astype(np.float32)), ("DQ", own))
    ]
    fits.HDUList([fits.PrimaryHDU(), *planes]).writeto(path)


def changed(before, after):
    with fits.open(before) as old, fits.open(after) as new:
        return [np.asarray(one.data != other.data) for one, other in zip(old[1:], new[1:], strict=True)]


def marked(cli, options):
    save("picture.png", scene())
    said = cli(f"mask picture.png {options} -o understood.png").stderr
    return load("understood.png") > 0, said


def test_flags_are_kept_and_the_run_says_so(cli):
    frame("a.fits", FLAGS)
    save("hole.png", HOLE)
    assert "Layers to fill: SCI. Kept as they are: DQ." in cli("fill a.fits --mask hole.png -o b.fits").stderr
    science, flags = changed("a.fits", "b.fits")
    assert np.array_equal(science, HOLE) and not flags.any()


@pytest.mark.parametrize(
    ("rule", "wanted"),
    [("", HOLE | OTHER), ("--mask-bits 0x14", HOLE), ("--mask-bits 4 --mask-bits 128", HOLE | OTHER)],
)
def test_each_chip_is_masked_by_its_own_flags(cli, rule, wanted):
    frame("a.fits", FLAGS, FLAGS[::-1])
    cli(f"fill a.fits --mask-layer dq {rule} --method laplace -o b.fits")
    first, first_flags, second, second_flags = changed("a.fits", "b.fits")
    assert np.array_equal(first, wanted) and np.array_equal(second, wanted[::-1])
    assert not (first_flags | second_flags).any()


def test_a_missing_layer_lists_those_that_exist_and_no_mask_names_the_flags(cli):
    frame("a.fits", FLAGS)
    assert "SCI, DQ" in cli("fill a.fits --layer ERR --random 0.1", exit_code=3).stderr
    assert "--mask-layer DQ" in cli("fill a.fits", exit_code=2).stderr


def test_only_the_named_pages_are_filled(cli):
    pages = np.stack([scene(seed=seed) for seed in range(3)])
    tifffile.imwrite("a.tif", pages, photometric="minisblack")
    cli("fill a.tif --layer 0 --layer 2 --circle 9,9,5 --method laplace -o b.tif --report r.json")
    assert (tifffile.imread("b.tif") != pages).any(axis=(1, 2)).tolist() == [True, False, True]
    assert "--layer 0 --layer 2" in results("r.json")[0]["command"]


@pytest.mark.parametrize("place", ["--mask-layer 1", "--mask-channel 3"])
def test_a_roll_is_masked_by_each_scans_infrared(cli, place):
    Path("roll").mkdir()
    for name, dust in (("a", HOLE), ("b", OTHER)):
        colours, infrared = np.where(dust[..., None], 0, scene(channels=3)), np.uint8(220 - 190 * dust)
        if "channel" in place:
            tifffile.imwrite(
                f"roll/{name}.tif", np.dstack([colours, infrared]), photometric="rgb", extrasamples=[0]
            )
        else:
            tifffile.imwrite(f"roll/{name}.tif", colours)
            tifffile.imwrite(f"roll/{name}.tif", infrared, append=True)
    cli(f"fill roll {place} --mask-threshold 50% --invert --method laplace --out-dir out")
    for name, dust in (("a", HOLE), ("b", OTHER)):
        colours = tifffile.imread(f"out/{name}.tif", key=0)
        infrared = colours[..., 3] if "channel" in place else tifffile.imread(f"out/{name}.tif", key=1)
        assert np.array_equal(
            (colours[..., :3] != tifffile.imread(f"roll/{name}.tif", key=0)[..., :3]).any(-1), dust
        )
        assert np.array_equal(infrared, 220 - 190 * dust)


@pytest.mark.parametrize("way", ["--windows", "--no-windows"])
def test_a_band_of_classes_masks_the_others_and_is_kept(cli, way):
    bands = np.dstack([scene() + 500 * HOLE, scene(), 4 + 5 * HOLE + OTHER]).astype(np.int16)
    tifffile.imwrite("a.tif", bands, photometric="minisblack", planarconfig="contig")
    cli(f"fill a.tif --mask-channel 2 --mask-values 8,9 --method laplace {way} -o b.tif")
    filled = tifffile.imread("b.tif")
    assert filled[..., 0].max() < 256 and np.array_equal(filled[..., 2], bands[..., 2])


@pytest.mark.parametrize("name", ["flags.npy", "flags.fits"])
@pytest.mark.parametrize("levels", [np.arange(1, 61), [4, 16, 20, 32, 36, 48, 128, 4096, 4100, -32768], [-1]])
def test_in_an_integer_array_whatever_is_not_zero_is_missing(cli, name, levels):
    flags = np.zeros(SHAPE, np.int16)
    flags[::5, ::4] = np.resize(levels, (8, 12))
    fits.writeto(name, flags) if "fits" in name else save(name, flags)
    assert np.array_equal(marked(cli, f"--mask {name}")[0], flags != 0)


def test_sparse_flags_in_a_tiff_are_no_compression_noise(cli):
    flags = np.zeros(SHAPE, np.uint16)
    flags[::5, ::4] = np.resize([4, 16, 20, 32, 36, 48, 128, 160, 4096, 4100], (8, 12))
    tifffile.imwrite("flags.tif", flags)
    mask, said = marked(cli, "--mask flags.tif")
    assert np.array_equal(mask, flags > 0) and "--mask-bits" in said.split("Warning")[1]


def test_classes_are_listed_and_can_be_chosen(cli):
    classes = np.uint8(4 + (np.indices(SHAPE)[1] > 24))
    classes[HOLE] = 9
    tifffile.imwrite("classes.tif", classes)
    assert "4, 5, 9" in marked(cli, "--mask classes.tif")[1].split("Warning")[1]
    mask, said = marked(cli, "--mask classes.tif --mask-values 8,9")
    assert np.array_equal(mask, HOLE) and "Warning" not in said


@pytest.mark.parametrize("stack", [HOLE[None], HOLE[None, None], np.stack([HOLE & OTHER, HOLE])])
def test_a_segmentation_models_array_is_read(cli, stack):
    save("segment.npy", stack)
    assert np.array_equal(marked(cli, "--mask segment.npy")[0], HOLE)


@pytest.mark.parametrize(
    "picture", [scene(channels=3), np.uint8(255 * np.dstack([~OTHER] * 3))], ids=["photo", "page"]
)
def test_an_erased_copy_marks_its_transparent_pixels(cli, picture):
    save("a.png", picture)
    save("erased.png", np.dstack([picture, np.uint8(255 * ~HOLE)]))
    cli("mask a.png --mask erased.png -o m.png")
    assert np.array_equal(load("m.png") > 0, HOLE)


@pytest.mark.parametrize(
    "options", ["--mask picture.png --mask-threshold 50%", "--value 60 --value-tolerance 30"]
)
def test_a_rule_that_marks_a_tenth_is_questioned(cli, options):
    assert "% of the picture" in marked(cli, options)[1].split("Warning")[1]
