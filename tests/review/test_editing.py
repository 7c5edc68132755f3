"""What each edit does to the mask, and that the page, its output and `fill` all agree."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import disc, load, save

FIND = "scans --find dust --mask-dir masks --out-dir clean"


def mask(name="a"):
    levels = load(f"masks/{name}_mask.png")
    assert levels.dtype == np.uint8 and set(np.unique(levels)) <= {0, 255}
    return levels > 0


def test_the_first_mask_is_that_of_the_mask_command(review, cli, scan):
    options = "--find dust --box 100,10,6,5 --dilate 1"
    review(f"scans {options} --mask-dir masks").rows()
    cli(f"mask scans/a.png {options} -o m.png")
    assert np.array_equal(mask(), load("m.png") > 0) and mask()[30, 40] and mask()[12, 102]


@pytest.mark.parametrize("options", ["", "--method biharmonic", "--ignore kept.png --seed 3"])
def test_the_page_shows_and_writes_what_fill_does(review, cli, scan, options):
    save("kept.png", disc(scan.shape[:2], 120, 80, 9))
    server = review(f"{FIND} --dilate 1 {options}")
    server.edit("brush", (100, 70), (140, 90), radius=22)
    server.edit("pick", (40, 30))
    server.view(whole=True)
    shown = server.tile("restored")
    server.edit("done")
    assert server.rows()[0]["done"]
    cli(f"fill scans --mask-dir masks --out-dir again {options}")
    assert Path("again/a.png").read_bytes() == Path("clean/a.png").read_bytes()
    assert np.array_equal(shown, load("clean/a.png")) and not np.array_equal(shown, scan)
    assert np.array_equal(server.tile("original"), scan) and np.array_equal(load("scans/a.png"), scan)


@pytest.mark.parametrize("radius", [6, 75, 150])
def test_a_draft_never_sees_what_is_under_the_mask(review, samples, radius):
    photo = load(samples / "astronaut.png")
    hole = disc(photo.shape[:2], 250, 250, radius - 2)
    for name, level in (("a", 0), ("b", 255)):
        save(f"scans/{name}.png", np.where(hole[..., None], np.uint8(level), photo))
    # With a guide of another size the whole fill fails, so the draft stays.
    save("guide.png", photo[:9])
    server = review("scans --guide guide.png")
    for index in (0, 1):
        server.edit("brush", (250, 250), radius=radius, index=index)
        assert "guide.png" in server.view(index, whole=True)["problem"]
    drafts = [server.tile("restored", index) for index in (0, 1)]
    assert np.array_equal(*drafts) and 40 < drafts[0][hole].mean() < 215


def test_a_click_undoes_a_repair_and_a_second_brings_it_back(review, scan):
    server = review(FIND)
    server.view()
    found = mask()
    server.edit("pick", (45, 30), radius=6)
    assert found[30, 40] and not mask()[20:40, 30:50].any() and mask()[130, 200]
    assert np.array_equal(server.tile("restored")[20:40, 30:50], scan[20:40, 30:50])
    server.edit("pick", (40, 30))
    assert np.array_equal(mask(), found)
    assert server.view()["version"] == server.edit("pick", (120, 5), radius=1)["version"]


def test_a_click_takes_all_of_a_long_repair_and_no_other(review):
    save("scans/a.png", np.random.default_rng(0).integers(0, 255, (60, 1500), np.uint8))
    server = review("scans --mask-dir masks --method laplace --box 0,10,1500,3 --box 700,14,3,3")
    server.edit("pick", (5, 11))
    assert np.count_nonzero(mask()) == 9


def test_the_spots_are_the_large_repairs_and_the_suspects_and_a_click_accepts_one(review, samples):
    shutil.copytree(samples / "dusty", "scans")
    server = review(FIND + " --find-sensitivity 0.2 --box 5,5,30,20")
    server.view()
    spots = server.json("pictures/0/spots")
    name, suspect = Path(server.rows()[0]["name"]).stem, next(each for each in spots if not each["is_repair"])
    assert spots[0]["area"] >= 600 and all(
        mask(name)[each["y"], each["x"]] == each["is_repair"] for each in spots
    )
    assert tuple(server.tile("marks")[suspect["y"], suspect["x"]]) == (0, 220, 255, 255)
    before = mask(name).sum()
    server.edit("pick", (suspect["x"] + 0.5, suspect["y"] + 0.5))
    assert mask(name)[suspect["y"], suspect["x"]] and mask(name).sum() > before + suspect["area"]
    assert suspect not in server.json("pictures/0/spots")


def test_the_brush_and_the_eraser_with_undo_and_redo(review, scan):
    server = review("scans --mask-dir masks")
    server.rows()
    assert not Path("masks").exists()
    server.edit("brush", (100.5, 80.5), radius=10)
    painted = disc(scan.shape[:2], 100, 80, 10)
    assert np.array_equal(mask(), painted)
    server.edit("eraser", (-50, 80.5), (900, 80.5), radius=1)
    erased = painted & (abs(np.arange(len(scan)) - 80) > 1)[:, None]
    for action, expected in [
        ("redo", erased),
        ("undo", painted),
        ("undo", False),
        ("undo", False),
        ("redo", painted),
        ("redo", erased),
    ]:
        server.edit(action)
        assert (mask() == expected).all()
        assert np.array_equal(server.tile("restored")[~mask()], scan[~mask()])
    server.edit("undo")
    assert not server.edit("brush", (5, 5))["redo"]


def test_a_slider_keeps_the_users_decisions_also_after_a_restart(review, cli, samples):
    save("scans/a.png", load(next((samples / "dusty").iterdir())))
    found = {}
    for sensitivity in (0.1, 0.5, 0.9):
        cli(f"mask scans/a.png --find dust --sensitivity {sensitivity} -o m.png")
        found[sensitivity] = load("m.png") > 0
    assert found[0.1].sum() < found[0.5].sum() < found[0.9].sum()
    server = review(FIND)
    server.edit("eraser", (100.5, 100.5), radius=80)
    server.edit("brush", (250.5, 150.5), radius=50)
    kept, painted = (disc(mask().shape, *each) for each in ((100, 100, 80), (250, 150, 50)))
    assert (found[0.9] & kept).any()
    server.edit("sensitivity", kind="dust", sensitivity=0.1)
    assert np.array_equal(mask(), found[0.1] & ~kept | painted)
    server.stop()
    server = review(FIND)
    assert server.view()["sensitivities"] == [["dust", 0.1]]
    server.edit("sensitivity", kind="dust", sensitivity=0.9)
    assert np.array_equal(mask(), found[0.9] & ~kept | painted)
    assert server.edit("undo")["sensitivities"] == [["dust", 0.1]]


def test_another_programs_mask_is_used_in_place_of_a_search_and_counts_as_decided(review, scan):
    save("masks/a.png", own := disc(scan.shape[:2], 120, 80, 5))
    server = review(FIND)
    assert server.view()["marked"] == own.sum()
    server.edit("sensitivity", kind="dust", sensitivity=0.55)
    edited = load("masks/a.png") > 0
    assert edited[own].all() and not edited[30, 40] and len(list(Path("masks").iterdir())) == 1


def test_two_clicks_trace_a_crack(review, photo):
    rows, columns = np.indices(photo.shape[:2])
    crack = (abs(rows - 80 - 14 * np.sin(columns / 30)) < 1.2) & (columns > 20) & (columns < 220)
    save("scans/a.png", np.where(crack[..., None], np.uint8(245), photo))
    review("scans --mask-dir masks").edit("trace", (22, 91), (218, 90), radius=6)
    assert mask()[crack].mean() > 0.97 and mask().sum() < 3.5 * crack.sum()


def test_a_scribble_grows_and_a_second_takes_some_back(review, photo):
    left, right = (disc(photo.shape[:2], x, 80, 20) for x in (100, 134))
    save("scans/a.png", np.where((left | right)[..., None], np.uint8(235), photo))
    server = review("scans --mask-dir masks")
    server.edit("grow", (86, 68), (114, 84), (88, 92))
    server.edit("undo")
    server.edit("grow", (84, 72), (130, 80), (90, 92))
    grown = mask()
    assert grown[left | right].all() and grown.sum() < 1.4 * (left | right).sum()
    server.edit("grow", (140, 66), (134, 80), (140, 94))
    assert mask()[left].all() and not mask()[66:94, 142:].any() and grown[mask()].all()
    server.edit("undo")
    assert np.array_equal(mask(), grown)


def test_a_warning_about_the_first_mask_reaches_the_page_and_the_terminal(review, scan):
    save("inverted.png", ~disc(scan.shape[:2], 40, 30, 9))
    server = review("scans --mask inverted.png --mask-dir masks --method laplace")
    assert "--invert" in server.view()["remarks"][0] and "Warning: scans/a.png" in server.stop()[1]


def test_write_all_gives_an_unmarked_picture_a_blank_mask(review, scan):
    server = review("scans --mask-dir masks --out-dir clean")
    server.json("write-all", {})
    assert server.rows()[0]["output"] == "written" and not mask().any()
    assert np.array_equal(load("clean/a.png"), scan)


def test_the_pictures_are_ranked_and_write_all_writes_what_is_not_done(review, scan, photo):
    save("scans/b.png", photo)
    save("masks/b_mask.png", disc(photo.shape[:2], 100, 80, 20))
    server = review(FIND)
    server.json("write-all", {})
    a, b = server.rows()
    assert 0 < a["priority"] < 1 < b["priority"]
    assert [(row["done"], row["output"]) for row in (a, b)] == [(False, "written")] * 2
    assert load("clean/a.png")[30, 40].max() < 230 and Path("clean/b.png").exists()
