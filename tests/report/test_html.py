"""The page, in a real browser."""

from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from helpers import disc, load, save, scattered, scene
from PIL import Image
from playwright.sync_api import expect

from graphfill.layer import Layer
from graphfill.report.html import as_html
from graphfill.report.pictures import previews
from graphfill.report.result import Result, preview_side
from graphfill.report.scene import Scene

SHAPE = (64, 96)
HOLE = disc(SHAPE, 48, 32, 14)
ODD_NAME = "<b onclick='x'>&amp;\" $(a).png"


@pytest.fixture
def visit(browser):
    """Open a report with the network off. It must ask for no other file, and cause no error."""
    context, faults = browser.new_context(offline=True), []

    def opened(path):
        page, address = context.new_page(), Path(path).resolve().as_uri()
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.goto(address)
        return page

    yield opened
    context.close()
    assert not faults


@pytest.fixture
def batch(cli):
    for name, radius in (("a10.png", 3), ("a9.png", 20), (ODD_NAME, 6), ("z.png", 9)):
        save(f"in/{name}", scene(SHAPE, 3))
        save(f"masks/{name}", disc(SHAPE, 48, 32, radius))
    Path("in/z.png").write_text("no picture")
    command = "fill in --mask-dir masks --out-dir out --method laplace --report r.html"
    cli(command, exit_code=1)
    return command


def colour_in_hole(page):
    """What is on the screen in the slider, a little left of its middle."""
    screen = Image.open(BytesIO(page.locator(".slider").screenshot())).convert("RGB")
    return screen.getpixel((screen.width * 42 // 96, screen.height // 2))


def names(page):
    return page.locator("tbody bdi").all_inner_texts()


def test_the_slider_by_keyboard_and_by_mouse(cli, visit):
    save("a.png", np.where(HOLE[..., None], np.uint8([255, 0, 0]), scene(SHAPE, 3)))
    cli("fill a.png --value 255,0,0 --method laplace -o out.png --report r.html")
    page = visit("r.html")
    assert colour_in_hole(page) == (255, 0, 0)
    page.keyboard.press("Tab")
    expect(page.get_by_role("slider")).to_be_focused()
    page.keyboard.press("Home")
    assert colour_in_hole(page) == pytest.approx(load("out.png")[32, 42].tolist(), abs=4)
    box = page.locator(".slider").bounding_box()
    page.mouse.click(box["x"] + 0.8 * box["width"], box["y"] + 10)
    expect(page.get_by_role("slider")).to_have_value("80")
    for colour in ((255, 255, 255), (255, 0, 0)):
        page.get_by_role("button", name="Mask").press("Enter")
        assert colour_in_hole(page) == colour
    expect(page.get_by_alt_text("Error map")).to_have_count(0)


def test_the_command_on_the_page_repeats_the_run(cli, visit):
    save(ODD_NAME, scene(SHAPE).astype(np.uint16) * 16)
    cli("fill --random 0.4 --seed 7 --method biharmonic --estimate -o out.png --report r.html", ODD_NAME)
    page = visit("r.html")
    expect(page.get_by_role("heading", level=1)).to_have_text(ODD_NAME)
    expect(page.get_by_alt_text("Error map")).to_be_visible()
    expect(page.get_by_text("Contrast stretch of uint16 data")).to_be_visible()
    expect(page.get_by_text("Estimated PSNR in the holes")).to_be_visible()
    first = Path("out.png").rename("first.png")
    page.get_by_role("button", name="Copy").click()
    cli(page.evaluate("getSelection().toString()").removeprefix("graphfill"))
    assert Path("out.png").read_bytes() == first.read_bytes()


def test_a_batch_sorts_by_keyboard_with_failures_first(batch, visit):
    page = visit("r.html")
    failed, odd = "in/z.png", f"in/{ODD_NAME}"
    assert names(page)[0] == failed
    expect(page.locator("tbody img")).to_have_count(3)
    expect(page.locator("tbody b")).to_have_count(0)
    page.get_by_role("button", name="Pixels filled").press("Enter")
    assert names(page) == [failed, "in/a10.png", odd, "in/a9.png"]
    page.keyboard.press("Space")
    assert names(page) == [failed, "in/a9.png", odd, "in/a10.png"]
    expect(page.locator("[aria-sort=descending]")).to_have_text("Pixels filled")
    page.get_by_role("button", name="File").press("Enter")
    assert names(page) == [failed, odd, "in/a9.png", "in/a10.png"]


def test_entries_open_and_close_by_keyboard(batch, visit):
    page = visit("r.html")
    listed, dialog = names(page), page.get_by_role("dialog")
    page.get_by_role("button", name=listed[0]).press("Enter")
    expect(dialog).to_contain_text("is not a picture")
    dialog.get_by_role("button", name="Next").press("Enter")
    dialog.get_by_role("slider").press("ArrowRight")
    dialog.get_by_role("button", name="Next").press("Enter")
    expect(dialog).to_have_accessible_name(listed[2])
    expect(dialog.get_by_role("slider")).to_have_value("51")
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name=listed[2])).to_be_focused()


def test_a_resumed_batch_in_workers_has_every_picture(batch, cli, visit):
    Path("out/a9.png").unlink()
    cli(f"{batch} --skip-existing --jobs 2", exit_code=1)
    page = visit("r.html")
    expect(page.locator(".skipped img")).to_have_count(2)
    expect(page.locator(".ok img")).to_have_count(1)
    expect(page.locator("code")).to_have_text(f"graphfill {batch} --skip-existing --jobs 2")


def test_a_comparison_in_the_dark_on_a_phone(cli, visit):
    save("a.png", scene(SHAPE))
    cli("compare a.png --random 0.5 --method nearest,laplace --report r.html")
    page = visit("r.html")
    page.emulate_media(color_scheme="dark")
    page.set_viewport_size({"width": 380, "height": 700})
    assert names(page) == ["laplace", "nearest"]
    expect(page.locator(".overview img")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert max(Image.open(BytesIO(page.screenshot())).convert("RGB").getpixel((2, 2))) < 40


def test_a_thousand_photographs_stay_small_and_sortable(samples, tmp_path, visit):
    photo = Layer(load(samples / "astronaut.png"), peak=255)
    shown = Scene(photo, scattered(photo.shape, 0.1), photo, colour="rgb", blank=True)
    first = Result("", "", filled=1, preview=previews(shown, [photo], preview_side(1000))[0])
    batch = [replace(first, input=f"{index}.png", psnr=index * 7 % 1000, peak=255) for index in range(1000)]
    (tmp_path / "r.html").write_bytes(as_html(batch, "graphfill"))
    assert (tmp_path / "r.html").stat().st_size < 50e6
    page = visit(tmp_path / "r.html")
    assert page.evaluate("document.images.length") == 1000, "only thumbnails are there until an entry opens"
    page.locator("thead button", has_text="PSNR").click()
    page.locator("tbody button").last.click()
    expect(page.locator("#viewer-title")).to_have_text("857.png")


def test_a_name_that_is_not_unicode_stays_text():
    page = as_html([Result("a\udcff\x1b.png", None).failed("No.", 3)], "graphfill").decode()
    assert r"a\udcff\x1b.png" in page


def test_score_has_no_page(cli):
    save("a.png", scene())
    assert ".csv" in cli("score a.png a.png --report r.html", exit_code=2).stderr
