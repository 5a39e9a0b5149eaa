"""Running the console, and looking at it in a real browser."""

import shutil
import subprocess
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.paths import SCRIPTS

NAME = '<img src=x onerror="alert(1)">'
_QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
expect.set_options(timeout=60_000)


@contextmanager
def patrolctl(*words):
    with subprocess.Popen([SCRIPTS / "patrolctl", *map(str, words)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def address_of(console):
    return console.stdout.readline().split()[-1]


@contextmanager
def browser_page(width=1100, height=760, **options):
    """No script may fail, no dialog open, and nothing load from elsewhere."""
    troubles = []
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=chromium, args=[*_QUIET, "--enable-unsafe-swiftshader"])
        page = browser.new_context(viewport={"width": width, "height": height}, **options).new_page()
        page.on("pageerror", troubles.append)
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.on(
            "request",
            lambda request: request.url.split("/")[2].startswith("127.0.0.1:") or troubles.append(request.url),
        )
        yield page
        browser.close()
    assert not troubles


def pixel_of(page, point):
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    x, y, _ = page.evaluate("async (point) => (await import('./viewport.js')).camera.project(point)", point)
    corner = page.locator("#marks").bounding_box()
    return corner["x"] + x, corner["y"] + y


def state_of(page, key):
    return page.evaluate("async (key) => (await import('./connection.js')).state[key]", key)
