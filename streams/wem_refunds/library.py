"""The calculation as a Python library."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl

from wem_refunds.audit.subjects import subject_of
from wem_refunds.audit.tree import Step
from wem_refunds.engine.events import DEFAULT_MARKET, clean_code
from wem_refunds.engine.ledger import Ledger
from wem_refunds.engine.market import Market, market_named
from wem_refunds.engine.restate import gathered
from wem_refunds.engine.tables import TABLES
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.decoder import Decoded, Decoder, Entry
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.rules_file import load_rules
from wem_refunds.outputs.typed import with_times
from wem_refunds.rules.parameters import make_rules


class PandasFrame(Protocol):
    def to_dict(self, orient: Any) -> Any: ...


Source = Iterable[Mapping[str, Any]] | pl.DataFrame | PandasFrame | str | PathLike[str]


class RejectedInputError(RefundsError):
    """Some events could not be used. `rejections` has every one."""

    def __init__(self, rejections: list[Rejection]) -> None:
        first = rejections[0]
        super().__init__(f"{len(rejections):,} events were rejected. The first is {first.source}: {first.reason}")
        self.rejections = rejections


@dataclass(frozen=True)
class Tables:
    """The result tables, each sorted by its key. Intervals are datetimes, and monthly money is decimal."""

    factors: pl.DataFrame
    intervals: pl.DataFrame
    forecasts: pl.DataFrame
    shortfalls: pl.DataFrame
    statements: pl.DataFrame
    months: pl.DataFrame
    rejected: list[Rejection]
    notes: list[str]
    _markets: Mapping[str, Market] = field(repr=False)

    def explain(self, code: str, when: str, market: str = DEFAULT_MARKET) -> Step:
        """The steps behind a facility's row in an interval, or a participant's statement for a month."""
        return subject_of(code, when).explain(market_named(self._markets, clean_code(market)))


def calculate(
    *sources: Source, rules: Mapping[str, Any] | str | PathLike[str] | None = None, allow_rejected: bool = False
) -> Tables:
    """Work out every table from events: dicts, a Polars or pandas frame with one event a row, or a file's path.

    `rules` is a rules file's path, or its keys. An event that cannot be used raises `RejectedInputError`,
    unless `allow_rejected` is set.
    """
    chosen = load_rules(str(rules)) if isinstance(rules, str | PathLike) else make_rules(rules)
    decoder, ledger, rejected = Decoder(), Ledger(), []
    paths = [Path(source) for source in sources if isinstance(source, str | PathLike)]
    reader, reports = FileReader(decoder, neighbours=paths), []
    for number, source in enumerate(sources, 1):
        if isinstance(source, str | PathLike):
            reports.append(Report(str(source)))
            chunks = reader.read(Path(source), reports[-1])
        else:
            chunks = _decode(source, f"source {number}", decoder)
        for decoded in chunks:
            rejected += decoded.rejections
            for batch in decoded.batches:
                ledger.add(batch)
    if rejected and not allow_rejected:
        raise RejectedInputError(rejected)
    markets = ledger.markets(chosen)
    frames = gathered(piece for market in markets.values() for piece in market.all_rows())
    tables = {name: with_times(frames.get(table, table.empty()), table) for name, table in TABLES.items()}
    return Tables(
        **tables, rejected=rejected, notes=[note for report in reports for note in report.notes], _markets=markets
    )


def _decode(source: Any, name: str, decoder: Decoder) -> Iterator[Decoded]:
    events: Iterable[Any]
    if isinstance(source, pl.DataFrame):
        events = source.iter_rows(named=True)
    elif hasattr(source, "to_dict"):
        events = ({k: None if _is_pandas_blank(v) else v for k, v in row.items()} for row in source.to_dict("records"))
    else:
        events = [source] if isinstance(source, Mapping) else source
    entries = (Entry(f"{name}, event {place}", _plain(event), str(event)) for place, event in enumerate(events, 1))
    yield from decoder.in_chunks(entries)


def _is_pandas_blank(value: object) -> bool:
    """pandas has no null: NaN and NaT stand for an absent field."""
    return (isinstance(value, float) and math.isnan(value)) or type(value).__name__ in ("NaTType", "NAType")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(inner) for name, inner in value.items()}
    if isinstance(value, date | time):
        return value.isoformat()
    return value.item() if isinstance(value, np.generic) else value
