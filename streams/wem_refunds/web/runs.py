"""The routes about settlement runs: what was billed, what is not yet, why, and the statements to send."""

import io
import re
from collections.abc import Iterable
from typing import Any

import polars as pl
from aiohttp import web

from wem_refunds.audit.visibility import holdings_of, require_own_statement, visible_rows
from wem_refunds.billing.runs import Run
from wem_refunds.engine.runs import run_rows
from wem_refunds.engine.tables import ADJUSTMENTS, RUNS
from wem_refunds.errors import BadValueError, NoSuchRowError
from wem_refunds.events import clean_code
from wem_refunds.outputs.csv_text import write_csv
from wem_refunds.rules import time
from wem_refunds.web.answering import CSV, XLSX, MarketRequest, download
from wem_refunds.web.tables import TableQuery

DOCUMENTS = {"pdf": "application/pdf", "xlsx": XLSX, "html": "text/html; charset=utf-8"}
NOT_YET_ISSUED = ("issued_at", "issued_by", "note", "forced")


def runs(asked: MarketRequest) -> dict[str, Any]:
    return {"rows": _rows(asked, asked.books.runs).to_dicts()}


def runs_csv(asked: MarketRequest) -> web.Response:
    write_csv(_rows(asked, asked.books.runs), text := io.BytesIO())
    return web.Response(body=text.getvalue(), headers=download("runs.csv", CSV))


def unbilled(asked: MarketRequest) -> dict[str, Any]:
    """The causes are left to `corrections`: finding them recalculates each month's last run."""
    books, months = asked.books, _query(asked).months
    moved = pl.any_horizontal(pl.col(*ADJUSTMENTS.values()).fill_null(0) != 0)
    rows = _rows(asked, books.unbilled(with_causes=False)).filter(moved).drop(NOT_YET_ISSUED)
    unknown = [
        {"month": time.month_name(month), "reason": why} for month, why in books.unknown().items() if month in months
    ]
    return {"rows": rows.to_dicts(), "unknown": unknown}


def corrections(asked: MarketRequest) -> dict[str, Any]:
    books, month, number = asked.books, time.parse_month(asked.request.query["month"]), run_number(asked)
    found = books.unbilled(month) if number is None else [books.run(month, number)]
    if number is None and (why := books.unknown(month).get(month)):
        raise NoSuchRowError(why)
    return {"causes": [cause for run in found for cause in run.causes_for(asked.viewer)]}


def statement(asked: MarketRequest) -> web.Response:
    """A participant's statement, in the format that the path ends with."""
    # Most workers never render a statement, and need not load the libraries.
    from wem_refunds.billing.documents import file_name, render

    query, format = asked.request.query, asked.request.path.rpartition(".")[2]
    participant = clean_code(query["participant"]) if "participant" in query else asked.viewer
    if participant is None:
        raise BadValueError("participant is missing")
    require_own_statement(asked.viewer, participant)
    bill = asked.books.bill(time.parse_month(query["month"]), run_number(asked))
    body = render(bill, participant, format)
    return web.Response(body=body, headers=download(file_name(bill.run, participant, format), DOCUMENTS[format]))


def run_number(asked: MarketRequest) -> int | None:
    text = asked.request.query.get("run")
    if text is not None and not re.fullmatch(r"[1-9][0-9]{0,5}", text):
        raise BadValueError("run must be a whole number, from 1")
    return None if text is None else int(text)


def _query(asked: MarketRequest) -> TableQuery:
    return TableQuery.parse(RUNS, asked.request.query)


def _rows(asked: MarketRequest, listed: Iterable[Run]) -> pl.DataFrame:
    query, market = _query(asked), asked.market
    rows = run_rows(market.code, (run.event for run in listed if run.month in query.months))
    return visible_rows(RUNS, rows.filter(True, **query.codes), holdings_of(market.facts.register, asked.viewer))
