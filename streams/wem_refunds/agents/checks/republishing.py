"""Asking for every row of some markets to be sent again, and seeing it done."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress

from confluent_kafka import KafkaException

from wem_refunds.agents.checkpoints import highest, read_checkpoints
from wem_refunds.agents.checks.watch import TopicWatch
from wem_refunds.agents.entries import RepublishEntry, partition_of
from wem_refunds.agents.groups import MARKET, has_members
from wem_refunds.agents.lag import LagMeter
from wem_refunds.agents.markets import Markets
from wem_refunds.agents.preparation import prepare_topics
from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.tally import Tally
from wem_refunds.agents.topics import CHECKPOINTS, JOURNAL
from wem_refunds.agents.transactions import Writer
from wem_refunds.errors import NoSuchRowError, RefundsError
from wem_refunds.warnings.finding import some_of

_LOOK_SECONDS = 0.25
_PATIENCE_SECONDS = 20


def republish_markets(settings: WorkerSettings, only: str | None, show: Callable[[str], None]) -> dict[str, int | None]:
    """Gives each market's new version; none if it cannot be calculated. With no worker running, this does the work."""
    connection = settings.connection
    if not any(topic in connection.partitions() for topic in map(connection.topic, (JOURNAL, CHECKPOINTS))):
        raise RefundsError(f"no worker has run at {connection.broker} with the prefix {connection.prefix}")
    show("Checking the journal")
    partitions, survey = prepare_topics(connection, settings.shape)
    if only and only not in survey.markets:
        raise NoSuchRowError(f"the journal has no market {only}. It has: {some_of(sorted(survey.markets)) or 'none'}")
    writer, journal, asked = Writer(settings, "republish", lambda: False), connection.topic(JOURNAL), {}
    for market in [only] if only else sorted(survey.markets):
        partition = partition_of(market, partitions[JOURNAL])
        writer.append(journal, partition, [RepublishEntry(market)])
        asked[market] = writer.ends[journal, partition] - 1
    needed = {partition: end for (_, partition), end in writer.ends.items()}
    _see_published(settings, partitions, needed, show)
    latest = highest(read_checkpoints(connection, partitions[CHECKPOINTS]))
    versions = {market: latest[market].checkpoint.version if market in latest else -1 for market in asked}
    return {market: version if version >= asked[market] else None for market, version in versions.items()}


def _see_published(
    settings: WorkerSettings, partitions: Mapping[str, int], needed: Mapping[int, int], show: Callable[[str], None]
) -> None:
    connection, tally, working = settings.connection, Tally(), False
    meter, watch, journal = LagMeter(connection), TopicWatch(connection), connection.topic(JOURNAL)
    with closing(Markets(settings, partitions, threading.Event(), tally)) as stage:
        while True:
            with suppress(KafkaException):
                meter.measure()
                passed = all(meter.journal[journal, number][0] >= end for number, end in needed.items())
                if passed and (not working or (stage.restored and stage.reviewed() and not stage.busy)):
                    return
                working = working or not has_members(connection, MARKET)
            show(f"Republishing: {tally.rows.total():,} rows so far" if working else "Waiting for the workers")
            until = time.monotonic() + _LOOK_SECONDS
            while working and time.monotonic() < until:
                stage.process(stage.poll())
            time.sleep(max(0, until - time.monotonic()))
            _require_a_way_on(stage, watch, partitions)


def _require_a_way_on(stage: Markets, watch: TopicWatch, partitions: Mapping[str, int]) -> None:
    with suppress(KafkaException):
        watch.changes({JOURNAL: partitions[JOURNAL], CHECKPOINTS: partitions[CHECKPOINTS]})
    for block in watch.blocks(_PATIENCE_SECONDS).values():
        raise block
    if stage.restored and any(owner.awaits_intake for owner in stage.owners.values()):
        raise RefundsError("the request is in the journal, behind input that is half read. Start a worker to finish it")
