"""Workers under a feed, and each fault with its way out."""

import random
import signal
import time
from collections import Counter
from contextlib import closing, contextmanager, nullcontext
from functools import partial

import orjson

from tests.faults.audit import TABLE_OF_TOPIC, Audit
from tests.faults.brokers import Brokers
from tests.faults.crew import Crew
from tests.faults.crew import start_trapped as start_trapped
from tests.faults.feed import FILED_INTERVALS, MARKETS, UNUSED_FEED, Feed
from tests.faults.harm import HARMS, files_in
from tests.faults.kinds import FAULTS
from tests.faults.meddler import Meddler
from tests.support import wait_for
from wem_refunds.engine.tables import FORECASTS
from wem_refunds.rules.parameters import make_rules
from wem_refunds.topics import CHECKPOINTS, FEEDS, JOURNAL, REJECTED, TopicShape, ensure_topics

_FOREIGN_VALUES = [b"hello", b'{"market": "WEM"}', b"\xff\x00", b"[]"]
_FAULTS_BETWEEN_READS = 25


class FaultRun:
    """`done` and `seconds` are by kind of fault. A fault counts only once it has been seen to happen."""

    def __init__(self, cluster, brokers, seed, **env):
        self.done, self.seconds, self.audit = Counter(), Counter(), Audit(cluster)
        self._cluster, self._rng, self._meddler = cluster, random.Random(seed), Meddler(cluster.connection)
        self._feed, self._crew = Feed(cluster.connection, seed), Crew(cluster, self._rng, env)
        self._brokers = Brokers(brokers, cluster.connection, self._rng)

    def run(self, faults, say=lambda text: None):
        """Gives what the audit found. It stops early at a finding."""
        ensure_topics(self._cluster.connection, FEEDS, TopicShape())
        # Fewer than the journal's, so that widening could move markets to other partitions.
        ensure_topics(self._cluster.connection, (*TABLE_OF_TOPIC, CHECKPOINTS), TopicShape(partitions=2))
        self._crew.fill()
        self._feed.start()
        with closing(self._brokers), self._showing_logs():
            self._wait_for(lambda: self.audit.read(CHECKPOINTS) or len(self.audit.checkpoints) == len(MARKETS), "rows")
            for number, fault in enumerate(faults, 1):
                started = time.monotonic()
                say(f"{number}: {fault}")
                FAULTS[fault].inflict(self)
                time.sleep(self._rng.uniform(0, 0.3))
                self._crew.require_running()
                self.done[fault] += 1
                self.seconds[fault] += time.monotonic() - started
                if number % _FAULTS_BETWEEN_READS == 0:
                    self.audit.read()
                if self.audit.findings_so_far():
                    break
            self._feed.stop()
            self._brokers.wait_until_whole()
            self._settle()
            self._crew.stop_all()
        say("Auditing")
        return self.audit.findings(self._feed.events, self._feed.bad_messages)

    def kill(self, point=None):
        self._crew.kill(self._victims(point, signal.SIGKILL))

    def freeze(self, point=None):
        self._crew.freeze(self._victims(point, signal.SIGSTOP))

    def add_or_remove_a_worker(self):
        self._crew.add_or_remove()

    def kill_a_broker(self):
        self._brokers.kill_one()

    def start_with_rules(self):
        """Every later worker starts without them, and the audit holds them to these."""
        overrides = {} if self.audit.rules[-1] and self._rng.random() < 0.5 else {"max_factor": self._rng.uniform(3, 6)}
        path = self._cluster.folder / "rules.toml"
        path.write_text("".join(f"{name} = {value}\n" for name, value in overrides.items()))
        self._crew.replace_oldest("--rules", path if overrides else "default")
        self.audit.rules.append(overrides)
        wanted = {make_rules(overrides).fingerprint}
        self._wait_for(lambda: {own["rules"] for own in self._last_checkpoints().values()} == wanted, "the new rules")

    def start_without_rules(self):
        self._crew.replace_oldest()

    def republish(self, everything=False, killed=False):
        markets = MARKETS if everything else [self._rng.choice(MARKETS)]
        options = () if everything else ("--market", *markets)
        self.audit.republications.update(markets)
        self._await_again("months")
        if killed:
            command = self._cluster.start("republish", *options)
            self.kill("restatement")
            assert command.wait(120) == 0, command.log.read_text()
        else:
            self._cluster.run("republish", *options)
        unsent = [key for key in self.audit.still_awaited("months") if key.split("|")[0] in markets]
        assert not unsent, f"republish ended before it had sent {unsent}"

    def publish_a_file(self):
        self.audit.filed_keys = {f"WEM|{interval}" for interval in FILED_INTERVALS}
        last_row = partial(self.audit.last_row, FORECASTS, f"WEM|{FILED_INTERVALS[0]}")
        self.audit.read(FORECASTS.topic)
        before = last_row() or {}
        self._cluster.publish(self._feed.file())
        self._wait_for(
            lambda: self.audit.read(FORECASTS.topic) or (last_row() or {}).get("spare_mw") != before.get("spare_mw"),
            "the file to be applied",
        )

    def delete(self, names):
        name = self._rng.choice(names)
        with self._at_rest():
            self._await_again(name)
            old = self._meddler.delete(name)
        self._wait_for_new(name, old)
        self._wait_for_republication(name)

    def delete_the_start(self, names):
        name = self._rng.choice(names)
        self._await_again(name)
        with self._meddler.deletable(name) if name != CHECKPOINTS else nullcontext():
            self._meddler.delete_before(name, self.audit.read_so_far(name))
        self._wait_for_republication(name)

    def widen(self, names):
        self._meddler.widen(self._rng.choice(names))

    def delete_the_unused_feed(self):
        """Nobody can know that nothing was in it, so this is a loss too."""
        self._wait_for_new(UNUSED_FEED, self._meddler.delete(UNUSED_FEED))
        self._wait_for_report(self._cluster.connection.topic(UNUSED_FEED))

    def expire_input(self):
        partition, events = self._rng.randrange(4), self._feed.corrections("metering", 3)
        with self._at_rest():
            self._crew.signal_all(signal.SIGSTOP)
            # Fetches that are on their way must come back empty.
            time.sleep(0.3)
            offsets = self._meddler.write("metering", partition, map(orjson.dumps, events), headers=None)
            self._meddler.delete_before("metering", {partition: offsets[-1] + 1})
            self._crew.signal_all(signal.SIGCONT)
        topic = self._cluster.connection.topic("metering")
        self._wait_for_report(f"{topic} partition {partition} offsets {offsets[0]} to {offsets[-1]}")
        self._feed.send(events)

    def write_a_foreign_record(self, names):
        name = self._rng.choice(names)
        partition = self._rng.randrange(self._meddler.partitions(name))
        (offset,) = self._meddler.write(name, partition, [self._rng.choice(_FOREIGN_VALUES)])
        if name == JOURNAL:
            self.audit.reports.append(f"{self._cluster.connection.topic(name)} partition {partition} offset {offset}")

    def leave_a_transaction_open(self):
        with self._meddler.open_transaction(JOURNAL, self._rng.randrange(self._meddler.partitions(JOURNAL))):
            time.sleep(self._rng.uniform(0.2, 1.5))

    def harm_snapshots(self, harm, stopped=False):
        """A restatement follows, which needs the old days."""
        saved = partial(files_in, self._crew.state_dirs)
        self._wait_for(saved, "a snapshot")
        if stopped:
            self._crew.stop_all()
        self._wait_for(lambda: HARMS[harm](saved(), self._rng), "a snapshot to harm")
        self._crew.fill()
        self._feed.restate()

    def delete_the_journal(self):
        with self._losing_the_journal():
            if self._rng.random() < 0.5:
                self._crew.stop_all()
            self._meddler.delete(JOURNAL)

    def lose_the_journals_tail(self):
        self._brokers.wait_until_whole()
        with self._at_rest():
            sizes = self._brokers.sizes(self._cluster.connection.topic(JOURNAL))
        with self._losing_the_journal():
            self._brokers.lose_all_since(sizes)

    @contextmanager
    def _losing_the_journal(self):
        """The backup is a little old, so the repair needs the feeds too. The sender carries on."""
        backup, feed = self._cluster.folder / "backup.jsonl.gz", self._feed
        self._cluster.run("backup", "--out", backup)
        feed.restate()
        with self._at_rest():
            self.audit.read()
            self.audit.check_intake(feed.events, feed.bad_messages)
            yield
        self._crew.require_refusal("wem-refunds repair")
        self._crew.add()
        self._crew.require_refusal("wem-refunds repair")
        self._cluster.run("repair", backup)
        self.audit.start_again(JOURNAL)
        self._await_again("months")
        self._crew.fill()
        self._wait_for_republication("months")
        with self._at_rest():
            self.audit.note_repair(feed.events, feed.bad_messages)

    def _victims(self, point, stop_signal):
        def provoke(attempt):
            if point == "restatement":
                self._feed.restate()
            elif point == "restore" and attempt % 8 == 0:
                # A newcomer restores the partitions that it is given.
                self._crew.replace_oldest(trap=f"{point} {stop_signal.name}")

        return self._crew.trapped(point, stop_signal, provoke) if point else [self._rng.choice(self._crew.workers)]

    @contextmanager
    def _at_rest(self):
        """Nothing is being written, so that the audit can know all that a fault destroys."""
        with self._feed.paused():
            self._settle()
            yield

    def _settle(self):
        self._wait_for(lambda: (lag := self._cluster.lag()) and lag.settled, "the workers to publish everything")

    def _last_checkpoints(self):
        self.audit.read(CHECKPOINTS)
        return {market: own[-1] for market, own in self.audit.checkpoints.items()}

    def _await_again(self, name):
        self.audit.read(name)
        self.audit.await_again(name)

    def _wait_for_new(self, name, old):
        self._wait_for(lambda: self._meddler.identity(name) not in (None, old), f"{name} to be made again")
        self.audit.start_again(name)

    def _wait_for_report(self, lost):
        self.audit.reports.append(lost)
        due = self.audit.reports.count(lost)
        self._wait_for(lambda: self.audit.read(REJECTED) or self.audit.rejected[lost] >= due, f"a rejection of {lost}")

    def _wait_for_republication(self, name):
        self.audit.republications.update(MARKETS)
        self._wait_for(lambda: not self.audit.still_awaited(name), f"all of {name} to be sent again")

    def _wait_for(self, condition, what):
        def met():
            self._crew.require_running()
            # Asking costs time that the workers need.
            return condition() or time.sleep(0.1)

        wait_for(met, what, 180)

    @contextmanager
    def _showing_logs(self):
        try:
            yield
        except Exception as error:
            error.add_note(f"The lag is {self._cluster.lag()}. The workers last said:\n{self._crew.last_words()}")
            raise
