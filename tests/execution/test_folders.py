"""What a folder holds beside its pictures."""

from pathlib import Path

import numpy as np
import pytest
from helpers import disc, load, results, save, scene

OTHERS = {
    "a.png.asc": b"-----BEGIN PGP SIGNATURE-----",
    "part.nc": b"G21\nG0 X0 Y0\n",
    "notebook.cdf": b"(* Content-type: application/vnd.wolfram.cdf.text *)",
    "ride.fit": b"\x0e\x10\x00\x00\x00\x00\x00\x00.FIT",
    "font.pfm": b"\x00\x01\x95\x02\x00\x00Copyright",
    "board.fz": b"<?xml version='1.0'?><module/>",
    "corpus.vrt": b"<text id='1'>\nword\tNN\n",
    "notes.dat": b"1 2 3",
    "disk.img": b"\xeb\x3c\x90",
}


def test_other_programs_files_are_passed_over(cli):
    save("in/a.png", scene())
    for name, content in OTHERS.items():
        Path("in", name).write_bytes(content)
    said = cli("fill in --circle 9,9,3 --method laplace --out-dir out").stderr
    assert [*Path("out").iterdir()] == [Path("out/a.png")] and "part.nc is passed over" in said
    cli("fill in/part.nc", exit_code=3)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("b.nc", b""),
        ("b.nc", b"<!DOCTYPE html>401"),
        ("b.vrt", b"<VRTDataset"),
        ("b.nc", bytes(900)),
        ("b.asc", b"ncols 3\n"),
        ("b.exr", b"text"),
    ],
)
def test_a_damaged_picture_still_fails(cli, name, content):
    save("in/a.png", scene())
    Path("in", name).write_bytes(content)
    assert name in cli("fill in --circle 9,9,3 --method laplace --out-dir out", exit_code=1).stderr


def test_a_signature_is_no_second_mask(cli):
    save("in/a.png", scene())
    save("masks/a.png", disc((40, 48), 9, 9, 3))
    Path("masks/a.asc").write_bytes(OTHERS["a.png.asc"])
    cli("fill in --mask-dir masks --method laplace --out-dir out")


@pytest.fixture
def aunts(cli):
    """Two pictures, and a folder with a disc for one of them."""
    for name in ("aunt_jane", "aunt_mary"):
        save(f"in/{name}.png", np.full((40, 48), 90, np.uint8))
    save("some/aunt_jane.png", disc((40, 48), 9, 9, 3))


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ("--ignore some --box 0,0,20,20", [371, 400]),
        ("--mask-dir some --box 30,30,2,2", [33, 4]),
        ("--mask-dir some --find dust", [29, 0]),
    ],
)
def test_a_folder_of_extras_need_not_have_one_for_each_picture(cli, aunts, options, counts):
    said = cli(f"fill in {options} --method laplace --out-dir out --report r.json").stderr
    assert [row["filled"] for row in results("r.json")] == counts and "aunt_mary.png: It has no" in said
    cli(f"mask in/aunt_mary.png {options} -o m.png")
    assert np.count_nonzero(load("m.png")) == counts[1]


@pytest.mark.parametrize(
    "options",
    [
        "--mask-dir some",
        "--mask-dir some --find dust --mask-channel 0",
        "--ignore some --invert-ignore --box 8,8,2,2",
    ],
)
def test_a_picture_fails_without_a_file_that_it_needs(cli, aunts, options):
    assert (
        "aunt_mary.png has no" in cli(f"fill in {options} --method laplace --out-dir out", exit_code=1).stderr
    )


@pytest.mark.parametrize("name", ["beach_mask.png", "beach_ignore.png"])
def test_an_extra_goes_to_its_own_picture_alone(cli, name):
    for picture in ("beach", "beach_hut"):
        save(f"in/{picture}.png", scene())
    save(f"keep/{name}", disc((40, 48), 9, 9, 3))
    said = cli("fill in --ignore keep --box 0,0,20,20 --method laplace --out-dir out --report r.json").stderr
    assert [row["filled"] for row in results("r.json")] == [371, 400] and "Warning" not in said


@pytest.mark.parametrize("name", ["aunt_mery.png", "aunt_mary.psd"])
def test_an_extra_that_is_no_pictures_is_named(cli, aunts, name):
    Path("some", name).write_bytes(Path("some/aunt_jane.png").read_bytes())
    said = cli("fill in --mask-dir some --box 30,30,2,2 --method laplace --out-dir out --quiet").stderr
    assert f"No picture has {name} as its mask" in said


def test_a_picture_that_lacks_one_file_is_reported_with_its_others(cli, aunts):
    save("keep.png", disc((40, 48), 30, 30, 2))
    cli(
        "fill in --mask-dir some --ignore keep.png --method laplace --out-dir out --report r.json",
        exit_code=1,
    )
    assert [row["settings"].get("ignore") for row in results("r.json")] == ["keep.png"] * 2
