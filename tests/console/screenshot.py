"""Retake the README's picture, from the demo: `python -m tests.console.screenshot`."""

import io
import tempfile
from pathlib import Path

from PIL import Image, ImageDraw
from playwright.sync_api import expect, sync_playwright

from tests.command import qgate
from tests.console.clinic import link_in, running
from tests.console.tabs import Tab, launch

PICTURE = Path(__file__).parents[2] / "docs/images/operator.png"
SCREEN = {"width": 380, "height": 668}
SCALE, GAP, CORNER = 1.5, 36, 30


def screens(tab):
    """A fail, the retry, and its verdict."""
    tab.begin("S-0412")
    tab.go.click()
    expect(tab.go).to_have_text("Record again")
    yield

    for way in ("Onto the target", "Towards the patient's right"):
        tab.click(way)
    tab.go.click()
    expect(tab.page.locator("#countdown")).to_have_text("4")
    yield
    expect(tab.headline).to_have_text("Good recording")
    yield


def photograph(tab):
    tab.page.mouse.move(0, 0)
    tab.page.evaluate("scrollTo(0, 0)")
    return Image.open(io.BytesIO(tab.page.screenshot()))


def side_by_side(shots):
    width, height = shots[0].size
    sheet = Image.new("RGB", (len(shots) * (width + GAP) + GAP, height + 2 * GAP), "#24373f")
    mask = Image.new("L", (4 * width, 4 * height))
    ImageDraw.Draw(mask).rounded_rectangle((0, 0, *mask.size), 4 * CORNER, fill=255)
    for number, shot in enumerate(shots):
        sheet.paste(shot, (GAP + number * (width + GAP), GAP), mask.resize(shot.size))
    return sheet.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)


def main():
    with (
        tempfile.TemporaryDirectory() as state,
        running("demo", "--port", 0, "--state", state) as demo,
        sync_playwright() as playwright,
    ):
        qgate("tokens", "create", "amara", "--role", "operator", "--state", state)
        link = qgate("tokens", "link", "amara", "--url", demo.url, "--state", state).stdout
        tab = Tab(launch(playwright.chromium), demo.url, viewport=SCREEN, device_scale_factor=SCALE)
        tab.page.goto(link_in(link))
        side_by_side([photograph(tab) for _ in screens(tab)]).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
