"""The journal as plain events."""

from collections.abc import Iterator
from typing import Any

from wem_refunds.agents import journal
from wem_refunds.agents.connection import Connection
from wem_refunds.agents.topics import JOURNAL, check_journal_start
from wem_refunds.errors import RefundsError


def journal_events(connection: Connection) -> Iterator[dict[str, Any]]:
    """Every accepted event, with the statements of each fact in their order."""
    topic = connection.topic(JOURNAL)
    partitions = connection.partitions().get(topic)
    if partitions is None:
        raise RefundsError(f"{connection.broker} has no topic {topic}")
    check_journal_start(connection.admin(), topic, partitions)
    for partition in range(partitions):
        for messages in connection.read(topic, range(partition, partition + 1)):
            for message in messages:
                entry = journal.decode(message.value(), message.offset() or 0)
                if isinstance(entry, journal.FactsEntry):
                    yield from entry.batch().events()
