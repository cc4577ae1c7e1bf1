"""One admin client for a burst of questions. A command asks dozens, and connecting costs more than asking."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka import KafkaError
from confluent_kafka.admin import AdminClient

# An admin client never refreshes the leader epochs that it has cached, so none is used for long.
_REUSED_SECONDS = 2


class Admin(AdminClient):
    """Remembers why it last failed to connect, which a failed request does not say."""

    has_news = False

    def __init__(self, settings: dict[str, Any]) -> None:
        failures = self.failures = deque[KafkaError](maxlen=1)
        report = settings.get("error_cb", lambda error: None)

        def remember(error: KafkaError) -> None:
            report(error)
            if error.code() != KafkaError._ALL_BROKERS_DOWN:
                failures.append(error)

        settings["error_cb"] = remember
        super().__init__(settings)
        self.has_news = True

    def __del__(self) -> None:
        # Requests do not poll, so what the client logged would go with it.
        if self.has_news and not sys.is_finalizing():
            self.poll(0)


class ReusableAdminClient:
    """A client has one borrower at a time, and is not lent again after any error."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._idle = clock, deque[tuple[float, Admin]](maxlen=1)

    @contextmanager
    def lent(self, connect: Callable[[], Admin]) -> Iterator[Admin]:
        made, admin = self._recent() or (self._clock(), connect())
        yield admin
        admin.poll(0)
        self._idle.append((made, admin))

    def _recent(self) -> tuple[float, Admin] | None:
        try:
            made, admin = self._idle.pop()
        except IndexError:
            return None
        if self._clock() - made < _REUSED_SECONDS:
            return made, admin
        # What befell it while it was idle may be long past.
        admin.has_news = False
        return None
