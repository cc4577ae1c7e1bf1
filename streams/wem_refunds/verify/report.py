"""The report of `verify`: problems with the topics, and rows that differ from what the journal gives."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, Literal

import polars as pl
from msgspec import Struct

from wem_refunds.engine.tables import Table
from wem_refunds.errors import RefundsError
from wem_refunds.kafka.errors import BrokerAwayError, OpenTransactionError

Kind = Literal["value", "missing", "extra", "stray"]
# The limit is for each kind of difference in each table, so that a flood of one kind does not hide the others.
MOST_LISTED = 250
ROWS_WAY_OUT = "`wem-refunds republish` sends every row again from the journal, and withdraws any other"
STRAYS_WAY_OUT = (
    "Stop whoever else writes to the result topics. "
    "If a stray row outlasts a republication, send a tombstone with its key to its partition"
)


class Difference(Struct):
    """One way in which a row on a result topic differs from the row that the journal gives.

    A `stray` row is a row that no worker wrote, but that a consumer could take for the latest of its key.
    """

    kind: Kind
    market: str
    table: str
    key: str
    column: str = ""
    on_topic: Any = None
    from_journal: Any = None
    place: str = ""

    def __str__(self) -> str:
        theirs, ours = ("null" if value is None else value for value in (self.on_topic, self.from_journal))
        said = {
            "value": f"{self.column} is {theirs} on the topic, but {ours} from the journal",
            "missing": "the row is missing from the topic",
            "extra": "an extra row, which the journal does not give",
            "stray": f"a stray row that claims version {self.on_topic}, which no worker wrote there",
        }
        return f"{self.table} {self.key}: {said[self.kind]}" + (f" ({self.place})" if self.place else "")


@dataclass
class Report:
    """What one check of a cluster found.

    `problems` maps each problem's message to its market, or to "" if it has none. `counts` has the number of
    differences in each market, `versions` the version compared for each market, and `rows` the number of rows compared.
    """

    problems: dict[str, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    versions: dict[str, int] = field(default_factory=dict)
    rows: int = 0
    _listed: dict[tuple[str, Kind], list[Difference]] = field(default_factory=dict)

    @property
    def differences(self) -> list[Difference]:
        """The differences that were kept for listing, taking each table and kind in turn."""
        return [difference for turn in zip_longest(*self._listed.values()) for difference in turn if difference]

    @property
    def passed(self) -> bool:
        return not (self.problems or self.counts.total())

    @property
    def ways_out(self) -> list[str]:
        """Advice on how to fix the differences. A problem's message already includes its advice."""
        strays = any(difference.kind == "stray" for difference in self.differences)
        return [ROWS_WAY_OUT] * bool(self.differences) + [STRAYS_WAY_OUT] * strays

    def add_problems(self, problems: Iterable[object], market: str = "") -> None:
        for problem in problems:
            self.problems.setdefault(str(problem), market)

    def add_differences(self, market: str, count: int, first: Iterable[Difference]) -> None:
        if count:
            self.counts[market] += count
            for difference in first:
                same_kind = self._listed.setdefault((difference.table, difference.kind), [])
                if len(same_kind) < MOST_LISTED:
                    same_kind.append(difference)

    @contextmanager
    def despite_failure(self, market: str = "") -> Iterator[None]:
        """Record an error as a problem and carry on, so that one problem does not hide the others.

        An unreachable broker still raises, because that says nothing about what the topics hold.
        """
        try:
            yield
        except RefundsError as error:
            if isinstance(error, BrokerAwayError) and not isinstance(error, OpenTransactionError):
                raise
            self.add_problems([error], market)


def listed(kind: Kind, table: Table, rows: pl.DataFrame, column: str = "") -> Iterator[Difference]:
    for row in rows.head(MOST_LISTED).iter_rows(named=True):
        on_topic = row["version"] if kind == "stray" else row.get(column)
        key = "|".join(str(row[name]) for name in table.key)
        place = f"partition {row['partition']} offset {row['offset']}" if "offset" in row else ""
        yield Difference(kind, row["market"], table.name, key, column, on_topic, row.get(f"{column}_wanted"), place)
