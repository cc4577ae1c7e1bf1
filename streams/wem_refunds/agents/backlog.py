"""How long input has waited. Timestamps on the feeds are the senders' to choose, so it goes by what a worker saw."""

import time
from collections import deque
from collections.abc import Mapping

from wem_refunds.agents.lag import Positions
from wem_refunds.agents.market.publish_delay import IntakeCaughtUp
from wem_refunds.kafka.offsets import PartitionKey

_MOST_SAMPLES = 2_000


class _Waiting:
    """Where some partitions ended at moments whose messages are not all committed yet."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Mapping[PartitionKey, int]]] = deque()

    @property
    def since(self) -> float | None:
        return self._samples[0][0] if self._samples else None

    def note(self, when: float, positions: Positions) -> float | None:
        """Gives the latest moment that has now been passed. A partition that has shrunk is waited for no further."""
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
    def __init__(self) -> None:
        self.drained: IntakeCaughtUp | None = None
        self._feeds, self._journal = _Waiting(), _Waiting()
        self._since: float | None = None

    @property
    def oldest_seconds(self) -> float:
        """It keeps rising while the broker cannot be asked."""
        since = self._since
        return 0 if since is None else time.monotonic() - since

    def note(self, started: float, feeds: Positions, journal: Positions) -> None:
        """The positions were asked for after `started`, the feeds' first."""
        if (passed := self._feeds.note(started, feeds)) is not None:
            self.drained = IntakeCaughtUp(passed, {partition: end for (_, partition), (_, end) in journal.items()})
        self._journal.note(started, journal)
        self._since = min((own.since for own in (self._feeds, self._journal) if own.since is not None), default=None)
