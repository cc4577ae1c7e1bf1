"""An endless feed for several markets: shuffled, repeated, corrected, retracted, and sometimes bad."""

import random
import threading
from itertools import count

import orjson

from wem_refunds.engine.events import EVENT_CLASSES
from wem_refunds.simulator import Simulator

MARKETS = ("WEM", "TRIAL", "SHADOW", "WEST")
_HISTORY_INTERVALS = 36 * 48


class Feed:
    """`events` and `bad_messages` are all that was sent. Revisions settle every correction, so order cannot matter."""

    def __init__(self, connection, seed):
        self.events, self.bad_messages = [], []
        self._connection, self._rng = connection, random.Random(seed)
        self._simulators = {code: Simulator(seed + n, 8, 40, market=code) for n, code in enumerate(MARKETS)}
        self._producer = connection.producer({"message.timeout.ms": 0})
        self._revisions, self._next_interval = count(1), _HISTORY_INTERVALS
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self):
        for simulator in self._simulators.values():
            history = (event for n in range(_HISTORY_INTERVALS) for event in simulator.interval_events(n))
            self._send([*simulator.standing(), *history])
        self._thread.start()

    def stop(self):
        self._stopping.set()
        self._thread.join()
        assert self._producer.flush(120) == 0

    def restate_everything(self):
        for simulator in self._simulators.values():
            price = next(event for event in simulator.standing() if event["type"] == "price")
            revision = next(self._revisions)
            self._send([price | {"price_per_mw_year": 90_000 + revision, "revision": revision}])

    def _run(self):
        rng = self._rng
        while not self._stopping.wait(0.5):
            events = [e for own in self._simulators.values() for e in own.interval_events(self._next_interval)]
            self._next_interval += 1
            events += [self._correction(rng.choice(self.events[-5_000:])) for _ in range(2)]
            events += [self._correction(rng.choice(self.events)), rng.choice(self.events)]
            self._send(events)
            self.bad_messages.append(f'{{"type": "metering", "energy_mwh": "bad {len(self.bad_messages)}"}}')
            self._producer.produce(self._connection.topic("metering"), self.bad_messages[-1])

    def _correction(self, event):
        value = {"metering": "energy_mwh", "outage": "mw", "forecast": "load_mw"}.get(event["type"])
        if value is None:
            return event
        change = {value: round(self._rng.uniform(0, 200), 3), "retracted": self._rng.random() < 0.3}
        return event | change | {"revision": next(self._revisions)}

    def _send(self, events):
        self.events += events
        for event in self._rng.sample(events, len(events)):
            topic = self._connection.topic(EVENT_CLASSES[event["type"]].TOPIC)
            while True:
                try:
                    self._producer.produce(topic, orjson.dumps(event), str(self._rng.random()))
                    break
                except BufferError:
                    self._producer.poll(0.1)
        self._producer.poll(0)
