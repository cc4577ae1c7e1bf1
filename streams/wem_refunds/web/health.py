"""Liveness, readiness and Prometheus metrics of a worker."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from wem_refunds.agents.counters import LATENCY_BOUNDS_SECONDS
from wem_refunds.agents.worker import Worker
from wem_refunds.billing.runs import unbilled_dollars
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import warnings_of
from wem_refunds.rules.time import INTERVAL_SECONDS
from wem_refunds.web.alert_metrics import alert_metrics

_PREFIX = "wem_refunds_"


def add_health_routes(site: web.Application, worker: Worker) -> None:
    registry = CollectorRegistry()
    registry.register(_WorkerCollector(worker))
    ProcessCollector(registry=registry)

    async def healthz(request: web.Request) -> web.Response:
        return web.json_response({"state": worker.state}, status=503 if worker.stuck else 200)

    async def readyz(request: web.Request) -> web.Response:
        return web.json_response({"state": worker.state}, status=200 if worker.ready else 503)

    async def metrics(request: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    site.add_routes([web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", metrics)])


class _WorkerCollector(Collector):
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def collect(self) -> Iterator[Metric]:
        yield from self._counters()
        worker, counters = self._worker, self._worker.tally
        yield GaugeMetricFamily(f"{_PREFIX}ready", "1 once restored and connected.", worker.ready)
        if lag := worker.lag:
            behind = {"intake": lag.feed_messages, "market": lag.journal_entries}
            yield _gauges("lag_offsets", "Offsets not yet committed by any worker.", "stage", behind)
        yield GaugeMetricFamily(
            f"{_PREFIX}oldest_unpublished_seconds",
            "How long this worker has seen some input wait.",
            worker.backlog.oldest_seconds,
        )
        blocked = dict.fromkeys(worker.blocked_topics, 1)
        yield _gauges("open_transactions", "1 where one has long been open, and hides what follows.", "topic", blocked)
        found = {"": 0} | worker.check.differences
        yield _gauges("verify_differences", "What the last check in the background found.", "market", found)
        if finished_at := worker.check.finished_at:
            yield GaugeMetricFamily(f"{_PREFIX}verified_timestamp_seconds", "When that check ended.", finished_at)
        bounds = [*map(str, LATENCY_BOUNDS_SECONDS), "+Inf"]
        yield HistogramMetricFamily(
            f"{_PREFIX}latency_seconds",
            "From reading a batch's first event to committing its rows.",
            list(zip(bounds, counters.latencies_within, strict=True)),
            counters.latency_sum_seconds,
        )
        markets, set_aside = worker.markets.published(), worker.markets.set_aside()
        is_set_aside = dict.fromkeys(markets, 0) | dict.fromkeys(set_aside, 1)
        yield _gauges("set_aside", "1 for a market that cannot be calculated.", "market", is_set_aside)
        provisional = {code: market.provisional_intervals() for code, market in markets.items()}
        yield _gauges("provisional_intervals", "Published intervals that lack a reading.", "market", provisional)
        warnings = GaugeMetricFamily(
            f"{_PREFIX}warnings", "What the warnings that stand count.", labels=["market", "code"]
        )
        for code, market in markets.items():
            counts = Counter(dict.fromkeys(map(str, Code), 0))
            for warning in warnings_of(market):
                counts[warning.code] += warning.count
            for name, count in counts.items():
                warnings.add_metric([code, name], count)
        for code in set_aside.keys() - markets.keys():
            warnings.add_metric([code, Code.SET_ASIDE], 1)
        yield warnings
        yield from _unbilled(markets)
        yield from alert_metrics(_PREFIX, markets)
        held = {code: len(market.held) for code, market in markets.items()}
        yield _gauges("held_intervals", "Intervals in their grace.", "market", held)
        latest = {code: market.facts.latest_metered for code, market in markets.items()}
        ages = {code: time.time() - (t + 1) * INTERVAL_SECONDS for code, t in latest.items() if t is not None}
        yield _gauges("last_reading_age_seconds", "Since the end of the latest metered interval.", "market", ages)

    def _counters(self) -> Iterator[Metric]:
        counters, collisions = self._worker.tally, asdict(self._worker.tally.collisions)
        for name, meaning, value in (
            ("accepted_events", "Events written to the journal.", counters.accepted),
            ("rejected_events", "Events that could not be used.", counters.rejected),
            ("superseded_events", "Events that lost to a higher revision.", collisions["superseded"]),
            ("duplicate_events", "Events that repeated another.", collisions["duplicates"]),
            ("conflicting_events", "Events that differed from another at the same revision.", collisions["conflicts"]),
            ("restated_rows", "Rows that replaced an earlier version.", counters.restated),
            ("withdrawn_rows", "Rows that ceased to exist.", counters.withdrawn),
            (
                "stale_positions",
                "Rows whose position reports less forced outage than is logged.",
                counters.stale_positions,
            ),
            ("input_losses", "Times that a feed was found to have lost input unread.", counters.input_losses),
            ("republications", "Times that all of a market's rows were sent again.", counters.republications),
            ("verified_rows", "Rows that were checked in the background.", self._worker.check.rows_checked),
            ("agent_restarts", "Times that an agent started again after a Kafka error.", counters.restarts),
        ):
            yield CounterMetricFamily(_PREFIX + name, meaning, value)
        rows = CounterMetricFamily(f"{_PREFIX}published_rows", "Rows committed.", labels=["table"])
        for table, count in counters.rows.copy().items():
            rows.add_metric([table], count)
        yield rows


def _unbilled(markets: Mapping[str, Market]) -> Iterator[Metric]:
    """The amounts owed by and to participants are kept apart: refunds become rebates, so their sum is near 0."""
    meaning = "What closing a closed month again would bill. NaN if the month now has no statements."
    family = GaugeMetricFamily(f"{_PREFIX}unbilled_dollars", meaning, labels=["market", "month", "owed"])
    for code, market in markets.items():
        for month, (by, to) in unbilled_dollars(market).items():
            family.add_metric([code, month, "by_participants"], by)
            family.add_metric([code, month, "to_participants"], to)
    yield family


def _gauges(name: str, meaning: str, label: str, values: dict[str, int] | dict[str, float]) -> Metric:
    family = GaugeMetricFamily(_PREFIX + name, meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
