"""A browser's tab, and what a person does in it."""

import shutil
from base64 import b64encode
from functools import cache
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

CHROMIUM = shutil.which("chromium")
AXE = Path(__file__).parents[1] / "node/node_modules/axe-core/axe.min.js"
PHONE, DESKTOP = {"width": 360, "height": 640}, {"width": 1280, "height": 800}
PATIENCE_MS = 90_000
MARKUP = """<img src=x onerror="alert(1)"></script>{{7*7}}"""

expect.set_options(timeout=PATIENCE_MS)


def launch(chromium, more_flags=(), env=None):
    # A software GPU, and an address bar that nobody sees, would cost more than our pages do.
    unseen = "WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,SpareRendererForSitePerProcess"
    flags = ["--disable-gpu", f"--disable-features={unseen}"]
    return chromium.launch(executable_path=CHROMIUM, args=[*flags, *more_flags], env=env)


class Tab:
    """Keeps each console message, uncaught error, and request that leaves the daemon."""

    def __init__(self, browser, url, **options):
        self.url, self.complaints = url, []
        usual = {"base_url": url, "viewport": PHONE, "reduced_motion": "reduce"}
        self.context = browser.new_context(**usual | options)
        self.page = page = self.context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: self.complaints.append(message.text))
        page.on("pageerror", lambda error: self.complaints.append(error.stack))
        page.on("request", self._check_address)
        self.go, self.headline = page.locator("#go"), page.locator("#headline")
        self.sentence, self.main = page.locator("#sentence"), page.get_by_role("main")

    def _check_address(self, request):
        if not request.url.startswith((self.url, "data:")):
            self.complaints.append(request.url)

    def excuse(self, *causes):
        """Chromium itself reports each request that fails, even one that was meant to."""
        self.complaints[:] = [
            each
            for each in self.complaints
            if not (each.startswith("Failed to load") and any(str(c) in each for c in causes))
        ]

    def leave(self):
        """Call this before a daemon stops for good, or a request under way would be refused."""
        self.page.wait_for_load_state()
        self.page.close()

    def click(self, name, role="button"):
        self.page.wait_for_load_state()  # A new page shows its buttons before its scripts have run.
        self.page.get_by_role(role, name=name).click()

    def begin(self, subject):
        self.page.get_by_label("Patient code").fill(subject)
        self.click("Begin")

    def drop(self, content, name="take.wav"):
        self.page.evaluate(
            """([content, name]) => {
                const dataTransfer = new DataTransfer();
                const bytes = Uint8Array.from(atob(content), (each) => each.charCodeAt(0));
                dataTransfer.items.add(new File([bytes], name));
                for (const type of ["dragover", "drop"]) {
                    const event = new DragEvent(type, { dataTransfer, bubbles: true });
                    document.body.dispatchEvent(event);
                }
            }""",
            [b64encode(content).decode(), name],
        )

    def centres(self, *selectors):
        """In pixels, from the top left."""
        return self.page.evaluate(
            """(selectors) => selectors
                .flatMap((each) => [...document.querySelectorAll(each)])
                .map((each) => each.getBoundingClientRect())
                .map((box) => [box.x + box.width / 2, box.y + box.height / 2])""",
            list(selectors),
        )

    def arrow(self):
        """Which way it points on the screen: to the right, and down."""
        expect(self.page.locator(".arrow")).to_be_visible()
        across, down = self.page.locator(".arrow").evaluate(
            "(arrow) => [arrow.getScreenCTM().a, arrow.getScreenCTM().b]"
        )
        return np.array([across, down]) / np.hypot(across, down)

    def require_usable(self):
        """It fits a desktop and a phone, and axe-core finds nothing, however slight."""
        for size in (DESKTOP, PHONE):
            self.page.set_viewport_size(size)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= size["width"]
        if not self.page.evaluate("'axe' in window"):
            self.page.evaluate(_axe())
        run = "axe.run({preload: false, resultTypes: ['violations']}).then((all) => all.violations)"
        found = self.page.evaluate(run)
        assert {each["id"]: each["nodes"][0]["html"][:200] for each in found} == {}


@cache
def _axe():
    return AXE.read_text(encoding="utf-8")
