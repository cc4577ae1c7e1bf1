"""Work out which records take a market from the checkpoint that the database has to a later checkpoint."""

from collections.abc import Callable, Collection, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec

from wem_refunds.connectors.sink.database.layout import STORED
from wem_refunds.connectors.sink.database.store import SinkDatabase
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.tables import FACTORS, RUNS, Table
from wem_refunds.results.messages import Checkpoint
from wem_refunds.results.published import spans_of
from wem_refunds.topics import SETTINGS

# After this long, compaction may have dropped a withdrawal and its row. One day is taken off for clock differences.
_LONGEST_AWAY = timedelta(milliseconds=int(SETTINGS[FACTORS.topic]["delete.retention.ms"]), days=-1)


class Position(msgspec.Struct):
    """The checkpoint that the database holds for one market, as stored in the database.

    `topics` has the ids of the topics that the checkpoint's offsets refer to. `extra` are warnings that no checkpoint
    covers.
    """

    checkpoint: Checkpoint | None = None
    topics: dict[str, str] = {}
    extra: list[Finding] = []

    @property
    def version(self) -> int | None:
        return self.checkpoint.version if self.checkpoint else None


class MarketUpdate(NamedTuple):
    """One market's change from the `old` position to the `new`.

    `tables` are the tables to read. Each has its starting offsets by partition, or None if it must be read whole.
    """

    market: str
    old: Position
    new: Position
    tables: dict[Table, dict[int, int] | None]


def positions_in(store: SinkDatabase) -> dict[str, Position]:
    """Each stored market's position. The positions are empty if the database was filled from another source."""
    return {
        market: Position() if store.has_other_source else msgspec.json.decode(text, type=Position)
        for market, text in store.positions.items()
    }


def tables_to_read(
    old: Position, new: Position, topic_of: Callable[[str], str], afresh: Collection[Table]
) -> dict[Table, dict[int, int] | None]:
    before, after = old.checkpoint, new.checkpoint
    if before is None or after is None or not _follows(before, after):
        return dict.fromkeys(STORED)
    tables: dict[Table, dict[int, int] | None] = {}
    for table in STORED:
        topic = topic_of(table.topic)
        read, needed = _ends(before, topic), _ends(after, topic)
        if table in afresh:
            tables[table] = None
        elif before.version == after.version:
            continue
        elif old.topics.get(topic) != new.topics.get(topic) or not _extends(read, needed):
            tables[table] = None
        elif read != needed:
            # The runs are few, and reading them all shows any that has changed.
            tables[table] = None if table is RUNS else read
    return tables


def _follows(before: Checkpoint, after: Checkpoint) -> bool:
    """Whether reading only the records between the two checkpoints is enough.

    It is not after a republication, whose rows replace all others and may not withdraw every old row.
    """
    if before.version == after.version:
        return before.time == after.time
    away = datetime.now().astimezone() - datetime.fromisoformat(before.time)
    return before.version < after.version and before.starts == after.starts and away < _LONGEST_AWAY


def _ends(checkpoint: Checkpoint, topic: str) -> dict[int, int]:
    return {partition: end for partition, (_, end) in spans_of(checkpoint, topic).items()}


def _extends(read: Mapping[int, int], needed: Mapping[int, int]) -> bool:
    return read.keys() == needed.keys() and all(read[partition] <= end for partition, end in needed.items())
