"""Read the result topics back into tables, as of each market's latest checkpoint. `export` uses this."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import chain, product

import msgspec
import polars as pl

from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.rows import warnings_in
from wem_refunds.engine.tables import ALL_TABLES, LATER_TABLES, WARNINGS, Frames, Table
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.kafka.offsets import partitions_of
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.results.checkpoint_rows import TableAtCheckpoint, tombstone_error
from wem_refunds.results.frames import decode_or_skip
from wem_refunds.results.latest_rows import standing
from wem_refunds.results.messages import Checkpoint
from wem_refunds.results.published import NO_WARNINGS_TOPIC, REPUBLISH, PublishedResults, every_checkpoint, spans_of
from wem_refunds.results.run_rows import published_runs
from wem_refunds.results.topic_rows import records_on_disk
from wem_refunds.topics import CHECKPOINTS, JOURNAL, REJECTED

_decode_rejection = msgspec.json.Decoder(Rejection).decode


def require_topic(connection: Connection, name: str) -> None:
    existing, topic = connection.partitions(), connection.topic(name)
    if topic in existing:
        return
    if connection.topic(JOURNAL) not in existing:
        raise RefundsError(
            f"{connection.broker} has no topic {topic}: no worker has run there with the prefix {connection.prefix}"
        )
    way_out = REPUBLISH if name == CHECKPOINTS else "`wem-refunds repair` creates it again, empty"
    raise LostDataError(f"{topic} is missing, though a worker has run here. {way_out}")


class ResultReader:
    """Reads what the workers have committed under one prefix, for every market or `only` one.

    It raises an error rather than give a table that may be incomplete.
    """

    def __init__(self, connection: Connection, needs: str = CHECKPOINTS, only: str | None = None) -> None:
        require_topic(connection, needs)
        self._connection, self._only = connection, only
        self._foreign, self._notes = ForeignRecords(), list[str]()

    def notes(self) -> list[str]:
        """Messages about the records that were skipped, or found to be missing, so far."""
        return [*dict.fromkeys(self._notes), *self._foreign.notes()]

    def checkpoints(self) -> Iterator[Checkpoint]:
        """Every checkpoint; those of one market are in order."""
        return chain.from_iterable(every_checkpoint(self._connection, self._only)[1].values())

    def rejections(self, since_seconds: float = 0) -> Iterator[list[Rejection]]:
        topic = self._connection.topic(REJECTED)
        count = self._connection.partitions().get(topic, 0)
        if not count:
            self._notes.append(f"{topic} is missing, so no rejection is known. `wem-refunds repair` creates it again")
        if any(partition_offsets(self._connection, partitions_of({topic: count}), start=True).values()):
            self._notes.append(f"{topic} has lost its start, so the earliest rejections are no longer on record")
        for messages in self._connection.read(topic, range(count)):
            wanted = [m for m in messages if m.timestamp()[1] >= since_seconds * 1000] if since_seconds else messages
            if rejections := list(filter(None, (decode_or_skip(_decode_rejection, m, self._foreign) for m in wanted))):
                yield rejections

    @property
    def latest(self) -> dict[str, Checkpoint]:
        """Each market's latest checkpoint. It is cached, so that tables, warnings and runs are of the same moment."""
        return self._published.latest

    def latest_rows(self, on_read: Callable[[int], None] = lambda rows: None) -> Iterator[Frames]:
        """Read the checkpoints again, and give every table in pieces. Each table's pieces are in key order."""
        for cached in ("_published", "_set_aside_warnings"):
            vars(self).pop(cached, None)
        for table, market in product(LATER_TABLES, self._published.markets):
            if not spans_of(self.latest[market], self._connection.topic(table.topic)):
                self._notes.append(f"{market} has no `{table.name}` until a worker of this release has run")
        for table in ALL_TABLES.values():
            yield from ({table: frame} for frame in self._rows(table, on_read))

    def warnings(self) -> dict[str, list[Finding]]:
        """By market, as of the same checkpoints as the last `latest_rows`."""
        found = warnings_in(pl.concat([WARNINGS.empty(), *self._rows(WARNINGS)]))
        if not self._published.count(WARNINGS.topic):
            return {market: [NO_WARNINGS_TOPIC] for market in self._published.markets}
        for market, why in self._set_aside_warnings.items():
            found.setdefault(market, []).append(why)
        return {market: [] for market in self._published.markets} | found

    def runs(self) -> pl.DataFrame:
        """As of the same checkpoints as the last `latest_rows`."""
        return published_runs(self._published, self._foreign)

    def set_aside(self) -> list[str]:
        """A sentence for each market whose tables are out of date, because it could not be calculated."""
        return [self._published.staleness(market, why) for market, why in self._set_aside_warnings.items()]

    @cached_property
    def _published(self) -> PublishedResults:
        published = PublishedResults(self._connection, self._only)
        published.require_checkpoints()
        return published

    @cached_property
    def _set_aside_warnings(self) -> dict[str, Finding]:
        self._published.require_visible_warnings()
        return self._published.set_aside()

    def _rows(self, table: Table, on_read: Callable[[int], None] = lambda rows: None) -> Iterator[pl.DataFrame]:
        count, ends = self._published.count(table.topic), self._published.ends(table, self._published.markets)
        wanted = [self._only] if self._only else None
        self._published.require_rows(table)
        check = partial(self._published.require_same_topic, table, self._published.markets)
        with records_on_disk(
            self._connection, table, count, wanted, on_read, self._foreign, ends, False, check
        ) as on_disk:
            # Check again: the broker may have deleted the topic's first records while we read.
            self._published.require_rows(table)
            for market in on_disk.markets:
                if market in self.latest:
                    yield from (self._standing(table, market, records) for _, records in on_disk.of_market(market))
                elif table is not WARNINGS:
                    self._notes.append(
                        f"the rows of {market} are left out, as it has no checkpoint. If its first publication is not "
                        f"still under way, {REPUBLISH}"
                    )

    def _standing(self, table: Table, market: str, records: pl.DataFrame) -> pl.DataFrame:
        at = TableAtCheckpoint(table, self._connection.topic(table.topic), self.latest[market])
        latest, erased = at.latest(at.without_strays(at.in_scope(records), self._notes.append))
        if erased.height:
            raise tombstone_error(table, at.topic, erased.head(1))
        return standing(table, latest.filter(~pl.col("deleted")))
