"""A running `graphfill review`, and a client that asks it what the page would."""

import http.client
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from io import BytesIO
from urllib.parse import urlsplit

import numpy as np
import pytest
from helpers import disc, load, save
from PIL import Image


class Server:
    def __init__(self, line, environment):
        command = [sys.executable, "-m", "graphfill", "review", *shlex.split(line)]
        self.process = subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | environment,
            # A shell has its background jobs ignore Ctrl-C, and the server would inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self.address = self.process.stdout.readline().strip()
        assert self.address, self.process.stderr.read()
        self.port, self.root = urlsplit(self.address).port, urlsplit(self.address).path
        self.origin = f"http://127.0.0.1:{self.port}"

    def ask(self, path, body=None, **headers):
        """The status, the body and the headers. A header that is None is left out."""
        usual = {} if body is None else {"Origin": self.origin, "Content-Type": "application/json"}
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        connection.request(
            "GET" if body is None else "POST",
            path if path.startswith("/") else self.root + path,
            body if body is None or isinstance(body, bytes) else json.dumps(body),
            {name: value for name, value in (usual | headers).items() if value is not None},
        )
        with connection.getresponse() as response:
            answer = response.status, response.read(), response.headers
        connection.close()
        return answer

    def json(self, path, body=None):
        status, content, _ = self.ask(path, body)
        assert status == 200, content
        return json.loads(content)

    def until(self, path, holds):
        deadline = time.monotonic() + 180
        while not holds(answer := self.json(path)):
            assert time.monotonic() < deadline, answer
            time.sleep(0.05)
        return answer

    def rows(self):
        """The list, once nothing is waiting."""

        def is_idle(row):
            return row["ready"] and (row["thumbnail"] or row["error"]) and row["output"] != "waiting"

        return self.until("folder", lambda folder: all(map(is_idle, folder["rows"])))["rows"]

    def view(self, index=0, whole=False):
        """The picture, once it can be edited; with `whole`, once it is no draft."""
        return self.until(
            f"pictures/{index}", lambda view: view["ready"] and not (whole and view["progress"] is not None)
        )

    def edit(self, action, *points, index=0, radius=3, **more):
        given = {"version": self.view(index)["version"], "points": points, "radius": radius} | more
        return self.json(f"pictures/{index}/{action}", given)

    def tile(self, plane, index=0, place="0/0/0"):
        status, content, _ = self.ask(f"pictures/{index}/{plane}/{place}")
        assert status == 200, content
        return np.array(Image.open(BytesIO(content)))

    def stop(self, number=signal.SIGINT):
        """Its exit code, and what it has said."""
        self.process.send_signal(number)
        said = self.process.communicate(timeout=120)[1]
        assert "Traceback" not in said
        return self.process.returncode, said


@pytest.fixture
def review(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    servers = []

    def start(line, **environment):
        servers.append(Server(line if environment else f"{line} --no-browser", environment))
        return servers[-1]

    yield start
    for server in servers:
        if server.process.returncode is None:
            server.stop(signal.SIGKILL)


@pytest.fixture
def photo(samples):
    return load(samples / "chelsea.png")[60:220, 110:350]


@pytest.fixture
def scan(review, photo):
    """scans/a.png, with a white speck at (40, 30) and one at (200, 130)."""
    specks = disc(photo.shape[:2], 40, 30, 2) | disc(photo.shape[:2], 200, 130, 2)
    save("scans/a.png", picture := np.where(specks[..., None], np.uint8(250), photo))
    return picture
