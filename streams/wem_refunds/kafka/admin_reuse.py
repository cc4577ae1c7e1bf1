"""One admin client for a burst of questions. A command asks dozens, and connecting costs more than asking."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wem_refunds.kafka.connection import Admin

# An admin client never refreshes the leader epochs that it has cached, so none is used for long.
_REUSED_SECONDS = 2


class SpareClient:
    """A client has one borrower at a time, and is not lent again after any error."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._idle = clock, deque[tuple[float, "Admin"]](maxlen=1)

    @contextmanager
    def lent(self, connect: Callable[[], "Admin"]) -> Iterator["Admin"]:
        made, admin = self._recent() or (self._clock(), connect())
        yield admin
        admin.poll(0)
        self._idle.append((made, admin))

    def _recent(self) -> tuple[float, "Admin"] | None:
        try:
            made, admin = self._idle.pop()
        except IndexError:
            return None
        if self._clock() - made < _REUSED_SECONDS:
            return made, admin
        # What befell it while it was idle may be long past.
        admin.has_news = False
        return None
