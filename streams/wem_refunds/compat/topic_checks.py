"""Released checks that the product no longer uses: `verify.at_startup` does their work."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

from confluent_kafka import KafkaException

from wem_refunds.errors import RefundsError
from wem_refunds.journal.entries import decode
from wem_refunds.kafka.connection import BrokerAwayError, Connection
from wem_refunds.kafka.offsets import offsets_at
from wem_refunds.state.journal_state import JournalState
from wem_refunds.topics import JOURNAL, RESULTS, check_journal_start
from wem_refunds.verify.topic_settings import Problem, setting_problems

log = logging.getLogger(__name__)


def check_journal(connection: Connection, partitions: int) -> None:
    """The journal is the only state, so refuse one that the broker may drop from, or has."""
    admin, topic = connection.admin(), connection.topic(JOURNAL)
    if causes := [own.text for own in _problems_of(connection, [JOURNAL]) if own.loses_data]:
        raise RefundsError(". ".join(causes))
    check_journal_start(admin, topic, partitions)
    # Before intake writes anything under the new count. Each partition's first entry says what the count was.
    for (_, partition), end in offsets_at(admin, {topic: partitions}).items():
        polls = connection.read(topic, range(partition, partition + 1), batch=1, whole=False) if end else ()
        if first := next(chain.from_iterable(polls), None):
            JournalState(partitions).add(0, decode(first.value(), first.offset() or 0))


def warn_of_early_compaction(connection: Connection) -> None:
    """Result topics that someone else created may lack the lag that keeps a checkpoint's rows readable."""
    with suppress(KafkaException, BrokerAwayError):
        for problem in _problems_of(connection, RESULTS):
            log.warning("%s", problem.text)


def _problems_of(connection: Connection, names: Iterable[str]) -> list[Problem]:
    topics = set(map(connection.topic, names))
    return [problem for problem in setting_problems(connection) if problem.topic in topics]
