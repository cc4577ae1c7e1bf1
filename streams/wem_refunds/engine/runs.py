"""Read settlement runs, which record what was billed for a month, and make the rows of the table `runs`."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import msgspec
import polars as pl

from wem_refunds.engine.store.documents import Document
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.tables import ADJUSTMENTS, AMOUNTS, RUNS
from wem_refunds.events.internal import SettlementRun

Amounts = Mapping[str, Decimal | None]
NEVER_BILLED: Amounts = dict.fromkeys(AMOUNTS)


class Line(NamedTuple):
    """A participant's amounts in one settlement run, by the column names of `statements`.

    `now` is what this run gives. `last` has, for each amount, the latest figure that an earlier run billed.
    """

    now: Amounts
    last: Amounts = NEVER_BILLED

    @property
    def adjustment(self) -> Amounts:
        """`now` less `last`. An amount that is missing now is not zero, so it does not reverse what was billed."""
        return {name: None if now is None else now - (self.last[name] or 0) for name, now in self.now.items()}

    @property
    def billed(self) -> Amounts:
        """The next run's `last`."""
        return {name: self.last[name] if now is None else now for name, now in self.now.items()}


def run_documents(facts: Facts) -> Iterator[Document]:
    return (document for by_key in facts.documents["settlement_run"].days.values() for document in by_key.values())


def runs_of(facts: Facts) -> list[SettlementRun]:
    """The market's settlement runs, by month and then by number."""
    return sorted(map(run_in, run_documents(facts)), key=attrgetter("month", "run"))


def runs_since(earlier: Facts, facts: Facts) -> list[SettlementRun]:
    new = facts.documents["settlement_run"].changed_since(earlier.documents["settlement_run"])
    return sorted(map(run_in, new), key=attrgetter("month", "run"))


def run_in(document: Document) -> SettlementRun:
    """The run that a document holds. The result is cached and shared, so do not change it."""
    return _decoded(document.body)


def lines_of(run: SettlementRun) -> dict[str, Line]:
    """The run's lines, sorted by participant. An amount unknown to the release that wrote the run is None."""

    def amounts(texts: list[str | None]) -> Amounts:
        given = dict(zip(run.columns, texts, strict=False))
        return {name: Decimal(text) if (text := given.get(name)) else None for name in AMOUNTS}

    in_order = sorted(run.lines, key=attrgetter("participant"))
    return {line.participant: Line(amounts(line.now), amounts(line.last)) for line in in_order}


def billed_by(runs: Iterable[SettlementRun]) -> dict[str, Line]:
    """Each participant's last line in one month's runs, which come in order."""
    return {code: line for run in runs for code, line in lines_of(run).items()}


def run_rows(market: str, runs: Iterable[SettlementRun]) -> pl.DataFrame:
    rows = [
        {
            **dict(zip(RUNS.key, (market, run.month, run.run, participant), strict=True)),
            **{name: getattr(run, name) for name in ("issued_at", "issued_by", "version", "rules", "status", "warm")},
            "note": run.note or None,
            "forced": "; ".join(run.forced) or None,
            **line.now,
            **{ADJUSTMENTS[name]: amount for name, amount in line.adjustment.items()},
        }
        for run in runs
        for participant, line in lines_of(run).items()
    ]
    return pl.DataFrame(rows, RUNS.schema) if rows else RUNS.empty()


@lru_cache(maxsize=1_024)
def _decoded(body: bytes) -> SettlementRun:
    return msgspec.json.decode(body, type=SettlementRun)
