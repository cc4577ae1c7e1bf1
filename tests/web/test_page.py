"""The page and the comparison report, in a real browser."""

import re
import sys
from datetime import datetime

from playwright.sync_api import expect

from tests.kafka.ports import free_ports
from tests.support import NOW, TIGHT_EVENING, at, facility, get, outage, reading, run, serving, wait_for, write_events
from tests.web.looking import serious_faults

MARKUP = "<img src=x onerror=\"document.title='ran'\"><b id=injected>"
MARKUP_CODE = "<B ID=INJECTED>X</B>"


def holder_row(page, code):
    return page.get_by_role("row").filter(has=page.get_by_role("link", name=code, exact=True))


def test_the_page_follows_a_running_worker_without_a_reload(cluster, page):
    worker = cluster.serving_worker("--grace", 0.5)
    page.goto(f"http://127.0.0.1:{worker.port}/")
    expect(page.locator("main")).to_contain_text("No events have arrived yet")
    page.evaluate("window.sameLoad = true")

    cluster.publish(TIGHT_EVENING)
    expect(page.get_by_role("heading", level=1)).to_have_text("WEM at 15 Nov 2022 17:00")
    expect(holder_row(page, "COAL_1")).to_contain_text("$3,125.00")
    expect(holder_row(page, "COAL_1")).to_contain_text("15 Dec 2022 17:00")
    expect(page.get_by_role("region", name="What is coming")).to_contain_text("No forecast ahead")

    cluster.publish([outage("COAL_1", 80, revision=1)])
    expect(holder_row(page, "COAL_1")).to_contain_text("$2,377.33")

    page.get_by_role("link", name="Explain COAL_1").focus()
    page.keyboard.press("Enter")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("refund: $2,377.333333")
    expect(dialog).to_contain_text("4.26.1A(a)")
    expect(dialog.locator("#history")).to_contain_text("forced: mw 80 (was mw 100; revision 1)")
    page.keyboard.press("Escape")
    expect(dialog).to_be_hidden()

    cluster.publish([reading("COAL_1", 150, at(1))])
    expect(page.get_by_role("heading", level=1)).to_have_text("WEM at 15 Nov 2022 17:30")
    expect(page.get_by_role("region", name="Provisional intervals")).to_contain_text("GAS_1, PEAK_1")

    page.get_by_role("link", name="Restatements").click()
    expect(page.locator("main")).to_contain_text("mw 80 (was mw 100")

    cluster.send("metering", [reading("COAL_1", MARKUP)])
    page.get_by_role("link", name="Rejected").click()
    expect(page.locator("main pre")).to_contain_text("<img src=x")
    assert page.locator("main img, #injected").count() == 0
    assert page.evaluate("window.sameLoad") and page.title() != "ran"

    worker.kill()
    expect(page.get_by_role("status")).to_contain_text("Disconnected")


def test_an_alert_comes_and_goes_without_a_reload_and_a_silent_feed_turns_stale(cluster, page):
    def forecasts(load_mw, revision):
        return [{"type": "forecast", "interval": at(n), "load_mw": load_mw, "revision": revision} for n in (10, 11)]

    worker = cluster.serving_worker("--grace", 0)
    cluster.publish([*TIGHT_EVENING, *forecasts(100, 0), outage("COAL_1", 100, at(10))])
    page.clock.set_fixed_time(datetime.fromisoformat(at(1)))
    page.goto(f"http://127.0.0.1:{worker.port}/")
    coming, header = page.get_by_role("region", name="What is coming"), page.get_by_role("banner")
    expect(coming).to_contain_text("No spike is forecast")
    expect(header).to_contain_text("Live: 0 min old")
    page.evaluate("window.sameLoad = true")
    # A reader who leaves the cursor in a field must still be told.
    page.get_by_role("textbox", name="Interval").fill("15/11")

    cluster.publish(forecasts(1_600, 1))
    expect(coming).to_contain_text("Next spike: in 4 h 30 min")
    expect(coming).to_contain_text("Factor 6.00 Tue 15 Nov 22:00 to 23:00")
    # At a factor of 6 and $10: COAL_1's 100 MW once, and GAS_1's 1,200 MW twice.
    expect(coming).to_contain_text("Refunds logged$6,000COAL_1")
    expect(coming).to_contain_text("Dearest trip$144,000if GAS_1 fails")
    expect(header).to_contain_text("Spike to 6.00, Tue 15 Nov 22:00")
    expect(page).to_have_title(re.compile("^▲ Spike to 6.00"))
    expect(page.get_by_role("textbox", name="Interval")).to_have_value("15/11")
    expect(page.get_by_role("textbox", name="Interval")).to_be_focused()

    cluster.publish(forecasts(100, 2))
    expect(coming).to_contain_text("No spike is forecast")
    expect(header).not_to_contain_text("Spike")
    expect(page.get_by_role("alert")).to_be_empty()

    page.clock.set_fixed_time(datetime.fromisoformat(at(4)))
    expect(page.get_by_role("alert")).to_contain_text("Stale data: the latest results are 1 h 30 min old")
    page.clock.set_fixed_time(datetime.fromisoformat(at(4 * 365 * 48)))
    expect(page.get_by_role("alert")).to_contain_text("4 years old")
    expect(page).to_have_title(re.compile("^STALE"))
    assert page.evaluate("window.sameLoad") and serious_faults(page) == []


def test_a_worker_that_is_restoring_says_so(cluster, page):
    worker = cluster.serving_worker()
    restoring = {"state": "restoring", "markets": [], "elsewhere": [], "rejected": 0}
    page.route("**/api/markets", lambda route: route.fulfill(json=restoring))
    page.goto(f"http://127.0.0.1:{worker.port}/")
    expect(page.get_by_role("status")).to_contain_text("restoring its markets")
    expect(page.locator("main")).to_be_empty()


def test_links_keep_their_view_charts_open_explanations_and_nothing_overflows_a_phone(page, tmp_path):
    days = [event | {"interval": at(-48 * day)} for day in range(1, 30) for event in TIGHT_EVENING[-4:]]
    events = write_events(tmp_path / "e.jsonl", [*TIGHT_EVENING, *days, facility(MARKUP_CODE, 1, MARKUP_CODE)])
    with serving("serve", events) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        holder_row(page, "COAL_1").get_by_role("link", name="COAL_1", exact=True).click()
        expect(page.locator("main")).to_contain_text("Headroom under the annual cap")
        point = page.get_by_role("group", name="Output in the eligibility window").locator(".point").nth(20)
        point.scroll_into_view_if_needed()
        box = point.bounding_box()
        page.mouse.move(box["x"] + 1, box["y"] + 1)
        expect(page.locator(".tip:visible")).to_contain_text("300.0 MW")
        page.mouse.click(box["x"] + 2, box["y"] + 2)
        expect(page.get_by_role("dialog")).to_contain_text(re.compile(r"COAL_1, \d+ (Oct|Nov) 2022 17:00"))
        title = page.locator("#explanation-title").inner_text()
        page.reload()
        expect(page.locator("#explanation-title")).to_have_text(title)

        page.set_viewport_size({"width": 360, "height": 740})
        for view, heading in (
            ("market", "WEM at"),
            ("facility", MARKUP_CODE),
            ("statements", "Statements"),
            ("rejected", "Rejected"),
        ):
            page.goto(f"http://127.0.0.1:{port}/?{view}#view={view}&at={NOW[:16]}")
            expect(page.get_by_role("heading", level=1)).to_contain_text(heading)
            assert page.evaluate("document.documentElement.scrollWidth") == 360, view
            assert page.locator("#INJECTED").count() == 0


def test_the_demo_serves_its_market_and_keeps_it_running(page):
    with serving("demo", "--serve") as port:
        # The story ends on the morning of 9 January. A page that drew each day of it would only slow it.
        wait_for(lambda: '"latest":"2023-01-0' in get(port, "/api/markets")[1], "the story's last days", 200)
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.get_by_role("heading", level=1)).to_have_text(
            re.compile(r"9 Jan 2023 (08:30|09|1\d)"), timeout=200_000
        )
        expect(page.get_by_role("banner")).to_contain_text("Demo, on a fast clock")
        expect(page.get_by_role("alert")).to_be_empty()
        page.goto(
            f"http://127.0.0.1:{port}/#view=facility&facility=BANKSIA_COAL_1&explain=BANKSIA_COAL_1&when=2022-12-12T20:00"
        )
        expect(page.locator("#history")).to_contain_text("forced: mw 320")


def test_the_comparison_report_draws_its_charts_with_no_network(page, tmp_path):
    events = write_events(tmp_path / "e.jsonl", [*TIGHT_EVENING, facility("</SCRIPT>" + MARKUP_CODE, 1, MARKUP_CODE)])
    run("compare", events, "--rules", "rc-2013-20", "--rules", "proposal-2011", "--out", tmp_path / "r.html", expect=1)
    page.goto((tmp_path / "r.html").as_uri())
    expect(page.locator(".js-plotly-plot")).to_have_count(3)
    expect(page.locator("#chart-2")).to_contain_text("</SCRIPT>" + MARKUP_CODE)
    expect(page.locator(".note").first).to_contain_text("Assumed in B")
    assert page.locator("#INJECTED").count() == 0


def test_warnings_stand_above_the_figures_and_statements_show_their_range(cluster, page):
    worker = cluster.serving_worker("--grace", 0)
    cluster.publish([*TIGHT_EVENING[:7], reading(MARKUP_CODE, 1)])
    page.goto(f"http://127.0.0.1:{worker.port}/#view=statements")
    banner = page.get_by_role("region", name="Warnings")
    expect(banner).to_contain_text("for want of readings from GAS_1, PEAK_1")
    expect(page.get_by_role("row").filter(has_text="ALPHA")).to_contain_text("$6,000.00")
    page.get_by_role("link", name="See 2 warnings").click()
    expect(page.locator(".entry").last).to_contain_text(f"{MARKUP_CODE} had no record")
    assert page.locator("#INJECTED").count() == 0

    cluster.publish([*TIGHT_EVENING[7:], reading(MARKUP_CODE, 1, revision=1, retracted=True)])
    expect(page.locator("main")).to_contain_text("There are no warnings")


def test_a_market_that_is_set_aside_shows_why_and_no_figures(cluster, page):
    cluster.publish([*TIGHT_EVENING, facility("POISON", 50)])
    (port,) = free_ports(1)
    cluster.start("worker", "--web-port", port, program=[sys.executable, "-m", "tests.agents.market.choking_worker"])
    wait_for(lambda: "withheld" in get(port, "/api/markets")[1], "the market to be set aside")
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.locator("main")).to_contain_text("WEM is set aside")
