"""Work around KAFKA-15591, by sending a producer's first message to each partition on its own.

A broker that has no record of a producer accepts any sequence number. A new partition or a new leader briefly rejects
writes. If the first batch is rejected and the second accepted, librdkafka reports both as delivered, and the first is
silently lost. Once one message is written, the broker refuses any gap in the sequence.
"""

import time
from collections import defaultdict

# The broker forgets a producer that has been idle for `producer.id.expiration.ms`, which is a day by default.
_TRUSTED_SECONDS = 3_600


class StartedPartitions:
    """The partitions that recently accepted a message from one producer."""

    def __init__(self) -> None:
        self._partitions: dict[str, set[int]] = defaultdict(set)
        self._since = time.monotonic()

    def of(self, topic: str) -> set[int]:
        """The topic's started partitions. The caller adds a partition to the set with the first message."""
        if time.monotonic() - self._since > _TRUSTED_SECONDS:
            self._partitions.clear()
            self._since = time.monotonic()
        return self._partitions[topic]
