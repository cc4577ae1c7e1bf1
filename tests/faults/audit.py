"""What a `read_committed` consumer can hold against the result topics."""

from collections import Counter, defaultdict
from decimal import Decimal

import orjson

from tests.support import calculate
from wem_refunds.agents.backup import journal_events
from wem_refunds.engine.tables import TABLES


def audit(cluster, events, bad_messages):
    """Every fault found, as a sentence."""
    checkpoints = cluster.rows("checkpoints")
    expected = orjson.loads(orjson.dumps(calculate(events), default=str))
    faults, monthly = [], defaultdict(list)
    for name, table in TABLES.items():
        latest, versions, ends = {}, {}, defaultdict(dict)
        topic = cluster.connection.topic(table.topic)
        for message in cluster.each_message(table.topic):
            key, row = message.key().decode(), orjson.loads(message.value())
            version = row.pop("version")
            if version <= versions.get(key, -1):
                faults.append(f"{name} {key} has version {version} after {versions[key]}")
            elif latest.get(key) == row:
                faults.append(f"{name} {key} was sent again unchanged")
            latest[key], versions[key] = row, version
            ends[row["market"]][version] = (message.partition(), message.offset() + 1)
            if name in ("intervals", "statements", "months"):
                monthly[row["market"]].append((version, name, key, row))
        standing = {key: row for key, row in latest.items() if row.get("status") != "withdrawn"}
        wanted = {"|".join(row[field] for field in table.key): row for row in expected[name]}
        faults += [f"{name} {key} is not replay's" for key in standing | wanted if standing.get(key) != wanted.get(key)]
        faults += _uncovered(name, topic, ends, checkpoints)
    for market, rows in monthly.items():
        faults += _unbalanced(market, rows, [c["version"] for c in checkpoints if c["market"] == market])

    rejected = Counter(row["input"] for row in cluster.rows("rejected"))
    faults += [
        f"{text} was rejected {rejected[text]} times"
        for text in {*rejected, *bad_messages}
        if rejected[text] != bad_messages.count(text)
    ]
    if (journaled := sum(1 for _ in journal_events(cluster.connection))) != len(events):
        faults.append(f"the journal has {journaled} events, of {len(events)} sent")
    return faults


def _uncovered(name, topic, ends, checkpoints):
    offsets = {(c["market"], c["version"]): c["offsets"][topic] for c in checkpoints}
    for market, by_version in ends.items():
        for version, (partition, end) in by_version.items():
            if offsets.get((market, version), {}).get(str(partition), -1) < end:
                yield f"{name} rows of {market} at version {version} are covered by no checkpoint"


def _unbalanced(market, rows, versions):
    """At each checkpoint, each month balances, and agrees with its statements and with its intervals."""
    if versions != sorted(set(versions)):
        yield f"{market} has a checkpoint twice, or out of order"
    rows = sorted(rows, key=lambda item: item[0], reverse=True)
    tables = {name: defaultdict(dict) for name in ("intervals", "statements", "months")}
    for checkpoint in versions:
        touched = set()
        while rows and rows[-1][0] <= checkpoint:
            _, name, key, row = rows.pop()
            month = row.get("month") or _trading_month(row["interval"])
            touched.add(month)
            tables[name][month][key] = row
            if row["status"] == "withdrawn":
                del tables[name][month][key]
        for month in touched:
            for total in tables["months"][month].values():
                refunds, relief, rebates, unallocated = (
                    Decimal(total[n]) for n in ("refunds", "cap_relief", "rebates", "unallocated")
                )
                intervals, statements = tables["intervals"][month].values(), tables["statements"][month].values()
                pool = sum(row["refund_pool"] or 0 for row in intervals)
                if (
                    refunds + relief != rebates + unallocated
                    or sum(Decimal(row["net"]) for row in statements) != rebates - refunds
                    or total["intervals"] != len(intervals)
                    # Each participant's two groups are rounded to the cent.
                    or abs(pool - float(refunds + relief)) > 0.01 * (len(statements) + 1)
                ):
                    yield f"{market} {month} does not balance at checkpoint {checkpoint}"


def _trading_month(interval):
    year, month = int(interval[:4]), int(interval[5:7])
    if interval[8:13] < "01T08":
        year, month = (year, month - 1) if month > 1 else (year - 1, 12)
    return f"{year}-{month:02}"
