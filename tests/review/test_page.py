"""The page itself, in Chromium."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import disc, load, save
from playwright.sync_api import expect

LINE = "scans --mask-dir masks --out-dir clean --method laplace"
BOXES = LINE + " --box 36,26,9,9 --box 192,122,17,17"
ODD_NAME = '<img src=x onerror=alert(1)>&amp;".png'
PIXEL = "([id, x, y]) => [...document.getElementById(id).getContext('2d').getImageData(x, y, 1, 1).data]"
INK = "() => outlines.getContext('2d').getImageData(0, 0, outlines.width, outlines.height).data.some(Boolean)"

# A refused request is logged too, and so is the tests' own reading of pixels.
EXPECTED = re.compile("Failed to load|willReadFrequently")

expect.set_options(timeout=120_000)


class Tab:
    def __init__(self, page):
        self.page = page

    def wait(self):
        self.page.wait_for_function("new Promise(requestAnimationFrame)")
        self.page.wait_for_selector("#stage[aria-busy=false]")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.wait()

    def at(self, x, y):
        """A pixel's place in the window, while the picture of 240 x 160 is fitted."""
        stage = self.page.locator("#stage").bounding_box()
        scale = min((stage["width"] - 16) / 240, (stage["height"] - 16) / 160)
        return stage["x"] + stage["width"] / 2 + (x - 119.5) * scale, stage["y"] + stage["height"] / 2 + (
            y - 79.5
        ) * scale

    def drag(self, *pixels):
        self.page.mouse.move(*self.at(*pixels[0]))
        self.page.mouse.down()
        for pixel in pixels[1:]:
            self.page.mouse.move(*self.at(*pixel), steps=5)
        self.page.mouse.up()
        self.wait()

    def colour(self, x, y):
        stage = self.page.locator("#stage").bounding_box()
        return self.page.evaluate(PIXEL, ["picture", *np.subtract(self.at(x, y), (stage["x"], stage["y"]))])[
            :3
        ]


@pytest.fixture
def visit(browser):
    """Open a server's page. It must ask no other server, and throw no error."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 720}), []
    context.set_default_timeout(120_000)

    def opened(server):
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda message: EXPECTED.search(message.text) or faults.append(message.text))
        page.on(
            "request", lambda request: request.url.startswith(server.address) or faults.append(request.url)
        )
        page.goto(server.address)
        (tab := Tab(page)).wait()
        return tab

    yield opened
    context.close()
    assert not faults


def mask():
    return load("masks/a_mask.png") > 0


def test_a_first_minute(review, visit, scan):
    save("scans/b.png", scan)
    server = review("scans --find dust --mask-dir masks --out-dir clean")
    tab = visit(server)
    page, repaired = tab.page, tab.colour(200, 130)
    assert max(repaired) < 230 and page.evaluate(INK)
    page.keyboard.down("o")
    tab.wait()
    assert tab.colour(200, 130) == [250] * 3
    page.keyboard.up("o")
    tab.drag((200, 130))
    assert not mask()[130, 200] and mask()[30, 40] and tab.colour(200, 130) == [250] * 3
    page.get_by_role("button", name="Undo").click()
    tab.wait()
    assert mask()[130, 200] and max(tab.colour(200, 130)) < 230
    page.get_by_label("Sensitivity to dust").fill("0.9")
    server.until("pictures/0", lambda view: view["sensitivities"] == [["dust", 0.9]])
    page.get_by_role("button", name="Outlines").click()
    expect(page.locator("#outlines")).to_be_hidden()
    tab.press("d")
    expect(page).to_have_title("b.png · graphfill review")
    tab.press("Shift", "d")
    expect(page.locator("#summary")).to_have_text("2 of 2 done")
    page.locator("#finished").get_by_role("button", name="Quit").click()
    assert server.process.wait(120) == 0 and load("clean/b.png")[130, 200].max() < 230
    expect(page.locator("#panel")).to_contain_text("ended")


def test_each_tool_by_pointer(review, visit, scan):
    scan[60:62, 100:200] = 255
    scan[disc(scan.shape[:2], 60, 110, 14)] = 0, 0, 255
    save("scans/a.png", scan)
    tab = visit(review(LINE))
    expect(tab.page.locator("#hint")).to_contain_text("Nothing is marked")
    tab.press("b")
    tab.drag((10, 10), (90, 10))
    assert mask()[10, 10:90].all() and not mask()[14:].any()
    tab.press("e", "]", "]")
    tab.drag((50, 10))
    assert not mask()[10, 48:53].any()
    tab.press("t")
    tab.drag((100, 61))
    tab.drag((198, 60))
    assert mask()[60:62, 102:197].all()
    tab.press("g")
    tab.drag((54, 106), (66, 114))
    assert mask()[disc(scan.shape[:2], 60, 110, 14)].all()
    tab.press("Control+z")
    assert not mask()[110, 60]


def test_the_keyboard_alone(review, visit, scan):
    tab = visit(review(BOXES))
    tab.press("n")
    expect(tab.page.locator("#hint")).to_contain_text("1 of 2")
    tab.press("Enter")
    assert mask().sum() == 81
    tab.press("f", "1", "b")
    tab.page.keyboard.down("Enter")
    tab.press("Shift+ArrowLeft")
    tab.page.keyboard.up("Enter")
    tab.wait()
    assert mask()[80, 40:120].all() and not mask()[80, 130:].any()
    tab.press("?")
    expect(tab.page.locator("#help")).to_contain_text("Hold for the original")


def test_zooming_shows_single_pixels_and_a_drag_moves_without_editing(review, visit, scan):
    tab = visit(review(BOXES))
    before = mask()
    tab.page.mouse.move(*tab.at(100, 50))
    for _ in range(12):
        tab.page.mouse.wheel(0, -120)
    expect(tab.page.locator("#zoom")).to_have_text("4800%")
    tab.wait()
    assert tab.colour(100, 50) == tab.colour(102, 52) == scan[50, 100].tolist()
    tab.press("f")
    tab.drag((40, 30), (60, 40))
    assert np.array_equal(mask(), before) and tab.colour(120, 60) == scan[50, 100].tolist()


def test_a_trackpad_pans_and_a_pen_paints_and_erases(review, visit, scan):
    tab = visit(review(LINE))
    zoom, cdp = tab.page.inner_text("#zoom"), tab.page.context.new_cdp_session(tab.page)
    tab.page.mouse.move(*tab.at(100, 50))
    tab.page.mouse.wheel(0, tab.at(0, 5)[1] - tab.at(0, 0)[1])
    tab.page.wait_for_timeout(100)
    tab.wait()
    assert tab.page.inner_text("#zoom") == zoom and tab.colour(100, 45) == scan[50, 100].tolist()
    tab.press("f", "b")
    for kind, x in (("mousePressed", 20), ("mouseMoved", 60), ("mouseReleased", 60)):
        place = dict(zip("xy", tab.at(x, 80), strict=True))
        cdp.send("Input.dispatchMouseEvent", {"type": kind, "button": "left", "pointerType": "pen", **place})
    tab.wait()
    assert mask()[80, 20:60].all()
    # Chromium cannot be sent a pen's eraser end, so the event is made in the page.
    x, y = tab.at(40, 80)
    for kind, buttons in (("pointerdown", 32), ("pointerup", 0)):
        end = {
            "pointerId": 1,
            "pointerType": "pen",
            "button": 5,
            "buttons": buttons,
            "clientX": x,
            "clientY": y,
        }
        tab.page.dispatch_event("#cursor", kind, end)
    tab.wait()
    assert not mask()[80, 40] and mask()[80, 20]


def test_the_list_is_ranked_and_names_stay_text(review, visit, scan):
    save(f"scans/{ODD_NAME}", scan)
    Path("scans/broken.png").write_text("no picture")
    save("masks/a_mask.png", disc(scan.shape[:2], 100, 80, 20))
    server = review(LINE)
    server.rows()
    tab = visit(server)
    expect(tab.page.locator("#pictures bdi")).to_have_text(["a.png", ODD_NAME, "broken.png"])
    tab.press("PageDown")
    tab.page.reload()
    expect(tab.page).to_have_title(f"{ODD_NAME} · graphfill review")
    tab.page.get_by_role("button", name="broken.png").click()
    expect(tab.page.locator("#panel")).to_contain_text("scans/broken.png")
    assert tab.page.evaluate("[...document.querySelectorAll('.bar')].every((bar) => bar.clientHeight < 60)")


def test_the_page_says_when_a_mask_changes_or_a_save_fails(review, visit, scan):
    server = review(BOXES)
    first, second = visit(server), visit(server)
    second.drag((200, 130))
    expect(first.page.get_by_role("alert")).to_contain_text("Another tab")
    first.wait()
    assert first.colour(200, 130) == [250] * 3
    expect(second.page.locator("#alert")).to_be_hidden()
    server.stop()
    second.press("Escape")
    second.page.mouse.click(*second.at(40, 30))
    expect(second.page.get_by_role("alert")).to_contain_text("no longer running")
    assert mask()[30, 40]


def test_edits_that_wait_are_saved_before_quitting_and_to_their_own_picture(review, visit, scan):
    save("scans/b.png", scan)
    server = review("scans --find dust --mask-dir masks")
    server.rows()
    tab, held = visit(server), []
    tab.page.route("**/sensitivity*", lambda route: held.append(route))
    tab.page.get_by_label("Sensitivity to dust").fill("0.2")
    tab.page.keyboard.press("b")
    tab.page.mouse.click(*tab.at(120, 80))
    tab.press("PageDown")
    tab.page.get_by_role("button", name="Quit").click()
    held[0].continue_()
    expect(tab.page.locator("#panel")).to_contain_text("ended")
    assert server.process.wait(120) == 0 and mask()[80, 120] and not load("masks/b_mask.png")[80, 120]
    assert b'"dust": 0.2' in Path("masks/a_mask.png").read_bytes()


def test_done_finishes_neither_a_picture_whose_edit_failed_nor_the_next(review, visit, scan):
    save("scans/b.png", scan)
    server = review(BOXES)
    server.rows()
    tab, held = visit(server), []
    tab.page.route("**/pick*", lambda route: held.append(route))
    tab.page.mouse.click(*tab.at(40, 30))
    tab.page.keyboard.press("d")
    tab.page.wait_for_timeout(100)
    held[0].fulfill(status=422, body="The disk is full.")
    tab.wait()
    expect(tab.page.get_by_role("alert")).to_contain_text("a.png was not saved. The disk is full.")
    assert not any(row["done"] for row in server.rows())
    tab.page.get_by_role("button", name="Done D").click()
    expect(tab.page).to_have_title("b.png · graphfill review")
    tab.wait()
    tab.page.mouse.down(click_count=2)
    tab.page.mouse.up(click_count=2)
    tab.wait()
    assert [row["done"] for row in server.rows()] == [True, False]
