"""Each measure gives rows of: what was measured, the figures, the target, and whether it was met."""

import sys
import time
from statistics import median

import orjson

from benchmarks import database, live, outage_file
from benchmarks.bench import (
    YEAR,
    create_topics,
    log_times,
    ready_worker,
    resident_mb,
    send_backlog,
    simulator,
    timed,
    working_seconds,
)
from benchmarks.peers import kafka_streams
from tests.postgres import Postgres
from tests.support import COMMAND
from wem_refunds.agents import journal, topics
from wem_refunds.agents.connection import produce_waiting
from wem_refunds.feeds.decoder import Decoder

# The slow peers are timed on the start of the same backlog.
_PEERS = [("Quix Streams", "quix_streams", 500_000, 2), ("Faust with a Table", "faust_table", 60_000, 25)]


def work_off(cluster, workers=1):
    started = [cluster.start("worker", "--until-idle", "--allow-future-metering") for _ in range(workers)]
    assert [worker.wait(900) for worker in started] == [0] * workers
    return working_seconds(*started)


def backlog(bench):
    with bench.cluster() as cluster:
        events = send_backlog(cluster, simulator().events())
        create_topics(cluster, 4, "peer-rows")
        ours = events / work_off(cluster)
        yield "Backlog: ours", f"{ours:,.0f} events/s, for {events:,} events", "", None
        for title, name, count, target in [*_PEERS, ("a bare confluent-kafka loop", "bare_loop", events, 0.4)]:
            theirs = bench.peer(name, cluster, count, bench.quix_python if name == "quix_streams" else sys.executable)
            yield (
                f"Backlog against {title}",
                f"{ours / theirs:.2f}x its {theirs:,.0f}",
                f"{target}x",
                ours >= target * theirs,
            )


def streams(bench):
    with bench.cluster() as cluster:
        events = send_backlog(cluster, simulator(3 * YEAR).events())
        ours = events / work_off(cluster)
        theirs = max(kafka_streams.rate(cluster.connection, bench.folder, 3 * YEAR * 48 * 70, n) for n in (1, 2))
    yield (
        "Three-year backlog against Kafka Streams",
        f"{ours / theirs:.2f}x its {theirs:,.0f}",
        "1.25x",
        ours >= 1.25 * theirs,
    )


def latency(bench):
    market = simulator()
    with bench.cluster() as cluster:
        send_backlog(cluster, market.events())
        work_off(cluster)
        worker, _ = ready_worker(cluster)
        ours = live.interval_latencies(cluster, market, YEAR * 48)
        cluster.wait_until_settled()
        correction = live.correction_seconds(cluster, market, YEAR * 48 + live.SAMPLES)
        worker.kill()
        hops = live.two_hop_latencies(cluster)
    ratio = live.p99(ours) / live.p99(hops)
    figures = f"{ratio:.1f}x: {live.p99(ours) * 1e3:.0f} ms against {live.p99(hops) * 1e3:.0f} ms"
    figures += f" (medians {median(ours) * 1e3:.0f} and {median(hops) * 1e3:.0f})"
    yield (
        "Last reading to rows, p99, against two bare hops",
        figures,
        "3x, and 500 ms",
        ratio <= 3 and live.p99(ours) < 0.5,
    )
    yield _correction_row(bench, "a year", correction)


def _correction_row(bench, loaded, seconds):
    share = seconds / bench.year_replay_seconds
    return (
        f"An outage corrected 90 days back, with {loaded} loaded",
        f"{share:.3f} of a year's replay: {seconds:.2f} s",
        "0.1",
        share <= 0.1,
    )


def replay(bench):
    bare = "import json, sys\nfor line in open(sys.argv[1]): json.loads(line)"
    theirs = median(timed([sys.executable, "-c", bare, bench.events_file()]) for _ in range(3))
    ours = bench.year_replay_seconds
    yield (
        "`replay` against bare `json.loads`",
        f"{ours / theirs:.2f}x the time: {ours:.1f} s against {theirs:.1f} s",
        "3x",
        ours <= 3 * theirs,
    )


def restart(bench):
    """The journal is written directly, as intake would write it live: four entries an interval, each by itself."""
    market, decoder = simulator(), Decoder()
    with bench.cluster() as cluster:
        connection = cluster.connection
        topics.ensure_topics(connection, topics.SETTINGS, topics.TopicShape())
        worker, start_up = ready_worker(cluster)
        worker.terminate()
        worker.wait()
        producer, entries = connection.producer({"batch.num.messages": 1}), 0
        intervals = map(market.interval_events, range(YEAR * 48))
        for events in [market.standing(), *(own[part::4] for own in intervals for part in range(4))]:
            (batch,) = decoder.messages(list(map(orjson.dumps, events)), str).batches
            for entry in journal.encode_facts(batch, 4, 0, more=False):
                message = connection.topic("journal"), entry, "WEM", journal.partition_of("WEM", 4)
                produce_waiting(producer, lambda message=message: producer.produce(*message))
                entries += 1
        producer.flush()
        work_off(cluster)
        _, ours = ready_worker(cluster)
    allowed = bench.year_replay_seconds + start_up
    yield (
        f"Restart to ready, with {entries:,} journal entries",
        f"{ours:.1f} s",
        f"replay and start-up: {allowed:.1f} s",
        ours < allowed,
    )


def scaling(bench):
    for title, size in (("days", (10 * YEAR, 70)), ("facilities", (YEAR, 700))):
        ratio = bench.replay_seconds(*size) / bench.year_replay_seconds
        bench.events_file(*size).unlink()
        yield f"`replay` of 10x the {title}", f"{ratio:.1f}x the time", "11x", ratio <= 11


def ten_years(bench):
    market, samples = simulator(10 * YEAR, 100), []
    with bench.cluster() as cluster:
        events = send_backlog(cluster, market.events())
        worker, _ = ready_worker(cluster)
        while not ((lag := cluster.lag()) and lag.settled):
            assert worker.poll() is None
            samples.append((1 - lag.feed_messages / events if lag else 0, resident_mb(worker)))
            time.sleep(0.25)
        seconds = log_times(worker, "published")[-1] - log_times(worker, "ready")[0]
        correction = live.correction_seconds(cluster, market, 10 * YEAR * 48)
    peak = max(mb for _, mb in samples)
    yield (
        f"Peak memory, ten years of 100 facilities ({events:,} events in {seconds:.0f} s)",
        f"{peak:,.0f} MB",
        "1,500 MB",
        peak < 1500,
    )
    by_quarter = [max(mb for read, mb in samples if read <= share) for share in (0.25, 0.5, 0.75, 1)]
    figures = ", ".join(f"{mb:,.0f}" for mb in by_quarter) + " MB"
    yield (
        "Peak memory by each quarter of that backlog",
        figures,
        "flat (within 10%)",
        by_quarter[-1] <= 1.1 * by_quarter[0],
    )
    yield _correction_row(bench, "ten years", correction)


def workers(bench):
    rates = []
    for count in (1, 2):
        with bench.cluster() as cluster:
            # These codes fall on the four journal partitions.
            codes = {journal.partition_of(f"M{n}", 4): f"M{n}" for n in range(20)}.values()
            events = sum(send_backlog(cluster, simulator(YEAR // 2, market=code).events()) for code in codes)
            rates.append(events / work_off(cluster, count))
    yield (
        "Two workers against one, on four markets",
        f"{rates[1] / rates[0]:.2f}x: {rates[1]:,.0f} against {rates[0]:,.0f} events/s",
        "",
        None,
    )


def takeover(bench):
    market = simulator()
    with bench.cluster() as cluster:
        send_backlog(cluster, market.events())
        work_off(cluster)
        pair = [ready_worker(cluster)[0], ready_worker(cluster)[0]]
        time.sleep(5)
        dead, survivor = sorted(pair, key=lambda worker: log_times(worker, "restored")[-1:], reverse=True)
        restored = len(log_times(survivor, "restored"))
        with live.follower(cluster, "checkpoints") as consumer:
            dead.kill()
            killed = time.monotonic()
            send_backlog(cluster, market.interval_events(YEAR * 48))
            seconds = live.seconds_until(consumer, lambda message: True, killed)
        assert len(log_times(survivor, "restored")) > restored
    yield (
        "A second worker publishes a killed one's market, with a year loaded",
        f"{seconds:.1f} s",
        "15 s",
        seconds <= 15,
    )


def sink(bench):
    with bench.cluster() as cluster, Postgres(durable=True) as postgres:
        send_backlog(cluster, simulator().events())
        work_off(cluster)
        urls = [postgres.new_database() for _ in range(3)]
        trials = [(database.sink_seconds(cluster, url), *database.bare_copy(url)) for url in urls]
        ours, rows, theirs = map(median, zip(*trials, strict=True))
        sqlite = database.sink_seconds(cluster, f"sqlite:///{cluster.folder}/results.db")
    yield (
        f"`sink` to PostgreSQL against a bare COPY, for {rows:,} rows",
        f"{theirs / ours:.2f}x: {rows / ours:,.0f} against {rows / theirs:,.0f} rows/s",
        "0.33x",
        ours <= 3 * theirs,
    )
    yield "`sink` to SQLite", f"{rows / sqlite:,.0f} rows/s", "", None


def outages(bench):
    count = outage_file.write(path := bench.folder / "GeneratorOutages.csv")
    bare = "import csv, sys\nfor row in csv.DictReader(open(sys.argv[1], newline='')): pass"
    theirs = median(timed([sys.executable, "-c", bare, path]) for _ in range(3))
    ours = median(timed([*COMMAND, "replay", path, "--out", bench.folder / "outages"]) for _ in range(3))
    figures = f"{ours / theirs:.1f}x the time: {ours:.1f} s against {theirs:.1f} s"
    yield f"`replay` of a 30 MB outage file ({count:,} rows) against bare `csv.DictReader`", figures, "", None


MEASURES = {
    own.__name__: own
    for own in (replay, outages, backlog, streams, latency, restart, takeover, workers, sink, scaling, ten_years)
}
