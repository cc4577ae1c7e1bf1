"""Headless Chromium, and a market of rivals that has been billed."""

import os
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.in_process import call
from tests.support import serving
from tests.web import rivals
from tests.web.serving import issue

expect.set_options(timeout=60_000)
_HERE = re.compile(r"http://([\w:-]+@)?127\.0\.0\.1:\d+/|file:|data:")


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the page's tests need Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """A page in another time zone. The test fails on any script error, or any request that leaves this machine."""
    context, faults = browser.new_context(timezone_id="America/New_York"), []
    own = context.new_page()
    own.on("pageerror", faults.append)
    own.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    own.on("request", lambda r: _HERE.match(r.url) or faults.append(r.url))
    yield own
    context.close()
    assert faults == []


class Rivals(NamedTuple):
    files: list
    book: Path
    token_file: Path
    tokens: dict


@pytest.fixture(scope="session")
def billed(tmp_path_factory):
    """The rivals' files, with November closed after each of the first two. The operator's token is under None."""
    folder = tmp_path_factory.mktemp("rivals")
    files, book, token_file = rivals.write_files(folder), folder / "book", folder / "tokens.json"
    for count in (1, 2):
        done = call("close", "2022-11", *files[:count], "--book", book, "--force", "--note", rivals.NOTE)
        assert done.code == 0, done.stderr
    tokens = {code: issue(token_file, "--participant", code) for code in rivals.PARTICIPANTS}
    return Rivals(files, book, token_file, {None: issue(token_file, "--operator")} | tokens)


@pytest.fixture(scope="session")
def rivals_port(billed):
    with serving("serve", *billed.files, "--book", billed.book, "--web-tokens", billed.token_file) as port:
        yield port
