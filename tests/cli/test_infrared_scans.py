"""--find infrared takes the infrared from wherever a scanner put it, and gives it back unchanged."""

import numpy as np
import pytest
import tifffile
from helpers import disc, load, results, save, scene

import graphfill
from graphfill import detect

SHAPE = (120, 160)
DUST = disc(SHAPE, 30, 30, 2) | disc(SHAPE, 120, 70, 3)
CLEAN = scene(SHAPE, 3).astype(np.uint16) * 257
COLOUR = np.where(DUST[..., None], CLEAN // 8, CLEAN)
GREY = COLOUR[..., 0]
INFRARED = np.where(DUST, 0, np.random.default_rng(0).normal(52000, 300, SHAPE)).astype(np.uint16)
RGBI, PAIR = np.dstack([COLOUR, INFRARED]), np.dstack([GREY, INFRARED])
THUMBNAIL = COLOUR[::8, ::8]
OTHER = CLEAN[..., 1]


def write(*pages):
    with tifffile.TiffWriter("in.tif") as file:
        for page in pages:
            pixels, settings = page if isinstance(page, tuple) else (page, {})
            is_colour = pixels.ndim == 3 and pixels.shape[-1] > 2
            file.write(pixels, photometric="rgb" if is_colour else "minisblack", metadata=None, **settings)


def pages_of(path):
    with tifffile.TiffFile(path) as file:
        return [(page.asarray(), page.extrasamples) for page in file.pages if not page.is_reduced]


def eight(pixels):
    return (pixels >> 8).astype(np.uint8)


def extra(pixels, *kinds):
    return pixels, {"extrasamples": kinds, "planarconfig": "contig"}


def tagged(pixels, code, kind, value):
    return pixels, {"extratags": [(code, kind, 1 if kind == "H" else 0, value)]}


LAYOUTS = {
    "RGBI": ([extra(RGBI, 0)], ""),
    "RGBI as alpha": ([extra(RGBI, 2)], ""),
    "RGBI as premultiplied alpha": ([extra(RGBI, 1)], ""),
    "RGBI in floating point": ([extra(RGBI.astype(np.float32) / 65535, 0)], ""),
    "grey and infrared": ([extra(PAIR, 0)], ""),
    "grey and alpha": ([extra(PAIR, 2)], ""),
    "a page": ([COLOUR, INFRARED], ""),
    "a page of 8 bits": ([eight(COLOUR), eight(INFRARED)], ""),
    "a page after grey": ([GREY, INFRARED], ""),
    "a page after a thumbnail": (
        [COLOUR, (THUMBNAIL, {"subfiletype": 1}), (INFRARED, {"subfiletype": 2})],
        "",
    ),
    "a page after an unmarked thumbnail": ([COLOUR, THUMBNAIL, INFRARED], ""),
    "a page called IR": ([COLOUR, tagged(OTHER, 285, "s", "mask"), tagged(INFRARED, 285, "s", "IR")], ""),
    "a page that lacks the picture's turn": ([tagged(COLOUR, 274, "H", 6), INFRARED], ""),
    "a named page": ([extra(np.dstack([COLOUR, OTHER]), 0), INFRARED], "--mask-layer 1"),
    "a named channel": ([extra(np.dstack([COLOUR, OTHER, INFRARED]), 0, 0)], "--mask-channel 4"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_dust_goes_and_all_else_stays(cli, layout):
    pages, flags = LAYOUTS[layout]
    write(*pages)
    said = cli(f"fill in.tif --find infrared {flags} --method laplace -o out.tif").stderr
    assert "found 2 defects" in said and "Read as" not in said
    before, after = pages_of("in.tif"), pages_of("out.tif")
    assert [kinds for _, kinds in before] == [kinds for _, kinds in after]
    changed = np.atleast_3d(before[0][0] != after[0][0])
    colours = 3 if changed.shape[-1] > 2 else 1
    assert changed[DUST, :colours].all() and not changed[..., colours:].any()
    assert changed.any(axis=-1).sum() < 5 * DUST.sum()
    assert all(np.array_equal(old[0], new[0]) for old, new in zip(before[1:], after[1:], strict=True))


def test_a_scanners_page_that_is_marked_as_a_mask_is_its_infrared(cli):
    write((eight(COLOUR), {"software": "SilverFast 9"}), (eight(INFRARED), {"subfiletype": 2}))
    with tifffile.TiffFile("in.tif", mode="r+b") as file:
        file.pages[1].tags["NewSubfileType"].overwrite(4)
    assert "found 2 defects" in cli("mask in.tif --find infrared").stderr


def test_each_frame_of_a_strip_has_its_own_infrared(cli):
    write(COLOUR, INFRARED, COLOUR[::-1], INFRARED[::-1])
    cli("mask in.tif --find infrared -o masks.tif")
    (first, _), (second, _) = pages_of("masks.tif")
    assert first[DUST].all() and second[DUST[::-1]].all() and not second[DUST].any()


@pytest.mark.parametrize("pages", [[extra(RGBI, 2)], [extra(PAIR, 0)], [GREY, INFRARED]])
def test_no_other_detector_or_source_touches_the_infrared(cli, monkeypatch, pages):
    write(*pages)
    seen, run = [], detect.run
    monkeypatch.setattr(detect, "run", lambda *given: seen.append(given[1]) or run(*given))
    cli("fill in.tif --find pixels,infrared --box 50,50,9,9 --method laplace -o out.tif")
    assert len(seen) == 2 and all(scan.pixels.shape[-1] in (1, 3) for scan in seen)
    assert np.array_equal(np.atleast_3d(pages_of("out.tif")[-1][0])[..., -1], INFRARED)


@pytest.mark.parametrize(("pixels", "shape"), [(RGBI, (*SHAPE, 3)), (PAIR, SHAPE)])
def test_infrared_called_alpha_does_not_become_transparency(cli, pixels, shape):
    write(extra(eight(pixels), 1))
    said = cli("fill in.tif --find infrared --method laplace -o out.png").stderr
    assert "no place for the infrared" in said and load("out.png").shape == shape
    assert np.array_equal(np.atleast_3d(load("out.png"))[100:], eight(pixels)[100:, :, :-1])


def test_a_pngs_alpha_is_infrared_only_if_it_is_named(cli):
    save("in.png", eight(RGBI))
    assert "--mask-channel" in cli("fill in.png --find infrared", exit_code=3).stderr
    save("m.png", disc(SHAPE, 80, 100, 2))
    cli("fill in.png --find infrared --mask-channel 3 --mask m.png --method laplace -o out.png")
    changed = load("out.png") != eight(RGBI)
    assert changed[DUST, :3].all() and changed[95:105, 75:85].any() and not changed[..., 3].any()


def test_a_result_that_exists_is_scored_without_its_infrared(cli):
    write(extra(PAIR, 0))
    tifffile.imwrite("truth.tif", CLEAN[..., 0])
    for name in "first", "again":
        cli(
            f"fill in.tif --find infrared --reference truth.tif --skip-existing -o o.tif --report {name}.json"
        )
    assert results("again.json")[0]["psnr"] == results("first.json")[0]["psnr"] > 50


@pytest.mark.parametrize(
    ("pages", "flags", "message"),
    [
        ([COLOUR], "", "it shows none. Name it with --mask-channel or --mask-layer"),
        ([extra(np.dstack([COLOUR, np.full_like(GREY, 65535)]), 2)], "", "it shows none"),
        ([COLOUR, INFRARED, COLOUR], "", "layer 2 shows none"),
        ([COLOUR, OTHER, INFRARED], "", "Name it with --mask-layer 1 or --mask-layer 2."),
        ([extra(RGBI, 0), INFRARED], "", "Name it with --mask-channel 3 or --mask-layer 1."),
        ([extra(RGBI, 0)], "--mask-channel 1", "Try --mask-channel 3."),
        ([COLOUR, INFRARED], "--mask-channel 3", "For a page, give --mask-layer."),
        ([COLOUR, INFRARED], "--mask-layer 0", "is not grey"),
        ([COLOUR, INFRARED[:60]], "--mask-layer 1", "of 160x60, is no infrared page"),
        ([COLOUR, INFRARED], "--layer 1", "Leave out --layer."),
        ([GREY, INFRARED], "--graph volume", "Leave out --graph volume."),
    ],
)
def test_absent_or_doubtful_infrared_is_an_error(cli, pages, flags, message):
    write(*pages)
    said = cli(f"fill in.tif --find infrared {flags}", exit_code=3).stderr
    assert said.startswith("Error: in.tif: ") and message in said


@pytest.mark.parametrize(
    ("flags", "message"), [("--mask-threshold 60%", "needs none"), ("--mask-layer 1", "Choose one")]
)
def test_what_names_the_infrared_is_no_mask(cli, flags, message):
    write(extra(RGBI, 0))
    assert message in cli(f"fill in.tif --find infrared --mask-channel 3 {flags}", exit_code=2).stderr


def test_python_takes_the_last_channel_or_an_array(cli):
    write(extra(RGBI, 0))
    cli("mask in.tif --find infrared -o mask.png")
    mask = load("mask.png") > 0
    assert np.array_equal(graphfill.find(RGBI, "infrared", channel_axis=-1), mask)
    assert np.array_equal(graphfill.find(np.moveaxis(RGBI, -1, 0), "infrared", channel_axis=0), mask)
    assert np.array_equal(graphfill.find(COLOUR, "infrared", channel_axis=-1, infrared=INFRARED), mask)
    assert graphfill.find(PAIR, "infrared", channel_axis=-1)[DUST].all()


@pytest.mark.parametrize(
    ("image", "kind", "given", "message"),
    [
        (COLOUR, "infrared", {"channel_axis": -1}, "Pass infrared="),
        (PAIR, "infrared", {}, "channel_axis=-1"),
        (GREY, "infrared", {"infrared": INFRARED[1:]}, "does not fit"),
        (GREY, "infrared", {"infrared": COLOUR}, "has 3 channels"),
        (GREY, "dust", {"infrared": INFRARED}, "only for the kind"),
    ],
)
def test_python_refuses_what_has_no_infrared(image, kind, given, message):
    with pytest.raises(graphfill.GraphfillError, match=message):
        graphfill.find(image, kind, **given)
