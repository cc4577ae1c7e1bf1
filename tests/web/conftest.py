"""Headless Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the page's tests need Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """Its clock is in another zone. The test fails on any script error, or any request that leaves this machine."""
    context, faults = browser.new_context(timezone_id="America/New_York"), []
    own = context.new_page()
    own.on("pageerror", faults.append)
    own.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    own.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "file:", "data:")) or faults.append(r.url))
    yield own
    context.close()
    assert faults == []
