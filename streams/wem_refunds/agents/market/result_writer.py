"""Write one journal partition's result rows and checkpoints, and detect the loss of rows written earlier."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime

import msgspec
import polars as pl

from wem_refunds.agents.market.publication import Publication
from wem_refunds.engine.restate import Change
from wem_refunds.engine.runs import run_rows
from wem_refunds.engine.tables import ALL_TABLES, LATER_TABLES, RUNS, WITHDRAWN, Table
from wem_refunds.journal.market_offsets import MarketOffsetMetadata
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.digests import JournalDigest
from wem_refunds.kafka.offsets import PartitionKey
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.kafka.record_lookup import RecordPosition
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.results.checkpoints import CheckpointInPartition
from wem_refunds.results.messages import Checkpoint, Messages, encode_in_slices, encode_rows
from wem_refunds.results.run_rows import encode_runs
from wem_refunds.results.topic_rows import rows_on_topic
from wem_refunds.rules.time import WA_TIME, stamp
from wem_refunds.topics import CHECKPOINTS, LATER_RESULTS, MORE_RESULTS, RESULTS

ROW_TOPICS = (*RESULTS, *MORE_RESULTS)
_FEW_ROWS = 1_000
# The topics whose rows can be committed ahead of their checkpoint.
_CALCULATED = (*RESULTS, *LATER_RESULTS)


class ResultWriter:
    """Encodes a task's output and adds it to the task's transaction. The task commits.

    A market's rows all go to one partition of each topic, which keeps them in order. `places` has those partitions by
    topic name, and they stay the same when partitions are added to a topic.

    `unsent` has, by market, the tables that were unknown to the release which wrote the market's last checkpoint.
    """

    def __init__(
        self,
        connection: Connection,
        partitions: Mapping[str, int],
        partition: int,
        writer: TransactionalProducer,
        progress: MarketOffsetMetadata,
        checkpoints: Sequence[CheckpointInPartition] = (),
    ) -> None:
        self._connection, self._partitions, self._writer = connection, dict(partitions), writer
        self._checkpoints = {stored.checkpoint.market: stored.checkpoint for stored in checkpoints}
        used: dict[str, int] = {}
        for stored in sorted(checkpoints, key=lambda stored: stored.checkpoint.version):
            used |= dict(stored.checkpoint.ends().keys()) | {connection.topic(CHECKPOINTS): stored.partition}
        used |= {connection.topic(name): number for name, (number, _) in progress.last_rows.items()}
        self.places: dict[str, PartitionKey] = {}
        for name in (*ROW_TOPICS, CHECKPOINTS):
            topic, count = connection.topic(name), partitions[name]
            self.places[name] = topic, used[topic] if used.get(topic, count) < count else partition % count
        self._last_rows = {(connection.topic(name), at): last for name, (at, last) in progress.last_rows.items()}
        self._starts = {market: checkpoint.starts for market, checkpoint in self._checkpoints.items()}
        self._log_starts: Mapping[PartitionKey, int] = {}
        self._lost_ends: list[str] = []
        self._encoding: deque[tuple[PartitionKey, Iterator[Messages]]] = deque()
        self.unsent: dict[str, list[Table]] = {
            market: [table for table in LATER_TABLES if connection.topic(table.topic) not in last.more_offsets]
            for market, last in self._checkpoints.items()
        }

    def spots(self) -> list[RecordPosition]:
        """The position of the last row written to each topic, for the caller to look up and pass to `note_found`."""
        return [(place, last.offset) for place, last in self._last_rows.items() if place in self._writer.ends]

    def note_found(self, digests: Mapping[RecordPosition, str], log_starts: Mapping[PartitionKey, int]) -> None:
        """Record which topics still hold their last row, given the digests found and the log start offsets."""
        self._log_starts = log_starts
        for place, last in self._last_rows.items():
            if digests.get((place, last.offset)) == last.entry:
                self._writer.last[place] = last
            else:
                self._lost_ends.append(place[0])

    def loss_of(self, market: str, republished_from: Mapping[str, int] | None) -> str | None:
        """Describe what the result topics have lost of a market's rows, or return None if nothing.

        During a republication only the new rows count, and `republished_from` has the offsets where they begin.
        """
        if self._lost_ends:
            return f"{self._lost_ends[0]} was deleted, or has lost rows"
        if republished_from is not None:
            needed = {self.places[name]: start for name, start in republished_from.items()}
        else:
            ends = self._checkpoints[market].ends() if market in self._checkpoints else {}
            if short := [place for place, end in ends.items() if self._writer.ends.get(place, 0) < end]:
                return f"{short[0][0]} was deleted, or has lost its end"
            starts = self._starts.get(market, {})
            needed = {(topic, number): starts.get(topic, {}).get(number, 0) for topic, number in ends}
        cut = [place for place, start in needed.items() if self._log_starts.get(place, 0) > start]
        return f"{cut[0][0]} has lost its start" if cut else None

    def markets_with_later_rows(self) -> set[str]:
        """The markets that have rows after the last checkpoints.

        Such rows are from an unfinished publication whose progress was lost along with the committed offset.
        """
        found = set()
        for topic, partition in map(self.places.__getitem__, _CALCULATED):
            start = max((c.ends().get((topic, partition), 0) for c in self._checkpoints.values()), default=0)
            if self._writer.ends.get((topic, partition), 0) <= start:
                continue
            for messages in self._connection.read(topic, [partition], starts={partition: start}, whole=False):
                found |= {(message.key() or b"").partition(b"|")[0] for message in messages if message.value()}
        return {market.decode("utf-8", "replace") for market in found}

    def ends(self) -> dict[str, int]:
        return {name: self._writer.ends.get(self.places[name], 0) for name in ROW_TOPICS}

    def last_rows(self) -> dict[str, tuple[int, JournalDigest]]:
        places = ((name, self.places[name]) for name in ROW_TOPICS)
        return {name: (place[1], self._writer.last[place]) for name, place in places if place in self._writer.last}

    def send(self, change: Change, version: int) -> None:
        self.start_sending([change], version)
        self.finish_sending()

    def start_sending(self, piece: Iterable[Change], version: int) -> None:
        """Send a piece of a publication.

        A large piece is encoded in the background, and sent by the next call to this method or to `finish_sending`.
        """
        self.finish_sending()
        for change in piece:
            place = self.places[change.table.topic]
            # Starting a Polars query takes longer than encoding a live batch's few rows directly.
            if self._encoding or change.rows.height + change.withdrawn.height >= _FEW_ROWS:
                self._encoding.append((place, encode_in_slices(change, version)))
            else:
                self._writer.send(*place, *encode_rows(change, version))

    def finish_sending(self) -> None:
        while self._encoding:
            place, slices = self._encoding.popleft()
            for messages in slices:
                self._writer.send(*place, *messages)

    def can_read_own_rows(self) -> bool:
        """Whether every row sent so far is readable. Another producer's open transaction may hide the rows."""
        places = [self.places[name] for name in _CALCULATED]
        readable = partition_offsets(self._connection, places, readable=True)
        return all(readable[place] >= self._writer.ends.get(place, 0) for place in places)

    def leftovers(self, markets: Collection[str], version: int, pause: Callable[[], None]) -> Iterator[Change]:
        """Yield withdrawals of the old rows that a republication, now committed, did not replace."""
        for table in ALL_TABLES.values():
            place, versions = self.places[table.topic], dict.fromkeys(markets, version)
            count, written_end = self._partitions[table.topic], {place[1]: self._writer.ends.get(place, 0)}
            for rows in rows_on_topic(self._connection, table, count, versions, pause, at_least=written_end):
                left = rows.filter(pl.col("version") < version, pl.col("status").ne_missing(WITHDRAWN))
                if left.height:
                    yield Change(table, table.empty(), left.select(table.key), 0)

    def send_runs(self, publication: Publication) -> None:
        for code in publication.steps:
            if runs := publication.runs_to_send(code):
                self._writer.send(*self.places[RUNS.topic], *encode_runs(run_rows(code, runs)))

    def send_checkpoints(self, publication: Publication) -> None:
        """Send a checkpoint for each changed market. It holds the offsets at which the rows end, so flush first."""
        self._writer.flush()
        ends = self.ends()
        offsets, more = (self._by_topic({name: ends[name] for name in names}) for names in (RESULTS, MORE_RESULTS))
        now = datetime.now(WA_TIME).isoformat(timespec="milliseconds")
        for code in publication.steps:
            market = publication.markets[code]
            self.unsent.pop(code, None)
            if code in publication.republished or code not in self._starts:
                self._starts[code] = self._by_topic({name: at for name, at in publication.starts.items() if at})
            checkpoint = Checkpoint(
                code,
                publication.version,
                offsets,
                now,
                market.rules.fingerprint,
                list(map(stamp, sorted(market.held))),
                publication.restatements[code],
                more,
                self._starts[code],
                publication.journal.chain,
                publication.lost_versions,
            )
            self._writer.send(*self.places[CHECKPOINTS], [code], [msgspec.json.encode(checkpoint)])

    def _by_topic(self, offsets: Mapping[str, int]) -> dict[str, dict[int, int]]:
        return {self.places[name][0]: {self.places[name][1]: offset} for name, offset in offsets.items()}
