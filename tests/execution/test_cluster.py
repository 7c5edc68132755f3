"""A real scheduler and real workers, as processes on the loopback interface."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from helpers import results, save, scene
from terrain import hills, save_geotiff, voids

from graphfill.execution import cluster as client
from graphfill.masks import regions

# Holds each file on its worker, written but not yet renamed, for as long as the file `gate` exists.
PRELOAD = """
import os, pathlib, time
def fsync(descriptor, real=os.fsync):
    pathlib.Path(f"writing-{os.getpid()}").touch()
    while os.path.exists("gate"):
        time.sleep(0.02)
    real(descriptor)
os.fsync = fsync
"""


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


class Cluster:
    """Its processes work in a folder of their own, so a relative path would fail there."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        (folder / "hold.py").write_text(PRELOAD)

    def start(self, program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def start_scheduler(self):
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file = self.folder / "scheduler.json"
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start_workers(self, count):
        options = ["--nthreads", "1", "--no-nanny", "--preload", "hold.py", "--local-directory", "."]
        workers = [self.start("worker", self.address, *options) for _ in range(count)]
        with self.observer() as observer:
            observer.wait_for_workers(sum(each.poll() is None for each in self.processes) - 1, timeout=120)
        return workers

    def observer(self):
        return Client(self.address, set_as_default=False)

    @contextmanager
    def holding_writes(self):
        """Yields a function that waits until a worker is writing, and returns that worker."""
        for mark in self.folder.glob("writing-*"):
            mark.unlink()
        (self.folder / "gate").touch()

        def writer():
            return next(
                (each for each in self.processes if (self.folder / f"writing-{each.pid}").exists()), None
            )

        try:
            yield lambda: eventually(writer)
        finally:
            (self.folder / "gate").unlink()


@contextmanager
def running(folder):
    cluster = Cluster(folder)
    try:
        cluster.start_scheduler()
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start_workers(2)
        yield cluster


BATCH = "fill in --random 0.3 --method laplace --solver direct"


@pytest.fixture
def batch(cli):
    """Twelve pictures, filled here for comparison."""
    for seed in range(12):
        save(f"in/{seed}.png", scene(seed=seed))
    cli(f"{BATCH} --out-dir local")


def launch(cluster, program=("-m", "graphfill")):
    line = f"{BATCH} --out-dir out --report report.json --scheduler {cluster.address}"
    return subprocess.Popen(
        [sys.executable, *program, *line.split()],
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts its background jobs deaf to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_batch_gives_the_files_and_the_report_of_a_local_run(cli, batch, cluster):
    Path("in/bad.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    save("mask.png", np.indices((40, 48)).sum(axis=0) % 9 > 1)
    line = "fill in --mask mask.png --method laplace --solver direct --out-dir out --quiet"
    said = cli(f"{line} --report far.json --scheduler {cluster.address}", exit_code=1).stderr
    written = contents("out")
    assert said == cli(f"{line} --report near.json", exit_code=1).stderr
    assert "Warning: mask.png" in said
    assert written == contents("out")
    far, near = ([row | {"seconds": 0} for row in results(name)] for name in ("far.json", "near.json"))
    assert far == near


def test_a_lone_raster_is_spread_by_windows(cli, cluster, monkeypatch):
    monkeypatch.setattr(regions, "TILE", 64)
    save_geotiff("in.tif", np.where(voids(), np.nan, hills()))
    line = "fill in.tif --method laplace --solver direct --windows"
    with cluster.observer() as observer:
        observer.get_task_stream()
        cli(f"{line} -o far.tif --report far.json --scheduler {cluster.address}")
        tasks = [task for task in observer.get_task_stream() if task["key"].startswith("run_window")]
    cli(f"{line} -o near.tif")
    assert Path("far.tif").read_bytes() == Path("near.tif").read_bytes()
    assert len(tasks) == results("far.json")[0]["details"]["windows"] > 10


def test_a_worker_killed_while_it_writes_costs_nothing(batch, cluster):
    with cluster.holding_writes() as writer:
        command = launch(cluster)
        victim = writer()
        assert list(Path("out").glob(".*.part"))
        victim.kill()
        victim.wait()
    said = command.communicate(timeout=120)[1]
    cluster.start_workers(1)
    assert command.returncode == 0, said
    assert contents("out") == contents("local")
    assert [row["status"] for row in results("report.json")] == ["ok"] * 12


def test_a_task_that_kills_its_workers_fails_alone():
    def work(item):
        if item == 0:
            # By now the others wait behind it.
            time.sleep(0.3)
            os._exit(1)
        return item

    settings = {"distributed.scheduler.allowed-failures": 0}
    local = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(settings),
        LocalCluster(**local) as own,
        client.connect(own.scheduler_address) as far,
    ):
        outcomes = dict(far.outcomes(work, range(4)))
    assert "kept dying" in str(outcomes.pop(0))
    assert outcomes == {1: 1, 2: 2, 3: 3}


def test_paused_workers_give_up_their_tasks_or_are_named(cli, batch, cluster, monkeypatch):
    def limit_memory(size, dask_worker):
        dask_worker.memory_manager.memory_limit = size

    def pause_after(item):
        """The first task leaves its worker at the limit, with others waiting behind it."""
        if item == 0:
            limit_memory(1, get_worker())
            time.sleep(1)
        return item

    monkeypatch.setattr(client, "_PAUSED_SECONDS", 0.5)
    with cluster.observer() as observer:
        try:
            with client.connect(cluster.address) as far:
                assert dict(far.outcomes(pause_after, range(8))) == {item: item for item in range(8)}
            observer.run(limit_memory, 1)
            eventually(
                lambda: all(observer.run(lambda dask_worker: dask_worker.status.name == "paused").values())
            )
            said = cli(f"{BATCH} --out-dir out --scheduler {cluster.address}", exit_code=1).stderr
        finally:
            observer.run(limit_memory, 10**12)
    assert "has paused at its memory limit" in said


def test_another_version_of_dask_is_named(cli, batch, cluster, monkeypatch):
    monkeypatch.setattr("distributed.versions._version_cached", lambda package: "2001.1.0")
    said = cli(f"{BATCH} --out-dir out --scheduler {cluster.address}").stderr
    assert "but this machine Dask 2001.1.0 on Python" in said
    # An older scheduler refuses the arguments of the client's first call.
    monkeypatch.setattr(Client, "__init__", lambda client: None)
    assert "Install the same version" in cli(f"{BATCH} --scheduler {cluster.address}", exit_code=3).stderr


SWALLOWING = """
import contextlib, time, distributed
from graphfill.cli import main
def wait(*given, **settings):
    with contextlib.suppress(BaseException):
        time.sleep(600)
distributed.wait = wait
main()
"""


@pytest.mark.parametrize("program", [("-m", "graphfill"), ("-c", SWALLOWING)], ids=["raised", "swallowed"])
def test_ctrl_c_cancels_what_is_left(batch, cluster, program):
    with cluster.holding_writes() as writer:
        command = launch(cluster, program)
        writer()
        eventually(
            lambda: (
                len(list(cluster.folder.glob("writing-*")))
                == sum(each.poll() is None for each in cluster.processes) - 1
            )
        )
        command.send_signal(signal.SIGINT)
        said = command.communicate(timeout=120)[1]
    assert (command.returncode, said.strip()) == (130, "Interrupted. Every file that was written is whole.")
    with cluster.observer() as observer:
        eventually(lambda: not any(observer.run(lambda dask_worker: len(dask_worker.state.tasks)).values()))
    assert contents("out") == {}


def test_a_cluster_with_no_workers_or_no_scheduler_left(cli, batch, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(client, "_FIRST_WORKER_SECONDS", 0.3)
    with running(tmp_path_factory.mktemp("lost")) as cluster:
        assert "no workers" in cli(f"{BATCH} --out-dir out --scheduler {cluster.address}", exit_code=3).stderr
        cluster.start_workers(1)
        with cluster.holding_writes() as writer:
            command = launch(cluster)
            writer()
            cluster.scheduler.kill()
            said = command.communicate(timeout=120)[1]
    assert command.returncode == 1
    assert "Traceback" not in said
    assert [row["status"] for row in results("report.json")] == ["failed"] * 12
    assert contents("out") == {}


def test_a_scheduler_that_cannot_be_used_is_a_plain_error(cli, monkeypatch):
    monkeypatch.setattr(client, "_CONNECT_SECONDS", 0.3)
    save("a.png", scene())
    line = "fill a.png --random 0.5 --scheduler"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert f"No Dask scheduler answers at {address}" in cli(line, address, exit_code=3).stderr
        assert "name files" in cli(line, address, "-o", "-", exit_code=2).stderr
        assert "HOST:8786" in cli(line, "127.0.0.1:port", exit_code=2).stderr
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert '"cluster" extra' in cli(line, address, exit_code=3).stderr
    assert list(Path().iterdir()) == [Path("a.png")]
