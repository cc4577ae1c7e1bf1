"""The `verify` command's checks: the topics hold what the journal gives, and their settings will keep it."""

from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from wem_refunds.data_warnings.finding import some_of
from wem_refunds.engine.tables import WARNINGS
from wem_refunds.errors import NoSuchRowError
from wem_refunds.journal.entries import FactsEntry
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.kafka.groups import INTAKE
from wem_refunds.kafka.offsets import partitions_of
from wem_refunds.kafka.open_transactions import open_transactions, visible_commits
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.results.published import REPUBLISH, PublishedResults
from wem_refunds.results.reader import ResultReader, require_topic
from wem_refunds.results.topic_rows import Pause
from wem_refunds.state.at_checkpoint import entry_in, market_at
from wem_refunds.state.journal_check import journal_problems
from wem_refunds.topics import CHECKPOINTS, CODES, FEEDS, JOURNAL, MORE_RESULTS, REJECTED, SETTINGS, TopicShape
from wem_refunds.verify.report import Report
from wem_refunds.verify.rows import RowCheck
from wem_refunds.verify.topic_settings import setting_problems

_GONE_WITH_THE_START = {
    CHECKPOINTS: "the earliest versions can no longer be asked for",
    CODES: "some codes may not be known until they are next used",
}


def verify_cluster(
    connection: Connection, shape: TopicShape, only: str | None = None, show: Callable[[str], None] = lambda text: None
) -> Report:
    """Run every check. It only reads, so it is safe while workers run."""
    report, foreign = Report(), ForeignRecords()
    show("Reading the checkpoints")
    published = PublishedResults(connection, only)
    if not any(map(published.count, SETTINGS.keys() - FEEDS)):
        require_topic(connection, CHECKPOINTS)
    if published.count(JOURNAL) and not published.sees_offsets:
        report.notes.append("the workers' offsets were not checked: allow Describe on the groups of the prefix")
    show("Checking the topics and the journal")
    check_topics(published, report)
    with report.despite_failure():
        report.add_problems(problem.text for problem in setting_problems(connection, shape))
    with report.despite_failure():
        _check_markets(published, report, foreign)
    if published.count(REJECTED) and not any(connection.topic(REJECTED) in own for own in report.problems):
        with report.despite_failure():
            report.notes += _notes_on_rejections(connection)
    with TemporaryDirectory(prefix="wem-refunds-") as scratch:
        rows = RowCheck(published, Path(scratch), report, show, lambda: None)
        for code in published.markets:
            show(f"Reading the journal of {code}")
            with report.despite_failure(code):
                # `_check_markets` has counted the journal's foreign records.
                rows.expect(
                    market_at(published, published.latest[code], ForeignRecords()), published.latest[code].version
                )
        rows.compare([only] if only else None, foreign)
    report.notes += [*foreign.notes(), *published.foreign.notes()]
    if only and only not in published.latest and report.passed:
        markets = some_of(sorted(published.latest)) or "none"
        raise NoSuchRowError(f"nothing was published for {only}. The markets are: {markets}")
    return report


def check_topics(published: PublishedResults, report: Report, pause: Pause = lambda: None) -> None:
    """Check that each topic exists, has its start and can be read to its end, and that the journal is intact."""
    connection = published.connection
    with report.despite_failure():
        report.add_problems(journal_problems(connection, pause))
    report.add_problems(_missing_topics(published, report))
    with report.despite_failure():
        report.add_problems([*published.hidden, *published.checkpoint_losses()])
    with report.despite_failure():
        report.add_problems(_lost_input(published))
    with report.despite_failure():
        counts = {connection.topic(name): published.count(name) for name in SETTINGS if name != CHECKPOINTS}
        report.add_problems(open_transactions(connection, partitions_of(counts), pause))
    for name, effect in _GONE_WITH_THE_START.items():
        with report.despite_failure():
            if published.has_lost_start(name):
                report.notes.append(f"{connection.topic(name)} has lost its start, so {effect}")


def _missing_topics(published: PublishedResults, report: Report) -> Iterator[str]:
    """Skips the journal and the topics that a checkpoint names, because other checks report those."""
    topic_of = published.connection.topic
    named = {topic for market in published.markets for topic, _ in published.latest[market].ends()}
    for name in (
        each for each in SETTINGS if each != JOURNAL and not published.count(each) and topic_of(each) not in named
    ):
        if name == WARNINGS.topic and published.latest:
            report.notes.append("no warnings are compared: only an earlier release's worker has run here")
        elif name not in MORE_RESULTS or not published.latest:
            yield f"{topic_of(name)} is missing. `wem-refunds repair` creates it"


def _lost_input(published: PublishedResults) -> Iterator[str]:
    connection = published.connection
    places = partitions_of({connection.topic(name): published.count(name) for name in FEEDS})
    # In this order, so that a live intake is neither behind the start nor past the end.
    starts, commits = partition_offsets(connection, places, start=True), visible_commits(connection, INTAKE, places)
    ends = partition_offsets(connection, places)
    way_out = "Send that input again. A worker records the loss when it next reads there"
    for at in commits:
        place, read = (at.topic, at.partition), max(0, at.offset)
        if starts[place] > read:
            yield f"{at.topic} partition {at.partition} lost offsets {read} to {starts[place] - 1} unread. {way_out}"
        elif ends[place] < read:
            yield (
                f"{at.topic} partition {at.partition} ends at offset {ends[place]}, but was read up to {read}: "
                f"it has lost its end, and perhaps input with it. {way_out}"
            )


def _check_markets(published: PublishedResults, report: Report, foreign: ForeignRecords) -> None:
    """Report markets that are set aside, and facts below the committed offset that no checkpoint covers."""
    set_aside, passed = published.set_aside(), dict[str, int]()
    for market, why in set_aside.items():
        way_out = "Send a correction for what it names, or upgrade; the workers then try again"
        report.add_problems([f"{published.staleness(market, why)}. {way_out}"], market)
    topic, partitions = published.connection.topic(JOURNAL), [number for _, number in published.places(JOURNAL)]
    for messages in published.connection.read(topic, partitions, batch=200, whole=False):
        for message in messages:
            entry, offset = entry_in(message, published.count(JOURNAL), foreign), message.offset() or 0
            if isinstance(entry, FactsEntry) and published.has_passed(entry.market, offset):
                passed[entry.market] = offset
    for market, offset in passed.items():
        last = published.latest.get(market)
        excused = market in set_aside or published.is_waiting(market) or not published.concerns(market)
        if not excused and (last is None or last.version < offset):
            report.add_problems([lacks_checkpoint(market, offset)], market)


def lacks_checkpoint(market: str, offset: int) -> str:
    return f"{market} has no checkpoint for its facts up to journal offset {offset}, which workers passed. {REPUBLISH}"


def _notes_on_rejections(connection: Connection) -> list[str]:
    results = ResultReader(connection, needs=REJECTED)
    for _ in results.rejections():
        pass
    return results.notes()
