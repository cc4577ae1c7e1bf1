"""The source connector's main loop: read each new file from a drop folder or a listing, and send it to Kafka.

A file is recorded as sent only once the broker has all of it.
"""

import hashlib
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from confluent_kafka import KafkaException, TopicCollection

from wem_refunds.connectors.source.changed_outages import ChangedOutages
from wem_refunds.connectors.source.drop_folder import DropFolder
from wem_refunds.connectors.source.publisher import Publisher, prepare_feeds
from wem_refunds.connectors.source.sent_spans import SentSpans
from wem_refunds.connectors.source.watched import SET_ASIDE, Arrival, FileSource
from wem_refunds.data_warnings.finding import grouped
from wem_refunds.errors import RefundsError, UnreadableFileError
from wem_refunds.events.outages import OutageSpan
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.warning_events import with_warnings
from wem_refunds.kafka.connection import REQUEST_SECONDS, BrokerAwayError, Connection
from wem_refunds.kafka.offsets import answer_to
from wem_refunds.outputs.csv_text import append_rejections
from wem_refunds.topics import TopicShape

log = logging.getLogger(__name__)
_SCAN_SECONDS = 0.25


class Connector:
    def __init__(
        self,
        connection: Connection,
        shape: TopicShape,
        folder: Path | FileSource,
        limits: Limits,
        options: Callable[[], FileOptions],
        stopping: threading.Event,
    ) -> None:
        self.files_sent = self.files_set_aside = 0
        self._connection = connection
        self._folder = folder if isinstance(folder, FileSource) else DropFolder(folder, connection.prefix)
        self._limits, self._options, self._stopping = limits, options, stopping
        self._shape = shape
        self._publisher: Publisher | None = None

    def run(self, settle_seconds: float) -> None:
        with self._folder.claimed():
            log.info("watching %s", self._folder)
            while not self._stopping.wait(_SCAN_SECONDS):
                try:
                    for name in self._folder.ready(settle_seconds):
                        if not self._stopping.is_set():
                            self._take(name)
                except (BrokerAwayError, KafkaException) as error:
                    # The next scan starts with the same file, so a correction never overtakes what it corrects.
                    log.warning("waiting for the Kafka broker: %s", error)
                    self._publisher = None
                    self._stopping.wait(1)
                except OSError as error:
                    raise RefundsError(f"cannot go on watching {self._folder}: {error}") from None

    def _take(self, name: str) -> None:
        with ExitStack() as taking:
            try:
                arrival = taking.enter_context(self._folder.taken(name))
            except PermissionError as error:
                self._set_aside(name, None, f"{name} cannot be read: {error.strerror}")
                return
            if arrival:
                self._send_or_set_aside(arrival)

    def _send_or_set_aside(self, arrival: Arrival) -> None:
        if self._publisher is None:
            prepare_feeds(self._connection, self._shape)
            self._publisher = Publisher(self._connection, self._stopping.is_set, _sender_name(self._folder.path))
        self._folder.clear_aside(arrival.name)
        reader = FileReader(Decoder(self._limits), self._options(), self._folder.files())
        changes = ChangedOutages(arrival.name, self._sent_spans)
        report, events, rejected = changes.report, 0, 0

        def whole_file() -> Iterator[Decoded]:
            for decoded in reader.read(arrival.copy, report):
                if decoded.rejections:
                    append_rejections(decoded.rejections, self._folder.aside(arrival.name, ".rejected.csv"))
                yield decoded

        def chunks() -> Iterator[Decoded]:
            nonlocal events, rejected
            for decoded in with_warnings(changes.of(whole_file()), report):
                events, rejected = events + decoded.events, rejected + len(decoded.rejections)
                yield decoded

        self._folder.record_sending(arrival)
        sent_before = self._publisher.events_sent
        try:
            in_pieces = self._publisher.send_file(chunks())
        except UnreadableFileError as error:
            sent = self._publisher.events_sent - sent_before
            self._set_aside(
                arrival.name, arrival.copy, str(error) + f". Its first {sent:,} events were sent" * bool(sent)
            )
            return
        if in_pieces:
            log.info("%s %s", arrival.name, in_pieces)
        changes.record()
        self._folder.record_sent(arrival)
        self.files_sent += 1
        for warning in grouped(report.findings):
            log.warning("%s", warning, extra={"fields": {"code": warning.code}})
        where = f" (see {SET_ASIDE}/{self._folder.aside(arrival.name, '.rejected.csv').name})" if rejected else ""
        log.log(
            logging.WARNING if rejected else logging.INFO,
            "sent %s: %d events, %d rejected%s%s%s",
            arrival.name,
            events,
            rejected,
            where,
            f", {changes.unchanged} outages unchanged" * bool(changes.unchanged),
            f", {changes.faults_as_before} rejections and warnings as before" * bool(changes.faults_as_before),
        )

    def _sent_spans(self) -> SentSpans:
        topic, admin = self._connection.topic(OutageSpan.TOPIC), self._connection.admin()
        answers = admin.describe_topics(TopicCollection([topic]), request_timeout=REQUEST_SECONDS)
        return SentSpans(self._folder.record("spans", ".json"), str(answer_to(answers[topic]).topic_id))

    def _set_aside(self, name: str, copy: Path | None, reason: str) -> None:
        self._folder.set_aside(name, copy, reason)
        self.files_set_aside += 1
        log.error("set aside: %s", reason)


def _sender_name(folder: Path) -> str:
    """A name for the transactional id that survives a restart. The inode tells apart containers with the same path."""
    identity = b"%b %d" % (os.fsencode(folder.resolve()), folder.stat().st_ino)
    return f"drop-{hashlib.sha256(identity).hexdigest()[:16]}"
