"""Drives the dashboard in the system's Chromium."""

import shutil
from contextlib import contextmanager

from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect, sync_playwright

from tests.support.gateway import ADMIN
from tests.support.isolation import require_tool
from tests.support.waiting import PATIENCE_SECONDS

WIDE, NARROW = {"width": 1360, "height": 860}, {"width": 375, "height": 740}
_VIOLATIONS = "axe.run({resultTypes: ['violations']}).then((results) => results.violations)"
# The word shows for a moment only, and may still be there from the last time.
_NOTE_COPYING = """() => {
  const announcer = document.getElementById("announcer");
  window.announced = "";
  new MutationObserver(() => (window.announced ||= announcer.textContent))
    .observe(announcer, { childList: true });
}"""
_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Drawing in the browser's own process saves a quarter of the CPU time.
_CHEAPER = ["--in-process-gpu"]

expect.set_options(timeout=PATIENCE_SECONDS * 1000)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        # The shell is the same engine without the browser around it, and starts pages sooner.
        program = shutil.which("chromium-headless-shell") or require_tool("chromium")
        yield playwright.chromium.launch(executable_path=program, args=[*_OFFLINE, *_CHEAPER])


class Tab:
    """An admin's browser. It finds things by their words, as a person does."""

    def __init__(self, browser, url, runs_axe=True, **options):
        usual = {"viewport": WIDE, "permissions": ["clipboard-read", "clipboard-write"]}
        usual["reduced_motion"] = "reduce"  # Without a GPU, an animation keeps a core busy.
        self._runs_axe = runs_axe
        self.url, self.context = url, browser.new_context(**usual | options)
        self.page, self.complaints = self.context.new_page(), []
        self.page.on("pageerror", lambda error: self.complaints.append(str(error)))
        self.page.on("console", self._note)

    def log_in(self, email=ADMIN["email"], password=ADMIN["password"], path="/"):
        self.open(path).fill({"Email": email, "Password": password})
        with self.page.expect_navigation():
            self.press("Log in")
        return self

    def open(self, path):
        self.page.goto(self.url + path)
        return self

    def field(self, label):
        optional = self.page.get_by_label(f"{label} (optional)", exact=True)
        return self.page.get_by_label(label, exact=True).or_(optional)

    def fill(self, values):
        for label, value in values.items():
            self.field(label).fill(value)
        return self

    def tick(self, label, checked=True):
        box = self.page.locator("label").filter(has=self.page.get_by_text(label, exact=True))
        box.locator("input").set_checked(checked)
        return self

    def unfold(self, summary):
        self.page.locator("summary", has_text=summary).click()
        return self

    def press(self, name):
        self._click("button", name)
        return self

    def follow(self, name):
        self._click("link", name)
        return self

    def confirm(self, name):
        """Presses a button that asks first, and agrees."""
        self.press(name)
        self.page.get_by_role("dialog").get_by_role("button", name=name).click()
        return self

    def sees(self, text, within="body"):
        expect(self.page.locator(within)).to_contain_text(text, use_inner_text=True)
        self.page.wait_for_load_state()
        return self

    def sees_error(self, label, text):
        expect(self.field(label)).to_have_accessible_description(text)
        expect(self.field(label)).to_have_attribute("aria-invalid", "true")
        return self

    def copied(self, button):
        self.page.wait_for_load_state()
        self.page.evaluate(_NOTE_COPYING)
        self.press(button).page.wait_for_function("() => window.announced === 'Copied'")
        return self.page.evaluate("navigator.clipboard.readText()")

    def forgive(self, status):
        """Chromium complains of every answer with an error status, even a deserved one."""
        deserved = [each for each in self.complaints if f"status of {status}" in each]
        assert deserved, f"nothing answered {status}"
        self.complaints = [each for each in self.complaints if each not in deserved]

    def restyle(self, viewport, color_scheme):
        self.page.set_viewport_size(viewport)
        self.page.emulate_media(color_scheme=color_scheme)
        return self

    def faults(self):
        """What axe-core finds, and whether the page is wider than the window."""
        if self._runs_axe and not self.page.evaluate("'axe' in window"):
            self.page.evaluate(AXE_SCRIPT)
        found = self.page.evaluate(_VIOLATIONS) if self._runs_axe else []
        faults = [f"{each['id']}: {each['nodes'][0]['html'][:200]}" for each in found]
        is_too_wide = self.page.evaluate("document.documentElement.scrollWidth > innerWidth")
        return faults + ["scrolls sideways"] * is_too_wide

    def _click(self, role, name):
        self.page.wait_for_load_state()
        self.page.get_by_role(role, name=name, exact=True).first.click()

    def _note(self, message):
        if message.type in ("error", "warning"):
            self.complaints.append(f"{message.text} ({message.location['url']})")
