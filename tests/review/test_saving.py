"""Nothing is lost, and nothing is overwritten unseen."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import disc, load, save
from PIL import Image

LINE = "scans --mask-dir masks --out-dir clean --method laplace"
MASK = Path("masks/a_mask.png")
DAB = {"points": [[9, 9]], "radius": 3}


def worker_of(server):
    # Its other threads come and go, and the main one forked the worker.
    (worker,) = Path(f"/proc/{server.process.pid}/task/{server.process.pid}/children").read_text().split()
    return int(worker)


@pytest.mark.parametrize(
    ("number", "exit_code"), [(signal.SIGINT, 0), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_an_edit_survives_any_end_of_the_server(review, scan, number, exit_code):
    server = review(LINE)
    marked = server.edit("brush", (50, 50))["marked"]
    # It returns only when the worker, which shares its pipes, has gone too.
    assert server.stop(number)[0] == exit_code
    assert review(LINE).view()["marked"] == marked > 0 and list(MASK.parent.iterdir()) == [MASK]


def test_ctrl_c_finishes_the_files_that_were_asked_for(review, scan):
    server = review(LINE)
    server.edit("brush", (40, 30), radius=5)
    server.edit("done")
    code, said = server.stop()
    assert code == 0 and "1 of 1 done" in said and load("clean/a.png")[30, 40].max() < 230


def test_a_second_ctrl_c_stops_at_once(review, scan):
    server = review(LINE)
    server.rows()
    os.kill(worker_of(server), signal.SIGSTOP)
    server.edit("done")
    server.process.send_signal(signal.SIGINT)
    assert any("Ctrl-C again" in line for line in server.process.stderr)
    assert server.stop()[0] == 130 and not Path("clean").exists()


def test_done_is_remembered_until_the_mask_or_the_output_changes(review, scan):
    server = review(LINE)
    server.edit("done")
    server.json("quit", {})
    assert server.process.wait(120) == 0 and np.array_equal(load("clean/a.png"), scan)
    server = review(LINE)
    server.view()
    assert server.rows()[0]["done"] and not review(LINE.replace("clean", "other")).rows()[0]["done"]
    server.edit("brush", (50, 50))
    assert not server.rows()[0]["done"] and not review(LINE).rows()[0]["done"]


def test_an_edit_of_a_mask_that_has_changed_is_refused(review, scan):
    server = review(LINE)
    first = server.edit("brush", (50, 50))["version"]
    second = server.edit("brush", (80, 50))["version"]
    assert server.ask("pictures/0/brush", {"version": first} | DAB)[0] == 409
    save(MASK, theirs := disc(scan.shape[:2], 120, 80, 6))
    for action in ("brush", "undo", "done"):
        assert server.ask(f"pictures/0/{action}", {"version": second} | DAB)[0] == 409
    assert np.array_equal(load(MASK) > 0, theirs)
    view = server.view()
    assert view["marked"] == theirs.sum() and not view["undo"]
    assert server.edit("brush", (9, 9))["marked"] > theirs.sum()


def test_a_restored_file_that_is_out_of_date_is_not_done(review, scan):
    server = review(LINE)
    server.edit("done")
    assert server.rows()[0]["done"] and review(LINE).rows()[0]["done"]
    save("scans/a.png", scan[::-1])
    assert not review(LINE).rows()[0]["done"]
    server.edit("done")
    server.rows()
    server = review(LINE)
    save(MASK, disc(scan.shape[:2], 40, 129, 6))
    assert server.view()["marked"] and not server.rows()[0]["done"]
    server.json("write-all", {})
    assert server.rows()[0]["output"] == "written" and load("clean/a.png")[129, 40].max() < 230


def test_a_file_whose_mask_was_edited_while_it_was_written_is_older_than_that(review, scan):
    # The fill reads its guide after the mask, and waits there until the pipe is fed.
    save("guide.png", scan)
    guide = Path("guide.png").read_bytes()
    save(MASK, disc(scan.shape[:2], 40, 30, 6))
    os.mkfifo("pipe.png")
    server = review(LINE + " --guide pipe.png")
    server.json("write-all", {})
    with Path("pipe.png").open("wb") as pipe:
        save(MASK, disc(scan.shape[:2], 90, 30, 6))
        pipe.write(guide)
    assert server.rows()[0]["output"] is None
    assert Path("clean/a.png").stat().st_mtime < MASK.stat().st_mtime


def test_a_deleted_mask_is_made_afresh(review, scan):
    server = review(LINE + " --box 1,1,5,5")
    assert server.edit("brush", (50, 50))["marked"] > 25
    MASK.unlink()
    assert server.view()["marked"] == 25 and MASK.exists()


def test_another_programs_colours_are_kept_beside_the_mask(review, scan):
    save(MASK, disc(scan.shape[:2], 40, 30, 6)[..., None] * np.uint8([255, 0, 0]))
    theirs = MASK.read_bytes()
    server = review(LINE)
    server.edit("brush", (90, 50))
    server.edit("done")
    assert Path("masks/a_mask.png.orig").read_bytes() == theirs and server.rows()[0]["done"]


def test_two_pictures_cannot_share_a_mask(cli, scan):
    save("scans/a.jpg", scan)
    assert "its own --mask-dir" in cli("review scans --no-browser", exit_code=3).output


def test_a_failed_save_says_so_and_changes_nothing(review, scan):
    server = review(LINE)
    version = server.view()["version"]
    Path("masks").symlink_to("/proc/none")
    status, message, _ = server.ask("pictures/0/brush", {"version": version} | DAB)
    assert status == 422 and b"Cannot write masks/a_mask.png" in message
    assert not server.view()["marked"] and np.array_equal(server.tile("restored"), scan)
    Path("masks").unlink()
    assert server.edit("brush", (9, 9))["marked"]


def test_a_failed_output_is_not_done(review, scan):
    server = review(LINE)
    Path("clean/a.png").mkdir(parents=True)
    server.edit("done")
    (row,) = server.rows()
    assert not row["done"] and "clean/a.png" in row["failedWrite"] and server.stop()[0] == 1


def test_all_of_a_picture_cannot_be_marked(review, scan):
    server = review(LINE)
    everything = {"version": server.view()["version"], "points": [[9, 9]], "radius": 999}
    status, message, _ = server.ask("pictures/0/brush", everything)
    assert status == 422 and b"whole picture" in message


def test_bad_files_say_why_and_the_rest_go_on(review, scan):
    Path("scans/b.jpg").write_bytes(b"\xff\xd8\xff no picture")
    Image.fromarray(scan).save("scans/c.tif", save_all=True, append_images=[Image.fromarray(scan[::-1])])
    for name, mask in (("d_mask.png", scan[:9, :9, 0] > 0), ("e_mask.tif", disc(scan.shape[:2], 9, 9, 2))):
        save(f"scans/{name[0]}.png", scan)
        save(f"masks/{name}", mask)
    small = Path("masks/d_mask.png").read_bytes()
    server = review(LINE)
    errors = [row["error"] for row in server.rows()]
    assert errors[0] is None
    for error, words in zip(errors[1:], ["b.jpg", "--layer", "9x9", "saves PNG"], strict=True):
        assert words in error
    assert server.ask("pictures/3/brush", {"version": ""} | DAB)[0] == 422
    assert server.edit("brush", (9, 9))["marked"] and Path("masks/d_mask.png").read_bytes() == small
    code, said = server.stop()
    assert code == 1 and "4 failed" in said


def test_a_killed_worker_is_replaced(review, scan):
    server = review(LINE)
    server.rows()
    os.kill(worker_of(server), signal.SIGKILL)
    server.edit("done")
    assert "killed" in server.rows()[0]["failedWrite"]
    server.edit("done")
    assert server.rows()[0]["output"] == "written"


def test_a_mask_of_the_first_format_opens_whole(review, request):
    stored = request.config.rootpath / "tests" / "released"
    Path("masks").mkdir()
    save("scans/a.png", load(stored / "picture.png"))
    shutil.copy(stored / "review_mask.png", MASK)
    server = review("scans --find dust --mask-dir masks")
    assert server.rows()[0]["done"] and server.view()["sensitivities"] == [["dust", 0.7]]
    marks = server.tile("marks")
    assert tuple(marks[5, 5]) == (255, 0, 255, 255) and tuple(marks[15, 15]) == (60, 210, 40, 255)


def test_a_damaged_record_leaves_a_plain_mask(review, scan):
    server = review(LINE)
    marked = server.edit("brush", (50, 50))["marked"]
    MASK.write_bytes(MASK.read_bytes().replace(b"priority", b"PRIORITY"))
    assert server.view()["marked"] == marked


@pytest.mark.parametrize(
    ("line", "exit_code", "words"),
    [
        ("-", 2, "no pipe"),
        ("scans --mask-dir a --mask-dir b", 2, "once"),
        ("scans --mask-dir a --out-dir a", 2, "a folder each"),
        ("scans --mask-dir a --invert", 2, "white is always filled"),
        ("scans --format png", 2, "--out-dir"),
        ("scans --out-dir scans", 3, "would replace the input"),
        ("scans --mask-dir scans/a.png/x", 3, "Cannot write"),
        ("nothing.png", 3, "does not exist"),
    ],
)
def test_what_cannot_work_is_refused_before_the_page_opens(cli, scan, line, exit_code, words):
    assert words in cli(f"review {line} --no-browser", exit_code=exit_code).output
