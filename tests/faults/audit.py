"""What a `read_committed` consumer can hold against the result topics.

It keeps what it has read, so a fault that destroys a topic must let it read first. Only what a fault
declares is excused, and no more of it than the fault accounts for.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from itertools import groupby
from operator import itemgetter

import orjson

from tests.faults import balance
from tests.support import calculate
from wem_refunds.admin.backup import journal_events
from wem_refunds.engine.tables import ALL_TABLES, WARNINGS
from wem_refunds.journal import entries
from wem_refunds.rules.parameters import make_rules
from wem_refunds.topics import CHECKPOINTS, JOURNAL, REJECTED

# The header of a record that a fault wrote.
FOREIGN = [("written-by", b"someone else")]
TABLE_OF_TOPIC = {table.topic: table for table in (*ALL_TABLES.values(), WARNINGS)}


def audit(cluster, events, bad_messages):
    """Every fault found, as a sentence."""
    return Audit(cluster).findings(events, bad_messages)


class Audit:
    def __init__(self, cluster):
        # Declared by faults: the overrides of each set of rules in turn, how often each market may be republished,
        # the source of each other rejection that is due, and the keys of forecasts that only whole files change.
        self.rules, self.republications, self.reports, self.filed_keys = [{}], Counter(), [], set()
        self.checkpoints, self.rejected, self.rows_read = defaultdict(list), Counter(), 0
        self._cluster, self._findings = cluster, []
        self._positions, self._awaited = defaultdict(dict), defaultdict(set)
        self._latest, self._ends = defaultdict(dict), {}
        self._unchanged, self._filed, self._monthly = {}, Counter(), defaultdict(list)
        self._republished_at = defaultdict(set)
        self._extra_events, self._extra_rejections = 0, Counter()

    def read(self, *names):
        """Take in what is new on these topics, or on all."""
        counts = self._cluster.connection.partitions()
        for name in names or (*TABLE_OF_TOPIC, CHECKPOINTS, REJECTED, JOURNAL):
            messages = self._new_messages(name, counts.get(self._cluster.connection.topic(name), 0))
            for message in messages:
                self._note(name, message)

    def read_so_far(self, name):
        return dict(self._positions[name])

    def start_again(self, name):
        """The topic was deleted, so its offsets begin anew."""
        self._positions[name].clear()

    def await_again(self, name):
        """From now on, `still_awaited` gives the topic's standing keys that have not been sent again."""
        standing = self.checkpoints if name == CHECKPOINTS else self._standing(TABLE_OF_TOPIC[name])
        self._awaited[name] = set(standing)

    def still_awaited(self, name):
        self.read(name)
        return self._awaited[name]

    def last_row(self, table, key):
        return self._latest[table.name].get(key, (None, None))[1]

    def check_intake(self, events, bad_messages):
        """Each event was journaled once and each bad message rejected once, but for what a repair read again."""
        self.read(REJECTED)
        rejected, due = self.rejected, Counter(bad_messages + self.reports) + self._extra_rejections
        for text in rejected.keys() | due.keys():
            if rejected[text] != due[text]:
                self._findings.append(f"{text} was rejected {rejected[text]} times, not {due[text]}")
        if (journaled := self._journaled(events) - self._extra_events) != len(events):
            self._findings.append(f"the journal has {journaled} events, of {len(events)} sent")

    def note_repair(self, events, bad_messages):
        """A repair adds a backup's events and reads the feeds again, once. Counts go on from where it leaves them."""
        self.read(REJECTED)
        extra = self.rejected - Counter(bad_messages + self.reports)
        for text, count in (extra - self._extra_rejections - Counter(bad_messages)).items():
            self._findings.append(f"{text} was rejected {count} times more than a repair accounts for")
        self._extra_events, self._extra_rejections = self._journaled(events) - len(events), extra

    def findings_so_far(self):
        return list(self._findings)

    def findings(self, events, bad_messages):
        """Of a cluster that has settled."""
        self.read()
        self.check_intake(events, bad_messages)
        findings = [*self._findings, *self._unlike_replay(events), *self._uncovered(), *self._needlessly_sent()]
        given = _runs(make_rules(overrides).fingerprint for overrides in self.rules)
        for market, checkpoints in self.checkpoints.items():
            findings += balance.unbalanced(market, self._monthly[market], [own["version"] for own in checkpoints])
            if (used := _runs(own["rules"] for own in checkpoints)) != given:
                findings.append(f"{market} was published under the rules {used}, but was given {given}")
        return findings + [
            f"{market} at version {version} shows {count} rows of a file of {len(self.filed_keys)}"
            for (market, version), count in self._filed.items()
            if count != len(self.filed_keys)
        ]

    def _new_messages(self, name, partitions):
        connection, positions = self._cluster.connection, self._positions[name]
        for messages in connection.read(connection.topic(name), range(partitions), starts=dict(positions)):
            for message in messages:
                positions[message.partition()] = message.offset() + 1
                if message.headers() != FOREIGN:
                    yield message

    def _note(self, name, message):
        key, value = (message.key() or b"").decode(), message.value()
        self._awaited[name].discard(key)
        if name == JOURNAL:
            if isinstance(entry := entries.decode(value, message.offset()), entries.RepublishEntry):
                self._republished_at[entry.market].add(message.offset())
        elif name == REJECTED:
            source, text = itemgetter("source", "input")(orjson.loads(value))
            self.rejected[source if source in self.reports else text or source] += 1
        elif name == CHECKPOINTS:
            self.checkpoints[key].append(orjson.loads(value))
        elif value is not None:
            self._note_row(TABLE_OF_TOPIC[name], key, orjson.loads(value), message)
        elif key in self._standing(TABLE_OF_TOPIC[name]):
            self._findings.append(f"{name} {key} was removed, though it was not withdrawn")

    def _note_row(self, table, key, row, message):
        market, version = row["market"], row.pop("version")
        last_version, last_row = self._latest[table.name].get(key, (-1, None))
        if version <= last_version:
            self._findings.append(f"{table.name} {key} has version {version} after {last_version}")
        elif row == last_row:
            self._unchanged[market, version] = f"{table.name} {key}"
        self._latest[table.name][key] = version, row
        self._ends[market, version, table.topic, message.partition()] = message.offset() + 1
        self.rows_read += 1
        if table.name in balance.FIELDS:
            needed = {field: row.get(field) for field in balance.FIELDS[table.name]}
            self._monthly[market].append((version, table.name, key, needed))
        elif table.name == "forecasts" and key in self.filed_keys:
            self._filed[market, version] += 1

    def _standing(self, table):
        return {key: row for key, (_, row) in self._latest[table.name].items() if row.get("status") != "withdrawn"}

    def _journaled(self, events):
        """The journal also holds events of its own making: warnings, and the rules."""
        kinds = {event["type"] for event in events}
        return sum(event["type"] in kinds for event in journal_events(self._cluster.connection))

    def _unlike_replay(self, events):
        expected = orjson.loads(orjson.dumps(calculate(events, **self.rules[-1]), default=str))
        for name, table in ALL_TABLES.items():
            standing = self._standing(table)
            wanted = {"|".join(row[field] for field in table.key): row for row in expected[name]}
            for key in standing | wanted:
                if standing.get(key) != wanted.get(key):
                    yield f"{name} {key} is not replay's: {standing.get(key)}, not {wanted.get(key)}"

    def _uncovered(self):
        offsets = {
            (market, own["version"]): own["offsets"] | own["more_offsets"]
            for market, checkpoints in self.checkpoints.items()
            for own in checkpoints
        }
        for (market, version, name, partition), end in self._ends.items():
            covered = offsets.get((market, version), {}).get(self._cluster.connection.topic(name), {})
            if covered.get(str(partition), -1) < end and not self._replaced(market, version, name, partition, end):
                yield f"{name} rows of {market} at version {version} are covered by no checkpoint"

    def _replaced(self, market, version, name, partition, end):
        """A loss ends an unfinished publication. The very next checkpoint must then start after its rows."""
        following = next((own for own in self.checkpoints.get(market, ()) if own["version"] > version), {})
        starts = following.get("starts", {}).get(self._cluster.connection.topic(name), {})
        return starts.get(str(partition), 0) >= end

    def _needlessly_sent(self):
        """Only the first version after a journaled call for a republication may repeat rows."""
        excused = set()
        for market, offsets in self._republished_at.items():
            versions = [own["version"] for own in self.checkpoints[market]]
            own = {versions[bisect_left(versions, offset)] for offset in offsets if offset <= max(versions, default=-1)}
            excused |= {(market, version) for version in own}
            if len(own) > self.republications[market]:
                yield f"{market} was republished {len(own)} times, for {self.republications[market]} causes"
        for (market, version), row in self._unchanged.items():
            if (market, version) not in excused:
                yield f"{row} was sent again unchanged at version {version}"


def _runs(values):
    return [value for value, _ in groupby(values)]
