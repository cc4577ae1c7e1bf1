"""The `verify` command."""

from typing import Annotated

from typer import Exit, Option

from wem_refunds.cli.console import DIFFERENCES_FOUND, progress, say, say_json
from wem_refunds.cli.kafka_options import KafkaOptions, TopicOptions
from wem_refunds.cli.options import Json
from wem_refunds.data_warnings.finding import counted, some_of
from wem_refunds.events import clean_code
from wem_refunds.verify.all_checks import verify_cluster
from wem_refunds.verify.report import Report

_MOST_SHOWN = 40


def verify(
    kafka: KafkaOptions,
    topics: TopicOptions,
    market: Annotated[str | None, Option(help="Recalculate this market alone.")] = None,
    as_json: Json = False,
) -> None:
    with progress() as show:
        report = verify_cluster(kafka.connection(), topics.shape(), clean_code(market) if market else None, show)
    if as_json:
        say_json(_document(report))
    else:
        _show(report)
    raise Exit(0 if report.passed else DIFFERENCES_FOUND)


def _show(report: Report) -> None:
    for note in report.notes:
        say(f"Note: {note}")
    for problem in report.problems:
        say(f"Problem: {problem}")
    for difference in report.differences[:_MOST_SHOWN]:
        say(f"Difference: {difference}")
    if (more := report.counts.total() - len(report.differences[:_MOST_SHOWN])) > 0:
        say(f"And {counted(more, 'more difference')}. --json lists {len(report.differences):,} in all.")
    for way_out in report.ways_out:
        say(f"{way_out}.")
    markets = some_of([f"{code} at version {version}" for code, version in report.versions.items()]) or "no market"
    found = f"{counted(report.counts.total(), 'difference')} and {counted(len(report.problems), 'problem')}"
    say(f"Compared {counted(report.rows, 'row')} of {markets}: {'all agree' if report.passed else found}.")


def _document(report: Report) -> dict[str, object]:
    return {
        "passed": report.passed,
        "versions": report.versions,
        "rows_compared": report.rows,
        "problems": list(report.problems),
        "difference_count": report.counts.total(),
        "differences": report.differences,
        "ways_out": report.ways_out,
        "notes": report.notes,
    }
