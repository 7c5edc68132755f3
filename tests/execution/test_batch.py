import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import disc, load, results, save, scene

HOLE = disc((40, 48), 20, 18, 5)
GRAPHFILL = [sys.executable, "-m", "graphfill"]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file())


@pytest.fixture
def scans(cli):
    for seed, name in enumerate(["a.png", "b é.PNG", "deep/c.png"]):
        save(f"scans/{name}", scene(seed=seed))
    save("mask.png", HOLE)


def test_strays_are_passed_over_and_a_bad_file_is_listed_last(cli, scans):
    for stray in (".DS_Store", "Thumbs.db", "._a.png", "a_filled.png", "a_mask.png", "0 broken.png"):
        Path("scans", stray).write_bytes(b"not a picture")
    run = cli("fill scans --mask mask.png --out-dir out --report r.json", exit_code=1)
    assert names("out") == ["a.png", "b é.PNG"]
    assert "0 broken.png" in run.stderr.splitlines()[-1] and run.stderr.count("Read as") == 1
    assert [result["status"] for result in results("r.json")] == ["failed", "ok", "ok"]


def test_recursion_mirrors_the_tree_and_passes_over_the_output(cli, scans):
    for _ in range(2):
        cli("fill scans --recursive --mask mask.png --out-dir scans/out --format tif --save-mask scans/masks")
    assert names("scans/out") == ["a.tif", "b é.tif", "deep/c.tif"]
    assert names("scans/masks") == ["a_mask.png", "b é_mask.png", "deep/c_mask.png"]


def test_masks_are_found_by_name_and_a_picture_is_never_its_own(cli, scans):
    save("scans/a_mask.bmp", HOLE)
    run = cli("fill scans --mask-dir scans --out-dir out", exit_code=1)
    assert names("out") == ["a.png"] and "b é.PNG has no mask" in run.stderr


def test_two_possible_masks_are_named(cli, scans):
    save("masks/a.png", HOLE)
    save("masks/a_mask.png", HOLE)
    assert "masks/a.png or masks/a_mask.png" in cli("fill scans/a.png --mask-dir masks", exit_code=3).stderr


def test_a_batch_that_matches_nothing_says_what_it_looked_for(cli):
    Path("empty").mkdir()
    said = cli("fill empty --random 0.5", exit_code=3).stderr
    assert ".png" in said and "--recursive" in said


def test_inputs_that_would_share_an_output_are_refused_beforehand(cli, scans):
    save("scans/a.bmp", scene())
    assert "both" in cli("fill scans --mask mask.png --out-dir out --format png", exit_code=3).stderr
    assert not Path("out").exists()


def test_a_resumed_report_is_complete(cli, scans):
    line = "fill scans --random 0.5 --method laplace --out-dir out --skip-existing --report "
    cli(line + "first.json")
    Path("out/a.png").unlink()
    cli(line + "second.json")
    assert [result["status"] for result in results("second.json")] == ["ok", "skipped"]
    assert [each["psnr"] for each in results("second.json")] == [
        each["psnr"] for each in results("first.json")
    ]


def test_order_and_jobs_change_no_byte(cli, scans):
    rule = ["--random", "0.6", "--seed", "5"]
    subprocess.run([*GRAPHFILL, "fill", "scans", *rule, "--out-dir", "two", "--jobs", "2"], check=True)
    cli("fill 'scans/b é.PNG' scans/a.png --out-dir one", *rule)
    assert names("one") == names("two")
    assert all(Path("one", name).read_bytes() == Path("two", name).read_bytes() for name in names("one"))


def test_a_full_disk_leaves_the_old_output(cli, scans):
    Path("out.png").write_bytes(b"the old output")
    run = subprocess.run(
        [*GRAPHFILL, "fill", "scans/a.png", "--mask", "mask.png", "--method", "laplace", "-o", "out.png"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 3 and "Cannot write out.png" in run.stderr
    assert Path("out.png").read_bytes() == b"the old output" and not list(Path().glob(".*"))


def start_batch(count):
    """A batch in its own process group, once it has written its first file."""
    for index in range(count):
        save(f"many/{index:03}.png", scene((96, 96), seed=index))
    options = "fill many --random 0.5 --method laplace --solver direct --out-dir out --jobs 2 --report r.json"
    batch = subprocess.Popen(
        GRAPHFILL + options.split(),
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background job ignores Ctrl-C, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not list(Path("out").glob("[0-9]*.png")):
        assert batch.poll() is None
        time.sleep(0.005)
    return batch, [
        int(pid) for pid in Path(f"/proc/{batch.pid}/task/{batch.pid}/children").read_text().split()
    ]


@linux_only
def test_a_killed_workers_file_is_done_again(cli):
    batch, workers = start_batch(60)
    os.kill(workers[0], signal.SIGKILL)
    batch.communicate(timeout=120)
    assert batch.returncode == 0 and names("out") == names("many")
    assert [result["status"] for result in results("r.json")] == ["ok"] * 60


@linux_only
def test_ctrl_c_leaves_whole_files_and_no_workers(cli):
    batch, workers = start_batch(300)
    os.killpg(batch.pid, signal.SIGINT)
    _, said = batch.communicate(timeout=120)
    assert batch.returncode == 130 and "Traceback" not in said
    assert 0 < len(names("out")) < 300
    assert all(load(f"out/{name}").shape == (96, 96) for name in names("out"))
    assert not any(Path(f"/proc/{pid}").exists() for pid in workers)


def test_the_example_makefile_runs_in_parallel_and_redoes_only_what_changed(cli, samples):
    shutil.copy(samples.parent / "examples" / "Makefile", ".")
    for name in "ab":
        save(f"pictures/{name}.png", scene(seed=ord(name)))
    make = ["make", "-j2", "PICTURES=pictures", "METHODS=laplace nearest", f"GRAPHFILL={' '.join(GRAPHFILL)}"]
    subprocess.run(make, check=True)
    assert len(Path("out/scores.csv").read_text().splitlines()) == 5
    assert subprocess.run([*make, "--question"]).returncode == 0
    kept = load("out/masks/a.png") == 0
    assert np.array_equal(load("out/nearest/a.png")[kept], load("pictures/a.png")[kept])
    again = subprocess.run(
        [*make, "--dry-run", "--what-if=pictures/b.png"], capture_output=True, text=True
    ).stdout
    assert "fill pictures/b.png" in again and "pictures/a.png" not in again
    Path("out/laplace/a.png").unlink()
    rebuilt = subprocess.run(make, check=True, capture_output=True, text=True)
    assert Path("out/laplace/a.png").exists() and "Warning" not in rebuilt.stderr
    subprocess.run([*make, "METHODS=laplace"], check=True)
    assert len(Path("out/scores.csv").read_text().splitlines()) == 3
    subprocess.run([*make, "RULE=--random 0.5"], check=True)
    assert 0.4 < np.mean(load("out/masks/a.png") > 0) < 0.6
    subprocess.run([*make, "RULE=--random 0.5", "METHODS=laplace", "OPTIONS=--beta 7"], check=True)
    assert Path("out/scores.csv").read_text().count("--beta 7") == 2
    save("pictures/my c.png", scene())
    assert "names with spaces" in subprocess.run(make, capture_output=True, text=True).stderr


def test_a_scan_counts_what_it_passes_over(cli):
    for name in ("a.png", "a_filled.png", "deeper/b.png"):
        save(f"pictures/{name}", scene())
    Path("pictures/notes.TXT").write_bytes(b"")
    said = cli("fill pictures --random 0.5 --method laplace --out-dir out").stderr
    assert "*_filled.* (1), subfolders, for lack of --recursive (1), *.txt (1)" in said
    assert "1 file: 1 done" in said


def test_a_forgotten_output_flag_is_named(cli):
    save("a.png", scene())
    assert "put -o before it" in cli("fill a.png b.png --random 0.5 --method laplace", exit_code=1).stderr


def test_partners_pair_by_stem_but_never_across_numbers(cli):
    for name in (
        "depth/cones_disparity.png",
        "depth/scan_1.png",
        "guides/cones_colour.jpg",
        "guides/scan_2.png",
    ):
        save(name, scene())
    cli("fill depth --guide guides --circle 9,9,3 --out-dir out --report r.json", exit_code=1)
    cones, scan = results("r.json")
    assert cones["settings"]["guide"].endswith("cones_colour.jpg") and "has no guide" in scan["error"]


def test_a_batch_gives_each_piece_of_advice_once_and_reports_it_for_each(cli):
    for name in "abc":
        save(f"in/{name}.png", scene(channels=3) // 2 * 2)
    said = cli("fill in --value 1,1,1 --out-dir out --report r.json").stderr
    assert said.count("add --value-tolerance") == 1 and "in/b.png; in/c.png too" in said
    assert said.count("filled 0 pixels") == 3
    assert all("--value-tolerance" in "".join(row["notices"]) for row in results("r.json"))
