"""An endless feed for several markets: shuffled, repeated, corrected, retracted, and sometimes bad."""

import random
import threading
from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from itertools import count

import orjson

from tests.support import at, facility, reading
from wem_refunds.events import EVENT_CLASSES
from wem_refunds.kafka.connection import produce_waiting
from wem_refunds.simulator import Simulator

MARKETS = ("WEM", "TRIAL", "SHADOW", "WEST")
# Its events go by another feed, so that this one can be deleted with nothing lost.
UNUSED_FEED = "positions"
# Beyond the simulators' forecasts, so that only files change these.
FILED_INTERVALS = [at(n, "2023-01-10T08:00:00+08:00") for n in range(200)]
# The history spans two months, and stays short enough that the last of 1,000 faults costs little more than the first.
_START, _HISTORY_INTERVALS, _MOST_DAYS = date(2022, 10, 30), 3 * 48, 14
_FIRST, _BATTERY = f"{_START}T08:00:00+08:00", "BATTERY_1"
_TICK_SECONDS = 0.4


class Feed:
    """`events` and `bad_messages` are all that was sent. Revisions settle every correction, so order cannot matter."""

    def __init__(self, connection, seed):
        self.bad_messages, self._streamed, self._filed = [], [], []
        self._connection, self._rng = connection, random.Random(seed)
        self._simulators = {code: Simulator(seed + n, 8, _MOST_DAYS, _START, code) for n, code in enumerate(MARKETS)}
        self._next_interval = dict.fromkeys(MARKETS, _HISTORY_INTERVALS)
        # One request at a time, as a new partition can refuse the first and take the second.
        self._producer = connection.producer(
            {"message.timeout.ms": 0, "max.in.flight": 1, "topic.metadata.refresh.interval.ms": 2000}
        )
        self._revisions, self._sending, self._stopping = count(1), threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    @property
    def events(self):
        return self._streamed + self._filed

    def start(self):
        for market, simulator in self._simulators.items():
            history = (event for n in range(_HISTORY_INTERVALS) for event in self._interval_events(market, n))
            battery = facility(_BATTERY, 100, kind="storage", market=market)
            self.send([*simulator.standing(), battery, *history, *(self._of_today(market) for _ in range(20))])
        self._thread.start()

    def stop(self):
        self._stopping.set()
        self._thread.join()
        assert self._producer.flush(120) == 0

    @contextmanager
    def paused(self):
        """The broker has all that was sent, and nothing more comes."""
        with self._sending:
            assert self._producer.flush(120) == 0
            yield

    def restate(self):
        """A new price for one market, which changes all its money."""
        with self._sending:
            simulator = self._simulators[self._rng.choice(MARKETS)]
            price = next(event for event in simulator.standing() if event["type"] == "price")
            revision = next(self._revisions)
            self.send([price | {"price_per_mw_year": 90_000 + revision, "revision": revision}])

    def corrections(self, kind, number):
        """Events that the caller is to send."""
        with self._sending:
            chosen = self._rng.sample([event for event in self._streamed if event["type"] == kind], number)
            return [self._correction(event) for event in chosen]

    def file(self):
        """Events that the caller is to publish, each of which changes one row."""
        revision = next(self._revisions)
        forecast = {"type": "forecast", "load_mw": revision, "revision": revision}
        self._filed += (events := [forecast | {"interval": interval} for interval in FILED_INTERVALS])
        return events

    def send(self, events):
        with self._sending:
            self._streamed += events
            for event in self._rng.sample(events, len(events)):
                feed = EVENT_CLASSES[event["type"]].TOPIC
                self._produce("outages" if feed == UNUSED_FEED else feed, orjson.dumps(event), str(self._rng.random()))

    def _run(self):
        while not self._stopping.wait(_TICK_SECONDS):
            with self._sending:
                self._tick()

    def _tick(self):
        rng, market = self._rng, self._rng.choice(MARKETS)
        events = [self._correction(rng.choice(rng.choice([self._streamed, self._streamed[-500:]])))]
        if rng.random() < 0.2:
            events.append(rng.choice(self._streamed))
        if rng.random() < 0.35 and self._next_interval[market] < _MOST_DAYS * 48:
            events += self._interval_events(market, self._next_interval[market])
            self._next_interval[market] += 1
        if rng.random() < 0.3:
            events.append(self._of_today(market))
        self.send(events)
        self.bad_messages.append(f'{{"type": "metering", "energy_mwh": "bad {len(self.bad_messages)}"}}')
        self._produce("metering", self.bad_messages[-1], None)

    def _interval_events(self, market, number):
        charging = reading(_BATTERY, round(self._rng.uniform(-50, 50), 3), at(number, _FIRST), market=market)
        return [*self._simulators[market].interval_events(number), charging]

    def _of_today(self, market):
        """Spans have few ids, so most of them move or retract an earlier one."""
        rng, first = self._rng, self._rng.randrange(self._next_interval[market])
        generators = [own["facility"] for own in self._simulators[market].standing() if own.get("kind") == "scheduled"]
        subject, mw = {"facility": rng.choice([_BATTERY, *generators[:2]])}, round(rng.uniform(0, 100), 3)
        span = {"type": "outage_span", "id": rng.choice("ABC"), "kind": rng.choice(["forced", "planned"])}
        span |= {"start": at(first + 1 / 6, _FIRST), "end": at(first + rng.randint(1, 100), _FIRST)}
        day = str(_START + timedelta(days=first // 48))
        event = rng.choice(
            [
                subject | span | {"mw": mw},
                subject | span | {"remaining_mw": mw},
                subject | {"type": "obligation", "interval": at(first, _FIRST), "rcoq_mw": mw},
                subject | {"type": "deficit", "interval": at(first, _FIRST), "cause": "offer_shortfall", "mw": mw},
                {"type": "storage_window", "trading_day": day, "start": f"{rng.randint(10, 18)}:00", "end": "21:00"},
            ]
        )
        return event | {"market": market, "revision": next(self._revisions), "retracted": rng.random() < 0.15}

    def _correction(self, event):
        value = {"metering": "energy_mwh", "outage": "mw", "forecast": "load_mw"}.get(event["type"])
        if value is None:
            return event
        change = {value: round(self._rng.uniform(0, 200), 3), "retracted": self._rng.random() < 0.3}
        return event | change | {"revision": next(self._revisions)}

    def _produce(self, feed, value, key):
        produce_waiting(self._producer, partial(self._producer.produce, self._connection.topic(feed), value, key))
        self._producer.poll(0)
