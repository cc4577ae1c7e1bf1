"""Waiting, for a command, until the workers have dealt with what it needs."""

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
from wem_refunds.kafka.groups import INTAKE, MARKET, group_observer, has_members, places_among
from wem_refunds.kafka.offsets import REQUEST_SECONDS, PartitionKey
from wem_refunds.kafka.reading import extents
from wem_refunds.results.reader import require_topic
from wem_refunds.settings import WorkerSettings
from wem_refunds.topics import CHECKPOINTS, FEEDS, JOURNAL
from wem_refunds.verify.topic_changes import TopicWatch

_LOOK_SECONDS = 0.25
_PATIENCE_SECONDS = 20


class UnreadInputError(RefundsError):
    """The results do not yet have all that was sent."""


def await_intake(connection: Connection, patience_seconds: float, show: Callable[[str], None]) -> None:
    """Until all that is on the feeds now is in the journal. It gives up once nothing has moved for that long."""
    sent = extents(connection, places_among(connection, FEEDS, connection.partitions()))
    last, deadline = None, 0.0
    with closing(group_observer(connection, INTAKE)) as group:
        while unread := _unread(connection, group, sent):
            if unread != last:
                last, deadline = unread, time.monotonic() + patience_seconds
            if time.monotonic() >= deadline:
                running = has_members(connection, INTAKE)
                way_out = "The workers' log says why" if running else "No worker is running: start one"
                raise UnreadInputError(f"{unread}. {way_out}")
            show(f"Waiting for the workers: {unread}")
            time.sleep(_LOOK_SECONDS)


def await_results(connection: Connection, market: str, patience_seconds: float, show: Callable[[str], None]) -> None:
    """As `await_intake`, and then until that is published. It only reads."""
    require_topic(connection, JOURNAL)
    await_intake(connection, patience_seconds, show)
    topic, deadline = connection.topic(JOURNAL), time.monotonic() + patience_seconds
    place = topic, partition_of(market, connection.partitions()[topic])
    end = extents(connection, [place])[place]
    with closing(group_observer(connection, MARKET)) as group:
        while max(0, committed_offsets(group, [place], 3 * REQUEST_SECONDS)[0].offset) < end:
            if time.monotonic() >= deadline:
                raise UnreadInputError("the journal has entries that no worker has yet published")
            time.sleep(_LOOK_SECONDS)


def _unread(connection: Connection, group: Consumer, sent: Mapping[PartitionKey, int]) -> str:
    """A feed that was deleted or cut short counts too, until a worker has recorded what it lost."""
    existing = connection.partitions()
    places = places_among(connection, FEEDS, existing)
    committed = committed_offsets(group, places, 3 * REQUEST_SECONDS) if places else []
    ends = extents(connection, places)
    behind = (
        min(sent.get((own.topic, own.partition), 0), ends[own.topic, own.partition]) - max(0, own.offset)
        for own in committed
    )
    if count := sum(max(0, own) for own in behind):
        return f"the feeds have {counted(count, 'message')} that no worker has read"
    unchecked = [topic for topic in map(connection.topic, FEEDS) if topic not in existing]
    unchecked += [
        own.topic for own in committed if not read_intake_metadata(own) or own.offset > ends[own.topic, own.partition]
    ]
    return f"no worker has checked {unchecked[0]} as it now is, and it may have lost input" if unchecked else ""


def see_published(
    settings: WorkerSettings, partitions: Mapping[str, int], needed: Mapping[int, int], show: Callable[[str], None]
) -> None:
    """Until these journal offsets are passed. With no worker running, this does their work."""
    connection, tally, working = settings.connection, WorkerCounters(), False
    meter, watch, journal = LagMeter(connection), TopicWatch(connection), connection.topic(JOURNAL)
    with closing(MarketStage(settings, partitions, threading.Event(), tally)) as stage:
        while True:
            with suppress(KafkaException):
                meter.measure()
                passed = all(meter.journal[journal, number][0] >= end for number, end in needed.items())
                if passed and (not working or (stage.restored and stage.reviewed() and not stage.busy)):
                    return
                working = working or not has_members(connection, MARKET)
            show(f"Publishing: {tally.rows.total():,} rows so far" if working else "Waiting for the workers")
            until = time.monotonic() + _LOOK_SECONDS
            while working and time.monotonic() < until:
                stage.process(stage.poll())
            time.sleep(max(0, until - time.monotonic()))
            _require_a_way_on(stage, watch, partitions)


def _require_a_way_on(stage: MarketStage, watch: TopicWatch, partitions: Mapping[str, int]) -> None:
    with suppress(KafkaException):
        watch.changes({JOURNAL: partitions[JOURNAL], CHECKPOINTS: partitions[CHECKPOINTS]})
    for block in watch.blocks(_PATIENCE_SECONDS).values():
        raise block
    if stage.restored and any(owner.awaits_intake for owner in stage.owners.values()):
        raise RefundsError("the journal ends in input that is half read. Start a worker to finish it")
