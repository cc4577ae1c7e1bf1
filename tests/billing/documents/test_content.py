"""What a document says, in each format."""

import random
import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal

import msgspec
import pytest

from tests.billing.documents.november import FORMATS, draft_of, outages, text_of, when
from tests.random_events import PARTICIPANTS, random_events
from tests.support import PRICE, TIGHT_EVENING, facility, outage, reading
from wem_refunds import calculate
from wem_refunds.billing.books import Bill, Books
from wem_refunds.billing.documents import file_name, render
from wem_refunds.billing.documents.assemble import describe
from wem_refunds.billing.documents.model import plain
from wem_refunds.errors import NoSuchRowError, RefundsError
from wem_refunds.rules.time import parse_month

every_format = pytest.mark.parametrize("format", FORMATS)


def spelt(amount):
    return f"{Decimal(amount):,.2f}"


def rows_of(document, sheet):
    return [list(map(plain, row)) for own in document.sections if own.sheet == sheet for row in own.table.rows]


def lacking(text, *phrases):
    return [phrase for phrase in phrases if phrase not in text]


@every_format
def test_a_first_invoice_has_all_that_finance_needs(closed, format):
    text, billed = text_of(closed.document("KARRI", 1, format), format), closed.billed("KARRI", 1)
    assert not lacking(
        text,
        "1 Nov 2022 08:00 to 1 Dec 2022 08:00",
        "Run 1, the month's first",
        ", by J Bloggs",
        billed["rules"],
        f"{spelt(billed['net'])} Payable to KARRI",
        f"Net of rebate and refunds not billed {spelt(billed['net'])} {spelt(billed['net'])}",
        f"Settlement amount not billed {spelt(billed['settlement_amount'])}",
        "COAL_1 Scheduled generator, 400 MW 5,760,000.00",
        "MILL_GT Scheduled generator, 90 MW, 1 Nov 2022 08:00 to 16 Nov 2022 08:00 648,000.00",
        "COAL_1 Forced outage",
        "COAL_1 Planned outage",
        "Refunds and rebates by Trading Day",
        "excluding GST",
    )
    assert "draft" not in text.lower()


@every_format
def test_an_adjustment_has_last_billed_now_the_difference_and_why(closed, format):
    text = text_of(closed.document("JARRAH", 2, format), format)
    first, second = closed.billed("JARRAH", 1), closed.billed("JARRAH", 2)
    assert Decimal(second["adjustment"]) < 0 < Decimal(second["net"])
    assert not lacking(
        text,
        f"{spelt(second['adjustment'][1:])} Payable by JARRAH",
        f"Net of rebate and refunds {spelt(first['net'])} {spelt(second['net'])} {spelt(second['adjustment'])}",
        "Outage MILL_GT forced: mw 63.85; 5 corrected from 16 Nov 2022 08:00 to 16 Nov 2022 10:00",
        "Other participants' input was corrected",
    )


@every_format
def test_a_dropped_participant_gets_its_reversal(closed, format):
    text, net = text_of(closed.document("WANDOO", 2, format), format), spelt(closed.billed("WANDOO", 1)["net"])
    assert not lacking(text, f"{net} Payable by WANDOO", f"{net} 0.00 -{net}", "reverses all that was billed")
    assert "The register changed whether or when WANDOO held BIO_1 in this month" in text


@every_format
def test_a_customer_with_no_refunds_is_told_what_it_owes_for_capacity(closed, format):
    text = text_of(closed.document("RETAILER", 1, format), format)
    owed = spelt(-Decimal(closed.billed("RETAILER", 1)["settlement_amount"]))
    assert not lacking(text, "Nothing is payable for refunds and rebates", f"amount is ${owed} payable by RETAILER")


@every_format
def test_a_draft_says_that_it_is_no_invoice_and_that_missing_is_not_zero(format):
    text = text_of(render(draft_of(TIGHT_EVENING), "ALPHA", format), format)
    assert not lacking(
        text,
        "DRAFT. This is not an invoice",
        "The month is provisional",
        "Settlement amount not billed not known not known",
        "no results for 29 of its 30 Trading Days",
    )


@every_format
def test_a_run_with_no_detail_still_gives_its_amounts(closed, format):
    text = text_of(render(Bill(closed.bills[2].run, None, "its input is gone"), "KARRI", format), format)
    due = spelt(closed.billed("KARRI", 2)["adjustment"])
    assert not lacking(text, f"{due} Payable to KARRI", "cannot be shown: its input is gone", "cannot be listed")


def test_each_outage_has_its_own_cost():
    # Spare capacity is ample, so the factor is its floor, which each forced interval raises. Y is $10.
    events = [PRICE, facility("COAL_1", 100), facility("GAS_1", 5000, "BETA")]
    events += [reading(code, 0, when(own)) for code in ("COAL_1", "GAS_1") for own in range(8)]
    events += [*outages("COAL_1", 100, [0, 1, 2, 5]), *outages("COAL_1", 40, [6, 7], "planned")]
    found = [
        (row[1], f"{row[2]:%H:%M}", f"{row[3]:%H:%M}", row[4], row[-1])
        for row in rows_of(describe(draft_of(events), "ALPHA"), "Outages")[:-2]
    ]
    floors = [0.25 + 0.75 * count / 4320 for count in (1, 2, 3, 4)]
    assert found == [
        ("Forced outage", "08:00", "09:30", 3, round(Decimal(1000 * sum(floors[:3])), 2)),
        ("Forced outage", "10:30", "11:00", 1, round(Decimal(1000 * floors[3]), 2)),
        ("Planned outage", "11:00", "12:00", 2, 0),
    ]


def test_a_cap_is_a_line_of_its_own(closed):
    billed, rows = closed.billed("TUART", 1), rows_of(describe(closed.bills[1], "TUART"), "Facilities")
    relief = Decimal(billed["cap_relief"])
    assert [(row[0], row[3]) for row in rows] == [
        ("LATE_1", 432_000 + relief),
        ("Annual cap on LATE_1", -relief),
        ("Rounding", 0),
        ("Total", 432_000),
    ]


def test_in_random_markets_the_detail_comes_to_the_amounts_and_names_no_other():
    seen = Counter()
    for seed in range(12):
        for market in calculate(random_events(random.Random(seed)))._markets.values():
            statements = [frame for piece in market.all_rows() for t, frame in piece.items() if t.name == "statements"]
            for month in {month for frame in statements for month in frame["month"]}:
                bill = Books(market, 1, lambda run: []).bill(parse_month(month))
                for participant in bill.run.lines:
                    document = describe(bill, participant)
                    assert set(re.findall("|".join(PARTICIPANTS), repr(document))) <= {participant}
                    for rows in filter(None, (rows_of(document, sheet) for sheet in ("Facilities", "Outages"))):
                        assert rows[-2][0] == "Rounding", (seed, month, participant)
                        assert max(abs(own) for own in rows[-2][1:] if own != "") <= Decimal("0.03")
                        seen.update(words for row in rows if row[-1] for words in row[:2])
    causes = "Forced outage", "Participant shortfall", "Fell short when dispatched", "Not in commercial operation"
    assert not lacking(seen, *causes, "Required Level not shown", "Loads too small for the obligation")


def test_a_gap_that_is_too_large_for_rounding_is_not_called_that():
    other = draft_of([*TIGHT_EVENING, outage("COAL_1", 99, revision=1)])
    document = describe(Bill(draft_of(TIGHT_EVENING).run, other.market), "ALPHA")
    assert {rows_of(document, sheet)[-2][0] for sheet in ("Facilities", "Outages")} == {"Not explained by the detail"}


@every_format
@pytest.mark.parametrize("code", ["=1+1", "<B>&AMP{{7*7}}</B>", "ΔΕΗ ЭНЕРГО"])
def test_a_code_stays_text(code, format):
    events = [PRICE, facility(code, 400, code), outage(code, 100), reading(code, 150)]
    text = text_of(render(draft_of(events), code, format), format)
    assert not lacking(text, f"Participant {code} Market", f"{code} Scheduled generator", f"{code} Forced outage")


def test_a_pdf_spells_out_a_character_that_its_fonts_lack():
    bill = draft_of([PRICE, facility("COAL_1", 400, "電力"), reading("COAL_1", 150)])
    assert "Participant [U+96FB][U+529B]" in text_of(render(bill, "電力", "pdf"), "pdf")
    assert all("Participant 電力" in text_of(render(bill, "電力", own), own) for own in ("xlsx", "html"))


def test_a_long_table_runs_over_pages_and_loses_no_row():
    code = "W" * 64
    events = [PRICE, facility(code, 400, code), *(reading(code, 1, when(own)) for own in range(240))]
    text = text_of(render(draft_of([*events, *outages(code, 10, range(0, 240, 2))]), code, "pdf"), "pdf")
    assert text.count("Forced outage") == 120
    assert text.count("Facility Cause From Until") > 1


def test_file_names_are_safe_and_distinct(closed):
    run = closed.bills[2].run
    codes = ["A/B", "A\\B", "A_B", "A B", "..", ".", "電力", "電気", "NUL", "-RF", 'A"', "É" * 64]
    names = [file_name(run, code, "pdf") for code in codes]
    assert len({name.lower() for name in names}) == len(codes)
    assert [name for name in names if not re.fullmatch(r"WEM\.2022-11\.[\w~-]{1,80}\.run-2\.pdf", name, re.ASCII)] == []
    draft = replace(run, issued=False, event=msgspec.structs.replace(run.event, run=1))
    assert file_name(draft, "KARRI", "xlsx") == "WEM.2022-11.KARRI.draft.xlsx"


def test_an_unknown_participant_or_format_is_an_error(closed):
    with pytest.raises(NoSuchRowError, match="MARRI has no statement"):
        render(closed.bills[1], "MARRI", "pdf")
    with pytest.raises(RefundsError, match="use pdf, xlsx, html"):
        render(closed.bills[1], "KARRI", "docx")
