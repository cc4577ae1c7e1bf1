"""The `repair` command."""

from pathlib import Path
from typing import Annotated

import orjson
from typer import Argument, Exit, Option

from wem_refunds.admin.repair import repair_journal
from wem_refunds.cli.console import INPUT_REJECTED, progress, say
from wem_refunds.cli.kafka_options import KafkaOptions, TopicOptions
from wem_refunds.cli.options import LimitOptions
from wem_refunds.engine.store.batch import Batch
from wem_refunds.errors import RefundsError, UnreadableFileError
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.rules_file import load_rules
from wem_refunds.outputs.folder import staged
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.journal_check import check_whole_journal
from wem_refunds.topics import JOURNAL, SETTINGS, ensure_topics
from wem_refunds.verify.topic_settings import mend_settings, reassignment, setting_problems


def repair(
    kafka: KafkaOptions,
    topics: TopicOptions,
    limits: LimitOptions,
    backups: Annotated[
        list[Path] | None,
        Argument(
            help="Files from `backup`, oldest first, to replace entries that the journal lost.", metavar="[BACKUP]..."
        ),
    ] = None,
    rules: Annotated[
        str | None, Option(help="The rules, if the journal lost them and no backup has them.", metavar="FILE.toml|NAME")
    ] = None,
    reassignment_file: Annotated[
        Path | None,
        Option(
            "--reassignment", help="Write a partition reassignment plan that adds missing replicas.", metavar="FILE"
        ),
    ] = None,
) -> None:
    connection, shape = kafka.connection(), topics.shape()
    settings = WorkerSettings(connection, load_rules(rules), shape=shape, rules_chosen=rules is not None)
    existing = connection.partitions()
    if not existing.keys() & set(map(connection.topic, SETTINGS)):
        raise RefundsError(f"{connection.broker} has no topics with the prefix {connection.prefix}")
    with progress() as show:
        for change in mend_settings(connection, shape):
            say(change[0].upper() + change[1:])
        show("Checking the journal")
        survey = check_whole_journal(connection)
        if survey.problems:
            show("Repairing the journal")
            repair_journal(
                settings, survey, [batch for path in backups or () for batch in _read(path, limits.limits())], say
            )
        else:
            say("The journal is whole" + (", so the backups and rules were not used" if backups or rules else ""))
    ensure_topics(connection, SETTINGS, shape)
    if made := [topic for topic in map(connection.topic, sorted(SETTINGS.keys() - {JOURNAL})) if topic not in existing]:
        say(f"Made again: {', '.join(made)}. A worker, or `wem-refunds republish`, sends any rows that they had")
    if reassignment_file and (plan := reassignment(connection, shape)):
        with staged(reassignment_file.parent) as staging:
            (staging / reassignment_file.name).write_bytes(orjson.dumps(plan))
        say(f"Now run: kafka-reassign-partitions.sh --execute --reassignment-json-file {reassignment_file}")
    left = setting_problems(connection, shape)
    for problem in left:
        say(f"Still wrong: {problem.text}")
    raise Exit(INPUT_REJECTED if left else 0)


def _read(path: Path, limits: Limits) -> list[Batch]:
    batches = []
    for decoded in FileReader(Decoder(limits)).read(path, Report(str(path))):
        if decoded.rejections:
            first = decoded.rejections[0]
            raise UnreadableFileError(first.source, f"{first.reason}. A backup is used whole, or not at all")
        batches += decoded.batches
    return batches
