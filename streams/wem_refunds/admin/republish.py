"""Have every row of some markets published again, and wait until that is done."""

from collections.abc import Callable

from wem_refunds.admin.waiting import await_published
from wem_refunds.data_warnings.finding import some_of
from wem_refunds.errors import NoSuchRowError, RefundsError
from wem_refunds.journal.entries import RepublishEntry, partition_of
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.results.checkpoints import highest, read_checkpoints
from wem_refunds.settings import WorkerSettings
from wem_refunds.topics import CHECKPOINTS, JOURNAL
from wem_refunds.verify.at_startup import prepare_topics


def republish_markets(settings: WorkerSettings, only: str | None, show: Callable[[str], None]) -> dict[str, int | None]:
    """Republish the market `only`, or all markets. If no worker is running, this process publishes the rows.

    Return each market's new version, or None for a market that cannot be calculated.
    """
    connection = settings.connection
    if not any(topic in connection.partitions() for topic in map(connection.topic, (JOURNAL, CHECKPOINTS))):
        raise RefundsError(f"no worker has run at {connection.broker} with the prefix {connection.prefix}")
    show("Checking the journal")
    partitions, survey = prepare_topics(connection, settings.shape)
    if only and only not in survey.markets:
        raise NoSuchRowError(f"the journal has no market {only}. It has: {some_of(sorted(survey.markets)) or 'none'}")
    writer, journal, asked = TransactionalProducer(settings, "republish", lambda: False), connection.topic(JOURNAL), {}
    for market in [only] if only else sorted(survey.markets):
        partition = partition_of(market, partitions[JOURNAL])
        writer.append(journal, partition, [RepublishEntry(market)])
        asked[market] = writer.ends[journal, partition] - 1
    needed = {partition: end for (_, partition), end in writer.ends.items()}
    await_published(settings, partitions, needed, show)
    latest = highest(read_checkpoints(connection, partitions[CHECKPOINTS]))
    versions = {market: latest[market].checkpoint.version if market in latest else -1 for market in asked}
    return {market: version if version >= asked[market] else None for market, version in versions.items()}
