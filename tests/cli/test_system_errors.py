"""The file system, pipes and signals, as a shell gives them to the real command."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import disc, load, save, scene

from graphfill._util import threads

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and extended attributes")
FILL = "--circle 20,18,5 --method laplace --solver direct"
LONG = "n" * 300


@pytest.fixture(autouse=True)
def pictures(cli):
    for seed, name in enumerate(["a.png", "in/b.png", "in/c.png", "in/d.png"]):
        save(name, scene(seed=seed))
    save("mask.png", disc((40, 48), 20, 18, 5))


def shell(line):
    script = f'graphfill() {{ "{sys.executable}" -m graphfill "$@"; }}; {line}'
    return subprocess.run(["sh", "-c", script], capture_output=True, text=True)


def assert_one_line(said, cause):
    assert (said.count("Error: "), "Traceback" in said) == (1, False), said
    assert cause in said.splitlines()[-1]


@pytest.mark.parametrize(
    "line",
    [
        f"fill {{}}.png {FILL}",
        f"fill a.png {FILL} -o {{}}.png",
        f"fill in {FILL} --out-dir {{}}",
        f"fill a.png {FILL} --report {{}}.json",
        "fill a.png --mask {}.png",
        "fill a.png --mask-dir {}",
        "smooth {}.png",
        "mask {}.png --circle 9,9,3 -o m.png",
        "score a.png {}.png",
        "score {}.png a.png",
        "compare a.png --mask {}.png",
        "interpolate --points {}.csv --values {}.csv -o out.csv",
        "label {}.csv --labels {}.csv -o out.csv",
    ],
)
def test_a_path_that_the_system_refuses_is_one_line_in_every_command(cli, line):
    assert_one_line(cli(line.replace("{}", LONG), exit_code=3).stderr, "too long")


def test_a_path_without_permission_fails_alone_in_a_batch(cli, monkeypatch):
    # Root is never refused, so the refusal is made here.
    def refusing(real):
        def call(path, *arguments, **settings):
            if "locked" in str(path):
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return real(path, *arguments, **settings)

        return call

    monkeypatch.setattr(os, "stat", refusing(os.stat))
    monkeypatch.setattr(Path, "open", refusing(Path.open))
    said = cli(f"fill locked/x.png a.png {FILL} --out-dir out", exit_code=1).stderr
    assert_one_line(said, "Permission denied")
    assert Path("out/a.png").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("graphfill score a.png in/b.png >/dev/full", "No space"),
        ("graphfill --help >/dev/full", "No space"),
        (f"graphfill fill a.png {FILL} -o - >&-", "standard output"),
        (f"mkdir gone; cd gone; rmdir ../gone; graphfill fill a.png {FILL}", "working folder"),
    ],
)
def test_a_broken_stream_or_working_folder_is_one_line(line, cause):
    ended = shell(line)
    assert ended.returncode == 3
    assert_one_line(ended.stderr, cause)


@pytest.mark.parametrize("messages", ["2>&1 | true", "2>&-"])
def test_a_batch_ends_though_nobody_reads_its_messages(messages):
    shell(f"(graphfill fill in {FILL} --out-dir out; echo $? >code) {messages}")
    assert (Path("code").read_text(), len(list(Path("out").iterdir()))) == ("0\n", 3)


def test_a_hang_up_leaves_no_partial_file():
    stalled = (
        "import os, time; os.fsync = lambda file: time.sleep(120); from graphfill.cli import main; main()"
    )
    command = subprocess.Popen(
        [sys.executable, "-c", stalled, "fill", "a.png", *FILL.split(), "-o", "out/a.png"],
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    while not list(Path("out").glob(".*.part")) and command.poll() is None:
        time.sleep(0.02)
    command.send_signal(signal.SIGHUP)
    assert command.wait() == 128 + signal.SIGHUP
    assert list(Path("out").iterdir()) == []


def test_a_replaced_file_keeps_its_owner_mode_attributes_and_symbolic_link(cli):
    old = Path("in/b.png")
    old.chmod(0o640)
    Path("link.png").symlink_to(old)
    Path("backup.png").hardlink_to(old)
    if os.geteuid() == 0:
        os.chown(old, 1234, 4321)
    try:
        os.setxattr(old, "user.rating", b"5")
    except OSError:
        pytest.skip("this file system has no extended attributes")
    before = old.stat()
    said = cli(f"fill a.png {FILL} -o link.png").stderr
    after = old.stat()
    assert (after.st_uid, after.st_gid, after.st_mode) == (before.st_uid, before.st_gid, before.st_mode)
    assert (os.getxattr(old, "user.rating"), Path("link.png").is_symlink()) == (b"5", True)
    assert (load(old)[0] == load("a.png")[0]).all()
    assert (load("backup.png") == scene(seed=1)).all()
    assert "hard links still hold the old file" in said


@pytest.mark.parametrize(
    ("listing", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n"}, [2]),
        ("0::/pod/job\n", {"pod/cpu.max": "50000 100000\n", "pod/job/cpu.max": "max 100000\n"}, [1]),
        (
            "4:cpu,cpuacct:/box\n",
            {"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"},
            [3],
        ),
        ("4:cpu,cpuacct:/\n", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, []),
    ],
)
def test_a_container_s_quota_limits_the_threads(listing, files, cores, tmp_path, monkeypatch):
    for name, text in {
        "proc/self/cgroup": listing,
        **{f"sys/fs/cgroup/{at}": files[at] for at in files},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    real = threads._quotas
    monkeypatch.setattr(threads, "_quotas", lambda root: real(tmp_path))
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64))
    assert threads.available_cores() == min([64, *cores])


def test_masks_are_paired_under_other_programs_names(cli):
    for name in ("b_mask001", "c-mask", "d_MASK_7", "gas-mask2_mask"):
        save(f"in/{name}.png", load("mask.png"))
    save("in/gas-mask2.png", scene())
    cli("fill in --mask-dir in --method laplace --solver direct --out-dir out")
    assert sorted(path.stem for path in Path("out").iterdir()) == ["b", "c", "d", "gas-mask2"]
    save("in/b_mask002.png", load("mask.png"))
    assert "b_mask001.png or in/b_mask002.png" in cli("fill in/b.png --mask-dir in", exit_code=3).stderr


def test_formats_that_are_not_read_are_named_in_a_folder(cli):
    for folder in ("in", "card"):
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "x.CR2").write_bytes(b"II*\0")
    for folder, exit_code in (("in", 0), ("card", 3)):
        said = cli(f"fill {folder} {FILL} --out-dir out", exit_code=exit_code).stderr
        assert "camera raw files (1) are not read. Export a 16-bit TIFF" in said
