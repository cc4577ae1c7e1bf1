"""Send decoded events to the feed topics, a whole file in one transaction where possible."""

import logging
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import orjson
from confluent_kafka import KafkaError, KafkaException, Message

from wem_refunds.connectors.source import arrays
from wem_refunds.connectors.source.file_writer import FileWriter, Outgoing, count_partitions
from wem_refunds.engine.store.documents import json_to_keep
from wem_refunds.errors import UnreadableFileError
from wem_refunds.events import DEFAULT_MARKET, EVENT_CLASSES
from wem_refunds.events.base import key_fields
from wem_refunds.feeds.decoding.decoder import Decoded
from wem_refunds.journal.file_marks import WHOLE_FILE_EVENTS
from wem_refunds.kafka.connection import BrokerAwayError, Connection, produce_waiting
from wem_refunds.kafka.first_message import StartedPartitions
from wem_refunds.kafka.transactions import StoppingError
from wem_refunds.topics import FEEDS, REJECTED, TopicShape, ensure_topics

log = logging.getLogger(__name__)
_DELIVERY_SECONDS = 60
# Few events can still be too much for memory, or for one short transaction.
_WHOLE_FILE_BYTES = 64 << 20
_TOO_LARGE = f"it has over {WHOLE_FILE_EVENTS:,} events, or over {_WHOLE_FILE_BYTES >> 20} MiB of them"


def prepare_feeds(connection: Connection, shape: TopicShape) -> None:
    ensure_topics(connection, (*FEEDS, REJECTED), shape)


@dataclass
class _Prepared(Decoded):
    """Decoded events with each batch's `arrays` already encoded, for a topic with this many `partitions`."""

    partitions: int = 0
    arrays: Sequence[list[tuple[int, str, bytes]]] = ()


class Publisher:
    """Sends events to the feed topics: one event in each message, or five-minute readings in arrays.

    A fact always goes to the same partition, so its corrections stay in order. A publisher with the `name` of an
    earlier publisher aborts any transaction that the earlier one left open.
    """

    def __init__(
        self, connection: Connection, stopping: Callable[[], bool] = lambda: False, name: str | None = None
    ) -> None:
        self.events_sent = 0
        self._connection, self._stopping = connection, stopping
        self._name = name or f"publish-{uuid.uuid4().hex}"
        self._file_writer: FileWriter | None = None
        self._failure: str | None = None
        self._producer = connection.producer(
            {
                "message.timeout.ms": _DELIVERY_SECONDS * 1000,
                # Arrays would fill the default of a gigabyte.
                "queue.buffering.max.kbytes": 64 << 10,
                "delivery.report.only.error": True,
                "on_delivery": self._note_failure,
            }
        )
        self._started, self._partitions = StartedPartitions(), dict[str, int]()
        self._array_partitions = 0
        self._topics = {name: connection.topic(event_class.TOPIC) for name, event_class in EVENT_CLASSES.items()}

    def prepared(self, decoded: Decoded) -> Decoded:
        """Encode the arrays in advance. Any thread may do this while an earlier file is being sent."""
        if not (partitions := self._array_partitions):
            return decoded
        made = [list(arrays.arrays_of(batch, partitions)) for batch in decoded.batches]
        return _Prepared(decoded.batches, decoded.rejections, decoded.findings, partitions, made)

    def send_file(self, chunks: Iterable[Decoded]) -> str | None:
        """Send a file in one transaction. If that is impossible, send it in pieces and return the reason for the user.

        Returns only once the broker has every event.
        """
        chunks = iter(chunks)
        held, is_all = _held_back(chunks)
        why_not = self._send_whole(held) if is_all else _TOO_LARGE
        if why_not is None:
            return None
        # A feed may have gained partitions or been recreated since the last file.
        self._started, self._partitions = StartedPartitions(), {}
        try:
            for decoded in chain(held, chunks):
                self.send_decoded(decoded)
        except UnreadableFileError:
            self.finish()
            raise
        self.finish()
        return (
            f"was sent in pieces, because {why_not}. Until workers have read it all, a checkpoint may show part of it"
        )

    def send_decoded(self, decoded: Decoded) -> None:
        """Rejections go to their topic too, so that one list has everything that was not used."""
        for message in chain(self._messages(decoded), self._rejections(decoded)):
            self._produce(message)
        self.events_sent += decoded.events

    def send(self, events: Iterable[Mapping[str, Any]]) -> None:
        """The events must be valid, with their codes and times in the standard spelling."""
        for event in events:
            self._produce(Outgoing(self._topics[event["type"]], _key_of(event), orjson.dumps(event)))

    def finish(self) -> None:
        """Return only once the broker has every event."""
        while waiting := self._producer.flush(3):
            log.warning("waiting for the Kafka broker to take %d events", waiting)
            self._failure = self._failure or ("stopped while waiting" if self._stopping() else None)
            self._raise_failure()
        self._raise_failure()

    def _send_whole(self, chunks: Sequence[Decoded]) -> str | None:
        self._partitions = {}
        messages = list(chain(*map(self._messages, chunks), *map(self._rejections, chunks)))
        if not messages:
            return None
        self.finish()
        writer, self._file_writer = self._file_writer, None
        try:
            writer = writer or FileWriter(self._connection, self._name, self._stopping)
            writer.write(messages)
        except KafkaException as error:
            # ACLs set up for an earlier release may allow writing to the topics, but not transactions.
            if writer is None and error.args[0].code() == KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED:
                return f"Kafka does not let this user write with transactional ids {self._connection.topic('*')}"
            raise self._not_taken(error.args[0].str()) from None
        except StoppingError:
            raise self._not_taken("stopped while waiting") from None
        self._file_writer = writer
        self.events_sent += sum(decoded.events for decoded in chunks)
        return None

    def _messages(self, decoded: Decoded) -> Iterator[Outgoing]:
        topic = self._topics[arrays.TYPE]
        for number, batch in enumerate(decoded.batches):
            singly, columns = arrays.split(batch)
            for event in singly.events():
                yield Outgoing(self._topics[event["type"]], _key_of(event), json_to_keep(event), batch.market)
            if columns is not None:
                partitions = self._array_partitions = self._count_partitions(topic)
                ready = (
                    decoded.arrays[number]
                    if isinstance(decoded, _Prepared) and decoded.partitions == partitions
                    else None
                )
                for partition, key, value in ready or arrays.arrays_of(batch, partitions):
                    yield Outgoing(topic, key, value, batch.market, partition)

    def _rejections(self, decoded: Decoded) -> Iterator[Outgoing]:
        topic = self._connection.topic(REJECTED)
        return (Outgoing(topic, rejection.source, json_to_keep(rejection)) for rejection in decoded.rejections)

    def _produce(self, message: Outgoing) -> None:
        topic, key, value, *_ = message
        try:
            started, partition = self._started.of(topic), message.partition_among(self._count_partitions(topic))
            produce_waiting(self._producer, partial(self._producer.produce, topic, value, key, partition))
            if partition not in started:
                self.finish()
                started.add(partition)
        except KafkaException as error:
            self._failure = error.args[0].str()
        self._raise_failure()

    def _count_partitions(self, topic: str) -> int:
        if topic not in self._partitions:
            try:
                self._partitions[topic] = count_partitions(self._producer, topic)
            except KafkaException as error:
                self._failure = error.args[0].str()
                self._raise_failure()
        return self._partitions[topic]

    def _note_failure(self, error: KafkaError | None, message: Message) -> None:
        self._failure = self._failure or (error.str() if error else None)

    def _raise_failure(self) -> None:
        if self._failure:
            self._producer.purge()
            raise self._not_taken(self._failure)

    def _not_taken(self, cause: str) -> BrokerAwayError:
        return BrokerAwayError(
            f"the Kafka broker at {self._connection.broker} did not take every event: {cause}. "
            "Sending them all again is safe"
        )


def _key_of(event: Mapping[str, Any]) -> str:
    name = event["type"]
    key = [str(event[field]) for field in key_fields(EVENT_CLASSES[name], event)]
    return "|".join([event.get("market", DEFAULT_MARKET), name, *key])


def _held_back(chunks: Iterator[Decoded]) -> tuple[list[Decoded], bool]:
    """Buffer a file's first chunks. Also says whether they are the whole file, and small enough for one transaction."""
    held, events, size = [], 0, 0
    for decoded in chunks:
        held.append(decoded)
        events += decoded.events + len(decoded.rejections)
        size += sum(len(document.body) for batch in decoded.batches for document in batch.documents)
        size += sum(len(rejection.input) for rejection in decoded.rejections)
        if events > WHOLE_FILE_EVENTS or size > _WHOLE_FILE_BYTES:
            return held, False
    return held, True
