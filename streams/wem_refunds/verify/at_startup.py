"""What comes before any work: the journal is checked, and then the topics are made and checked."""

import logging
from collections.abc import Callable
from pathlib import Path

from wem_refunds.errors import RefundsError
from wem_refunds.kafka.connection import Connection
from wem_refunds.state.journal_check import JournalCheck, survey_journal
from wem_refunds.state.snapshots.cache import Snapshots
from wem_refunds.topics import SETTINGS, TopicShape, ensure_topics
from wem_refunds.verify.topic_settings import setting_problems

log = logging.getLogger(__name__)


def prepare_topics(
    connection: Connection, shape: TopicShape, pause: Callable[[], None] = lambda: None, state_dir: Path | None = None
) -> tuple[dict[str, int], JournalCheck]:
    """Gives each topic's partition count. A journal that was deleted is not made again: that is for `repair`."""
    survey = survey_journal(connection, pause, Snapshots(connection, state_dir).known)
    survey.require_whole()
    partitions = ensure_topics(connection, SETTINGS, shape)
    problems = setting_problems(connection, shape)
    if unsafe := [problem.text for problem in problems if problem.loses_data]:
        raise RefundsError(". ".join(unsafe))
    for problem in problems:
        log.warning("%s", problem.text)
    return partitions, survey
