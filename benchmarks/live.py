"""Timing a running worker from the outside, as a `read_committed` consumer sees it."""

import subprocess
import sys
import time
from contextlib import closing, contextmanager
from statistics import median

from confluent_kafka import TopicPartition

from benchmarks.backlogs import send
from benchmarks.bench import create_topics
from benchmarks.workers import log_lines, log_times, start_worker
from tests.support import ROOT
from wem_refunds.topics import offsets_at

_PAUSE_SECONDS, _HOP_PAUSE_SECONDS, _FEED_SECONDS = 0.12, 0.05, 0.25
_NINETY_DAYS = 90 * 48


def follower(cluster, *names):
    connection = cluster.connection
    counts = connection.partitions()
    ends = offsets_at(connection.admin(), {topic: counts[topic] for topic in map(connection.topic, names)})
    consumer = connection.consumer({"enable.partition.eof": False})
    consumer.assign([TopicPartition(*place, end) for place, end in ends.items()])
    consumer.poll(0.5)
    return closing(consumer)


def _sender(cluster):
    producer = cluster.connection.producer({"linger.ms": 0})
    producer.list_topics(timeout=30)
    return lambda events: send(cluster.connection, producer, events)


def _seconds_until(consumer, started, key=None):
    """Until the next message, or the next with this key."""
    while True:
        message = consumer.poll(120)
        assert message is not None, "nothing came"
        assert not message.error(), message.error()
        if key in (None, message.key()):
            return time.monotonic() - started


def _last_reading(market, events):
    """A scheduled generator's, and the key of its row."""
    code = market.story.late_facility
    last = next(event for event in events if event["type"] == "metering" and event["facility"] == code)
    return last, f"{market.market}|{last['interval']}|{code}".encode()


def interval_latencies(cluster, backlog, samples):
    """All but one reading of each interval is sent and dealt with. The clock starts with the last."""
    feed, latencies = _sender(cluster), []
    with follower(cluster, "refund-factors") as consumer:
        for _ in range(samples):
            (events,) = backlog.next_interval()
            last, key = _last_reading(backlog.markets[0], events)
            feed(event for event in events if event is not last)
            time.sleep(_PAUSE_SECONDS)
            consumer.consume(10_000, 0)
            started = time.monotonic()
            feed([last])
            latencies.append(_seconds_until(consumer, started, key))
    return sorted(latencies)


@contextmanager
def two_hops(cluster):
    """Gives a function that takes this many latencies through them."""
    connection = cluster.connection
    create_topics(cluster, 1, "hop-0", "hop-1", "hop-2")
    for source, target in (("hop-0", "hop-1"), ("hop-1", "hop-2")):
        command = [sys.executable, "-m", "benchmarks.peers.hop", connection.broker, connection.prefix, source, target]
        cluster.processes.append(subprocess.Popen(command, cwd=ROOT))
    producer = connection.producer({"linger.ms": 0})

    def latency():
        time.sleep(_HOP_PAUSE_SECONDS)
        started = time.monotonic()
        producer.produce(connection.topic("hop-0"), b"x" * 120)
        producer.flush()
        return _seconds_until(consumer, started)

    with follower(cluster, "hop-2") as consumer:
        for _ in range(5):
            latency()
        yield lambda samples: sorted(latency() for _ in range(samples))


def correction_seconds(cluster, backlog):
    """One forced outage 90 days before the end, to the checkpoint that follows its last row. The median of five."""
    feed, samples, (market,) = _sender(cluster), [], backlog.markets
    interval = market.stamp(max(0, backlog.intervals - _NINETY_DAYS))
    outage = {"type": "outage", "facility": market.story.late_facility, "kind": "forced", "interval": interval}
    with follower(cluster, "checkpoints") as consumer:
        for _ in range(5):
            time.sleep(0.5)
            assert not consumer.consume(100, 0), "the worker was publishing something else"
            revision, started = next(backlog.revisions), time.monotonic()
            feed([outage | {"mw": 10 + 10 * (revision % 5), "revision": revision}])
            samples.append(_seconds_until(consumer, started))
    return median(samples)


def next_interval_seconds(cluster, backlog, first=lambda: None):
    """From just before `first` is called to the rows of an interval that is sent just after."""
    feed, (events,) = _sender(cluster), backlog.next_interval()
    with follower(cluster, "refund-factors") as consumer:
        started = time.monotonic()
        first()
        feed(events)
        return _seconds_until(consumer, started, _last_reading(backlog.markets[0], events)[1])


class _LiveFeed:
    """Sends every market four intervals a second, and keeps each market's longest wait for an interval's rows."""

    def __init__(self, cluster, backlog, consumer):
        self.longest, self._awaited, self._due = {}, {}, 0
        self._feed, self._backlog, self._consumer = _sender(cluster), backlog, consumer

    def run_until(self, condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline, "the live feed gave up waiting"
            self._due = time.monotonic() + _FEED_SECONDS
            for market, events in zip(self._backlog.markets, self._backlog.next_interval(), strict=True):
                self._awaited[_last_reading(market, events)[1]] = market.market, time.monotonic()
                self._feed(events)
            while time.monotonic() < self._due:
                self._receive()

    def run_for(self, seconds):
        """And then waits for the rows of all that was sent."""
        end = time.monotonic() + seconds
        self.run_until(lambda: time.monotonic() > end)
        while self._awaited:
            assert time.monotonic() < end + 120, f"no rows came for {list(self._awaited)}"
            self._receive()

    def _receive(self):
        for message in self._consumer.consume(10_000, 0.01):
            if message.key() in self._awaited:
                market, sent = self._awaited.pop(message.key())
                self.longest[market] = max(self.longest.get(market, 0), time.monotonic() - sent)


def delays_at_a_join(cluster, backlog, name):
    """The worker that joined, and the longest delays: before, in the markets that stayed, and in those that moved."""
    with follower(cluster, "refund-factors") as consumer:
        feed = _LiveFeed(cluster, backlog, consumer)
        feed.run_for(1)
        feed.longest.clear()
        feed.run_for(3)
        before = max(feed.longest.values())
        feed.longest.clear()
        joiner = start_worker(cluster, name=name)
        feed.run_until(lambda: log_times(joiner, "published"))
        feed.run_for(4)
    moved = {market for line in log_lines(joiner, "published") for market in line["markets"]}
    stayed = feed.longest.keys() - moved
    assert stayed, "every market moved"
    return joiner, before, max(map(feed.longest.get, stayed)), max(map(feed.longest.get, moved))


def p99(latencies):
    return latencies[round(0.99 * len(latencies)) - 1]
