"""Headless Chromium. Without it, the tests skip, or fail if CI=true."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000
_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
_OFF_THE_PATH = (
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
    r"C:\Program Files (x86)\Google\Chrome\Application\chrome.exe",
)
_FLAGS = (
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)

expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def launched():
    with sync_playwright() as playwright:
        own = playwright.chromium.executable_path
        places = [os.environ.get("CHROMIUM"), *map(shutil.which, _NAMES), *_OFF_THE_PATH, own]
        path = next((place for place in places if place and Path(place).is_file()), None)
        if path is None:
            give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            give_up("needs Chromium: put it on PATH, or name its file in CHROMIUM")
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        yield browser
        browser.close()


@contextmanager
def fresh_context(browser):
    """It shares nothing with another. A script error on any of its pages fails the test."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(PATIENCE_MS)
    errors = []
    context.on("weberror", lambda event: errors.append(event.error.stack))
    context.on("console", lambda line: "Security Policy" in line.text and errors.append(line))
    yield context
    context.close()
    assert not errors


@contextmanager
def chromium():
    """A context in a browser of its own."""
    with launched() as browser, fresh_context(browser) as context:
        yield context


def go(page, view):
    page.click(f'nav a[href="#{view}"]')
    expect(page.locator(f"#view-{view}")).to_be_visible()  # the click only changes the address


def is_above_the_fold(page, selector):
    return page.locator(selector).evaluate(
        """(button) => {
          const { x, y, width, height } = button.getBoundingClientRect();
          return document.elementFromPoint(x + width / 2, y + height - 1) === button;
        }"""
    )


def snap(page, name):
    """Keep a screenshot to look at, if ONLINE_BCI_SCREENSHOTS names a folder."""
    if folder := os.environ.get("ONLINE_BCI_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"))
