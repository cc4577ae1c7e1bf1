"""Batteries, obligations, deficits and outage spans, on the page and in the API."""

import json

import pytest
from playwright.sync_api import expect

from tests.audit.today import EVENING, SALE
from tests.support import at, get, reading, serving, write_events
from tests.web.walking import WEM


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    events = [*EVENING, reading("GAS_1", 10, at(48))]
    with serving("serve", write_events(tmp_path_factory.mktemp("today") / "e.jsonl", events)) as own:
        yield own


def test_days_are_paged_and_filtered(port):
    rows, address = [], f"{WEM}/days?limit=1"
    while address:
        page = json.loads(get(port, address)[1])
        rows, address = rows + page["rows"], page["next"]
    keys = [(day, code) for day in ("2022-11-15", "2022-11-16") for code in ("JARRAH", "KARRI")]
    assert [(row["trading_day"], row["participant"]) for row in rows] == keys
    assert rows[1]["refunds"] == 51_540
    (_, line) = get(port, f"{WEM}/days.csv?participant=karri&to=2022-11-15")[1].splitlines()
    assert line.startswith("WEM,2022-11-15,KARRI,")


def test_a_batterys_page_has_its_facts_the_marks_and_the_note(port, page):
    page.goto(f"http://127.0.0.1:{port}/#view=facility&facility=CELL_1&at={SALE[:16]}")
    expect(page.get_by_role("region", name="Approximation")).to_contain_text("These results are an approximation")
    expect(page.get_by_role("region", name="Outage spans")).to_contain_text("FIRE")
    expect(page.get_by_role("region", name="Deficits that")).to_contain_text("charge shortfall")
    expect(page.get_by_role("region", name="Storage windows")).to_contain_text("17:00 to 19:00")
    page.get_by_role("link", name="Explain this obligation").click()
    expect(page.get_by_role("dialog")).to_contain_text("obligation: 100 MW [data] credits 100; in its window")
