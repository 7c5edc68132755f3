"""Marks and doubt are counted once, shown and ranked. Drawn suspects stand in for the detectors' own."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import disc, load, results, save

import graphfill
from graphfill import detect
from graphfill.detect.found import Found

SHAPE = (200, 300)
MAGENTA, CYAN = (255, 0, 255), (0, 220, 255)
SURE, UNSURE = 0.875, 0.25
# In its own channel, a detector marks what is white, and doubts what is light grey.
CHANNELS = {"dust": 0, "cracks": 1, "pixels": 2}


@pytest.fixture(autouse=True)
def drawn_detectors(monkeypatch):
    def run(name, scan, options):
        own = scan.pixels[..., CHANNELS[name], None]
        confidence = (SURE * (own == 255) + UNSURE * (own == 200)).astype(np.float16)
        return Found(own == 255, 99, confidence=None if name == "pixels" else confidence)

    monkeypatch.setattr(detect, "run", run)


def picture(marked=(), doubted=()):
    """Each suspect is a detector's name, and a disc's x, y and radius."""
    pixels = np.full((*SHAPE, 3), 90, np.uint8)
    for suspects, level in (doubted, 200), (marked, 255):
        for name, *place in suspects:
            pixels[disc(SHAPE, *place), CHANNELS[name]] = level
    return pixels


def usual():
    return picture(
        marked=[("dust", 30, 30, 2), ("dust", 250, 150, 2)],
        doubted=[("dust", 80, 40, 3), ("dust", 120, 100, 3), ("dust", 260, 60, 3)],
    )


def counts(cli, flags):
    cli(f"fill a.png {flags} --method nearest -o b.png --report r.json")
    (row,) = results("r.json")
    return row["found"], row["doubtful"]


def test_doubt_is_left_said_and_reported(cli):
    save("a.png", usual())
    said = cli("fill a.png --find dust --method nearest -o b.png --report r.csv").stderr
    assert "found 2 defects, and left 3 doubtful; filled 26 pixels" in said and "Warning" not in said
    assert np.array_equal(load("b.png"), np.where(usual() == 255, 90, usual()))
    heading, row = csv.reader(Path("r.csv").read_text().splitlines())
    assert heading[29:31] == ["unblended", "doubtful"] and row[30] == "3"
    assert "found 2 defects, and left 3 doubtful; 26 pixels to fill" in cli("mask a.png --find dust").stderr
    assert counts(cli, "--find cracks") == (0, 0) and counts(cli, "--box 1,1,2,2") == (None, None)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--within 0,0,150,200", (1, 2)),
        ("--ignore right.png", (1, 2)),
        ("--box 70,30,20,12", (2, 2)),
        ("--box 70,30,20,8", (2, 3)),
        ("--box 80,40,1,1 --dilate 4", (2, 2)),
        ("--max-hole 5", (0, 3)),
    ],
)
def test_only_what_is_repaired_is_found_and_only_what_is_left_is_doubtful(cli, flags, expected):
    save("a.png", usual())
    save("right.png", np.indices(SHAPE)[1] >= 200)
    assert counts(cli, f"--find dust {flags}") == expected


def test_what_two_detectors_see_counts_once(cli):
    marked = [("dust", 30, 30, 2), ("cracks", 31, 30, 3), ("cracks", 80, 40, 3), ("pixels", 30, 30, 0)]
    marked += [("pixels", 200, 9, 0), ("pixels", 201, 9, 0)]
    doubted = [("dust", 80, 40, 3), ("dust", 120, 100, 3), ("cracks", 121, 100, 3)]
    save("a.png", picture(marked, doubted))
    assert counts(cli, "--find dust,cracks") == (2, 1)
    assert counts(cli, "--find dust,cracks,pixels") == (4, 1)


def test_a_volumes_slices_add_up(cli):
    save("a.npy", np.stack([picture(), usual(), usual()]))
    said = cli("mask a.npy --graph volume --find dust --preview look.png").stderr
    assert "found 4 defects, and left 6 doubtful" in said
    assert (load("look.png") == CYAN).all(axis=-1).any()


def test_the_preview_outlines_doubt_in_its_own_colour(cli):
    save("a.png", usual())
    cli("mask a.png --find dust --preview look.png")
    look = load("look.png")
    for colour, level, places in (
        (MAGENTA, 255, [(30, 30), (250, 150)]),
        (CYAN, 200, [(80, 40), (120, 100), (260, 60)]),
    ):
        outline, round_each = (look == colour).all(axis=-1), [disc(SHAPE, *place, 8) for place in places]
        assert all(outline[each].any() for each in round_each) and not outline[~np.any(round_each, 0)].any()
        assert (look[usual()[..., 0] == level] == (level, 90, 90)).all()


def test_the_page_has_a_legend_and_a_crop_of_the_doubt(cli):
    save("in/a.png", usual())
    save("in/b.png", picture(marked=[("dust", 30, 30, 2)]))
    cli("fill in --find dust --method nearest --out-dir out --report r.html")
    table, first, second = Path("r.html").read_text().split("<template")
    assert "Doubtful</button>" in table and "found 3 defects, and left 3 doubtful" in table
    assert "Cyan: doubtful" in first and "Doubtful suspect at" in first
    assert "Magenta: repaired" in second and "oubtful" not in second


def test_python_returns_the_confidence():
    pixels = picture(
        [("dust", 30, 30, 2), ("pixels", 200, 9, 0)], [("dust", 80, 40, 3), ("cracks", 30, 30, 2)]
    )
    kinds = ["dust", "cracks", "pixels"]
    mask, confidence = graphfill.find(
        np.moveaxis(pixels, -1, 0), kinds, channel_axis=0, return_confidence=True
    )
    assert np.array_equal(mask, graphfill.find(pixels, kinds, channel_axis=-1))
    expected = SURE * disc(SHAPE, 30, 30, 2) + UNSURE * disc(SHAPE, 80, 40, 3) + disc(SHAPE, 200, 9, 0)
    assert np.array_equal(confidence, expected) and np.array_equal(mask, confidence > 0.5)


def test_each_detector_has_its_own_idea_of_too_much(cli):
    # The disc covers 2.5% of the picture.
    save("a.png", picture([(name, 100, 100, 22) for name in CHANNELS]))
    assert "--find dust marked 2.5% of the picture" in cli("mask a.png --find dust -q").stderr
    for flags in "--find cracks", "--find pixels", "--find dust --within 0,0,100,200":
        assert cli(f"mask a.png {flags} -q").stderr == ""


@pytest.mark.parametrize("command", ["fill --method nearest", "mask"])
def test_a_batch_ends_with_the_pictures_to_look_at(cli, command):
    batch = {
        "clean": picture(),
        "doubt": picture(doubted=[("cracks", 100, 100, 12)]),
        "large": picture([("cracks", 100, 100, 10)]),
        "more": picture([("cracks", 100, 100, 48)]),
        "much": picture([("cracks", 100, 100, 30)]),
        "specks": usual(),
    }
    for name, pixels in batch.items():
        save(f"in/{name}.png", pixels)
    line = f"{command} in --find dust,cracks --out-dir out"
    looks = cli(line).stderr.split("Most in need of a look:\n")[1]
    assert re.findall(r"^  in/(\w+)\.png: ", looks, re.MULTILINE) == ["more", "much", "doubt", "large"]
    assert (
        "doubt.png: 1 doubtful\n" in looks and "large.png: 0.53% marked, largest repair 317 pixels" in looks
    )
    first, second, last = cli(f"{line} -q").stderr.splitlines()
    assert first.startswith("Warning: in/more.png: --find cracks marked 12.0%") and "--preview" in first
    assert second.startswith("Warning: in/much.png: --find cracks marked 4.7%")
    assert last.startswith("Warning: --find marked much of in/more.png (12.0%), in/much.png (4.7%).")


def test_a_long_batch_names_a_few_and_a_harmless_one_none(cli):
    for number in range(7):
        save(f"bad/{number}.png", picture([("dust", 100, 100, 30 + number)]))
        save(f"good/{number}.png", usual())
    said = cli("mask bad --find dust --out-dir out").stderr.split("7 files: ")[1]
    assert said.count("and 2 more") == 2 and said.count("bad/6.png") == 2 and "bad/1.png" not in said
    said = cli("mask good --find dust --out-dir out").stderr
    assert said.endswith("7 files: 7 done; found 14 defects, and left 21 doubtful\n")
