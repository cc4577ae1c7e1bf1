"""The intake stage: feed topics in; accepted facts to the journal, and the rest to the rejected topic."""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import orjson
from confluent_kafka import Message, TopicPartition

from wem_refunds.agents import journal
from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.stage import Place, Stage
from wem_refunds.agents.tally import Tally
from wem_refunds.agents.topics import CODES, FEEDS, JOURNAL, REJECTED, offsets_at
from wem_refunds.agents.transactions import Writer, fence
from wem_refunds.engine.batch import Origins
from wem_refunds.engine.marks import origin_marks
from wem_refunds.feeds.decoder import Decoded, Decoder
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.warning_events import warning_batches

_TRANSACTION_BYTES = 8 << 20
_BACKLOG_MESSAGES = 1_000
_QUIET_SECONDS = 0.25
# The journal is kept for ever, so it takes the tighter compression.
_COMPRESSION = "zstd"


class Intake(Stage):
    name = "intake"
    batch_messages = 30_000
    offset_reset = "earliest"

    def __init__(
        self, settings: WorkerSettings, partitions: Mapping[str, int], stopping: threading.Event, tally: Tally
    ) -> None:
        super().__init__(settings, partitions, stopping, tally)
        self._writer: Writer | None = None
        self._decoder = Decoder()
        self._committed: dict[Place, int] = {}
        self._reached: dict[Place, int] = {}
        self._ends_at_start: dict[Place, int] = {}
        self._last_message = 0.0

    def topics(self) -> list[str]:
        return [self.connection.topic(name) for name in FEEDS]

    @property
    def quiet(self) -> bool:
        return time.monotonic() - self._last_message > _QUIET_SECONDS

    def journal_end(self, partition: int) -> int:
        """The offset after the last entry that this stage wrote there."""
        return self._writer.ends.get((self.connection.topic(JOURNAL), partition), 0) if self._writer else 0

    def take_over(self, places: list[Place]) -> list[TopicPartition]:
        if not places:
            return []
        # The range assignor gives every working member a partition of the widest feed, so those partitions can name
        # the writers. Fencing all of ours ends a dead worker's transaction now, rather than when it times out.
        widest = self.connection.topic(max(FEEDS, key=self.partitions.__getitem__))
        numbers = sorted(number for topic, number in places if topic == widest) or [max(n for _, n in places)]
        self._writer = fence(self.settings, (f"intake-{number}" for number in numbers), self.stopping, _COMPRESSION)[0]
        self._decoder = Decoder(self.settings.limits, time.time if self.settings.reject_future_metering else None)
        for messages in self.connection.read(self.connection.topic(CODES), range(self.partitions[CODES])):
            self._decoder.admission.remember(orjson.loads(message.value() or b"") for message in messages)
        self._committed = {(place.topic, place.partition): max(0, place.offset) for place in self.committed(places)}
        self._reached = dict(self._committed)
        feeds = {self.connection.topic(name): self.partitions[name] for name in FEEDS}
        self._ends_at_start = offsets_at(self.connection.admin(), feeds)
        return [TopicPartition(*place, offset) for place, offset in self._committed.items()]

    def drop_state(self) -> None:
        if self._writer:
            self._writer.abandon()
        self._writer, self._committed, self._reached = None, {}, {}

    def handle(self, messages: list[Message], ends: Mapping[Place, int]) -> None:
        if messages:
            self._last_message = time.monotonic()
        values, received_ms = list(map(Message.value, messages)), int(time.time() * 1000)
        for start, stop in self._slices(values):
            own = messages[start:stop]
            places = list(zip(map(Message.topic, own), map(Message.partition, own), strict=True))
            last = dict(zip(places, own, strict=True))
            decoded = self._decoder.messages(values[start:stop], partial(_source, own), _origins(own, places, last))
            for message in last.values():
                self._reached[message.topic() or "", message.partition() or 0] = (message.offset() or 0) + 1
            self._commit(decoded, received_ms, more=stop < len(values) or self._has_backlog(len(values)))
        for place, offset in ends.items():
            self._reached[place] = max(offset, self._reached[place])
        # A sender's transaction markers take up offsets too. Passing them lets the group's lag reach 0.
        if self._reached != self._committed and self.quiet:
            self._commit(Decoded(), received_ms, more=False)

    def _commit(self, decoded: Decoded, received_ms: int, more: bool) -> None:
        assert self._writer is not None
        topic, partitions = self.connection.topic, self.partitions[JOURNAL]
        report = Report("")
        report.add(decoded.findings)
        # A sender makes the same slip in every message, so only the latest warning of it is kept.
        warnings = warning_batches(report.findings, {batch.market for batch in decoded.batches}, latest_only=True)
        for batch in (*warnings, *decoded.batches):
            entries = list(journal.encode_facts(batch, partitions, received_ms, more))
            partition = journal.partition_of(batch.market, partitions)
            self._writer.send(topic(JOURNAL), partition, [batch.market] * len(entries), entries)
        rejections = decoded.rejections
        self._writer.send(topic(REJECTED), 0, [r.source for r in rejections], list(map(orjson.dumps, rejections)))
        codes = self._decoder.admission.take_new_codes()
        self._writer.send(topic(CODES), 0, list(map("|".join, codes)), list(map(orjson.dumps, codes)))
        moved = [TopicPartition(*place, at) for place, at in self._reached.items() if at != self._committed[place]]
        self._writer.commit(self.consumer, moved)

        self._committed = dict(self._reached)
        self.tally.accepted += decoded.events
        self.tally.rejected += len(rejections)
        self.note_success()

    def _slices(self, values: list[bytes | None]) -> Iterator[tuple[int, int]]:
        """Runs of messages that are each few enough bytes for one transaction."""
        budget, start = _TRANSACTION_BYTES * self.scale, 0
        if sum(map(len, filter(None, values))) > budget:
            sent = 0
            for stop, total in enumerate(accumulate(len(value or b"") for value in values), 1):
                if total - sent >= budget:
                    yield start, stop
                    start, sent = stop, total
        if start < len(values):
            yield start, len(values)

    def _has_backlog(self, polled: int) -> bool:
        # The feeds answer in any order at first, and readings without their register would only be restated.
        if any(reached < self._ends_at_start[place] for place, reached in self._reached.items()):
            return True
        if polled < _BACKLOG_MESSAGES // 10:
            return False
        waiting = 0
        for place, reached in self._reached.items():
            _, end = self.consumer.get_watermark_offsets(TopicPartition(*place), cached=True)
            waiting += max(0, end - reached)
        return waiting > _BACKLOG_MESSAGES


def _source(messages: list[Message], index: int) -> str:
    message = messages[index]
    return f"{message.topic()} partition {message.partition()} offset {message.offset()}"


def _origins(messages: list[Message], places: list[Any], distinct: Iterable[Any]) -> Origins:
    """What `_source` says of each message. `places` are their topics and partitions."""
    numbers = {place: number for number, place in enumerate(distinct, 1)}
    names = np.fromiter(map(numbers.__getitem__, places), np.int64, len(places))
    offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
    return Origins(
        [f"{topic} partition {partition} offset" for topic, partition in numbers], origin_marks(names, offsets)
    )
