"""Headless Chromium, and a report open in it under watch."""

import os
import shutil
from contextlib import contextmanager

_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def find_chromium():
    """None if there is none; an error if AGRISCALE_CHROMIUM names one that is not there."""
    if named := os.environ.get("AGRISCALE_CHROMIUM"):
        if not (path := shutil.which(named)):
            raise FileNotFoundError(f"AGRISCALE_CHROMIUM names {named}, which is not there.")
        return path
    return next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )


@contextmanager
def chromium(path):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, width=1366, height=768):
    """The page with all its charts drawn. Any request, error or alert fails when it closes."""
    page, faults = browser.new_page(viewport={"width": width, "height": height}, offline=True), []
    own = (path.as_uri(), "blob:")
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.goto(path.as_uri())
    page.wait_for_selector("html[data-state=drawn]")
    yield page
    page.close()
    assert not faults, faults


def cells(page, table):
    """The text of a table's body, by row."""
    return page.eval_on_selector_all(
        f"{table} > tbody > tr", "rows => rows.map(r => [...r.cells].map(c => c.textContent))"
    )


def open_sheet(page, region):
    page.evaluate("document.getElementById('sheet').close()")
    page.fill("#search", region)
    page.press("#search", "Enter")
    assert field(page, "region") == region


def field(page, name):
    return page.text_content(f"#sheet [data-field={name}]")
