"""The settlement runs among a market's facts, and their rows."""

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
    """A participant's amounts, by the names of `statements`. `last` has the last figure that was billed for each."""

    now: Amounts
    last: Amounts = NEVER_BILLED

    @property
    def adjustment(self) -> Amounts:
        """An amount that is missing is not zero, so it reverses nothing."""
        return {name: None if now is None else now - (self.last[name] or 0) for name, now in self.now.items()}

    @property
    def billed(self) -> Amounts:
        """The next run's `last`."""
        return {name: self.last[name] if now is None else now for name, now in self.now.items()}


def run_documents(facts: Facts) -> Iterator[Document]:
    return (document for shelf in facts.documents["settlement_run"].days.values() for document in shelf.values())


def runs_of(facts: Facts) -> list[SettlementRun]:
    """By month, and then by number."""
    return sorted(map(run_in, run_documents(facts)), key=attrgetter("month", "run"))


def runs_since(earlier: Facts, facts: Facts) -> list[SettlementRun]:
    new = facts.documents["settlement_run"].changed_since(earlier.documents["settlement_run"])
    return sorted(map(run_in, new), key=attrgetter("month", "run"))


def run_in(document: Document) -> SettlementRun:
    """It is shared, so it must not be changed."""
    return _decoded(document.body)


def lines_of(run: SettlementRun) -> dict[str, Line]:
    """By participant, in order. An amount that the run's release did not know of is missing."""

    def amounts(texts: list[str | None]) -> Amounts:
        given = dict(zip(run.columns, texts, strict=False))
        return {name: Decimal(text) if (text := given.get(name)) else None for name in AMOUNTS}

    in_order = sorted(run.lines, key=attrgetter("participant"))
    return {own.participant: Line(amounts(own.now), amounts(own.last)) for own in in_order}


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
