"""A trader's views of simulated markets: one of full size, and a small one with more history."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.support import get, serving, write_events
from tests.web.looking import open_tab, serious_faults
from wem_refunds.simulator import Simulator

HEADINGS = {"Market": "SMALL at", "Facility": " 2022 "}


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    small = (event | {"market": "SMALL"} for event in Simulator(days=30, facilities=8).events())
    with serving(
        "serve", write_events(tmp_path_factory.mktemp("trader") / "e.jsonl", [*Simulator(days=4).events(), *small])
    ) as own:
        yield own


def answer(port, path):
    status, text = get(port, f"/api/markets/{path}")
    assert status == 200, text
    return json.loads(text)


def test_the_first_load_is_small_and_a_phone_opens_on_what_is_coming(port, page):
    requests = []
    page.on("requestfinished", lambda request: requests.append(request))
    page.set_viewport_size({"width": 390, "height": 844})
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.get_by_role("region", name="Facilities").get_by_role("row")).to_have_count(71)
    sizes = [own.sizes() for own in list(requests)]
    assert 200_000 < sum(own["responseBodySize"] + own["responseHeadersSize"] for own in sizes) < 1_500_000
    for name in ("What is coming", "Needs attention"):
        expect(page.get_by_role("region", name=name)).to_be_in_viewport(ratio=1)
    expect(page.get_by_role("alert")).to_contain_text("Not live. These are files")
    assert get(port, "/plotly.js")[0] == 200


@pytest.mark.parametrize(("theme", "width"), [("light", 1440), ("dark", 390)])
def test_axe_finds_nothing_serious_and_no_view_overflows_or_has_an_empty_chart(port, page, theme, width):
    page.emulate_media(color_scheme=theme)
    page.set_viewport_size({"width": width, "height": 844})
    page.goto(f"http://127.0.0.1:{port}/#market=SMALL")
    charts = 0
    for tab in ("Market", "Heat map", "Facility", "Participants", "Planner", "Forecast record", "Statements"):
        open_tab(page, tab, HEADINGS.get(tab))
        assert serious_faults(page) == [], tab
        expect(page.locator("main")).not_to_contain_text("cannot be")
        assert page.evaluate("document.documentElement.scrollWidth") == width, tab
        assert not re.search(r"NaN|undefined|null|\d{4}-\d\d-\d\d", page.locator("body").inner_text()), tab
        drawn = page.locator(".chart").evaluate_all(
            "(charts) => charts.map((own) => !!own.querySelector('.series path[d^=M], [class^=shade]'))"
        )
        assert all(drawn), tab
        charts += len(drawn)
    assert charts >= 10
    page.get_by_role("link", name=re.compile("^Explain")).first.click()
    expect(page.locator("#history")).to_contain_text("Version")
    assert serious_faults(page) == []


def test_the_table_puts_trouble_first_and_sorts_searches_and_filters(port, page):
    holders = answer(port, "WEM/holders")["holders"]
    out = {row["facility"] for row in holders if row["outage_mw"]}
    page.goto(f"http://127.0.0.1:{port}/")
    table = page.get_by_role("region", name="Facilities")
    codes = table.locator("td:first-child")
    expect(codes).to_have_count(70)
    assert out and set(codes.all_inner_texts()[: table.locator("tr:has(.badge)").count()]) >= out

    table.get_by_role("button", name="Credits").press("Enter")
    expect(codes.first).to_have_text(max(holders, key=lambda row: row["credits_mw"])["facility"])
    page.keyboard.press("Enter")
    expect(codes.first).to_have_text(min(holders, key=lambda row: row["credits_mw"])["facility"])
    page.get_by_role("button", name="On outage").click()
    assert set(codes.all_inner_texts()) == out
    page.get_by_role("button", name="All").click()
    page.get_by_role("searchbox").fill("banksia GAS")
    page.reload()
    wanted = [row for row in holders if row["facility"].startswith("BANKSIA_GAS")]
    expect(codes).to_have_text([row["facility"] for row in sorted(wanted, key=lambda row: row["credits_mw"])])


def test_charts_times_and_the_theme_work_from_the_keyboard(port, page):
    page.goto(f"http://127.0.0.1:{port}/#market=SMALL")
    field, heading = page.get_by_role("textbox", name="Interval"), page.get_by_role("heading", level=1)
    for typed, shown in (("3/10/2022 17:45", "3 Oct 2022 17:30"), ("4 october 22, 6:00 pm", "4 Oct 2022 18:00")):
        field.fill(typed)
        field.press("Enter")
        expect(heading).to_have_text(f"SMALL at {shown}")
    field.fill("10/13/2022 17:00")
    assert "day first" in field.evaluate("(own) => own.validationMessage")

    chart = page.get_by_role("group", name="Spare capacity over time")
    for key in ("Home", "ArrowRight"):
        chart.press(key)
    (row,) = answer(port, "SMALL/intervals?from=2022-10-01T19:00&to=2022-10-01T19:00")["rows"]
    expect(chart).to_contain_text(f"Sat 1 Oct 19:00Actual{row['spare_mw']:,.0f} MW")
    chart.press("Enter")
    expect(heading).to_have_text("SMALL at 1 Oct 2022 19:00")

    page.get_by_role("button", name="Dark theme").press("Enter")
    page.reload()
    expect(page.locator("html")).to_have_css("color-scheme", "dark")


def test_a_participants_view_leads_to_what_an_outage_cost(port, page):
    dearest = max(
        answer(port, "SMALL/heat-map?days=30")["rows"], key=lambda row: max(filter(None, row["forced_mw"]), default=0)
    )
    code = dearest["facility"]
    page.goto(f"http://127.0.0.1:{port}/#market=SMALL&view=participant")
    page.get_by_role("link", name=code.partition("_")[0], exact=True).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("position in SMALL")
    page.get_by_role("region", name="Facilities").get_by_role("link", name=code, exact=True).click()
    page.get_by_role("textbox", name="First interval").fill("1/10/2022")
    page.get_by_role("textbox", name="Last interval").fill("31/10/2022 07:30")
    page.get_by_role("button", name="Calculate").click()
    net = float(answer(port, f"SMALL/cost?facility={code}&from=2022-10-01&to=2022-10-30")["net"])
    assert net < 0
    expect(page.locator("main")).to_contain_text("From 1 Oct 2022 08:00 to 31 Oct 2022 07:30")
    expect(page.locator(".figure", has_text="Change in")).to_contain_text(f"\N{MINUS SIGN}${-net:,.2f}")


def test_the_planner_shows_the_plan_and_names_a_mistake(port, page):
    code = next(row["facility"] for row in answer(port, "SMALL/holders")["holders"] if "GAS" in row["facility"])
    page.goto(f"http://127.0.0.1:{port}/#market=SMALL&view=planner")
    page.get_by_role("combobox", name="Facility").select_option(code)
    page.get_by_role("combobox", name="Kind").select_option("forced")
    for name, text in (("Size", "20"), ("Length", "six"), ("Earliest", "31/10/2022 12:00"), ("Latest", "3/11/2022")):
        page.get_by_role("textbox", name=name).fill(text)
    page.keyboard.press("Enter")
    expect(page.locator("main")).to_contain_text("hours must be a number, not 'six'")
    page.get_by_role("textbox", name="Length").fill("6")
    page.keyboard.press("Enter")
    asked = f"facility={code}&kind=forced&mw=20&hours=6&from=2022-10-31T12:00&to=2022-11-03T08:00"
    cheapest = answer(port, f"SMALL/plan?{asked}")["cheapest"]
    costs = page.get_by_role("region", name="The cheapest starts").locator("td:nth-child(2)")
    expect(costs).to_have_text([f"${int(own['cost'] + 0.5):,}" for own in cheapest])
    expect(page.locator(".figure", has_text="Cheapest start")).to_contain_text(cheapest[0]["start"][11:16])
    assert cheapest[0]["cost"] > 0
