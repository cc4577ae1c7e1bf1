"""Collect polled feed messages into one batch, keeping only what intake needs of each message."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from confluent_kafka import Message

from wem_refunds.engine.store.origins import Origins
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder
from wem_refunds.feeds.decoding.lines import Lines
from wem_refunds.feeds.rejection import Rejection, reject
from wem_refunds.journal.file_marks import FileMark, marks_in
from wem_refunds.kafka.offsets import PartitionKey
from wem_refunds.rules.arrays import Ints


class MessageBatch:
    """The values, positions and file marks of the feed messages that intake decodes together.

    Messages are added a few at a time, so that they can be copied and freed while still in the processor's cache.
    `size` is the bytes of their values, and `last` has each partition's last message.
    """

    def __init__(self) -> None:
        self.count = self.size = 0
        self.marks: list[FileMark] = []
        self.last: dict[PartitionKey, Message] = {}
        self._values: list[Lines] = []
        self._offsets: list[Ints] = []
        self._reasons: dict[int, str] = {}
        # Messages come in long runs from one partition, so the partition is stored once for each run.
        self._run_starts: list[int] = []
        self._run_places: list[PartitionKey] = []

    def add(self, messages: Sequence[Message], values: Lines, reasons: Mapping[int, str]) -> None:
        """Add messages, with their `values` as plain JSON. `reasons` says, by index, why a value is not JSON."""
        partitions, start = list(map(Message.partition, messages)), 0
        for topic, of_topic in groupby(map(Message.topic, messages)):
            for partition, run in groupby(partitions[start : start + len(list(of_topic))]):
                self._run_starts.append(self.count + start)
                self._run_places.append(place := (topic or "", partition or 0))
                start += len(list(run))
                self.last[place] = messages[start - 1]
        self._offsets.append(np.fromiter(map(Message.offset, messages), np.int64, len(messages)))
        self._values.append(values)
        self._reasons |= {self.count + index: reason for index, reason in reasons.items()}
        self.marks += marks_in(messages)
        self.count += len(messages)
        self.size += int(values.lengths.sum())

    def decoded(self, decoder: Decoder, start: int = 0, stop: int | None = None) -> Decoded:
        """Decode all the messages, or those from index `start` up to `stop`."""
        values, offsets = self._joined()
        numbers = {place: number for number, place in enumerate(self.last, 1)}
        names = np.repeat([numbers[place] for place in self._run_places], np.diff([*self._run_starts, self.count]))
        origins = Origins.at(list(map(_name_of, numbers)), names[start:stop], offsets[start:stop])
        decoded = decoder.messages(values[start:stop], lambda index: self._source(start + index), origins)
        if reasons := {self._source(index): reason for index, reason in self._reasons.items()}:
            decoded.rejections = [
                replace(rejection, reason=reasons.get(rejection.source, rejection.reason))
                for rejection in decoded.rejections
            ]
        return decoded

    def rejection(self, index: int, reason: str) -> Rejection:
        return reject(self._source(index), reason, self._joined()[0][index])

    def _joined(self) -> tuple[Lines, Ints]:
        """Every message's value and offset."""
        if len(self._values) > 1:
            self._values, self._offsets = [Lines.joined(self._values)], [np.concatenate(self._offsets)]
        return self._values[0], self._offsets[0]

    def _source(self, index: int) -> str:
        return f"{_name_of(self._run_places[bisect_right(self._run_starts, index) - 1])} {self._joined()[1][index]}"


def _name_of(place: PartitionKey) -> str:
    return "{} partition {} offset".format(*place)
