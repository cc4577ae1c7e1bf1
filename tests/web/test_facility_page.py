"""A facility's annual cap on the page."""

from playwright.sync_api import expect

from tests.support import NOW, PRICE, facility, reading, serving, write_events


def test_a_dsps_charge_and_its_shared_cap_are_shown_and_lead_to_its_month(page, tmp_path):
    dsps = [facility(code, 5, "D1", "dsp", relevant_demand_mw=9, min_load_mw=0, max_hours=6) for code in ("D1", "D2")]
    short = {"type": "dispatch", "facility": "D1", "interval": NOW, "dispatched": True, "shortfall_mw": 5}
    with serving("serve", write_events(tmp_path / "e.jsonl", [PRICE, *dsps, short, reading("D1", 4)])) as port:
        page.goto(f"http://127.0.0.1:{port}/#view=facility&facility=D1")
        expect(page.locator("main")).to_contain_text("$72,000 charged to the end of Nov 2022, of $864,000")
        expect(page.locator("main")).to_contain_text("D1's DSPs share the cap, with $72,000 charged of $1,728,000")
        page.get_by_role("link", name="Explain this month").click()
        expect(page.get_by_role("dialog")).to_contain_text("D1 in 2022-11 in WEM, held by D1")
        expect(page.locator("#history")).to_contain_text("dispatch D1")
