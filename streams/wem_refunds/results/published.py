"""Read every market's latest checkpoint, and check that Kafka still holds the checkpoints and their rows."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from itertools import chain, product

import polars as pl

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, some_of
from wem_refunds.engine.rows import warnings_in
from wem_refunds.engine.tables import FORECASTS, INTERVALS, STATEMENTS, WARNINGS, WITHDRAWN, Table
from wem_refunds.journal.entries import partition_of
from wem_refunds.journal.market_offsets import MarketOffsetMetadata, read_market_metadata
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import LostDataError, OpenTransactionError
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.kafka.groups import MARKET
from wem_refunds.kafka.offsets import PartitionKey, partitions_of
from wem_refunds.kafka.open_transactions import open_transactions, visible_commits
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.results.checkpoints import CheckpointInPartition, highest, read_checkpoints
from wem_refunds.results.frames import decode_records
from wem_refunds.results.messages import Checkpoint
from wem_refunds.results.topic_rows import Pause, records_on_disk, under_tombstones
from wem_refunds.topics import CHECKPOINTS, JOURNAL

REPUBLISH = "`wem-refunds republish` sends every row and a checkpoint again"
NO_WARNINGS_TOPIC = Finding(Code.UNCHECKED, "no warnings are known: only an earlier release's worker has run here")
_CHECKPOINTS_BETWEEN_PAUSES = 5_000


class PublishedResults:
    """What the workers had published at one moment. `latest` has each market's latest checkpoint.

    With `only`, just that market is "of concern": faults in other markets' partitions are ignored. `hidden` lists the
    open transactions that may hide later checkpoints than those in `latest`.
    """

    def __init__(
        self,
        connection: Connection,
        only: str | None = None,
        pause: Pause = lambda: None,
        on_checkpoint: Callable[[Checkpoint], object] = lambda checkpoint: None,
    ) -> None:
        self.connection, self.only, self._pause = connection, only, pause
        self.partitions = connection.partitions()
        self._partition_of_only: dict[str, int] = {}
        # Read the offsets first, so that they cannot refer to a checkpoint that was written after we read the topic.
        committed = visible_commits(connection, MARKET, self.places(JOURNAL))
        self._committed = {at.partition: (max(0, at.offset), read_market_metadata(at)) for at in committed}
        awaited: list[PartitionKey] | None = None
        # A market stays in its partitions when a topic gains more, and only its checkpoint says which they are.
        while awaited != self.places(CHECKPOINTS):
            awaited = self.places(CHECKPOINTS)
            self.hidden: list[OpenTransactionError] = open_transactions(connection, awaited, pause)
            found = highest(self._read(on_checkpoint))
            if only and only in found:
                self._partition_of_only = dict(found[only].checkpoint.ends().keys())
                self._partition_of_only[connection.topic(CHECKPOINTS)] = found[only].partition
        self.latest: dict[str, Checkpoint] = {market: placed.checkpoint for market, placed in found.items()}

    @property
    def sees_offsets(self) -> bool:
        return bool(self._committed)

    @property
    def markets(self) -> list[str]:
        """The markets of concern that have a checkpoint."""
        return sorted(filter(self.concerns, self.latest))

    def count(self, name: str) -> int:
        """The number of partitions of a topic, or 0 if the topic is missing."""
        return self.partitions.get(self.connection.topic(name), 0)

    def journal_partition(self, market: str) -> int:
        return partition_of(market, self.count(JOURNAL) or 1)

    def places(self, name: str) -> list[PartitionKey]:
        """The topic's partitions that matter: all of them, or with `only` the one that holds that market."""
        topic, count = self.connection.topic(name), self.count(name)
        if self.only and count and self.count(JOURNAL):
            return [(topic, self._partition_of_only.get(topic, self.journal_partition(self.only)) % count)]
        return partitions_of({topic: count})

    def concerns(self, market: str) -> bool:
        return self.only in (None, market)

    def committed(self, market: str) -> tuple[int, MarketOffsetMetadata] | None:
        """The committed offset of the market's journal partition, and its metadata. None if the group is hidden."""
        return self._committed.get(self.journal_partition(market))

    def has_passed(self, market: str, offset: int) -> bool:
        """Whether the workers had processed this journal offset before the checkpoints were read."""
        return not self.hidden and offset < (self.committed(market) or (0,))[0]

    def is_waiting(self, market: str) -> bool:
        """Whether the commit says that some market of this journal partition is suspended. It may be this market."""
        return bool((committed := self.committed(market)) and committed[1].aside)

    def journal_end(self, market: str) -> int:
        place = self.connection.topic(JOURNAL), self.journal_partition(market)
        return partition_offsets(self.connection, [place])[place] if self.count(JOURNAL) else 0

    def is_under_way(self, market: str, version: int) -> bool:
        """Whether rows of this version belong to a publication that has yet to reach its checkpoint."""
        offset, progress = self.committed(market) or (0, MarketOffsetMetadata())
        return progress.unfinished is not None and offset <= version < progress.unfinished.upto

    def require_checkpoints(self) -> None:
        if self.hidden:
            raise self.hidden[0]
        if loss := next(self.checkpoint_losses(), None):
            raise LostDataError(loss)

    def checkpoint_losses(self) -> Iterator[str]:
        topic = self.connection.topic(CHECKPOINTS)
        if self.hidden:
            return
        if not self.count(CHECKPOINTS):
            cause = "is missing"
        else:
            cause = "has lost its start" if self.has_lost_start(CHECKPOINTS) else "" if self.latest else "is empty"
        if cause and (orphans := self._markets_without_checkpoint()):
            yield f"{topic} {cause}, so the rows of {some_of(orphans)} have no checkpoint. {REPUBLISH}"
            return
        for partition, (_, progress) in self._committed.items():
            if progress.checkpointed >= 0 and not self._has_checkpoint_from(partition, progress.checkpointed):
                yield (
                    f"{topic} has lost the checkpoint of version {progress.checkpointed}, the last that was published "
                    f"from journal partition {partition}. {REPUBLISH}"
                )

    def has_lost_start(self, name: str) -> bool:
        return any(partition_offsets(self.connection, self.places(name), start=True).values())

    def row_losses(self, table: Table, markets: Collection[str]) -> dict[str, str]:
        """By market, a message that says how the table's topic has lost rows that the checkpoint needs."""
        topic = self.connection.topic(table.topic)
        places = partitions_of({topic: self.count(table.topic)})
        starts, ends = (
            partition_offsets(self.connection, places, start=True),
            partition_offsets(self.connection, places),
        )
        causes = {}
        for market in self.latest.keys() & markets:
            for partition, (start, end) in spans_of(self.latest[market], topic).items():
                first, last = starts.get((topic, partition), 0), ends.get((topic, partition), 0)
                if not places:
                    causes[market] = "is missing"
                elif last < end:
                    causes[market] = f"has lost its end: partition {partition} ends at offset {last}, not {end}"
                elif start < min(first, end):
                    causes[market] = f"has lost its start: partition {partition} begins at offset {first}, not {start}"
        return {
            market: f"{topic} {cause}, so rows of {market} are lost. {REPUBLISH}" for market, cause in causes.items()
        }

    def require_rows(self, table: Table) -> None:
        if losses := self.row_losses(table, self.markets):
            raise LostDataError(losses[min(losses)])

    def require_same_topic(self, table: Table, markets: Collection[str], records: pl.DataFrame) -> None:
        """Fail if the topic was recreated. It may have regrown past a checkpoint, but starts with a later version."""
        topic = self.connection.topic(table.topic)
        first = records.filter(pl.col("offset") == 0).select("partition", "market", "version").drop_nulls()
        for (partition, writer, version), market in product(first.rows(), sorted(self.latest.keys() & markets)):
            last, is_alongside = self.latest[market], self.journal_partition(writer) == self.journal_partition(market)
            if is_alongside and version > last.version and last.ends().get((topic, partition)):
                raise LostDataError(f"{topic} was deleted and made again, so rows of {market} are lost. {REPUBLISH}")

    def ends(self, table: Table, markets: Collection[str]) -> dict[int, int]:
        """By partition, how far the table's topic must be read for these markets."""
        topic = self.connection.topic(table.topic)
        spans = (spans_of(self.latest[market], topic).items() for market in self.latest.keys() & markets)
        return dict(sorted((partition, end) for partition, (_, end) in chain.from_iterable(spans) if end))

    def set_aside(self) -> dict[str, Finding]:
        """By market, the warning that the market could not be calculated. No checkpoint covers such a warning."""
        found: dict[str, Finding] = {}
        markets = [self.only] if self.only else None
        with records_on_disk(self.connection, WARNINGS, self.count(WARNINGS.topic), markets, whole=False) as on_disk:
            for _, records in chain.from_iterable(map(on_disk.of_market, on_disk.markets)):
                rows = under_tombstones(WARNINGS, records.filter(pl.col("code") == Code.SET_ASIDE.value))
                # Not `latest_records`: this warning can be sent and withdrawn at one version, and the last counts.
                rows = rows.sort("version", "offset").unique(WARNINGS.key, keep="last").sort(WARNINGS.key)
                rows = rows.filter(pl.col("status").ne_missing(WITHDRAWN), ~pl.col("deleted")).cast(WARNINGS.schema)
                found |= {
                    market: findings[0] for market, findings in warnings_in(rows[WARNINGS.schema.names()]).items()
                }
        return found

    def require_visible_warnings(self) -> None:
        """Fail if an open transaction may hide a warning from `set_aside`."""
        if hidden := open_transactions(self.connection, self.places(WARNINGS.topic)):
            raise hidden[0]

    def staleness(self, market: str, why: Finding) -> str:
        """A message for the user: the market is set aside, and this is how old its tables are."""
        last = self.latest.get(market)
        tables = (
            f"its tables are those of its last checkpoint, version {last.version} at {last.time}"
            if last
            else "it has no checkpoint, and so no tables"
        )
        return f"{market} is set aside, and later input is not in its results: {tables}. The cause: {why}"

    def _read(self, on_checkpoint: Callable[[Checkpoint], object]) -> Iterator[CheckpointInPartition]:
        self.foreign = ForeignRecords()
        found = read_checkpoints(self.connection, self.count(CHECKPOINTS), whole=False, foreign=self.foreign)
        for number, placed in enumerate(found, 1):
            on_checkpoint(placed.checkpoint)
            yield placed
            if number % _CHECKPOINTS_BETWEEN_PAUSES == 0:
                self._pause()

    def _has_checkpoint_from(self, partition: int, version: int) -> bool:
        # An equal version is enough: if the journal has gained partitions, `journal_partition` gives the wrong one.
        return any(
            last.version == version or (last.version > version and self.journal_partition(market) == partition)
            for market, last in self.latest.items()
        )

    def _markets_without_checkpoint(self) -> list[str]:
        """Markets with rows but no checkpoint. Any market with rows has some in the three small tables read here."""
        first_versions: dict[str, int] = {}
        for table in (INTERVALS, FORECASTS, STATEMENTS):
            topic = self.connection.topic(table.topic)
            for messages in filter(None, self.connection.read(topic, range(self.count(table.topic)), whole=False)):
                rows = decode_records(table, messages, ForeignRecords()).drop_nulls("version")
                for market, version in rows.group_by("market").agg(pl.col("version").min()).rows():
                    if self.concerns(market) and market not in self.latest:
                        first_versions[market] = min(version, first_versions.get(market, version))
                self._pause()
        if not first_versions:
            return []
        # A first publication may have begun, or ended, since the checkpoints were read.
        now = PublishedResults(self.connection, self.only, self._pause)
        unexplained = first_versions.keys() - now.latest.keys() - now.set_aside().keys()
        return sorted(market for market in unexplained if not now.is_under_way(market, first_versions[market]))


def every_checkpoint(connection: Connection, only: str | None) -> tuple[PublishedResults, dict[str, list[Checkpoint]]]:
    """Also gives each market's checkpoints, in version order. Fails if the latest may be lost or hidden."""
    found: dict[str, dict[int, Checkpoint]] = defaultdict(dict)
    published = PublishedResults(
        connection, only, on_checkpoint=lambda read: found[read.market].update({read.version: read})
    )
    published.require_checkpoints()
    return published, {market: [known[version] for version in sorted(known)] for market, known in sorted(found.items())}


def spans_of(checkpoint: Checkpoint, topic: str) -> dict[int, tuple[int, int]]:
    """By partition, the offsets between which the checkpoint's rows lie."""
    starts = checkpoint.starts.get(topic, {})
    return {number: (starts.get(number, 0), end) for (name, number), end in checkpoint.ends().items() if name == topic}


def superseded(checkpoint: Checkpoint, topic: str) -> pl.Expr:
    """Selects the records from before the last republication, which replaced them all."""
    below = (_in(number) & (pl.col("offset") < start) for number, (start, _) in spans_of(checkpoint, topic).items())
    return pl.any_horizontal(False, *below)


def backdated(checkpoint: Checkpoint, topic: str) -> pl.Expr:
    """Selects the rows that claim a version which was complete before they were written. No worker writes such rows."""
    beyond = (_in(number) & (pl.col("offset") >= end) for number, (_, end) in spans_of(checkpoint, topic).items())
    return pl.any_horizontal(False, *beyond) & (pl.col("version") <= checkpoint.version).fill_null(False)


def _in(partition: int) -> pl.Expr:
    return pl.col("partition") == partition
