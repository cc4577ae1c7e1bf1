"""Browser helpers: navigating the page, and checking its accessibility with axe-core."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect


def open_tab(page, tab, heading=None):
    page.get_by_role("navigation").get_by_role("link", name=tab, exact=True).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(heading or tab)
    expect(page.locator("main")).not_to_contain_text("Calculating")


def serious_faults(page):
    if not page.evaluate("'axe' in window"):
        page.evaluate(Axe().axe_script)
    found = page.evaluate("axe.run({resultTypes: ['violations']}).then((results) => results.violations)")
    return [
        (rule["id"], node["html"][:200], node["failureSummary"])
        for rule in found
        if rule["impact"] in ("serious", "critical")
        for node in rule["nodes"]
    ]
