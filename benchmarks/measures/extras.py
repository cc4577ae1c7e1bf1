"""Measures of the worker and the sink that are slow, or seldom change."""

import orjson

from benchmarks import database
from benchmarks.backlogs import simulator
from benchmarks.bench import peer_rate
from benchmarks.figures import at_least, at_most
from benchmarks.workers import ready_worker, seconds_to_ready, stop, work_off
from tests.postgres import Postgres
from wem_refunds import topics
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.kafka.connection import produce_waiting
from wem_refunds.state import journal_state


def python_peers(bench):
    """They are slow, so they are timed on the start of the backlog."""
    quix = bench.table.figure("A year's backlog against Quix Streams", "events/s", at_least(2))
    faust = bench.table.figure("A year's backlog against Faust with a Table", "events/s", at_least(25))
    for _ in range(bench.runs):
        with bench.year.unread() as cluster:
            ours = bench.year.events / work_off(cluster)
            with bench.table.apart():
                assert bench.quix_python, "give --quix-python"
                quix.add_ratio(ours, peer_rate("quix_streams", cluster, bench.scaled(500_000), bench.quix_python))
            with bench.table.apart():
                faust.add_ratio(ours, peer_rate("faust_table", cluster, bench.scaled(60_000)))


def small_entries(bench):
    """The journal is written directly, as intake would write it live: four entries an interval, each by itself."""
    title = "Restart to ready with a year of small journal entries and no snapshot, against `replay` and an empty start"
    figure = bench.table.figure(title, "s", at_most(1))
    market, decoder = simulator(bench.days(1)), Decoder()
    with bench.backlog() as nothing, nothing.unread() as cluster:
        connection = cluster.connection
        topics.ensure_topics(connection, topics.SETTINGS, topics.TopicShape())
        stop(empty := ready_worker(cluster))
        producer, entries = connection.producer({"batch.num.messages": 1}), 0
        intervals = map(market.interval_events, range(market.days * 48))
        for events in [market.standing(), *(own[part::4] for own in intervals for part in range(4))]:
            (batch,) = decoder.messages(list(map(orjson.dumps, events)), str).batches
            for entry in journal_state.encode_facts(batch, 4, 0, more=False):
                message = connection.topic("journal"), entry, "WEM", journal_state.partition_of("WEM", 4)
                produce_waiting(producer, lambda message=message: producer.produce(*message))
                entries += 1
        producer.flush()
        work_off(cluster)
        for run in range(bench.runs):
            stop(worker := ready_worker(cluster, name=f"new-{run}"))
            allowed = bench.replay_seconds() + seconds_to_ready(empty)
            figure.add_ratio(seconds_to_ready(worker), allowed, f"for {entries:,} entries")


def workers(bench):
    figure, backlog = bench.table.figure("Two workers against one, on four markets", "events/s"), bench.four_markets

    def rate(count):
        with backlog.unread() as cluster:
            return backlog.events / work_off(cluster, count)

    for _ in range(bench.runs):
        figure.add_ratio(rate(2), rate(1))


def sink(bench):
    to_postgres = bench.table.figure("`sink` to PostgreSQL against a bare COPY", "rows/s", at_least(0.33))
    to_sqlite = bench.table.figure("`sink` to SQLite", "rows/s")
    with bench.year.unread() as cluster, Postgres(durable=True) as postgres:
        work_off(cluster)
        for run in range(bench.runs):
            ours = database.sink_seconds(cluster, url := postgres.new_database())
            rows, theirs = database.bare_copy(url)
            to_postgres.add_ratio(rows / ours, rows / theirs, f"for {rows:,} rows")
            to_sqlite.add(rows / database.sink_seconds(cluster, f"sqlite:///{cluster.folder}/results-{run}.db"))
