"""Batteries, spans and other deficits in a document."""

import random
from functools import cache

import pytest

from tests.audit.today import EVENING, market_of
from tests.billing.documents.november import FORMATS, draft_of, rows_in, text_of
from tests.billing.documents.test_confidential import found_in
from tests.random_today import random_today
from tests.support import TIGHT_EVENING
from wem_refunds.billing.books import Books
from wem_refunds.billing.documents import render
from wem_refunds.billing.documents.assemble import describe
from wem_refunds.rules.time import month_of

OWN = {"KARRI": ["CELL_1", "FIRE", "12.25"], "JARRAH": ["GAS_1", "LEAK", "41.5", "5.35"]}


@cache
def document(participant, format):
    return render(draft_of(EVENING), participant, format)


def causes_of(participant):
    rows = [row for row in rows_in(document(participant, "xlsx"), "Outages") if len(row) > 7]
    return [(row[0], row[1] or "", row[7]) for row in rows if isinstance(row[7], int | float)]


def test_each_span_and_deficit_has_its_cost_and_they_add_up():
    # The battery's span has one interval in its window. That on MILL_GT has five sixths of its first interval.
    assert causes_of("KARRI") == [
        ("CELL_1", "Forced outage, span FIRE", 6 * 120 * 40),
        ("MILL_GT", "Forced outage, span BOTH", 60 * (25 + 30 + 30)),
        ("CELL_1", "Deficit: charge shortfall", 6 * 120 * 24.5),
        ("Rounding", "", 0),
        ("Total before the annual caps", "", 51_540),
    ]
    assert causes_of("JARRAH")[:-1] == [
        ("GAS_1", "Forced outage, span LEAK", 60 * 41.5),
        ("GAS_1", "Forced outage", 60 * 20),
        ("MILL_GT", "Forced outage, span BOTH", 60 * (30 + 25)),
        ("MILL_GT", "Deficit: offer shortfall", 321),
        ("Rounding", "", 0),
    ]


@pytest.mark.parametrize("format", FORMATS)
def test_it_says_that_it_is_an_approximation_and_holds_nothing_of_another(format):
    for participant, own in OWN.items():
        text = text_of(document(participant, format), format)
        assert found_in(text, [secret for secrets in OWN.values() for secret in secrets]) == own
        assert "These amounts are an approximation" in text
        assert "[data] Batteries: they are obliged only in their window." in text


def test_the_detail_of_random_markets_leaves_nothing_unexplained():
    labels = set()
    for seed in range(8):
        market = market_of(random_today(random.Random(seed)), price_spread="year")
        for month in filter(market.settled, set(map(month_of, market.facts.metered_days))):
            bill = Books(market, 1, lambda run: []).bill(month)
            tables = (own.table for code in bill.run.lines for own in describe(bill, code).sections if own.table)
            labels |= {str(cell).partition(":")[0] for table in tables for row in table.rows for cell in row[:2]}
    assert labels >= {"Rounding", "Deficit"}
    assert "Not explained by the detail" not in labels


def test_without_the_new_facts_there_is_no_such_note():
    assert "pproximation" not in text_of(render(draft_of(TIGHT_EVENING), "ALPHA", "html"), "html")
