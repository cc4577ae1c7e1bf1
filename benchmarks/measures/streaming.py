"""A worker's rate on a backlog, its latency, and its pause when another joins."""

from statistics import median

from benchmarks import live
from benchmarks.backlogs import simulator
from benchmarks.bench import peer_rate
from benchmarks.figures import at_least, at_most, note
from benchmarks.peers import kafka_streams
from benchmarks.processes import wait_until_quiet
from benchmarks.workers import ready_worker, stop, work_off


def backlog(bench):
    table, days, threads = bench.table, bench.days(3), (1, 2)
    streams = table.figure("Three-year backlog against Kafka Streams", "events/s", at_least(1.25))
    bare = table.figure("The same against a bare confluent-kafka loop", "events/s", at_least(0.6))
    with bench.backlog(simulator(days)) as fed:
        for _ in range(bench.runs):
            with table.apart(), fed.unread() as cluster:
                ours = fed.events / work_off(cluster)
                with table.apart():
                    rates = {n: kafka_streams.rate(fed.connection, bench.folder, days * 48 * 70, n) for n in threads}
                    note(f"  Kafka Streams' events a second, by its threads: {rates}")
                    # The first run settles which is faster.
                    threads = [faster := max(rates, key=rates.get)]
                    streams.add_ratio(ours, rates[faster], f"with `num.stream.threads={faster}`")
                bare.add_ratio(ours, peer_rate("bare_loop", cluster, fed.events), f"for {fed.events:,} events")


def latency(bench):
    figure = bench.table.figure("Last reading to rows, p99, against two bare transactional hops", "ms", at_most(2))
    samples = bench.scaled(300, least=10)
    with bench.year.unread() as cluster:
        work_off(cluster)
        with live.two_hops(cluster) as hop_latencies:
            for _ in range(bench.runs):
                wait_until_quiet(worker := ready_worker(cluster))
                ours = live.interval_latencies(cluster, bench.year, samples)
                stop(worker)
                hops = hop_latencies(samples)
                medians = f"with medians of {median(ours) * 1e3:.0f} and {median(hops) * 1e3:.0f}"
                figure.add_ratio(live.p99(ours) * 1e3, live.p99(hops) * 1e3, medians)


def join(bench):
    figure = bench.table.figure("Longest delay in other markets when a worker joins", "s", at_most(1, " s"))
    with bench.four_markets.unread() as cluster:
        work_off(cluster)
        first = ready_worker(cluster)
        for run in range(bench.runs):
            wait_until_quiet(first)
            joiner, before, stayed, moved = live.delays_at_a_join(cluster, bench.four_markets, f"joiner-{run}")
            figure.add(stayed, f"{before:.2f} s before it, and {moved:.2f} s in the markets that moved")
            stop(joiner)
        stop(first)
