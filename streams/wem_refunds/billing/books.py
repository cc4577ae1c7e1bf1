"""Compares a market's settlement runs with its latest results, and recalculates the state behind a run.

The runs may come from Kafka or from a folder. For the folder itself, see `book.py`.
"""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import msgspec

from wem_refunds.billing.causes import causes_between
from wem_refunds.billing.runs import ZEROS, Run, differs, next_run, statements_of, why_no_statements
from wem_refunds.data_warnings.finding import some_of
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.market import Market
from wem_refunds.engine.recorded_rules import from_event
from wem_refunds.engine.runs import run_documents, run_in
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.facts import Facts
from wem_refunds.errors import NoSuchRowError, RefundsError
from wem_refunds.events.internal import BilledCause
from wem_refunds.rules import time

InputOf = Callable[[Run], Iterable[Batch]]


class NoDetailError(RefundsError):
    """A run's amounts stand, but it cannot be calculated again. The message names no participant."""


@dataclass(frozen=True)
class Bill:
    """A run with the detail for its statements.

    The amounts are the run's. `market` gives the detail behind them. If it is None, `no_detail` says why.
    """

    run: Run
    market: Market | None
    no_detail: str = ""


class Books:
    """One market's settlement runs: what was billed, and what has changed since.

    `market` is the latest state, at `version`. `input_of` gives the events that a run was calculated from. The class is
    thread-safe. It caches the recalculated market of only the run that was last asked for.
    """

    def __init__(self, market: Market, version: int, input_of: InputOf, earlier: "Books | None" = None) -> None:
        self.market, self.version, self._input_of = market, version, input_of
        self._lock, self._drafts = threading.RLock(), dict[int, Run]()
        has_same_codes = earlier is not None and list(earlier.market.facts.codes) == list(market.facts.codes)
        self._cached: tuple[Run, Market] | None = earlier._cached if earlier and has_same_codes else None

    @cached_property
    def runs(self) -> list[Run]:
        """Every run, by month and then by number."""
        runs = (
            Run(self.market.code, run_in(document), origin=document.origin)
            for document in run_documents(self.market.facts)
        )
        return sorted(runs, key=lambda run: (run.month, run.number))

    @property
    def closed_months(self) -> list[int]:
        return sorted({run.month for run in self.runs})

    def runs_of(self, month: int) -> list[Run]:
        return [run for run in self.runs if run.month == month]

    def run(self, month: int, number: int | None = None) -> Run:
        """The month's run of this number, or by default its last run."""
        runs, name = self.runs_of(month), f"{self.market.code} {time.month_name(month)}"
        if not runs:
            closed = some_of(list(map(time.month_name, reversed(self.closed_months)))) or "none"
            raise NoSuchRowError(f"{name} has not been closed. The closed months are: {closed}")
        if chosen := [run for run in runs if number in (None, run.number)]:
            return chosen[-1]
        raise NoSuchRowError(f"{name} has no run {number}. Its last is run {runs[-1].number}")

    def bill(self, month: int, number: int | None = None) -> Bill:
        """With no `number`, the month's last run, or a draft if it was never closed."""
        if number is None and not self.runs_of(month):
            return Bill(self.draft(month), self.market)
        run = self.run(month, number)
        try:
            return Bill(run, self.market_at(run))
        except NoDetailError as error:
            return Bill(run, None, str(error))

    def market_at(self, run: Run) -> Market:
        """Recalculate the market from the run's input. Raises `NoDetailError` unless that gives the run's amounts."""
        with self._lock:
            if self._cached is None or self._cached[0] != run:
                self._cached = run, self._calculated_again(run)
            return self._cached[1]

    def has_changed(self, month: int) -> bool:
        """Whether closing the month now would issue a run. This is quick, since it looks for no causes."""
        return differs(self._next_run(month), self.runs_of(month))

    def draft(self, month: int) -> Run:
        """The run that closing the month would issue, with the corrections since its last."""
        with self._lock:
            if month not in self._drafts:
                draft, earlier = self._next_run(month), self.runs_of(month)
                causes = self._causes_since(earlier[-1]) if earlier and differs(draft, earlier) else []
                self._drafts[month] = replace(draft, event=msgspec.structs.replace(draft.event, causes=causes))
            return self._drafts[month]

    def unbilled(self, month: int | None = None, with_causes: bool = True) -> list[Run]:
        """A draft run for each closed month that has changed. `unknown` lists the months that cannot be compared."""
        months = [closed for closed in self._closed(month) if self.market.settled(closed) and self.has_changed(closed)]
        return list(map(self.draft if with_causes else self._next_run, months))

    def unknown(self, month: int | None = None) -> dict[int, str]:
        """The closed months that now have no statements, each with why. Missing is not zero: nothing is reversed."""
        months = (closed for closed in self._closed(month) if not self.market.settled(closed))
        return {closed: why_no_statements(self.market, closed) for closed in months}

    def _closed(self, month: int | None) -> list[int]:
        return self.closed_months if month is None else [self.run(month).month]

    def _next_run(self, month: int) -> Run:
        return next_run(self.market, month, self.runs_of(month), self.version)

    def _causes_since(self, last: Run) -> list[BilledCause]:
        try:
            return causes_between(self.market_at(last), self.market, last.month)
        except NoDetailError as error:
            return [BilledCause(f"the corrections cannot be listed: {error}", public=True)]

    def _calculated_again(self, run: Run) -> Market:
        code, recorded, stands = self.market.code, run.event.rule_set, f"The amounts of {run.name} stand as issued"
        if not recorded and run.rules != self.market.rules.fingerprint:
            raise NoDetailError(f"{run.name} came without its rules, {run.rules}. {stands}")
        # With the codes in the same order, its facts can be compared with the latest.
        store = FactStore(codes=self.market.facts.codes)
        for batch in self._input_of(run):
            store.add(batch)
        rules = from_event(recorded) if recorded else self.market.rules
        market = Market(code, store.facts().get(code) or Facts(), rules, list(map(time.parse_interval, run.event.held)))
        if _reproduces(market, run):
            return market
        if recorded and recorded.formulas != rules.formulas:
            raise NoDetailError(f"{run.name} was calculated by a release with other formulas. {stands}")
        raise NoDetailError(f"the input that {run.name} was calculated from is not all here. {stands}")


def _reproduces(market: Market, run: Run) -> bool:
    statements = statements_of(market, run.month)
    return bool(statements) and all(
        code in run.lines and run.lines[code].now[name] == statements.get(code, ZEROS)[name]
        for code in {*statements, *run.lines}
        for name in ZEROS.keys() & run.event.columns
    )


def known_to(run: Run, batches: Iterable[Batch]) -> Iterable[Batch]:
    """The batches, among those restored from a backup, that the run was calculated from."""
    return (batch for batch in batches if batch.market == run.market and 0 < batch.before_run <= run.event.serial)
