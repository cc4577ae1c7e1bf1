"""Where the web server gets its results: from a running worker, or from files."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeVar

import msgspec
from confluent_kafka import Message

from wem_refunds.agents.intake.codes import codes_in
from wem_refunds.agents.worker import Worker
from wem_refunds.audit.history import Transition
from wem_refunds.audit.restatements import Restatement, describe_restatement, revises_settlement
from wem_refunds.billing.books import Books
from wem_refunds.engine.market import Market
from wem_refunds.engine.restate import changes
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.results.frames import UNDECODABLE
from wem_refunds.results.messages import Checkpoint
from wem_refunds.state.books import WorkerBooks
from wem_refunds.state.journal_state import partition_of
from wem_refunds.state.versions import Versions
from wem_refunds.topics import CHECKPOINTS, CODES, JOURNAL, REJECTED, offsets_at

MOST_LISTED = 500
FEEDS = ("live", "files", "demo")
Record = TypeVar("Record")


class Published(NamedTuple):
    market: Market
    version: int


class Source(Protocol):
    """The results that the web server can serve.

    `state`, `published` and `owns` answer at once. The other methods may be slow, and list the newest first.
    """

    @property
    def state(self) -> str: ...

    @property
    def feed(self) -> str:
        """One of `FEEDS`. Only a live feed is expected to keep up with the wall clock."""

    @property
    def rejected_count(self) -> int: ...

    def published(self) -> dict[str, Published]: ...

    def owns(self, code: str) -> bool: ...

    def withheld(self) -> dict[str, str]: ...

    def all_markets(self) -> list[str]: ...

    def transitions(self, code: str, intervals: range, version: int) -> Iterable[Transition]: ...

    def restatements(self, code: str) -> list[dict[str, Any]]: ...

    def rejections(self) -> list[Rejection]: ...

    def books(self, market: Market, version: int) -> Books: ...


class FileSource:
    """Results that were calculated from files. Each file counts as a version."""

    state, feed = "ready", "files"

    def __init__(
        self,
        transitions: Sequence[Transition],
        rejections: Sequence[Rejection],
        books_of: Callable[[Market], Books] | None = None,
    ) -> None:
        self._transitions, self._rejections = transitions, rejections
        self.rejected_count = len(rejections)
        self._books = {
            code: books_of(latest.market) if books_of else Books(*latest, lambda run: ())
            for code, latest in self.published().items()
        }

    def published(self) -> dict[str, Published]:
        return {step.after.code: Published(step.after, step.version) for step in self._transitions}

    def owns(self, code: str) -> bool:
        return True

    def withheld(self) -> dict[str, str]:
        return {}

    def all_markets(self) -> list[str]:
        return sorted(self.published())

    def transitions(self, code: str, intervals: range, version: int) -> Iterable[Transition]:
        return [step for step in self._transitions if step.after.code == code]

    def restatements(self, code: str) -> list[dict[str, Any]]:
        found = []
        for version, origin, before, after in reversed(self._transitions):
            if after.code == code and before.facts.metered_days:
                _, affected = before.followed_by(after.facts, after.rules)
                differences = (change for _, piece in changes(before, after, affected) for change in piece)
                if revises_settlement(before, after) or any(change.revises_results for change in differences):
                    found.append(_listed(version, origin, describe_restatement(before, after, affected)))
        return found

    def rejections(self) -> list[Rejection]:
        return list(reversed(self._rejections[-MOST_LISTED:]))

    def books(self, market: Market, version: int) -> Books:
        return self._books[market.code]


class WorkerSource:
    def __init__(self, worker: Worker) -> None:
        self._worker, self._connection = worker, worker.settings.connection
        self._lock, self._books = threading.Lock(), WorkerBooks(self._connection)
        self.feed = "demo" if worker.settings.embedded else "live"
        self._checkpoints_read: dict[int, int] = {}
        self._restatements: dict[str, deque[dict[str, Any]]] = {}
        self._markets: tuple[float, list[str]] = (-float("inf"), [])

    @property
    def state(self) -> str:
        return self._worker.state

    @property
    def rejected_count(self) -> int:
        return self._worker.tally.rejected

    def published(self) -> dict[str, Published]:
        return {code: Published(*latest) for code, latest in self._worker.markets.versions().items()}

    def withheld(self) -> dict[str, str]:
        return self._worker.markets.withheld()

    def owns(self, code: str) -> bool:
        return partition_of(code, self._worker.partitions[JOURNAL]) in self._worker.markets.owners

    def all_markets(self) -> list[str]:
        """The markets of every worker, and not only this one."""
        if time.monotonic() - self._markets[0] > 5:
            # Marked as fresh first, so that if the broker is away only one request waits for it.
            self._markets = (time.monotonic(), self._markets[1])
            self._markets = (self._markets[0], sorted({market for market, _ in codes_in(self._read(CODES))}))
        return self._markets[1]

    def transitions(self, code: str, intervals: range, version: int) -> Iterable[Transition]:
        return Versions(self._connection).transitions(code, intervals, version)

    def restatements(self, code: str) -> list[dict[str, Any]]:
        with self._lock:
            for message in self._read(CHECKPOINTS, dict(self._checkpoints_read)):
                checkpoint = _decoded(message, Checkpoint)
                if checkpoint and checkpoint.restatement:
                    listed = self._restatements.setdefault(checkpoint.market, deque(maxlen=MOST_LISTED))
                    listed.appendleft(_listed(checkpoint.version, checkpoint.time, checkpoint.restatement))
                self._checkpoints_read[message.partition() or 0] = (message.offset() or 0) + 1
            return list(self._restatements.get(code, ()))

    def rejections(self) -> list[Rejection]:
        topic = self._connection.topic(REJECTED)
        ends = offsets_at(self._connection.admin(), {topic: self._worker.partitions[REJECTED]})
        # Every other offset may be a transaction's marker.
        starts = {partition: max(0, end - 2 * MOST_LISTED) for (_, partition), end in ends.items()}
        found = [rejection for message in self._read(REJECTED, starts) if (rejection := _decoded(message, Rejection))]
        return list(reversed(found[-MOST_LISTED:]))

    def books(self, market: Market, version: int) -> Books:
        return self._books.of(market, version)

    def _read(self, name: str, starts: dict[int, int] | None = None) -> Iterator[Message]:
        polls = self._connection.read(self._connection.topic(name), range(self._worker.partitions[name]), starts=starts)
        return chain.from_iterable(polls)


def _decoded(message: Message, kind: type[Record]) -> Record | None:
    """None for a record that cannot be decoded, such as one that another program wrote."""
    with suppress(*UNDECODABLE):
        return msgspec.json.decode(message.value() or b"", type=kind)
    return None


def _listed(version: int, origin: str, restatement: Restatement) -> dict[str, Any]:
    return {"version": version, "origin": origin, **msgspec.to_builtins(restatement)}
