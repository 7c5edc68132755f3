"""Only the run's own user and page get in."""

import socket
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

PATHS = ["", "static/main.js", "folder", "pictures/0", "pictures/0/thumbnail", "pictures/0/original/0/0/0"]


@pytest.fixture
def server(review, scan):
    started = review("scans --method laplace")
    started.rows()
    return started


def test_every_request_needs_the_token_the_host_and_the_origin(server):
    wrong = server.root[:-2] + "x/"
    for path in PATHS:
        assert server.ask(path)[0] == server.ask(path, Host=f"localhost:{server.port}")[0] == 200
        refused = [
            server.ask(f"/{path}"),
            server.ask(wrong + path),
            server.ask(f"/%C3%A9/{path}"),
            server.ask(path, Host=f"graphfill.invalid:{server.port}"),
            server.ask(path, Host="127.0.0.1:1"),
            server.ask(path, Origin="http://127.0.0.1:1"),
        ]
        assert all(status == 403 and server.root[1:-1].encode() not in body for status, body, _ in refused)
    dab = {"version": "", "points": [[9, 9]], "radius": 3}
    for origin in (None, "null", "http://graphfill.invalid", server.origin + "0"):
        assert {server.ask(path, dab, Origin=origin)[0] for path in ("pictures/0/brush", "quit")} == {403}
    assert not Path("scans/a_mask.png").exists()
    assert server.ask("pictures/0/brush", dab)[0] == 200 and Path("scans/a_mask.png").exists()


def test_it_listens_on_loopback_alone_with_a_new_token_each_run(server, review):
    sockets = [
        line.split()
        for name in ("tcp", "tcp6")
        if (table := Path("/proc/net", name)).exists()
        for line in table.read_text().splitlines()
    ]
    listening = [
        own for _, own, _, state, *_ in sockets if state == "0A" and own.endswith(f":{server.port:04X}")
    ]
    assert listening == [f"0100007F:{server.port:04X}"]
    assert len(server.root) > 32 and review("scans").root != server.root


def test_it_serves_nothing_but_the_page_and_the_inputs(server):
    for path in (
        "static/../routes.py",
        "static/%2e%2e/routes.py",
        "pictures/1",
        "pictures/-1",
        "scans/a.png",
        "pictures/0/original/0/1/0",
        "pictures/0/original/99999999999/0/0",
    ):
        assert server.ask(path)[0] == 404
    assert "default-src 'self'" in server.ask("")[2]["Content-Security-Policy"]


def test_an_oversized_request_is_refused_unread(server):
    assert server.ask("pictures/0/brush", b"", **{"Content-Length": str(10**9)})[0] == 413


numbers = st.one_of(st.floats(), st.integers(-300, 300), st.floats(0, 200), st.integers())
anything = st.recursive(
    numbers | st.none() | st.text(max_size=3), lambda each: st.lists(each, max_size=2), max_leaves=4
)


@given(
    action=st.sampled_from(["pick", "brush", "eraser", "trace", "grow", "sensitivity", "other"]),
    points=st.lists(st.tuples(numbers, numbers), min_size=1, max_size=3) | anything,
    radius=st.floats(0, 40) | anything,
)
def test_no_edit_is_a_fault(server, action, points, radius):
    edit = {"version": server.view()["version"], "points": points, "radius": radius, "kind": points}
    status, message, _ = server.ask(f"pictures/0/{action}", edit)
    assert status in (200, 400, 404) or b"whole picture" in message


def test_the_browser_gets_an_address_that_works_once(review, scan):
    server = review("scans", BROWSER="sh -c 'echo $0 > partial && mv partial opened' %s")
    while not Path("opened").exists():
        assert server.process.poll() is None
        time.sleep(0.05)
    ticket = urlsplit(Path("opened").read_text().strip()).path
    status, _, headers = server.ask(ticket)
    assert ticket != server.root and (status, headers["Location"]) == (302, server.root)
    assert server.ask(ticket)[0] == 403


def test_a_port_that_is_taken_is_an_error(cli, scan):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        said = cli(f"review scans --no-browser --port {taken.getsockname()[1]}", exit_code=3).output
    assert "another --port" in said
