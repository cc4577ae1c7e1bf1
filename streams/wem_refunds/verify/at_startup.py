"""A worker's checks at startup: check the journal, then create the topics and check their settings."""

import logging
from collections.abc import Callable
from pathlib import Path

from wem_refunds.errors import RefundsError
from wem_refunds.kafka.connection import Connection
from wem_refunds.state.journal_check import JournalCheck, check_whole_journal
from wem_refunds.state.snapshots.cache import Snapshots
from wem_refunds.topics import SETTINGS, TopicShape, ensure_topics
from wem_refunds.verify.topic_settings import setting_problems

log = logging.getLogger(__name__)


def prepare_topics(
    connection: Connection, shape: TopicShape, pause: Callable[[], None] = lambda: None, state_dir: Path | None = None
) -> tuple[dict[str, int], JournalCheck]:
    """Gives each topic's partition count, and the journal's check. Only `repair` recreates a deleted journal."""
    check = check_whole_journal(connection, pause, Snapshots(connection, state_dir).known)
    check.require_whole()
    partitions = ensure_topics(connection, SETTINGS, shape)
    problems = setting_problems(connection, shape)
    if unsafe := [problem.text for problem in problems if problem.loses_data]:
        raise RefundsError(". ".join(unsafe))
    for problem in problems:
        log.warning("%s", problem.text)
    return partitions, check
