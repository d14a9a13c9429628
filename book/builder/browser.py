"""Open built pages in Chromium, with no network."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Page, sync_playwright

from book.builder.errors import BuildError

VIEWS: dict[str, dict[str, Any]] = {
    "desktop": {"viewport": {"width": 1366, "height": 900}},
    "phone": {"viewport": {"width": 390, "height": 844}},
    "dark": {"viewport": {"width": 1366, "height": 900}, "color_scheme": "dark"},
}
_SLICE = 1800  # Pixels of a page in one screenshot.


@contextmanager
def chromium() -> Iterator[Browser]:
    """The browser that CHROMIUM names, or else the one on the PATH."""
    names = [os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        raise BuildError("Chromium was not found. Install it, or set CHROMIUM to its path.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


def new_page(browser: Browser, view: str) -> Page:
    return browser.new_context(offline=True, **VIEWS[view]).new_page()


def visit(page: Page, path: Path) -> None:
    """Load a file, and wait until its maths is typeset."""
    page.goto(path.resolve().as_uri())
    page.evaluate(
        "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }"
    )


def screenshots(paths: list[Path], views: list[str], folder: Path) -> Iterator[Path]:
    """Photograph each page from top to bottom, in slices."""
    with chromium() as browser:
        for view in views:
            page = new_page(browser, view)
            for path in paths:
                for old in folder.glob(f"{path.stem}-{view}-*.png"):
                    old.unlink()
                visit(page, path)
                width = VIEWS[view]["viewport"]["width"]
                height = page.evaluate("document.documentElement.scrollHeight")
                for number, top in enumerate(range(0, height, _SLICE), 1):
                    image = folder / f"{path.stem}-{view}-{number}.png"
                    page.screenshot(
                        path=image,
                        full_page=True,
                        animations="disabled",  # Or the sidebar is caught sliding.
                        clip={"x": 0, "y": top, "width": width, "height": _SLICE},
                    )
                    yield image
