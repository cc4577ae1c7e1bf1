"""A document holds nothing of any other participant."""

import re
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import msgspec
import pytest

from tests.billing.documents.november import FORMATS, SALE, draft_of, rows_in, text_of, when
from tests.support import TIGHT_EVENING, reading
from wem_refunds.billing.documents import render

# In run 2. MILL_GT is both KARRI's and JARRAH's, but its credits and outages are those of one or the other.
OWN = {
    "KARRI": ["KARRI", "COAL_1", "90 MW", "37.25", "35.45", "80.5"],
    "JARRAH": ["JARRAH", "GAS_1", "LOADS_1", "93.5 MW", "63.85"],
    "TUART": ["TUART", "LATE_1"],
    "WANDOO": ["WANDOO"],
    "RETAILER": ["RETAILER"],
}


def secrets_of(closed, participant):
    billed = closed.billed(participant, 2)
    amounts = (abs(Decimal(billed[name])) for name in ("net", "adjustment", "rebate", "settlement_amount"))
    return [*OWN[participant], *(f"{amount:,.2f}" for amount in amounts if amount)]


def found_in(text, secrets):
    """A figure counts only where it is not part of a longer one."""
    return [own for own in secrets if re.search(rf"(?<![\d,.]){re.escape(own)}0?(?![,.]?\d)", text)]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("participant", OWN)
def test_it_has_its_own_codes_and_figures_and_no_others(closed, participant, format):
    text, own = text_of(closed.document(participant, 2, format), format), secrets_of(closed, participant)
    assert found_in(text, own) == own
    others = [secret for other in OWN if other != participant for secret in secrets_of(closed, other)]
    assert found_in(text, [*others, "telephone"]) == []


@pytest.mark.parametrize(
    ("participant", "held", "forced_mw", "others_held"),
    [
        ("KARRI", range(SALE), {0, 37.25, 35.45}, ["COAL_1"]),
        ("JARRAH", range(SALE, 1440), {0, 61.75, 63.85}, ["BIO_1", "GAS_1", "LOADS_1"]),
    ],
)
def test_a_facility_that_was_sold_shows_only_for_the_time_it_was_held(
    closed, participant, held, forced_mw, others_held
):
    content = closed.document(participant, 2, "xlsx")
    intervals = rows_in(content, "Intervals")[4:]
    assert {row[0] for row in intervals} == {"MILL_GT", *others_held}
    rows = [row for row in intervals if row[0] == "MILL_GT"]
    times = [datetime.fromisoformat(when(own)).replace(tzinfo=None) for own in (*held, held.stop)]
    assert [row[1] for row in rows] == times[:-1]
    assert {row[3] for row in rows} == forced_mw
    (outage,) = (row for row in rows_in(content, "Outages") if row[0] == "MILL_GT")
    assert times[0] <= outage[2] < outage[3] <= times[-1]
    assert outage[5] == max(forced_mw)


@pytest.mark.parametrize("format", FORMATS)
def test_a_warning_about_another_is_told_without_its_codes(format):
    bill = draft_of([event for event in TIGHT_EVENING if event != reading("GAS_1", 287.5)])
    text = text_of(render(bill, "ALPHA", format), format)
    assert "for want of readings from other participants" in text
    assert found_in(text, ["BETA", "GAS_1"]) == []
    assert "for want of readings from GAS_1" in text_of(render(bill, "BETA", format), format)


@pytest.mark.parametrize("format", FORMATS)
def test_a_forced_run_says_so_without_the_objections(closed, format):
    bill = closed.bills[1]
    event = msgspec.structs.replace(bill.run.event, forced=["GAS_1 lacks readings"])
    text = text_of(render(replace(bill, run=replace(bill.run, event=event)), "RETAILER", format), format)
    assert "This run was forced" in text
    assert found_in(text, ["GAS_1", "telephone"]) == []
