"""`explain` and `diff`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import AsAt, Json, ReadingOptions, RulesFile, SpellingOptions
from wem_refunds.errors import RefundsError


def explain(
    code: Annotated[str, Argument(metavar="FACILITY|PARTICIPANT")],
    when: Annotated[str, Argument(metavar="INTERVAL|MONTH", help="2022-11-15T17:00, or 2022-11 for a statement.")],
    kafka: KafkaOptions,
    options: ReadingOptions,
    files: Annotated[list[Path] | None, Argument(metavar="[FILE]...", help="Read these instead of a broker.")] = None,
    market: Annotated[str, Option(help="The market's code.")] = "WEM",
    history: Annotated[bool, Option("--history", help="List each version of the row, and what caused it.")] = False,
    as_at: AsAt = None,
    rules: RulesFile = None,
    as_json: Json = False,
) -> None:
    """Show how a facility's row, or a participant's statement, was calculated, down to the facts."""
    from wem_refunds.cli.explaining import Question

    question = Question(code, when, market, history, as_json)
    if files and as_at:
        raise RefundsError("--as-at needs a broker: files have no versions")
    if files:
        question.answer_from_files(files, options, rules)
    elif kafka.broker:
        question.answer_from_broker(kafka.connection(), as_at)
    else:
        raise RefundsError("give the files to read, or --broker")


def diff(
    a: Annotated[str, Argument(metavar="A", help="A folder of tables or one file; or a version, a time or latest.")],
    b: Annotated[str, Argument(metavar="B", help="The same. A file needs only the key and some of the columns.")],
    kafka: KafkaOptions,
    spelling: SpellingOptions,
    market: Annotated[str | None, Option(help="Compare this market alone.")] = None,
    tolerance: Annotated[float, Option(min=0, max=1e12, help="Numbers that differ by no more than this agree.")] = 0,
    out: Annotated[Path | None, Option(help="Write adjustments.csv and differences.csv here.", metavar="DIR")] = None,
    as_json: Json = False,
) -> None:
    """What each participant owes or is owed if A is replaced by B, and the rows behind it."""
    from wem_refunds.cli.diffing import show_diff

    connection = kafka.connection() if kafka.broker else None
    show_diff(a, b, connection, spelling.file_options(), market, tolerance, out, as_json)
