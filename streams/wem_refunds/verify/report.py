"""What a check of the topics found."""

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
# Of each kind in each table, so that a flood of one does not hide the others.
MOST_LISTED = 250
ROWS_WAY_OUT = "`wem-refunds republish` sends every row again from the journal, and withdraws any other"
STRAYS_WAY_OUT = (
    "Stop whoever else writes to the result topics. "
    "If a stray row outlasts a republication, send a tombstone with its key to its partition"
)


class Difference(Struct):
    """A `stray` row is one that no worker wrote, but that a consumer could take for the latest of its key."""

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
    """`problems` are sentences, with their market or "". `counts` are of the differences, by market."""

    problems: dict[str, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    versions: dict[str, int] = field(default_factory=dict)
    rows: int = 0
    _listed: dict[tuple[str, Kind], list[Difference]] = field(default_factory=dict)

    @property
    def differences(self) -> list[Difference]:
        """The first of them, with each table and kind in turn."""
        return [own for turn in zip_longest(*self._listed.values()) for own in turn if own]

    @property
    def passed(self) -> bool:
        return not (self.problems or self.counts.total())

    @property
    def ways_out(self) -> list[str]:
        """From the differences. Each problem gives its own."""
        strays = any(own.kind == "stray" for own in self.differences)
        return [ROWS_WAY_OUT] * bool(self.differences) + [STRAYS_WAY_OUT] * strays

    def add_problems(self, problems: Iterable[object], market: str = "") -> None:
        for problem in problems:
            self.problems.setdefault(str(problem), market)

    def add_differences(self, market: str, count: int, first: Iterable[Difference]) -> None:
        if count:
            self.counts[market] += count
            for difference in first:
                alike = self._listed.setdefault((difference.table, difference.kind), [])
                if len(alike) < MOST_LISTED:
                    alike.append(difference)

    @contextmanager
    def despite_failure(self, market: str = "") -> Iterator[None]:
        """So that one problem does not hide the others. A broker that is away says nothing of what it holds."""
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
