"""The intake agent's loop: read the feeds, write valid events to the journal and the rest to the rejected topic.

`IntakeStage._commit` has the commit order.
"""

import logging
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import orjson
from confluent_kafka import Message, TopicPartition

from wem_refunds.agents.counters import WorkerCounters
from wem_refunds.agents.intake.codes import codes_in
from wem_refunds.agents.intake.encoding import Encoded, EntryEncoder
from wem_refunds.agents.intake.message_batch import MessageBatch
from wem_refunds.agents.intake.tombstones import Tombstones
from wem_refunds.agents.stage import PartitionKey, Stage
from wem_refunds.data_warnings.codes import Code
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder
from wem_refunds.feeds.decoding.lines import Lines
from wem_refunds.feeds.decoding.schema_registry import WireFormatDecoder
from wem_refunds.feeds.decoding.schema_registry_settings import RegistryAwayError
from wem_refunds.feeds.rejection import as_text
from wem_refunds.feeds.warning_events import warning_batches
from wem_refunds.journal import entries
from wem_refunds.journal.intake_offsets import (
    MAX_JOURNAL_DIGESTS,
    IntakeOffsetMetadata,
    journal_digests,
    read_intake_metadata,
)
from wem_refunds.kafka.digests import JournalDigest, digest_of
from wem_refunds.kafka.errors import BrokerAwayError
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.kafka.transactions import StoppingError, TransactionalProducer
from wem_refunds.rules.time import WA_TIME
from wem_refunds.settings import WorkerSettings
from wem_refunds.topics import CODES, FEEDS, JOURNAL, REJECTED
from wem_refunds.verify.feeds import LostInput, resume_points

log = logging.getLogger(__name__)
_TRANSACTION_BYTES = 8 << 20
# librdkafka's `message.max.bytes`, which counts a record's key and framing too.
_DEFAULT_MESSAGE_BYTES, _RECORD_OVERHEAD_BYTES = 1_000_000, 500
_BACKLOG_MESSAGES = 1_000
_QUIET_SECONDS = 0.25
_SHARED_TRANSACTION_SECONDS = 0.3
# After waiting this long for the schema registry, the stage rejoins its group, so as not to block a rebalance.
_REGISTRY_WAIT_SECONDS = 30
# The journal is kept for ever, so it takes the tighter compression.
_COMPRESSION = "zstd"


@dataclass
class _OpenTransaction:
    """The start time and event counts of a transaction that has output and is not yet committed."""

    since: float
    accepted: int = 0
    rejected: int = 0


class IntakeStage(Stage):
    """Validates feed messages and appends them to the journal, with one producer for all its partitions."""

    name = "intake"
    batch_messages = 24_000
    messages_at_once = 1_000
    offset_reset = "error"

    def __init__(
        self, settings: WorkerSettings, partitions: Mapping[str, int], stopping: threading.Event, tally: WorkerCounters
    ) -> None:
        super().__init__(settings, partitions, stopping, tally)
        self.awaits_registry = False
        self._wire_format = WireFormatDecoder(settings.registry, settings.limits)
        self._tombstones = Tombstones()
        self._writer: TransactionalProducer | None = None
        self._transaction: _OpenTransaction | None = None
        self._decoder = Decoder()
        # By feed partition: the committed offset, the next offset to read, and the digest of the last message read.
        self._committed: dict[PartitionKey, int] = {}
        self._positions: dict[PartitionKey, int] = {}
        self._last_read: dict[PartitionKey, JournalDigest | None] = {}
        self._ends_at_start: dict[PartitionKey, int] = {}
        self._last_message = 0.0

    def topics(self) -> list[str]:
        return [self.connection.topic(name) for name in FEEDS]

    @property
    def quiet(self) -> bool:
        """Whether no message has arrived for a moment."""
        return time.monotonic() - self._last_message > _QUIET_SECONDS

    def journal_end(self, partition: int) -> int:
        """The offset after the last entry that this stage wrote to a journal partition."""
        return self._writer.ends.get((self.connection.topic(JOURNAL), partition), 0) if self._writer else 0

    def take_over(self, places: list[PartitionKey]) -> list[TopicPartition]:
        """Fence, read the committed offsets and known codes, and record any input that the feeds have lost."""
        self.awaits_registry = False
        if not places:
            return []
        if 0 < sum(partition == 0 for _, partition in places) < len(FEEDS):
            raise BrokerAwayError("the group does not know of every feed yet")
        # The range assignor gives every active member a partition of the feed with the most partitions, so those
        # partitions number the transactional ids. Only the first id is used to write. Fencing the others too ends a
        # dead worker's transaction now, rather than when it times out.
        widest = self.connection.topic(max(FEEDS, key=self.partitions.__getitem__))
        numbers = sorted(number for topic, number in places if topic == widest) or [max(n for _, n in places)]
        writers, partitions = self.fence_and_check([f"intake-{number}" for number in numbers], [CODES], _COMPRESSION)
        self._writer, committed = writers[0], self.committed(places)
        codes = list(self._known_codes(partitions[CODES]))
        self._decoder = Decoder(self.settings.limits, time.time if self.settings.reject_future_metering else None)
        self._decoder.admission.remember(codes)
        for partition, digest in sorted(journal_digests(committed), key=lambda pair: pair[1].offset):
            self._writer.last[self.connection.topic(JOURNAL), partition] = digest
        starts, self._ends_at_start = (
            partition_offsets(self.connection, places, start=True),
            partition_offsets(self.connection, places),
        )
        self._positions, losses = resume_points(self.connection, committed, starts, self._ends_at_start)
        commits = {(c.topic, c.partition): (c.offset, read_intake_metadata(c)) for c in committed}
        # -1 forces a commit. An offset with no metadata is committed at once, even offset 0, so that a missing offset
        # later shows that the topic was deleted.
        self._committed = {
            place: at if metadata and at == self._positions[place] else -1 for place, (at, metadata) in commits.items()
        }
        self._last_read = {
            place: metadata.read for place, (_, metadata) in commits.items() if metadata and self._committed[place] >= 0
        }
        if self._positions != self._committed:
            self._record_losses(losses, {market for market, _ in codes})
        return [TopicPartition(*place, offset) for place, offset in self._positions.items()]

    def drop_state(self) -> None:
        if self._writer:
            self._writer.abandon()
        self._writer, self._transaction, self._committed, self._positions = None, None, {}, {}

    def handle(self, messages: list[Message], ends: Mapping[PartitionKey, int]) -> None:
        """Collect a batch, send its output and commit. Oversized input is split over several transactions."""
        ends, batch, polled = dict(ends), MessageBatch(), 0
        received_ms, budget = int(time.time() * 1000), _TRANSACTION_BYTES * self.scale
        while messages:
            self._last_message = time.monotonic()
            values, reasons = self._as_plain_json(messages)
            for start, stop in _slices(values, budget):
                if batch.size >= budget:
                    self._send_batch(batch, received_ms, more=True)
                    self._commit()
                    batch = MessageBatch()
                slice_reasons = {index - start: reason for index, reason in reasons.items() if start <= index < stop}
                batch.add(messages[start:stop], values[start:stop], slice_reasons)
            polled += len(messages)
            is_full = polled >= self.batch_messages * self.scale or batch.size >= budget or polled > batch.count
            messages = [] if is_full else self.waiting_messages(ends)
        if polled:
            self._send_batch(batch, received_ms, more := self._has_backlog(polled, batch))
            if not (more and self._may_stay_open(polled)):
                self._commit()
        for place, offset in ends.items():
            self._positions[place] = max(offset, self._positions[place])
        # A sender's transaction markers take up offsets too. Committing past them lets the group's lag fall to 0.
        if (self._transaction and not polled) or (self._positions != self._committed and self.quiet):
            self._commit()

    def _send_batch(self, batch: MessageBatch, received_ms: int, more: bool) -> None:
        """Advance the positions past the batch, and add the batch's output to the open transaction."""
        for place, message in batch.last.items():
            offset = message.offset() or 0
            self._positions[place], self._last_read[place] = (
                offset + 1,
                JournalDigest(offset, digest_of(message.value() or b"")),
            )
        for encoded in self._encoder(received_ms, more).of_messages(batch, self._decoder):
            self._send(encoded)

    def _may_stay_open(self, polled: int) -> bool:
        """Whether the next batch of a backlog may share this transaction.

        One batch is then compressed and sent while the next is decoded. Never with a schema registry, since a wait for
        the registry would hold the transaction open.
        """
        is_young = (
            self._transaction is not None and time.monotonic() - self._transaction.since < _SHARED_TRANSACTION_SECONDS
        )
        return is_young and polled >= _BACKLOG_MESSAGES and not self.settings.registry

    def _as_plain_json(self, messages: list[Message]) -> tuple[Lines, dict[int, str]]:
        """The messages' values as plain JSON, and by index why any value could not be converted.

        While the schema registry is unavailable, this waits and rejects nothing.
        """
        deadline = time.monotonic() + _REGISTRY_WAIT_SECONDS
        while True:
            try:
                values, reasons = self._wire_format.plain(list(map(Message.value, messages)))
            except RegistryAwayError as error:
                if not self.awaits_registry:
                    log.warning("waiting for the schema registry: %s", error)
                self.awaits_registry = True
                if self.stopping():
                    raise StoppingError from None
                if time.monotonic() > deadline:
                    raise BrokerAwayError(str(error)) from None
                time.sleep(0.5)
            else:
                self.awaits_registry = False
                lines = self._tombstones.passed_over(messages, Lines.of(values))
                return lines, {index: as_text(reason)[:500] for index, reason in reasons.items()}

    def _known_codes(self, partitions: int) -> Iterator[tuple[str, str]]:
        for messages in self.connection.read(self.connection.topic(CODES), range(partitions), whole=False):
            yield from codes_in(messages)

    def _record_losses(self, losses: list[LostInput], markets: set[str]) -> None:
        """Commit a warning and a rejection for each loss. The lost input's market is unknown, so all are warned."""
        now = datetime.now(WA_TIME)
        findings = [loss.finding(now.isoformat(timespec="seconds")) for loss in losses]
        rejections = [loss.rejection() for loss in losses]
        encoder = self._encoder(int(now.timestamp() * 1000), more=False)
        self._send(encoder.of_events(Decoded(warning_batches(findings, markets), rejections)))
        self._commit()
        self.tally.input_losses += len(losses)
        for loss in losses:
            log.error("input was lost: %s: %s", loss.source, loss.reason, extra={"fields": {"code": Code.LOST_INPUT}})

    def _encoder(self, received_ms: int, more: bool) -> EntryEncoder:
        max_bytes = int(self.connection.properties.get("message.max.bytes", _DEFAULT_MESSAGE_BYTES))
        return EntryEncoder(self.partitions[JOURNAL], received_ms, more, max_bytes - _RECORD_OVERHEAD_BYTES)

    def _send(self, encoded: Encoded) -> None:
        """Add journal entries, rejections and newly seen codes to the open transaction."""
        assert self._writer is not None
        self._transaction = self._transaction or _OpenTransaction(time.monotonic())
        self._transaction.accepted += encoded.accepted
        self._transaction.rejected += len(encoded.rejections)
        topic, partitions = self.connection.topic, self.partitions[JOURNAL]
        for market, values in encoded.entries_by_market.items():
            self._writer.send(topic(JOURNAL), entries.partition_of(market, partitions), [market] * len(values), values)
        rejections = encoded.rejections
        self._writer.send(topic(REJECTED), 0, [r.source for r in rejections], list(map(orjson.dumps, rejections)))
        codes = self._decoder.admission.take_new_codes()
        self._writer.send(topic(CODES), 0, list(map("|".join, codes)), list(map(orjson.dumps, codes)))

    def _commit(self) -> None:
        """The intake agent's commit order. A crash before step 3 aborts the output, and the input is read again."""
        assert self._writer is not None
        # 1. Deliver the journal entries, rejections and codes that `_send` added to the transaction.
        self._writer.flush()
        # 2. Build the feed offsets. Their metadata needs the journal offsets that step 1 has just learnt.
        offsets = self._offsets_to_commit(self._writer.last)
        # 3. Commit output and offsets together. The broker refuses if this worker was fenced or left the group.
        self._writer.commit(self.consumer, offsets)

        # 4. Only now count the work as done.
        self._committed = dict(self._positions)
        if self._transaction:
            self.tally.accepted += self._transaction.accepted
            self.tally.rejected += self._transaction.rejected
        self._transaction = None
        self.note_success()

    def _offsets_to_commit(self, last_written: Mapping[PartitionKey, JournalDigest]) -> list[TopicPartition]:
        """The feed offsets that have moved, each with the digests of the last message read and entries written."""
        journal = self.connection.topic(JOURNAL)
        written = [(place[1], digest) for place, digest in last_written.items() if place[0] == journal]
        newest = dict(written[-MAX_JOURNAL_DIGESTS:])
        return [
            IntakeOffsetMetadata(self._last_read.get(place), newest).at(place, offset)
            for place, offset in self._positions.items()
            if offset != self._committed[place]
        ]

    def _has_backlog(self, polled: int, batch: MessageBatch) -> bool:
        """Whether enough input is waiting after this batch for the market agent to delay publishing."""
        positions = self._positions | {place: (last.offset() or 0) + 1 for place, last in batch.last.items()}
        # After a takeover the feeds arrive in any order. Rows calculated from readings before the facility register
        # arrives would only be restated.
        if any(position < self._ends_at_start[place] for place, position in positions.items()):
            return True
        if polled < _BACKLOG_MESSAGES // 10:
            return False
        waiting = 0
        for place, position in positions.items():
            _, end = self.reader.get_watermark_offsets(TopicPartition(*place), cached=True)
            waiting += max(0, end - position)
        return waiting > _BACKLOG_MESSAGES


def _slices(values: Lines, budget: float) -> Iterator[tuple[int, int]]:
    """Yield the (start, stop) indexes of runs of messages, each small enough for one transaction."""
    start = 0
    while start < len(values):
        stop = min(len(values), 1 + int(np.searchsorted(values.ends, values.starts[start] + budget)))
        yield start, stop
        start = stop
