"""Runs, unbilled amounts and statements: in the API, and on the page."""

import json
import re

from playwright.sync_api import expect

from tests.in_process import call
from tests.web import rivals
from tests.web.looking import open_tab, serious_faults
from tests.web.serving import fetch
from tests.web.walking import WEM, Secrets, address


def answer(port, token, name, **query):
    reply = fetch(port, address(f"{WEM}/{name}", query), token)
    return json.loads(reply.body) if reply.headers["Content-Type"] == "application/json" else reply


def test_the_api_gives_what_the_commands_do(billed, rivals_port, tmp_path):
    operator, book = billed.tokens[None], ["--book", billed.book]
    assert answer(rivals_port, operator, "runs.csv").body == (billed.book / "runs.csv").read_bytes()
    (month,) = call("unbilled", *billed.files, *book, "--json").json()["months"]
    rows = answer(rivals_port, operator, "unbilled")["rows"]
    assert [row["participant"] for row in rows] == ["JARRAH", "KARRI", "MARRI"]
    assert rows == [{name: row[name] for name in rows[0]} for row in month["rows"] if row["participant"] != "TUART"]
    assert answer(rivals_port, operator, "corrections", month="2022-11")["causes"] == month["causes"] != []

    call("statement", "KARRI", "2022-11", *billed.files, *book, "--run", 1, "--out", tmp_path / "own.html")
    sent = answer(rivals_port, billed.tokens["KARRI"], "statement.html", month="2022-11", run=1)
    assert sent.body == (tmp_path / "own.html").read_bytes()
    assert sent.headers["Content-Disposition"] == 'attachment; filename="WEM.2022-11.KARRI.run-1.html"'


def test_filters_choose_runs_and_mistakes_are_named(billed, rivals_port):
    def asked(name, **query):
        return answer(rivals_port, billed.tokens[None], name, **query)

    assert [row["run"] for row in asked("runs", participant="tuart", to="2022-11")["rows"]] == [1, 2]
    assert asked("runs", to="2022-10")["rows"] == asked("unbilled", **{"from": "2022-12"})["rows"] == []
    assert "from 1" in asked("corrections", month="2022-11", run=0)["error"]
    assert "Its last is run 2" in asked("explanation", code="KARRI", when="2022-11", run=3)["error"]
    assert "has not been closed" in asked("corrections", month="2022-12")["error"]
    assert "participant is missing" in asked("statement.pdf", month="2022-11")["error"]


def test_a_participant_is_told_that_a_run_was_forced_but_not_why(billed, rivals_port):
    theirs, own = (answer(rivals_port, billed.tokens[code], "runs")["rows"][0] for code in (None, "MARRI"))
    assert (theirs["note"], own["note"], own["forced"]) == (rivals.NOTE, None, "the month failed a check for closing")


def open_as(page, port, token):
    """As a browser does when it asks for a password."""
    page.goto(f"http://anyone:{token}@127.0.0.1:{port}/")


def test_a_participant_opens_on_its_position_and_sees_no_other_in_any_view(billed, rivals_port, page):
    token = billed.tokens["JARRAH"]
    open_as(page, rivals_port, token)
    expect(page.get_by_role("heading", level=1)).to_have_text("JARRAH's position in WEM")
    (unbilled,) = answer(rivals_port, token, "unbilled")["rows"]
    amount = float(unbilled["adjustment"])
    said = f"{'owes' if amount < 0 else 'is owed'} ${abs(amount):,.2f}"
    expect(page.locator(".figure", has_text="Unbilled adjustments")).to_contain_text(said)

    with page.expect_download() as download:
        page.get_by_role("link", name="PDF of JARRAH's run 2 of Nov 2022").click()
    assert download.value.suggested_filename == "WEM.2022-11.JARRAH.run-2.pdf"
    assert download.value.path().read_bytes().startswith(b"%PDF")
    page.get_by_role("link", name="Explain JARRAH for Nov 2022, run 2").click()
    expect(page.get_by_role("dialog")).to_contain_text("as run 2 billed it")
    page.keyboard.press("Escape")
    expect(page).not_to_have_url(re.compile("explain"))

    page.set_viewport_size({"width": 360, "height": 740})
    headings = {"Market": "WEM at", "Facility": " at 5 Dec 2022", "Position": "position"}
    tabs = page.get_by_role("navigation").get_by_role("link").all_inner_texts()
    assert ", ".join(tabs) == (
        "Position, Market, Heat map, Facility, Planner, Forecast record, Statements, Runs, Unbilled, Warnings, "
        "Restatements"
    )
    for tab in reversed(tabs):
        open_tab(page, tab, headings.get(tab))
        assert Secrets("JARRAH").found_in(page.locator("body").inner_text()) == [], tab
        assert page.evaluate("document.documentElement.scrollWidth") == 360, tab
        if tab == "Market":
            expect(page.locator(".figure", has_text="Readings")).to_contain_text("missing other participants")


def test_an_operator_sees_each_run_and_what_is_unbilled(billed, rivals_port, page):
    open_as(page, rivals_port, billed.tokens[None])
    expect(page.get_by_role("heading", level=1)).to_contain_text("WEM at")
    expect(page.get_by_role("region", name="Needs attention")).to_contain_text("STANDBY_1 loses its rebates")
    page.get_by_role("link", name="1 lapse").click()
    expect(page.get_by_role("region", name="Facilities").locator("tbody tr")).to_have_text(
        [re.compile("STANDBY_1.*Lapses 6 Dec")]
    )
    page.get_by_role("link", name="Runs").click()
    expect(page.get_by_role("heading", level=2)).to_have_text(
        ["Nov 2022, run 2: an adjustment", "Nov 2022, run 1: the first invoice"]
    )
    expect(page.locator("main")).to_contain_text(rivals.NOTE)
    expect(page.get_by_role("region", name="Run 1 of Nov 2022").get_by_role("row")).to_have_count(5)
    assert serious_faults(page) == []
    page.get_by_role("link", name="Unbilled").click()
    page.get_by_role("link", name="Show the corrections for Nov 2022").click()
    expect(page.locator("main details.entry")).to_contain_text("outage PEAKER_1")
    assert serious_faults(page) == []
    for tab in ("Warnings", "Restatements", "Rejected"):
        open_tab(page, tab)
        expect(page.locator("main .entry").first).to_be_visible()
        assert serious_faults(page) == [], tab
