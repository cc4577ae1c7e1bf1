"""`calculate`, and the `Tables` that it returns."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from os import PathLike
from typing import Any, Literal

import numpy as np
import polars as pl

from wem_refunds.audit.approximation import approximations
from wem_refunds.audit.moments import when_as_text
from wem_refunds.audit.subjects import subject_of
from wem_refunds.audit.tree import Step
from wem_refunds.data_warnings.finding import counted, grouped
from wem_refunds.engine.market import Market, market_named
from wem_refunds.engine.market_warnings import findings_of, future_readings
from wem_refunds.engine.recorded_rules import rules_notes
from wem_refunds.engine.restate import gathered
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.runs import run_rows, runs_of
from wem_refunds.engine.tables import ALERTS, ALL_TABLES, DAYS, RUNS, TABLES, WARNINGS
from wem_refunds.errors import BadQuestionError, BadValueError
from wem_refunds.events import DEFAULT_MARKET, clean_code
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.feeds.rules_file import chosen_rules
from wem_refunds.library.sources import FileOrFrame, Source, read_sources
from wem_refunds.outlook.cost import Cost, cost
from wem_refunds.outlook.forecast import Outlook, outlook
from wem_refunds.outlook.planning import Plan, plan
from wem_refunds.outputs import notebook
from wem_refunds.outputs.typed import with_times
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_period

When = str | date | np.datetime64


@dataclass(frozen=True, repr=False)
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
    warnings: pl.DataFrame = field(default_factory=WARNINGS.empty)
    runs: pl.DataFrame = field(default_factory=RUNS.empty)
    days: pl.DataFrame = field(default_factory=DAYS.empty)
    alerts: pl.DataFrame = field(default_factory=ALERTS.empty)

    def explain(self, code: str, when: When, market: str = DEFAULT_MARKET) -> Step:
        """The steps behind a facility's interval or month, or a participant's statement for a month.

        A datetime names an interval, in WA time if it has no zone. A date names its month.
        """
        with self._market_for_question(market) as state:
            subject = subject_of(code, when_as_text(when, state))
        return subject.explain(state)

    def outlook(self, facility: str | None = None, hours: float | None = None, market: str = DEFAULT_MARKET) -> Outlook:
        """The forecast intervals after the last results: factors, refunds, the cost of a trip, and the alerts."""
        with self._market_for_question(market) as state:
            return outlook(state, None, hours, None if facility is None else clean_code(facility))

    def cost(self, facility: str, first: When, last: When, market: str = DEFAULT_MARKET) -> Cost:
        """What the facility's outages cost its owner. Both ends are included, and a date names its Trading Day."""
        with self._market_for_question(market) as state:
            return cost(state, clean_code(facility), *_period(state, first, last))

    def plan(
        self,
        facility: str,
        hours: float,
        first: When,
        last: When,
        mw: float | None = None,
        kind: str = "planned",
        market: str = DEFAULT_MARKET,
    ) -> Plan:
        """What an outage would cost at each start from `first` to `last`. With no `mw`, all of the facility is out."""
        with self._market_for_question(market) as state:
            return plan(state, clean_code(facility), hours, *_period(state, first, last), mw, kind)

    @contextmanager
    def _market_for_question(self, market: str) -> Iterator[Market]:
        try:
            yield market_named(self._markets, clean_code(market))
        except BadValueError as error:
            raise BadQuestionError(str(error)) from None

    def __repr__(self) -> str:
        return f"<Tables: {'; '.join(self._headlines())}>"

    def _repr_html_(self) -> str:
        remarks = [
            *(f"Warning: {text}" for text in self.warnings["message"]),
            *(f"Rejected {rejection.source}: {rejection.reason}" for rejection in self.rejected),
        ]
        return notebook.summary_html(self._headlines(), remarks, "statements", self.statements)

    def _headlines(self) -> list[str]:
        """The size of each table, then the counts of provisional intervals, rejected events and warnings."""
        provisional = int((self.intervals["status"] == "provisional").sum())
        problems = {
            "provisional interval": provisional,
            "rejected event": len(self.rejected),
            "warning": self.warnings.height,
        }
        sizes = ", ".join(f"{name} {getattr(self, name).height:,}" for name in TABLES)
        return [f"rows of {sizes}", *(counted(count, what) for what, count in problems.items() if count)]


def calculate(
    *sources: Source,
    rules: Mapping[str, Any] | str | PathLike[str] | None = None,
    allow_rejected: bool = False,
    complete: bool = False,
    month_first: bool = False,
    decimal: Literal["point", "comma"] | None = None,
    register: FileOrFrame | None = None,
    nmi_map: FileOrFrame | None = None,
    end_is_last_interval: int | None = None,
) -> Tables:
    """Work out every table from events as dicts, Polars or pandas frames, files, folders, or lists of those.

    A frame holds one event a row, or what a file of any known format would. `rules` is a rule set's name, a rules
    file's path, or that file's keys. Without `rules`, any rules that the input records apply. An event that cannot be
    used raises `RejectedInputError`, unless `allow_rejected` is set. The other arguments mean what the commands' flags
    of the same names do.
    """
    chosen = make_rules(rules) if isinstance(rules, Mapping) else chosen_rules(None if rules is None else str(rules))
    with read_sources(
        sources, allow_rejected, complete, month_first, decimal, register, nmi_map, end_is_last_interval
    ) as reader:
        markets = reader.store.markets(chosen)
    frames = gathered(piece for market in markets.values() for piece in market.all_rows())
    tables = {name: with_times(frames.get(table, table.empty()), table) for name, table in ALL_TABLES.items()}
    notes = reader.notes()
    notes += rules_notes(reader.store.facts()) if chosen is None else ()
    notes += approximations(markets.values())
    warnings = [WARNINGS.empty()]
    for code, market in markets.items():
        found = grouped([*findings_of(market), *future_readings(market.facts, time.time())])
        warnings.append(warning_rows(code, reader.with_row_numbers(found)))
    tables[RUNS.name] = pl.concat(
        [RUNS.empty(), *(run_rows(code, runs_of(market.facts)) for code, market in markets.items())]
    )
    return Tables(**tables, rejected=reader.rejected, notes=notes, _markets=markets, warnings=pl.concat(warnings))


def _period(market: Market, first: When, last: When) -> tuple[int, int]:
    def named(when: When) -> range:
        is_day = type(when) is date or (isinstance(when, np.datetime64) and np.datetime_data(when.dtype)[0] == "D")
        return parse_period(str(when) if is_day else when_as_text(when, market))

    return named(first)[0], named(last)[-1]
