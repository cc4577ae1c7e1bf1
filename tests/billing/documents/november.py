"""A small market's whole month, its corrections, and ways to read a document back.

KARRI sells MILL_GT to JARRAH in the middle of an outage. TUART meets its annual cap. A correction drops WANDOO.
"""

import html
import io
import re
from decimal import Decimal
from functools import cache

import openpyxl
from pypdf import PdfReader

from tests.support import PRICE, at, facility, outage, reading
from wem_refunds import calculate
from wem_refunds.billing.books import Books
from wem_refunds.rules.time import parse_month

MONTH, START, INTERVALS = "2022-11", "2022-11-01T08:00:00+08:00", 1440
SALE = 720
FORMATS = ("pdf", "xlsx", "html")
NOTE = "As agreed with JARRAH and KARRI by telephone"


def when(interval):
    return at(interval, START)


def outages(code, mw, intervals, kind="forced", **more):
    return [outage(code, mw, when(own), kind, **more) for own in intervals]


def monthly(participant, **more):
    return {"type": "participant_month", "participant": participant, "month": MONTH, **more}


def readings(interval):
    gas_mwh = 480 + interval % 37 if interval % 48 in range(16, 24) else 150.5
    energies = {"COAL_1": 120, "MILL_GT": 11, "GAS_1": gas_mwh, "LOADS_1": 4.25, "BIO_1": 1}
    return [reading(code, energy, when(interval)) for code, energy in energies.items()]


EVENTS = [
    PRICE,
    facility("COAL_1", 400, "KARRI"),
    facility("MILL_GT", 90, "KARRI"),
    facility("MILL_GT", 93.5, "JARRAH", effective_from=when(SALE)),
    facility("GAS_1", 1500, "JARRAH"),
    facility("LOADS_1", 20, "JARRAH", "dsp", relevant_demand_mw=19, min_load_mw=1.5, max_hours=12),
    facility("LATE_1", 30, "TUART", effective_from=START, status="new"),
    facility("LATE_1", 0, "TUART", effective_from=when(INTERVALS), status="new"),
    facility("BIO_1", 7, "WANDOO"),
    *(event for interval in range(INTERVALS) for event in readings(interval)),
    *outages("COAL_1", 101.3, range(110, 170)),
    *outages("COAL_1", 150, range(900, 1000), "planned"),
    *outages("MILL_GT", 37.25, range(SALE - 30, SALE)),
    *outages("MILL_GT", 61.75, range(SALE, SALE + 24)),
    *outages("BIO_1", 3.33, range(300, 310)),
    {"type": "dispatch", "facility": "LOADS_1", "interval": when(402), "shortfall_mw": 5.5},
    {"type": "market_month", "month": MONTH, "targeted_cost": 0, "shared_cost": 29_502_000, "load_following_cost": 0},
    *map(monthly, ("KARRI", "JARRAH", "TUART", "WANDOO")),
    monthly("RETAILER", ircr_mw=2000),
]
CORRECTIONS = [
    *outages("COAL_1", 80.5, range(110, 170), revision=1),
    *outages("MILL_GT", 35.45, range(SALE - 30, SALE - 20), revision=1),
    *outages("MILL_GT", 63.85, range(SALE, SALE + 5), revision=1),
    facility("BIO_1", 7, "JARRAH", revision=1),
    monthly("WANDOO", revision=1, retracted=True),
]


def workbook(content, **options):
    return openpyxl.load_workbook(io.BytesIO(content), **options)


def sheet_names(content):
    return workbook(content, read_only=True).sheetnames


@cache
def rows_in(content, sheet, formulas=False):
    return list(workbook(content, read_only=True, data_only=not formulas)[sheet].values)


def text_of(content, format):
    """A document's text on one line. A workbook's numbers are spelt as in other formats, and its intervals left out."""
    if format == "pdf":
        parts = [page.extract_text() for page in PdfReader(io.BytesIO(content)).pages]
    elif format == "html":
        parts = [html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", content.decode(), flags=re.DOTALL))]
    else:
        rows = (row for sheet in sheet_names(content) if sheet != "Intervals" for row in rows_in(content, sheet))
        values = (value for row in rows for value in row if value is not None)
        parts = [f"{value:,.2f}" if isinstance(value, int | float) else str(value) for value in values]
    return " ".join(" ".join(parts).split())


def row_of(content, sheet, label):
    """The amounts in the one row that has this label."""
    (row,) = (row for row in rows_in(content, sheet) if row and row[0] == label and any(map(_is_number, row)))
    return [Decimal(str(value)) for value in row if _is_number(value)]


def _is_number(value):
    return isinstance(value, int | float)


def draft_of(events):
    return Books(calculate(events)._markets["WEM"], 1, lambda run: []).bill(parse_month(MONTH))
