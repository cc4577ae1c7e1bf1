"""Simulated markets on the feed topics, sent once and worked off as often as is wanted."""

import shutil
import tempfile
import uuid
from contextlib import closing, contextmanager
from datetime import date
from itertools import count
from pathlib import Path

import orjson

from tests.cluster import Cluster
from tests.support import wait_for
from wem_refunds.connectors.source.publisher import prepare_feeds
from wem_refunds.events import EVENT_CLASSES
from wem_refunds.kafka.connection import Connection
from wem_refunds.simulator import Simulator
from wem_refunds.topics import FEEDS, TopicShape

_START = date(2016, 10, 1)


def simulator(days, facilities=70, market="WEM"):
    return Simulator(1, facilities, days, _START, market)


def send(connection, producer, events):
    """One event a message, keyed by facility, which the peers' state needs. Gives the count."""
    topics = {name: connection.topic(kind.TOPIC) for name, kind in EVENT_CLASSES.items()}
    produce, sent = producer.produce, 0
    for sent, event in enumerate(events, 1):  # noqa: B007
        while True:
            try:
                produce(topics[event["type"]], orjson.dumps(event), event.get("facility"))
                break
            except BufferError:
                producer.poll(0.01)
    assert producer.flush(120) == 0
    return sent


class Backlog:
    """What is sent live stays on the feeds, so `intervals` and `revisions` go on from one use to the next."""

    def __init__(self, broker, folder, markets=()):
        self.connection, self.markets = Connection(broker, uuid.uuid4().hex[:8]), markets
        self.intervals, self.revisions = max((market.days * 48 for market in markets), default=0), count(1)
        self._folder, failures = folder, []
        prepare_feeds(self.connection, TopicShape())
        reports = {"delivery.report.only.error": True, "on_delivery": lambda error, _: failures.append(error)}
        producer = self.connection.producer(reports)
        self.events = sum(send(self.connection, producer, market.events()) for market in markets)
        assert not failures, failures[0]

    def next_interval(self):
        """Each market's events."""
        self.intervals += 1
        return [market.interval_events(self.intervals - 1) for market in self.markets]

    @contextmanager
    def unread(self):
        """A cluster that has the feeds and nothing else: no journal, results, offsets or state folders."""
        self._delete_topics(keep=set(map(self.connection.topic, FEEDS)))
        wait_for(self._delete_groups, "the workers to leave their groups")
        prepare_feeds(self.connection, TopicShape())
        folder = Path(tempfile.mkdtemp(dir=self._folder))
        with closing(Cluster(self.connection.broker, self.connection.prefix, folder)) as cluster:
            yield cluster
        shutil.rmtree(folder)

    def close(self):
        self._delete_topics(keep=set())

    def _delete_topics(self, keep):
        def doomed():
            return [name for name in self.connection.partitions() if self._is_ours(name) and name not in keep]

        admin = self.connection.admin()
        if names := doomed():
            for deleted in admin.delete_topics(names).values():
                deleted.result(60)
        wait_for(lambda: not doomed(), "the topics to be deleted")

    def _delete_groups(self):
        """A killed worker stays in its groups until its session ends."""
        admin = self.connection.admin()
        groups = [own.group_id for own in admin.list_consumer_groups().result(60).valid if self._is_ours(own.group_id)]
        return not groups or not any([own.exception(60) for own in admin.delete_consumer_groups(groups).values()])  # noqa: C419

    def _is_ours(self, name):
        return name.startswith(self.connection.prefix)
