"""Fetch one result topic's new records for the sink, and keep them on disk until the database's transaction."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from wem_refunds.connectors.sink.latest_checkpoints import LatestCheckpoints
from wem_refunds.connectors.sink.market_updates import MarketUpdate
from wem_refunds.engine.tables import WITHDRAWN, Table
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.results.checkpoint_rows import TableAtCheckpoint, strays_note, tombstone_error
from wem_refunds.results.frames import decode_records
from wem_refunds.results.latest_rows import LatestRows, standing
from wem_refunds.results.published import REPUBLISH, spans_of


class Piece(NamedTuple):
    """The latest state of some keys: the `rows` to write, and the `withdrawn` keys to delete.

    The keys in `swept` had only a tombstone. That is valid only if the database no longer has their rows.
    """

    rows: pl.DataFrame
    withdrawn: pl.DataFrame
    swept: pl.DataFrame


class FetchedRecords:
    """One table's records for the markets that are being updated. `losses` says why a market's rows are unsafe."""

    def __init__(
        self,
        news: LatestCheckpoints,
        table: Table,
        moves: Sequence[MarketUpdate],
        scratch: Path,
        note: Callable[[str], None],
    ):
        self.losses: dict[str, str] = {}
        self._published, self._foreign, self._table, self._note = news.published, news.foreign, table, note
        self._topic = news.published.connection.topic(table.topic)
        self._on_disk = LatestRows(table, scratch)
        self._checkpoints = {move.market: move.new.checkpoint for move in moves if move.new.checkpoint}
        self._updates = {move.market: move for move in moves}

    def read(self, on_read: Callable[[int], None]) -> None:
        published = self._published
        starts, ends = self._offset_ranges()
        whole = any(self._updates[market].tables[self._table] is None for market in self._checkpoints)
        # Read a whole table from every partition, as `export` does: the first release could move a market to another.
        partitions = range(published.count(self._table.topic)) if whole else list(ends)
        polls = published.connection.read(self._topic, partitions, ends, starts=starts, whole=False)
        for messages in filter(None, polls) if ends else ():
            records = decode_records(self._table, messages, self._foreign)
            self._look_for_later_rows(records)
            self._on_disk.add(records.filter(pl.col("market").is_in(list(self._checkpoints))))
            on_read(len(messages))
        # Check after reading, since the broker may have deleted the topic's first records meanwhile.
        self.losses |= published.row_losses(self._table, self._checkpoints)

    def pieces(self, market: str) -> Iterator[Piece]:
        table, is_whole = self._table, self._updates[market].tables[self._table] is None
        for _, records in self._on_disk.of_market(market):
            at = TableAtCheckpoint(table, self._topic, self._checkpoints[market])
            records = self._of_update(at, self._updates[market], records)
            latest, erased = at.latest(records)
            if erased.height:
                raise self.erasure(erased)
            swept = records.filter(pl.col("deleted") & (not is_whole)).select(table.key).unique()
            if swept.height:
                # A withdrawal explains a tombstone, even if the withdrawal is later than this checkpoint.
                swept = swept.join(latest, table.key, how="anti")
                swept = swept.join(records.filter(status=WITHDRAWN), table.key, how="anti")
            yield Piece(standing(table, latest.filter(~pl.col("deleted"))), latest.filter(status=WITHDRAWN), swept)

    def erasure(self, keys: pl.DataFrame) -> LostDataError:
        return tombstone_error(self._table, self._topic, keys)

    def _of_update(self, at: TableAtCheckpoint, update: MarketUpdate, records: pl.DataFrame) -> pl.DataFrame:
        """The records that the database does not have yet, and that a worker can have written."""
        records, too_old = at.in_scope(records), pl.lit(False)
        if (since := update.tables[self._table]) and update.old.checkpoint:
            # Null in any other partition, which leaves that partition out.
            first_new = pl.col("partition").replace_strict(since, default=None, return_dtype=pl.Int64)
            records = records.filter(pl.col("offset") >= first_new)
            too_old = (pl.col("version") <= update.old.checkpoint.version).fill_null(False)
        return at.without_strays(records, self._note, too_old)

    def _needed(self) -> Iterator[tuple[str, int, int, int]]:
        """Each market's partitions, with the offsets between which it needs them."""
        for market, checkpoint in self._checkpoints.items():
            since = self._updates[market].tables[self._table] or {}
            for partition, (start, end) in spans_of(checkpoint, self._topic).items():
                if market not in self.losses and end:
                    yield market, partition, since.get(partition, start), end

    def _offset_ranges(self) -> tuple[dict[int, int], dict[int, int]]:
        starts, ends = dict[int, int](), dict[int, int]()
        for _, partition, start, end in self._needed():
            starts[partition] = min(start, starts.get(partition, start))
            ends[partition] = max(end, ends.get(partition, end))
        return starts, ends

    def _look_for_later_rows(self, records: pl.DataFrame) -> None:
        """A topic that lost its end, or was made again, can grow past a checkpoint's offset with later versions.

        `PublishedResults.require_same_topic` looks only at offset 0, which the sink usually does not read.
        """
        published = self._published
        for market, partition, start, end in list(self._needed()):
            version = self._checkpoints[market].version
            within = (pl.col("partition") == partition) & pl.col("offset").is_between(start, end, "left")
            later = records.filter(within, pl.col("version") > version)
            firsts = later.group_by("market").agg(pl.min("version", "offset")).rows() if later.height else []
            for writer, theirs, offset in firsts:
                is_alongside = published.journal_partition(writer) == published.journal_partition(market)
                if is_alongside and (offset == 0 or theirs < published.journal_end(market)):
                    self.losses[market] = (
                        f"{self._topic} has been written again since version {version}, "
                        f"so rows of {market} are lost. {REPUBLISH}"
                    )
                elif writer == market:
                    self._note(strays_note(market, self._topic))
