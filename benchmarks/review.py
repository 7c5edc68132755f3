"""How soon `graphfill review` shows an edit on 16 megapixels, and its memory as the folder grows.

    python -m benchmarks.review [edits] [memory]
    python -m benchmarks.review picture      draws the page for the README

An edit is timed in Chromium, from the release of the button until the page has drawn the new tiles.
"""

import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import cv2
import numpy as np
import psutil
import tifffile
from PIL import Image
from playwright.sync_api import Page, sync_playwright

from benchmarks.common import ROOT, SAMPLES, chosen_parts, data_folder, print_table, read, timed, verdict
from benchmarks.speed.processes import GRAPHFILL

TARGET, REPEATS, SPECKS = 0.5, 5, 1500
COLLAR = 745, 568
# Resolves to the seconds from the next release until the stage has been busy, and is so no longer.
STOPWATCH = """() => {
  const stage = document.getElementById("stage");
  window.seconds = new Promise((resolve) => addEventListener("pointerup", ({ timeStamp }) => {
    new MutationObserver(() => stage.ariaBusy === "false" && resolve((performance.now() - timeStamp) / 1000))
      .observe(stage, { attributeFilter: ["aria-busy"] });
  }, { once: true, capture: true }));
}"""
# For each edit: its tool's key, and its path in screen pixels from a starting place
EDITS = {
    "A dab of the brush": ("b", [(0, 0)]),
    "A click that undoes it": ("p", [(0, 0)]),
    "A short stroke": ("b", [(0, 30), (60, 50)]),
    "A stroke across the page": ("b", [(-300, -150), (0, 60), (500, 250)]),
    "The eraser across the page": ("e", [(-300, -145), (0, 65), (500, 255)]),
    "A traced line": ("t", [(-200, 100), (200, 200)]),
    "A grown scribble": ("g", [(100, -60), (140, -40), (110, -20)]),
}


def dusty(photo: np.ndarray) -> np.ndarray:
    random, picture = np.random.default_rng(0), photo.copy()
    for x, y in (random.random((SPECKS, 2)) * photo.shape[1::-1]).astype(int).tolist():
        cv2.circle(picture, (x, y), int(random.integers(2, 6)), (245, 245, 245), -1, cv2.LINE_AA)
    return picture


@contextmanager
def review(folder: Path, page: Page, *more: str) -> Iterator[psutil.Process]:
    command = [*GRAPHFILL, "review", "scans", "--find", "dust", "--mask-dir", "masks", "--no-browser", "-q"]
    with subprocess.Popen([*command, *more], cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(server.stdout.readline())
            yield psutil.Process(server.pid)
        finally:
            page.goto("about:blank")
            # A job that a script puts in the background ignores Ctrl-C.
            server.terminate()
    shutil.rmtree(folder / "masks")


def settle(page: Page) -> None:
    page.wait_for_timeout(100)
    page.wait_for_selector("#stage[aria-busy=false]:has(#progress[hidden])", timeout=120_000)


def time_edits(page: Page) -> dict[str, list[float]]:
    """Each round starts a little lower, so that it meets new pixels."""
    seconds: dict[str, list[float]] = {name: [] for name in EDITS}
    for turn in range(REPEATS):
        for name, (key, path) in EDITS.items():
            page.keyboard.press(key)
            places = [(600 + x, 260 + 25 * turn + y) for x, y in path]
            page.mouse.move(*places[0])
            page.mouse.down()
            for place in places[1:]:
                page.mouse.move(*place, steps=20)
            page.wait_for_selector("#stage[aria-busy=false]")
            page.evaluate(STOPWATCH)
            page.mouse.up()
            seconds[name].append(page.evaluate("window.seconds"))
            # Long enough for the whole fill to have started, which the next edit then has to stop.
            page.wait_for_timeout(600)
    return seconds


def copies(folder: Path, name: str, count: int, save: Callable[[Path], object]) -> None:
    shutil.rmtree(folder / "scans", ignore_errors=True)
    (folder / "scans").mkdir()
    save(first := folder / "scans" / f"00{name}")
    for number in range(1, count):
        (folder / "scans" / f"{number:02}{name}").hardlink_to(first)


def edits(folder: Path, picture: np.ndarray, page: Page) -> None:
    files = {
        "JPEG, fitted": (".jpg", lambda path: Image.fromarray(picture).save(path, quality=95), "f"),
        "16-bit TIFF, at 100%": (".tif", lambda path: tifffile.imwrite(path, picture * np.uint16(257)), "1"),
    }
    for title, (extension, save, zoom) in files.items():
        copies(folder, extension, 30, save)
        started = time.perf_counter()
        with review(folder, page):
            settle(page)
            first = time.perf_counter() - started
            page.keyboard.press(zoom)
            settle(page)
            seconds, waiting = time_edits(page), page.inner_text("#summary")
            mask = Path(shutil.copy(folder / "masks" / "00_mask.png", folder))
        command = [*GRAPHFILL, "fill", f"scans/00{extension}", "--mask", mask, "-o", f"out{extension}", "-q"]
        whole = timed(lambda command=command: subprocess.run(command, cwd=folder, check=True)).seconds
        telea = timed(lambda mask=mask: cv2.inpaint(picture, read(mask), 3, cv2.INPAINT_TELEA)).seconds
        rows = [
            (
                name,
                statistics.median(each),
                max(each),
                max(each) / whole,
                max(each) / telea,
                verdict(max(each) <= TARGET),
            )
            for name, each in seconds.items()
        ]
        header = ["Edit", "Median, s", "Slowest, s", "Of `fill`", "Of Telea", f"Within {TARGET} s"]
        print_table(f"{title}, while the rest are searched ({waiting})", header, rows)
        print(f"The first picture was searched and restored in {first:.1f} s.")
        print(f"With the last mask, `fill` takes {whole:.1f} s, and Telea {telea:.1f} s.\n")


def memory(folder: Path, picture: np.ndarray, page: Page) -> None:
    peaks = {}
    for count in (4, 16):
        copies(folder, ".jpg", count, lambda path: Image.fromarray(picture).save(path, quality=95))
        with review(folder, page) as server:
            for _ in range(count):
                settle(page)
                page.keyboard.press("b")
                page.mouse.click(700, 300)
                page.keyboard.press("d")
                page.wait_for_timeout(1000)
            page.wait_for_selector("#finished[open]")
            peaks[count] = [peak_of(each) for each in (server, *server.children())]
    rows = [(count, *own, sum(own) / sum(peaks[4])) for count, own in peaks.items()]
    print_table(
        "Peak memory, with every picture edited", ["Pictures", "Server, GB", "Worker, GB", "Ratio"], rows
    )


def peak_of(process: psutil.Process) -> float:
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6


def draw_page(folder: Path, page: Page) -> None:
    """The README's portrait, with a click on the edge of the collar."""
    pictures = ROOT / "docs" / "pictures"
    shutil.copytree(SAMPLES / "dusty", folder / "scans")
    for name in ("astronaut", "coffee"):
        shutil.copy(SAMPLES / f"{name}.png", folder / "scans")
    Image.open(pictures / "dust.jpg").crop((0, 0, 560, 460)).save(folder / "scans" / "1855.png")
    with review(folder, page, "--find", "cracks", "--out-dir", "clean"):
        page.wait_for_selector("#summary:text-is('0 of 4 done')")
        settle(page)
        page.mouse.click(*COLLAR)
        settle(page)
        Image.open(BytesIO(page.screenshot())).convert("RGB").save(
            pictures / "review.jpg", quality=88, subsampling=0
        )


def main() -> None:
    parts = chosen_parts("edits", "memory", others=["picture"])
    if (chromium := shutil.which("chromium")) is None:
        raise SystemExit("There is no chromium on the PATH.")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        if "picture" in parts:
            draw_page(Path(folder), page)
        elif (data := data_folder()) is not None:
            picture = dusty(read(data / "damaged" / "large_photo.jpg"))
            for part in (edits, memory):
                if part.__name__ in parts:
                    part(Path(folder), picture, page)


if __name__ == "__main__":
    main()
