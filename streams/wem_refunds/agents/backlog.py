"""Measure how long unprocessed input has waited.

Senders can choose a feed message's timestamp, so the age comes from when this worker saw each end offset.
"""

import time
from collections import deque
from collections.abc import Mapping

from wem_refunds.agents.lag import Positions
from wem_refunds.agents.market.publish_delay import IntakeCaughtUp
from wem_refunds.kafka.offsets import PartitionKey

_MOST_SAMPLES = 2_000


class _EndOffsetSamples:
    """Timed samples of some partitions' end offsets, each kept until the committed offsets pass it."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Mapping[PartitionKey, int]]] = deque()

    @property
    def since(self) -> float | None:
        return self._samples[0][0] if self._samples else None

    def note(self, when: float, positions: Positions) -> float | None:
        """Add a sample, and drop the samples that are now committed. Return the time of the last sample dropped.

        A partition that has been truncated is waited for only as far as its new end.
        """
        if len(self._samples) == _MOST_SAMPLES:
            self._samples.pop()
        self._samples.append((when, {place: end for place, (_, end) in positions.items()}))
        passed = None
        while self._samples:
            ends = self._samples[0][1]
            if any(at < min(end, ends.get(place, 0)) for place, (at, end) in positions.items()):
                break
            passed = self._samples.popleft()[0]
        return passed


class Backlog:
    """The age of the oldest unprocessed input on the feeds and the journal.

    `drained` is the latest time at which everything then on the feeds is known to be in the journal.
    """

    def __init__(self) -> None:
        self.drained: IntakeCaughtUp | None = None
        self._feeds, self._journal = _EndOffsetSamples(), _EndOffsetSamples()
        self._since: float | None = None

    @property
    def oldest_seconds(self) -> float:
        """The age of the oldest unprocessed input. The age keeps rising while the broker is unavailable."""
        since = self._since
        return 0 if since is None else time.monotonic() - since

    def note(self, started: float, feeds: Positions, journal: Positions) -> None:
        """Record a lag measurement. Both positions must have been fetched after `started`, and `feeds` first."""
        if (passed := self._feeds.note(started, feeds)) is not None:
            self.drained = IntakeCaughtUp(passed, {partition: end for (_, partition), (_, end) in journal.items()})
        self._journal.note(started, journal)
        self._since = min(
            (samples.since for samples in (self._feeds, self._journal) if samples.since is not None), default=None
        )
