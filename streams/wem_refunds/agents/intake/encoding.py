"""Turn a batch of feed messages into journal entries and rejections. A message that causes an error is rejected."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from wem_refunds.agents.intake.message_batch import MessageBatch
from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.warning_events import warning_batches
from wem_refunds.journal import entries
from wem_refunds.journal.file_marks import FileMark

log = logging.getLogger(__name__)


class Encoded(NamedTuple):
    """What intake writes for some messages. `accepted` counts the events in `entries_by_market`."""

    entries_by_market: dict[str, list[bytes]]
    rejections: list[Rejection]
    accepted: int = 0


@dataclass(frozen=True)
class EntryEncoder:
    """Encodes one batch of intake's input as journal entries.

    `partitions` is the journal's partition count. `more` says that further messages are waiting.
    """

    partitions: int
    received_ms: int
    more: bool
    max_entry_bytes: int

    def of_messages(self, arrivals: MessageBatch, decoder: Decoder) -> Iterator[Encoded]:
        """Yield the output in the order to write it: entries that open files, the facts, entries that close files."""
        opening, closing = _file_entries(arrivals.marks)
        yield opening
        yield from self._encode_or_bisect(arrivals, decoder, 0, arrivals.count)
        yield closing

    def of_events(self, decoded: Decoded) -> Encoded:
        report, by_market = Report(""), defaultdict[str, list[bytes]](list)
        report.add(decoded.findings)
        # A sender repeats a mistake in every message, so only the latest warning of each mistake is kept.
        for batch in (*warning_batches(report.findings, decoded.markets, latest_only=True), *decoded.batches):
            by_market[batch.market] += entries.encode_facts(batch, self.partitions, self.received_ms, self.more)
        if any(len(entry) > self.max_entry_bytes for encoded in by_market.values() for entry in encoded):
            raise BadValueError(f"an event takes over {self.max_entry_bytes:,} bytes to store (message.max.bytes)")
        return Encoded(by_market, decoded.rejections, decoded.events)

    def _encode_or_bisect(self, batch: MessageBatch, decoder: Decoder, start: int, stop: int) -> list[Encoded]:
        """Encode these messages. On an error, try each half, and reject the one message that causes the error.

        The error would otherwise end the worker, and again at every restart, which would stop every market.
        """
        try:
            return [self.of_events(batch.decoded(decoder, start, stop))]
        except Exception as error:
            if stop - start == 1:
                rejection = batch.rejection(start, f"it could not be processed ({type(error).__name__}: {error})")
                log.exception("rejected %s: %s", rejection.source, rejection.reason)
                return [Encoded({}, [rejection])]
        middle = (start + stop) // 2
        return self._encode_or_bisect(batch, decoder, start, middle) + self._encode_or_bisect(
            batch, decoder, middle, stop
        )


def _file_entries(marks: Sequence[FileMark]) -> tuple[Encoded, Encoded]:
    """The `FileEntry` records to write before the batch's facts, and after them."""
    finished = Counter[tuple[str, str, int]]()
    for mark in marks:
        finished[mark.market, mark.file, mark.parts] += mark.closes
    opening, closing = Encoded(defaultdict(list), []), Encoded(defaultdict(list), [])
    for file, count in finished.items():
        opening.entries_by_market[file[0]].append(entries.encode(entries.FileEntry(*file, finished=0)))
        if count:
            closing.entries_by_market[file[0]].append(entries.encode(entries.FileEntry(*file, finished=count)))
    return opening, closing
