"""Warnings of input lost in Kafka: a partial file, or a repaired journal.

They are written to the journal as events, and stay in force until acknowledged.
"""

import time
from datetime import datetime

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted
from wem_refunds.feeds.warning_events import warning_batches
from wem_refunds.journal import entries
from wem_refunds.rules.time import WA_TIME


def warning_entry(market: str, partitions: int, finding: Finding) -> entries.Entry:
    """A journal entry that records a warning for a market."""
    (batch,) = warning_batches([finding], [market])
    (encoded,) = entries.encode_facts(batch, partitions, int(time.time() * 1000), more=False)
    return entries.decode(encoded, 0)


def partial_file(file: str, missing_parts: int) -> Finding:
    said = f"a file was applied without its events in {counted(missing_parts, 'feed partition')}, which never came"
    return Finding(Code.PARTIAL_FILE, f"{said}. Publish it again", (f"file {file}",))


def journal_repaired(intact: int, from_backups: int, feeds_are_whole: bool) -> Finding:
    lost = "all its entries" if intact < 0 else f"entries after version {intact}"
    feeds = "the feeds, which still held all their messages" if feeds_are_whole else "what was left on the feeds"
    said = f"the journal lost {lost}, and was refilled with {counted(from_backups, 'event')} from backups and {feeds}"
    now = datetime.now(WA_TIME).isoformat(timespec="seconds")
    return Finding(Code.JOURNAL_REPAIRED, f"{said}. Input that was in neither is missing", (f"repair at {now}",))
