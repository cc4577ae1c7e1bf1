"""Pass librdkafka's warnings and errors to our log, rate-limited and with secrets redacted.

A client delivers its log lines only when it is polled or flushed.
"""

import logging
import re
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from confluent_kafka import KafkaError

client_log = logging.getLogger("wem_refunds.kafka")
_WINDOW_SECONDS = 60
_LINES_OF_A_KIND = 5

# Warnings that librdkafka gives on a healthy cluster. They are not logged.
_ROUTINE = re.compile(
    # A user's properties go to every client, so producers get consumer properties and the reverse.
    r"property and will be ignored by this (producer|consumer) instance"
    # A transaction coordinator is found and loaded on first use, and must first end the id's last transaction.
    r"|acquire \w+ PID .*(Coordinator load in progress|[Nn]ot coordinator|Coordinator not available|concurrent)"
    # Readers ask for offset 0 to mean the start, wherever that is now.
    r"|offset reset \(at offset 0 .* to (cached )?(offset )?BEGINNING"
)
# librdkafka also writes a log line for each of these errors, so `error_cb` does not repeat them.
_ALSO_LOGGED = {
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._TRANSPORT,
    KafkaError._RESOLVE,
    KafkaError._SSL,
    KafkaError._TIMED_OUT,
}
_THREAD = re.compile(r"^\[thrd:.*?\]: ")
# Ignored when lines are compared: the connection's address, the time taken, and any other number.
_INCIDENTAL = re.compile(r"^.*:\d+(/\w+)?: |\(after .*|\d+")


@dataclass
class _Window:
    opened: float
    shown: set[str] = field(default_factory=set)
    left_out: int = 0


class Throttle:
    """A rate limit for log lines: a few distinct lines of each kind a minute."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        # Re-entrant, since a client that the garbage collector drops can log at any point.
        self._clock, self._lock = clock, threading.RLock()
        self._windows: dict[str, _Window] = {}

    def admitted(self, kind: str, text: str) -> str | None:
        """Return the line to log, or None if the line is a repeat or over the limit."""
        now, gist = self._clock(), _INCIDENTAL.sub("", text)
        with self._lock:
            window = self._windows.setdefault(kind, _Window(now))
            if now - window.opened >= _WINDOW_SECONDS:
                self._windows[kind] = _Window(now, {gist})
                return f"{text} ({window.left_out:,} more of this kind were left out)" if window.left_out else text
            if gist in window.shown or len(window.shown) >= _LINES_OF_A_KIND:
                window.left_out += 1
                return None
            window.shown.add(gist)
            return text


# One throttle for the process, since a worker has dozens of clients and they all see the same outage.
_throttle = Throttle()


@dataclass(frozen=True)
class ClientLog:
    """The object to pass as a client's `logger`. Pass its `error` method as the client's `error_cb`.

    `redacted` removes secrets from a line. `verbose` logs every line, for a user who set librdkafka's `debug`.
    `also_tell` is a further error callback.
    """

    redacted: Callable[[str], str]
    verbose: bool = False
    also_tell: Callable[[KafkaError], object] | None = None

    def log(self, level: int, template: str, kind: str, client: str, text: str) -> None:
        if self.verbose or client_log.isEnabledFor(logging.DEBUG):
            level = max(level, client_log.getEffectiveLevel())
            client_log.log(level, "%s", self.redacted(template % (kind, client, text)))
            return
        if level < logging.WARNING or _ROUTINE.search(text):
            return
        if line := _throttle.admitted(kind, self.redacted(_THREAD.sub("", text))):
            client_log.log(level, "librdkafka %s: %s", kind, line)

    def error(self, error: KafkaError) -> None:
        if error.code() not in _ALSO_LOGGED:
            # FAIL is librdkafka's kind for a failed connection, and also for a failed login.
            self.log(logging.ERROR, "%s [%s] %s", "FAIL", error.name(), error.str())
        if self.also_tell:
            self.also_tell(error)
