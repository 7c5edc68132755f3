"""Signals and crashes. The real command is patched to bring each about at an exact point."""

import os
import pty
import re
import signal
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import disc, results, save, scene

import graphfill

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only a forked worker keeps the patches")
FAREWELL = "Interrupted. Every file that was written is whole.\n"
FILL = "--circle 20,18,5 --method laplace --solver direct"
PRELUDE = """
import os, resource, signal, sys, tempfile, threading, time
from graphfill._util import interrupts
from graphfill.cli import main

COMMAND = os.getpid()
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)

def interrupt(number=signal.SIGINT):
    os.kill(COMMAND, number)
    time.sleep(600)

def swallow(number=signal.SIGINT):
    try:
        interrupt(number)
    except BaseException:
        pass

def on_opening(name, act):
    sys.addaudithook(lambda event, given: event == "open" and str(given[0]).endswith(name) and act())
"""


@pytest.fixture(autouse=True)
def inputs(cli):
    for seed, name in enumerate(["a.png", "in/b.png", "in/c.png", "in/d.png"]):
        save(name, scene(seed=seed))
    Path("edges.csv").write_text("source,target\n0,1\n1,2\n")
    Path("values.csv").write_text("node,value\n0,1\n2,5\n")
    Path("labels.csv").write_text("index,label\n0,a\n1,b\n")
    np.save("points.npy", np.random.default_rng(0).random((30, 2)))
    Path("out").mkdir()


def start(patch, line, stderr=subprocess.PIPE):
    return subprocess.Popen(
        [sys.executable, "-c", f"{PRELUDE}\n{patch}\nmain()", *line.split()],
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        start_new_session=True,
    )


def run(patch, line):
    """The exit code, the output and the messages. The pipes close only when every worker has gone too."""
    with start(patch, line) as command:
        try:
            printed, said = command.communicate(timeout=120)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(command.pid, signal.SIGKILL)
    return command.returncode, printed, said


def written():
    return sorted(path.name for path in Path("out").iterdir())


@pytest.mark.parametrize(
    ("line", "number"),
    [
        (f"fill a.png {FILL} -o out/a.png", signal.SIGINT),
        (f"fill in {FILL} --out-dir out --report out/r.json", signal.SIGTERM),
        (f"fill in {FILL} --out-dir out --jobs 2", signal.SIGHUP),
        ("mask a.png --circle 9,9,3 -o out/m.png", signal.SIGTERM),
        (f"compare a.png {FILL} --report out/r.json", signal.SIGHUP),
        ("score a.png in/b.png --report out/r.json", signal.SIGINT),
        ("smooth a.png --low-gradient 12% -o out/a.png", signal.SIGINT),
        ("interpolate --edges edges.csv --values values.csv -o out/all.csv", signal.SIGTERM),
        ("label points.npy --labels labels.csv --method laplace -o out/all.csv", signal.SIGHUP),
    ],
)
def test_a_signal_swallowed_at_the_last_moment_puts_no_file_in_place(line, number):
    code, _, said = run(f"os.fsync = lambda file: swallow({number:d})", f"{line} --quiet")
    assert (code, said, written()) == (128 + number, FAREWELL, [])


FINALISER = """
class Garbage:
    def __del__(self):
        interrupt()
on_opening("b.png", Garbage)
"""
DECODER = """
def decode():
    swallow()
    raise RuntimeError("bad data")
on_opening("b.png", decode)
"""
IMPORT = """
class Finder:
    def find_spec(name, *more):
        if name == "numpy":
            swallow()
            raise ImportError("initialization failed")
sys.meta_path.insert(0, Finder)
"""
WAIT = 'on_opening("b.png", lambda: (swallow(), threading.Event().wait()))'
TWICE = """
def decode():
    scratch = tempfile.mkdtemp(dir="out")
    try:
        interrupt()
    finally:
        signal.raise_signal(signal.SIGINT)
        os.rmdir(scratch)
on_opening("b.png", decode)
"""


@pytest.mark.parametrize(
    ("patch", "line"),
    [
        (FINALISER, "score a.png in/b.png"),
        (DECODER, f"fill in/b.png {FILL} -o -"),
        (DECODER, f"fill in {FILL} --out-dir out --report out/r.json"),
        (IMPORT, f"fill a.png {FILL} -o out/a.png"),
        (IMPORT, "review in --mask-dir out --no-browser"),
        (WAIT, f"fill in/b.png {FILL} -o out/a.png"),
        (TWICE, f"fill in/b.png {FILL} -o out/a.png"),
    ],
    ids=["finaliser", "decoder", "decoder in a batch", "import", "import in review", "wait", "twice"],
)
def test_whatever_becomes_of_the_exception_it_is_an_interrupt(patch, line):
    assert (*run(patch, line), written()) == (130, "", FAREWELL, [])


def test_deferred_steps_are_all_done_also_in_a_worker():
    patch = """
def steps():
    with interrupts.deferred_after_check():
        interrupts.check()
        os.mkdir("out/picture")
        os.kill(COMMAND, signal.SIGINT)
        while not interrupts._received:
            time.sleep(0.01)
        interrupts.check()
        os.mkdir("out/sidecar")
    os.mkdir("out/later")
import graphfill.execution.worker
graphfill.execution.worker._GRACE_SECONDS = 600
on_opening("b.png", steps)
"""
    assert (*run(patch, f"fill in {FILL} --out-dir out"), written()) == (
        130,
        "",
        FAREWELL,
        ["picture", "sidecar"],
    )


def test_a_thread_that_never_ends_does_not_keep_the_command():
    patch = """
on_opening("b.png", lambda: (threading.Thread(target=time.sleep, args=[600]).start(), interrupt()))
"""
    assert run(patch, "score a.png in/b.png")[0] == 130


def test_the_public_functions_install_no_handler(monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *given: pytest.fail("a handler was installed"))
    graphfill.inpaint(scene(), disc((40, 48), 20, 18, 5), method="laplace")


@pytest.mark.parametrize(
    ("number", "words"), [(signal.SIGSEGV, "crashed (Segmentation fault)"), (signal.SIGKILL, "was killed")]
)
def test_a_crash_fails_its_file_alone_without_jobs(number, words):
    patch = f'on_opening("c.png", lambda: signal.raise_signal({number:d}))'
    code, _, said = run(patch, f"fill in {FILL} --out-dir out --report r.json")
    assert (code, written()) == (1, ["b.png", "d.png"])
    assert [row["status"] for row in results("r.json")] == ["ok", "failed", "ok"]
    assert f"in/c.png: Its worker {words}" in said and "memory" in said


def test_a_worker_s_progress_shows_within_a_picture():
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    patch, shown = 'os.environ["TQDM_MININTERVAL"] = "0"', b""
    with start(patch, "fill in --random 0.5 --out-dir out", stderr=terminal) as command:
        os.close(terminal)
        with suppress(OSError):
            while text := os.read(screen, 4096):
                shown += text
    os.close(screen)
    assert command.returncode == 0
    assert any(0 < int(percent) < 33 for percent in re.findall(rb"(\d+)%\|", shown))
