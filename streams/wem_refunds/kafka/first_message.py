"""A producer's first message to a partition goes alone.

A broker that has no record of a producer takes any sequence number. So if the first batch is turned away, as it is
for a moment by a new partition or a new leader, and the second gets in, librdkafka reports both as delivered and the
first is lost in silence (KAFKA-15591). Once one message is in, the broker refuses any gap.
"""

import time
from collections import defaultdict

# The broker forgets a producer that has been idle for `producer.id.expiration.ms`, which is a day by default.
_TRUSTED_SECONDS = 3_600


class StartedPartitions:
    """The partitions that lately took a message from one producer."""

    def __init__(self) -> None:
        self._partitions: dict[str, set[int]] = defaultdict(set)
        self._since = time.monotonic()

    def of(self, topic: str) -> set[int]:
        """Add a partition to this once a message has reached it."""
        if time.monotonic() - self._since > _TRUSTED_SECONDS:
            self._partitions.clear()
            self._since = time.monotonic()
        return self._partitions[topic]
