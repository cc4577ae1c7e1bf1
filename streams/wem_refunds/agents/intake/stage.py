"""The intake stage: feed topics in; accepted facts to the journal, and the rest to the rejected topic."""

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
    MOST_JOURNAL_PROOFS,
    IntakeOffsetMetadata,
    journal_proofs,
    read_intake_metadata,
)
from wem_refunds.kafka.digests import JournalDigest, digest_of
from wem_refunds.kafka.errors import BrokerAwayError
from wem_refunds.kafka.reading import extents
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
# Then it joins the group again, so that a rebalance does not wait on it.
_REGISTRY_PATIENCE_SECONDS = 30
# The journal is kept for ever, so it takes the tighter compression.
_COMPRESSION = "zstd"


@dataclass
class _Open:
    """A transaction that has output, and no offsets yet."""

    since: float
    accepted: int = 0
    rejected: int = 0


class IntakeStage(Stage):
    name = "intake"
    batch_messages = 24_000
    messages_at_once = 1_000
    offset_reset = "error"

    def __init__(
        self, settings: WorkerSettings, partitions: Mapping[str, int], stopping: threading.Event, tally: WorkerCounters
    ) -> None:
        super().__init__(settings, partitions, stopping, tally)
        self.awaits_registry = False
        self._unframer = WireFormatDecoder(settings.registry, settings.limits)
        self._tombstones = Tombstones()
        self._writer: TransactionalProducer | None = None
        self._open: _Open | None = None
        self._decoder = Decoder()
        self._committed: dict[PartitionKey, int] = {}
        self._reached: dict[PartitionKey, int] = {}
        self._last_read: dict[PartitionKey, JournalDigest | None] = {}
        self._ends_at_start: dict[PartitionKey, int] = {}
        self._last_message = 0.0

    def topics(self) -> list[str]:
        return [self.connection.topic(name) for name in FEEDS]

    @property
    def quiet(self) -> bool:
        return time.monotonic() - self._last_message > _QUIET_SECONDS

    def journal_end(self, partition: int) -> int:
        """The offset after the last entry that this stage wrote there."""
        return self._writer.ends.get((self.connection.topic(JOURNAL), partition), 0) if self._writer else 0

    def take_over(self, places: list[PartitionKey]) -> list[TopicPartition]:
        self.awaits_registry = False
        if not places:
            return []
        if 0 < sum(partition == 0 for _, partition in places) < len(FEEDS):
            raise BrokerAwayError("the group does not know of every feed yet")
        # The range assignor gives every working member a partition of the widest feed, so those partitions can name
        # the writers. Fencing all of ours ends a dead worker's transaction now, rather than when it times out.
        widest = self.connection.topic(max(FEEDS, key=self.partitions.__getitem__))
        numbers = sorted(number for topic, number in places if topic == widest) or [max(n for _, n in places)]
        writers, partitions = self.fence_and_check([f"intake-{number}" for number in numbers], [CODES], _COMPRESSION)
        self._writer, committed = writers[0], self.committed(places)
        codes = list(self._known_codes(partitions[CODES]))
        self._decoder = Decoder(self.settings.limits, time.time if self.settings.reject_future_metering else None)
        self._decoder.admission.remember(codes)
        for partition, proof in sorted(journal_proofs(committed), key=lambda own: own[1].offset):
            self._writer.last[self.connection.topic(JOURNAL), partition] = proof
        starts, self._ends_at_start = extents(self.connection, places, start=True), extents(self.connection, places)
        self._reached, losses = resume_points(self.connection, committed, starts, self._ends_at_start)
        receipts = {(own.topic, own.partition): (own.offset, read_intake_metadata(own)) for own in committed}
        # An offset with no receipt is committed again at once, even 0, so that its later absence means something.
        self._committed = {
            place: at if own and at == self._reached[place] else -1 for place, (at, own) in receipts.items()
        }
        self._last_read = {
            place: own.read for place, (_, own) in receipts.items() if own and self._committed[place] >= 0
        }
        if self._reached != self._committed:
            self._record(losses, {market for market, _ in codes})
        return [TopicPartition(*place, offset) for place, offset in self._reached.items()]

    def drop_state(self) -> None:
        if self._writer:
            self._writer.abandon()
        self._writer, self._open, self._committed, self._reached = None, None, {}, {}

    def handle(self, messages: list[Message], ends: Mapping[PartitionKey, int]) -> None:
        ends, arrivals, polled = dict(ends), MessageBatch(), 0
        received_ms, budget = int(time.time() * 1000), _TRANSACTION_BYTES * self.scale
        while messages:
            self._last_message = time.monotonic()
            values, reasons = self._unframed(messages)
            for start, stop in _slices(values, budget):
                if arrivals.size >= budget:
                    self._journal(arrivals, received_ms, more=True)
                    self._commit()
                    arrivals = MessageBatch()
                own = {index - start: reason for index, reason in reasons.items() if start <= index < stop}
                arrivals.add(messages[start:stop], values[start:stop], own)
            polled += len(messages)
            is_full = polled >= self.batch_messages * self.scale or arrivals.size >= budget or polled > arrivals.count
            messages = [] if is_full else self.waiting_messages(ends)
        if polled:
            self._journal(arrivals, received_ms, more := self._has_backlog(polled, arrivals))
            if not (more and self._may_stay_open(polled)):
                self._commit()
        for place, offset in ends.items():
            self._reached[place] = max(offset, self._reached[place])
        # A sender's transaction markers take up offsets too. Passing them lets the group's lag reach 0.
        if (self._open and not polled) or (self._reached != self._committed and self.quiet):
            self._commit()

    def _journal(self, arrivals: MessageBatch, received_ms: int, more: bool) -> None:
        for place, message in arrivals.last.items():
            offset = message.offset() or 0
            self._reached[place], self._last_read[place] = (
                offset + 1,
                JournalDigest(offset, digest_of(message.value() or b"")),
            )
        for encoded in self._encoder(received_ms, more).of_messages(arrivals, self._decoder):
            self._send(encoded)

    def _may_stay_open(self, polled: int) -> bool:
        """In a backlog, a batch is then compressed and sent while the next is decoded. A registry could hold it up."""
        is_young = self._open is not None and time.monotonic() - self._open.since < _SHARED_TRANSACTION_SECONDS
        return is_young and polled >= _BACKLOG_MESSAGES and not self.settings.registry

    def _unframed(self, messages: list[Message]) -> tuple[Lines, dict[int, str]]:
        """Plain JSON, and by index why any could not be made so. A registry that is away delays input."""
        deadline = time.monotonic() + _REGISTRY_PATIENCE_SECONDS
        while True:
            try:
                values, reasons = self._unframer.plain(list(map(Message.value, messages)))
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

    def _record(self, losses: list[LostInput], markets: set[str]) -> None:
        """Nobody knows which market lost input was for, so all are warned."""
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
        """The commit order: these journal entries and rejections, then the offsets in `_commit`, in one transaction."""
        assert self._writer is not None
        self._open = self._open or _Open(time.monotonic())
        self._open.accepted += encoded.accepted
        self._open.rejected += len(encoded.rejections)
        topic, partitions = self.connection.topic, self.partitions[JOURNAL]
        for market, own in encoded.entries_by_market.items():
            self._writer.send(topic(JOURNAL), entries.partition_of(market, partitions), [market] * len(own), own)
        rejections = encoded.rejections
        self._writer.send(topic(REJECTED), 0, [r.source for r in rejections], list(map(orjson.dumps, rejections)))
        codes = self._decoder.admission.take_new_codes()
        self._writer.send(topic(CODES), 0, list(map("|".join, codes)), list(map(orjson.dumps, codes)))

    def _commit(self) -> None:
        assert self._writer is not None
        self._writer.flush()
        journal = self.connection.topic(JOURNAL)
        written = [(place[1], proof) for place, proof in self._writer.last.items() if place[0] == journal]
        newest = dict(written[-MOST_JOURNAL_PROOFS:])
        moved = [
            IntakeOffsetMetadata(self._last_read.get(place), newest).at(place, offset)
            for place, offset in self._reached.items()
            if offset != self._committed[place]
        ]
        self._writer.commit(self.consumer, moved)

        self._committed = dict(self._reached)
        if self._open:
            self.tally.accepted += self._open.accepted
            self.tally.rejected += self._open.rejected
        self._open = None
        self.note_success()

    def _has_backlog(self, polled: int, arrivals: MessageBatch) -> bool:
        reached_now = self._reached | {place: (last.offset() or 0) + 1 for place, last in arrivals.last.items()}
        # The feeds answer in any order at first, and readings without their register would only be restated.
        if any(reached < self._ends_at_start[place] for place, reached in reached_now.items()):
            return True
        if polled < _BACKLOG_MESSAGES // 10:
            return False
        waiting = 0
        for place, reached in reached_now.items():
            _, end = self.reader.get_watermark_offsets(TopicPartition(*place), cached=True)
            waiting += max(0, end - reached)
        return waiting > _BACKLOG_MESSAGES


def _slices(values: Lines, budget: float) -> Iterator[tuple[int, int]]:
    """Runs of messages that are each few enough bytes for one transaction."""
    start = 0
    while start < len(values):
        stop = min(len(values), 1 + int(np.searchsorted(values.ends, values.starts[start] + budget)))
        yield start, stop
        start = stop
