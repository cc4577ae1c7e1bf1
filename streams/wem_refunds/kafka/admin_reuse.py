"""Reuse one admin client for a burst of requests. A command makes dozens, and connecting costs more than a request."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka import KafkaError
from confluent_kafka.admin import AdminClient

# An admin client never refreshes the leader epochs that it has cached, so a client is reused only briefly.
_REUSED_SECONDS = 2


class Admin(AdminClient):
    """An admin client that keeps its last connection error in `failures`, since a failed request does not say why."""

    # Whether to pass the client's queued log lines to our log when the client is discarded.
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
        # Admin requests do not poll, so the client's queued log lines would otherwise be lost.
        if self.has_news and not sys.is_finalizing():
            self.poll(0)


class ReusableAdminClient:
    """A pool of one admin client. The client has one user at a time, and is not reused after any error."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._idle = clock, deque[tuple[float, Admin]](maxlen=1)

    @contextmanager
    def lent(self, connect: Callable[[], Admin]) -> Iterator[Admin]:
        """Yield the idle client if it is recent, or else a new client from `connect`."""
        created_at, admin = self._recent() or (self._clock(), connect())
        yield admin
        admin.poll(0)
        self._idle.append((created_at, admin))

    def _recent(self) -> tuple[float, Admin] | None:
        try:
            created_at, admin = self._idle.pop()
        except IndexError:
            return None
        if self._clock() - created_at < _REUSED_SECONDS:
            return created_at, admin
        # Errors that the client queued while idle may be long past, so they are not logged.
        admin.has_news = False
        return None
