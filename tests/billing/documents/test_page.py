"""The HTML document, in Chromium."""

from tests.billing.documents.november import draft_of
from tests.support import PRICE, facility, outage, reading
from tests.web.conftest import browser  # noqa: F401
from wem_refunds.billing.documents import render


def test_it_fetches_nothing_draws_its_chart_and_shows_a_code_as_text(browser, tmp_path):  # noqa: F811
    code, path, fetched = "<IMG SRC=A.PNG><B>", tmp_path / "statement.html", []
    events = [PRICE, facility(code, 400, code), outage(code, 100), reading(code, 150)]
    path.write_bytes(render(draft_of(events), code, "html"))
    with browser.new_context(viewport={"width": 400, "height": 800}) as context:
        page = context.new_page()
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(path.as_uri())
        assert page.locator("dd").first.inner_text() == code
        assert page.locator("img, b, script").count() == 0
        assert page.locator("figure svg").bounding_box()["height"] > 50
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert fetched == [path.as_uri()]
