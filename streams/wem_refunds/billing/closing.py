"""Closing a month: the checks that it must pass, and the settlement run that is then issued."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import msgspec

from wem_refunds.billing.books import Books
from wem_refunds.billing.runs import Run
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import counted, some_of
from wem_refunds.engine.checks.warning_messages import dollars
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import warnings_of
from wem_refunds.engine.recorded_rules import as_event
from wem_refunds.engine.store.documents import Document, to_document
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.rejection import as_text
from wem_refunds.rules import time

MOST_REMARK_CHARACTERS = 2_000
_LOSSES = (Code.LOST_INPUT, Code.JOURNAL_REPAIRED, Code.PARTIAL_FILE, Code.RUN_MISSING)


@dataclass(frozen=True)
class CloseRequest:
    """A request to close a month. `losses` describe lost input that the caller knows of and the facts do not show."""

    month: int
    issued_by: str
    note: str = ""
    force: bool = False
    dry_run: bool = False
    losses: Sequence[str] = ()


@dataclass(frozen=True)
class CloseOutcome:
    """The result of a request to close a month.

    `run` is the run that was issued, or a draft of it. If nothing has `changed`, it is the month's last run.
    """

    books: Books
    run: Run
    changed: bool
    objections: list[str]
    refused: bool
    notes: Sequence[str] = ()


def consider(books: Books, request: CloseRequest) -> CloseOutcome:
    """Work out what closing the month would do, without issuing a run."""
    changed = books.has_changed(request.month)
    objections = [*_objections(books.market, request.month), *request.losses]
    run = books.draft(request.month) if changed else books.run(request.month)
    return CloseOutcome(books, run, changed, objections, refused=bool(objections) and not request.force)


def is_due(outcome: CloseOutcome, request: CloseRequest) -> bool:
    return outcome.changed and not (outcome.refused or request.dry_run)


def issue(outcome: CloseOutcome, request: CloseRequest, origin: str, inputs: Sequence[str] = ()) -> Document:
    """The run as it is stored, with all that is needed to calculate it again."""
    books, market = outcome.books, outcome.books.market
    event = msgspec.structs.replace(
        outcome.run.event,
        issued_at=datetime.now(time.WA_TIME).isoformat(timespec="seconds"),
        issued_by=_remark(request.issued_by),
        note=_remark(request.note),
        forced=list(map(_remark, outcome.objections)),
        serial=1 + max((run.event.serial for run in books.runs), default=0),
        rule_set=as_event(market.rules, market.code, 0),
        held=list(map(time.stamp, sorted(market.held))),
        inputs=list(inputs),
    )
    document = to_document(event, origin)
    if len(document.body) > Limits.max_event_bytes - 1_000:
        raise RefundsError(
            f"{outcome.run.name} would take {len(document.body):,} bytes, so a backup of it could not be read back: "
            f"one event may have {Limits.max_event_bytes:,}. It has {counted(len(event.lines), 'participant')}"
        )
    return document


def _remark(text: str) -> str:
    return as_text(text)[:MOST_REMARK_CHARACTERS].strip()


def _objections(market: Market, month: int) -> Iterator[str]:
    settled, name, span = market.settled(month), time.month_name(month), time.intervals_of_month(month)
    assert settled is not None
    if absent := len(span) - settled.totals.intervals:
        yield f"{name} is provisional: {absent:,} of its {len(span):,} intervals have no reading at all"
    if settled.totals.provisional:
        days = market.checked_results(market.metered_days_in(time.days_of_month(month)))
        causes = [cause for day in days for cause in day.doubts if cause.code is Code.MISSING_READINGS]
        whose = some_of(sorted({code for cause in causes for code in cause.facilities}))
        count = counted(sum(cause.count for cause in causes), "interval")
        yield f"{name} is provisional: readings from {whose} are missing in {count}"
    if cents := market.settlement(settled).imbalance:
        yield f"{name} has an imbalance of {dollars(cents)}: its monthly inputs are inconsistent"
    for warning in warnings_of(market):
        if warning.code in _LOSSES:
            yield f"input is known to be lost, and nobody has acknowledged it: [{warning.code}] {warning}"
