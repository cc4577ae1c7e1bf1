"""Run the checks of `verify` periodically inside a worker, on that worker's markets, in small steps."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from confluent_kafka import KafkaException

from wem_refunds.engine.market import Market
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import BrokerAwayError, StaleStateError
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.results.published import PublishedResults
from wem_refunds.state.snapshots.store import DayStore
from wem_refunds.topics import TopicShape
from wem_refunds.verify.all_checks import check_topics, lacks_checkpoint
from wem_refunds.verify.report import Report
from wem_refunds.verify.rows import RowCheck
from wem_refunds.verify.topic_settings import setting_problems

log = logging.getLogger(__name__)
_FIRST_PASS_SECONDS, _LONGEST_WAIT_SECONDS = 60, 600
_REST_PER_SECOND_WORKED = 9
# A step that long was spent waiting for Kafka, not working.
_LONGEST_REST_SECONDS = 10
_MOST_LOGGED = 50


class _Stopped(BaseException):
    """Ends a pass when the worker stops. It is a BaseException so that no check reports it as a problem."""


class BackgroundCheck:
    """A worker's periodic check, which runs in a thread of its own.

    `published` gives the worker's markets and their committed versions. `differences` counts, by market, what the last
    complete pass found; the key "" is for the topics and the journal. `rows_checked` is the total of all passes.
    """

    def __init__(
        self,
        connection: Connection,
        shape: TopicShape,
        published: Callable[[], Mapping[str, tuple[Market, int]]],
        stopping: threading.Event,
        every_seconds: float,
        is_idle: Callable[[], bool] = lambda: True,
    ) -> None:
        self.differences: dict[str, int] = {}
        self.rows_checked = 0
        self.finished_at: float | None = None
        self._connection, self._shape, self._markets = connection, shape, published
        self._stopping, self._every_seconds, self._is_idle = stopping, every_seconds, is_idle
        self._step_began = time.monotonic()
        self._recalculating, self._store = list[Market](), DayStore()

    def run(self) -> None:
        wait_seconds = soon = min(_FIRST_PASS_SECONDS, self._every_seconds)
        while not self._stopping.wait(wait_seconds):
            wait_seconds = self._every_seconds
            try:
                self._wait_until_idle()
                self._log_and_count(self._check())
            except _Stopped:
                return
            except StaleStateError as error:
                log.warning("the background check will start again: %s", error)
                wait_seconds = soon
            except (BrokerAwayError, KafkaException) as error:
                log.warning("the background check will start again, as Kafka did not answer: %s", error)
                wait_seconds = soon
            except Exception:
                log.exception("the background check failed: run `wem-refunds verify`")
            finally:
                self._recalculating, self._store = [], DayStore()

    def _wait_until_idle(self) -> None:
        """A pass that began in a backlog would slow it, and be about rows that are yet to come."""
        deadline = time.monotonic() + min(self._every_seconds, _LONGEST_WAIT_SECONDS)
        while not self._is_idle() and time.monotonic() < deadline:
            if self._stopping.wait(1):
                raise _Stopped
        self._step_began = time.monotonic()

    def _check(self) -> Report:
        report, foreign = Report(), ForeignRecords()
        # Read the checkpoints first, so that none has a later version than the worker's markets.
        published = PublishedResults(self._connection, pause=self._pause)
        markets, set_aside = dict(self._markets()), published.set_aside()
        check_topics(published, report, self._pause)
        # A problem that loses no data is only a note: replicas out of sync, for one, just mean that a broker is down.
        for problem in setting_problems(self._connection, self._shape):
            if problem.loses_data:
                report.add_problems([problem.text])
            else:
                report.notes.append(problem.text)
        with TemporaryDirectory(prefix="wem-refunds-") as scratch:
            rows = RowCheck(published, Path(scratch), report, lambda text: None, self._pause)
            for code, (market, version) in markets.items():
                last = published.latest.get(code)
                if code in set_aside:
                    continue
                if last is None and published.has_passed(code, version) and not published.is_waiting(code):
                    report.add_problems([lacks_checkpoint(code, version)], code)
                elif last and last.version <= version:
                    with report.despite_failure(code):
                        # A new `Market`, so that the rows are not checked against the caches that produced them.
                        self._recalculating = [Market(code, market.facts, market.rules, market.held)]
                        rows.expect(self._recalculating[0], version)
            self._recalculating, self._store = [], DayStore()
            rows.compare(list(report.versions), foreign)
        report.notes += foreign.notes()
        return report

    def _log_and_count(self, report: Report) -> None:
        for note in report.notes:
            log.warning("%s", note)
        for problem, market in report.problems.items():
            log.error("%s", problem, extra={"fields": {"market": market}})
        way_out = ". ".join(report.ways_out)
        for difference in report.differences[:_MOST_LOGGED]:
            log.error("%s. %s", difference, way_out, extra={"fields": {"market": difference.market}})
        if (more := report.counts.total() - _MOST_LOGGED) > 0:
            log.error("and %d more differences: `wem-refunds verify --json` lists more", more)
        found = report.counts + Counter(report.problems.values())
        self.differences = dict.fromkeys(["", *report.versions], 0) | found
        self.rows_checked += report.rows
        self.finished_at = time.time()
        log.info("verified", extra={"fields": {"rows": report.rows, "differences": found.total()}})

    def _pause(self) -> None:
        self._store.shed((), self._recalculating)
        worked = time.monotonic() - self._step_began
        if self._stopping.wait(min(_LONGEST_REST_SECONDS, _REST_PER_SECOND_WORKED * worked)):
            raise _Stopped
        self._step_began = time.monotonic()
