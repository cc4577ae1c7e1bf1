"""Several workers' stages in the test's process. They poll only when the test drives them, so timing is repeatable."""

import threading
from dataclasses import replace

from tests.faults.audit import audit
from tests.support import TIGHT_EVENING, outage, wait_for
from wem_refunds.agents.counters import WorkerCounters
from wem_refunds.agents.intake.stage import IntakeStage
from wem_refunds.agents.market.stage import MarketStage
from wem_refunds.journal.entries import partition_of
from wem_refunds.rules.parameters import make_rules
from wem_refunds.settings import WorkerSettings
from wem_refunds.verify.at_startup import prepare_topics

MARKET_OF_PARTITION = {partition_of(f"M{number}", 4): f"M{number}" for number in range(20)}


class Crowd:
    """One intake stage, any number of market stages, and a market on each journal partition."""

    def __init__(self, cluster):
        self.cluster, self.members, self.events, self.tally = cluster, [], [], WorkerCounters()
        self.settings = WorkerSettings(cluster.connection, make_rules(), grace_seconds=0)
        self._partitions, _ = prepare_topics(cluster.connection, self.settings.shape, lambda: None)
        self._intake = IntakeStage(self.settings, self._partitions, threading.Event(), self.tally)
        self._send(TIGHT_EVENING)

    def outsider(self, **settings):
        """A market stage that `turn_until` does not drive."""
        return MarketStage(replace(self.settings, **settings), self._partitions, threading.Event(), self.tally)

    def join(self, **settings):
        self.members.append(self.outsider(**settings))
        return self.members[-1]

    def leave(self, member):
        self.members.remove(member)
        member.close()

    def correct(self):
        """Send a new correction for every market."""
        self._send([outage("COAL_1", len(self.events) % 97 + 1, revision=len(self.events))])

    def turn_until(self, condition, what):
        """Poll and process every stage in turn until `condition` holds."""

        def turned():
            for stage in (self._intake, *self.members):
                stage.process(stage.poll())
            return condition()

        wait_for(turned, what)

    def heard_of_a_move(self):
        """Whether any member's assignment has changed. No records are processed."""
        for member in self.members:
            member.membership.listen(0.01)
        return any(member.membership.news for member in self.members)

    def shared_out(self):
        """Whether every journal partition is assigned, evenly, and restored."""
        counts = [len(member.owners) for member in self.members]
        return sum(counts) == 4 and max(counts) - min(counts) <= 1 and all(stage.restored for stage in self.members)

    def settle(self):
        self.turn_until(
            lambda: self.shared_out() and (lag := self.cluster.lag()) and lag.settled, "all to be published"
        )

    def owners(self):
        """The task of each journal partition."""
        return {number: task for member in self.members for number, task in member.owners.items()}

    def findings(self):
        """Wait until everything is published, then return what the audit finds wrong."""
        self.settle()
        return audit(self.cluster, self.events, [])

    def close(self):
        for stage in (self._intake, *self.members):
            stage.close()

    def _send(self, events):
        events = [event | {"market": market} for market in MARKET_OF_PARTITION.values() for event in events]
        self.events += events
        self.cluster.send("outages", events)
