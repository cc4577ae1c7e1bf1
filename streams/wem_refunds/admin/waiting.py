"""Make a command wait until the workers have read and published the input that was sent before it."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress

from confluent_kafka import Consumer, KafkaException

from wem_refunds.agents.counters import WorkerCounters
from wem_refunds.agents.lag import LagMeter
from wem_refunds.agents.market.stage import MarketStage
from wem_refunds.data_warnings.finding import counted
from wem_refunds.errors import RefundsError
from wem_refunds.journal.entries import partition_of
from wem_refunds.journal.intake_offsets import read_intake_metadata
from wem_refunds.kafka.connection import Connection, committed_offsets
from wem_refunds.kafka.groups import INTAKE, MARKET, existing_partitions, group_observer, has_members
from wem_refunds.kafka.offsets import REQUEST_SECONDS, PartitionKey
from wem_refunds.kafka.reading import OPEN_TRANSACTION_SECONDS, partition_offsets
from wem_refunds.results.reader import require_topic
from wem_refunds.settings import WorkerSettings
from wem_refunds.topics import CHECKPOINTS, FEEDS, JOURNAL
from wem_refunds.verify.topic_changes import TopicWatch

_RECHECK_SECONDS = 0.25


class UnreadInputError(RefundsError):
    """The results do not yet reflect all the input that was sent."""


def await_intake(connection: Connection, patience_seconds: float, show: Callable[[str], None]) -> None:
    """Wait until everything now on the feeds is in the journal. Give up after `patience_seconds` with no progress."""
    sent = partition_offsets(connection, existing_partitions(connection, FEEDS, connection.partitions()))
    last, deadline = None, 0.0
    with closing(group_observer(connection, INTAKE)) as group:
        while unread := _describe_unread(connection, group, sent):
            if unread != last:
                last, deadline = unread, time.monotonic() + patience_seconds
            if time.monotonic() >= deadline:
                running = has_members(connection, INTAKE)
                advice = "The workers' log says why" if running else "No worker is running: start one"
                raise UnreadInputError(f"{unread}. {advice}")
            show(f"Waiting for the workers: {unread}")
            time.sleep(_RECHECK_SECONDS)


def await_results(connection: Connection, market: str, patience_seconds: float, show: Callable[[str], None]) -> None:
    """Wait as `await_intake` does, then until the market's journal partition is published. Writes nothing."""
    require_topic(connection, JOURNAL)
    await_intake(connection, patience_seconds, show)
    topic, deadline = connection.topic(JOURNAL), time.monotonic() + patience_seconds
    place = topic, partition_of(market, connection.partitions()[topic])
    end = partition_offsets(connection, [place])[place]
    with closing(group_observer(connection, MARKET)) as group:
        while max(0, committed_offsets(group, [place], 3 * REQUEST_SECONDS)[0].offset) < end:
            if time.monotonic() >= deadline:
                raise UnreadInputError("the journal has entries that no worker has yet published")
            time.sleep(_RECHECK_SECONDS)


def _describe_unread(connection: Connection, group: Consumer, sent: Mapping[PartitionKey, int]) -> str:
    """Say what intake has yet to read before the offsets in `sent`, or return "" if nothing.

    A feed that was deleted or truncated counts as unread, until a worker has recorded the loss.
    """
    existing = connection.partitions()
    places = existing_partitions(connection, FEEDS, existing)
    committed = committed_offsets(group, places, 3 * REQUEST_SECONDS) if places else []
    ends = partition_offsets(connection, places)
    behind = (
        min(sent.get((at.topic, at.partition), 0), ends[at.topic, at.partition]) - max(0, at.offset) for at in committed
    )
    if count := sum(max(0, lag) for lag in behind):
        return f"the feeds have {counted(count, 'message')} that no worker has read"
    unchecked = [topic for topic in map(connection.topic, FEEDS) if topic not in existing]
    unchecked += [
        at.topic for at in committed if not read_intake_metadata(at) or at.offset > ends[at.topic, at.partition]
    ]
    return f"no worker has checked {unchecked[0]} as it now is, and it may have lost input" if unchecked else ""


def await_published(
    settings: WorkerSettings, partitions: Mapping[str, int], needed: Mapping[int, int], show: Callable[[str], None]
) -> None:
    """Wait until the market agent's committed offsets are at or past `needed`, given by journal partition.

    If no worker is running, this process runs the market stage itself.
    """
    connection, counters, working = settings.connection, WorkerCounters(), False
    meter, watch, journal = LagMeter(connection), TopicWatch(connection), connection.topic(JOURNAL)
    with closing(MarketStage(settings, partitions, threading.Event(), counters)) as stage:
        while True:
            with suppress(KafkaException):
                meter.measure()
                passed = all(meter.journal[journal, number][0] >= end for number, end in needed.items())
                if passed and (not working or (stage.restored and stage.reviewed() and not stage.busy)):
                    return
                working = working or not has_members(connection, MARKET)
            show(f"Publishing: {counters.rows.total():,} rows so far" if working else "Waiting for the workers")
            until = time.monotonic() + _RECHECK_SECONDS
            while working and time.monotonic() < until:
                stage.process(stage.poll())
            time.sleep(max(0, until - time.monotonic()))
            _raise_if_blocked(stage, watch, partitions)


def _raise_if_blocked(stage: MarketStage, watch: TopicWatch, partitions: Mapping[str, int]) -> None:
    """Raise an error if waiting cannot help: a transaction stays open, or only intake could finish the input."""
    with suppress(KafkaException):
        watch.changes({JOURNAL: partitions[JOURNAL], CHECKPOINTS: partitions[CHECKPOINTS]})
    for block in watch.blocks(OPEN_TRANSACTION_SECONDS).values():
        raise block
    if stage.restored and any(task.awaits_intake for task in stage.owners.values()):
        raise RefundsError("the journal ends in input that is half read. Start a worker to finish it")
