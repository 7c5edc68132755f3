"""What a long batch says must stay short enough to read, and must single out the files to look at."""

import logging
from pathlib import Path

import numpy as np
from helpers import load, results, save, scene
from PIL import Image

from graphfill.cli.console import each_note_once, log, set_verbosity
from graphfill.report.result import Result
from graphfill.report.summary import batch_line


def test_an_error_that_fails_every_file_takes_one_line(cli):
    for name in "abcdefg":
        save(f"in/{name}.png", scene())
    said = cli("fill in --out-dir out --report r.json", exit_code=2).stderr
    assert said.count("Error") == 1 and "--find dust" in said and "The other 6 files" in said
    assert all("--find dust" in row["error"] for row in results("r.json"))


def test_each_failed_file_is_named_and_the_way_out_is_given_once(cli):
    for name in "Mr. A", "Mr. B":
        save(f"in/{name}.png", scene()[:10, :10])
    save("in/c.png", scene())
    said = cli("fill in --box 20,20,3,3 --method laplace --out-dir out", exit_code=1).stderr
    assert said.count("lies outside the picture") == 2 and said.count("X and Y count") == 1
    assert "in/Mr. B.png: --box" in said


def test_a_warning_keeps_each_files_figure_and_gives_its_advice_once(cli, capsys):
    set_verbosity(quiet=False, verbose=False)
    with each_note_once("ab"):
        log.log(logging.WARNING, "a: It marked 9%. Look first.")
        log.log(logging.WARNING, "b: It marked 12%. Look first.")
    assert capsys.readouterr().err == "Warning: a: It marked 9%. Look first.\nWarning: b: It marked 12%.\n"


def test_a_picture_that_is_found_clean_brings_no_warning(cli):
    save("a.png", np.full((40, 48), 90, np.uint8))
    assert cli("fill a.png --find pixels -o b.png").stderr.endswith("found 0 defects; filled 0 pixels\n")
    assert cli("fill a.png --find pixels -o b.png --quiet").stderr == ""


def test_a_batch_adds_up_what_it_found():
    batch = [Result("a", "b", found=count) for count in (1200, 0, 3)]
    assert batch_line(batch) == "3 files: 3 done; found 1,203 defects in 2 of them"


def test_the_page_of_a_batch_shows_which_files_have_warnings(cli):
    for name, level in ("a", 1), ("b", 0):
        picture = scene() // 2 * 2
        picture[9, 9] = level
        save(f"in/{name}.png", picture)
    cli("fill in --value 1 --method laplace --out-dir out --report r.html")
    first, second = Path("r.html").read_text().split("<tbody>")[1].split("</tr>")[:2]
    assert "No pixel matches" in second and "No pixel matches" not in first


def test_the_advice_for_the_black_corners_of_a_jpeg_removes_them(cli):
    picture = np.random.default_rng(0).integers(130, 200, (90, 120, 3), dtype=np.uint8)
    Image.fromarray(picture).rotate(6).save("a.jpg", quality=85)
    command = "fill a.jpg --value 0,0,0 --at-border --method laplace -o b.png"
    advice = "--value-tolerance 31 --dilate 2"
    assert advice in cli(command).stderr and load("b.png").min() < 30
    assert "Warning" not in cli(f"{command} {advice}").stderr and load("b.png").min() > 90
