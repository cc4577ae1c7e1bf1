"""The `explain` command."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.versions import Versions, parse_as_at
from wem_refunds.audit import history, tree
from wem_refunds.audit.subjects import subject_of
from wem_refunds.cli.console import progress, say, say_json
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import AsAt, Json, ReadingOptions, RulesFile
from wem_refunds.cli.reading import Reading
from wem_refunds.engine.events import clean_code
from wem_refunds.engine.market import Market, market_named
from wem_refunds.errors import NoSuchRowError, RefundsError
from wem_refunds.feeds.rules_file import load_rules

Answer = tuple[dict[str, object], Iterable[str]]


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
    question = Question(code, when, market, history, as_json)
    if files and as_at:
        raise RefundsError("--as-at needs a broker: files have no versions")
    if files:
        question.answer_from_files(files, options, rules)
    elif kafka.broker:
        question.answer_from_broker(kafka.connection(), as_at)
    else:
        raise RefundsError("give the files to read, or --broker")


class Question:
    def __init__(self, code: str, when: str, market: str, wants_history: bool, as_json: bool) -> None:
        self._subject, self._market = subject_of(code, when), clean_code(market)
        self._wants_history, self._as_json = wants_history, as_json

    def answer_from_files(self, files: Sequence[Path], options: ReadingOptions, rules_file: str | None) -> None:
        rules = load_rules(rules_file)
        with progress() as show:
            reading = Reading(files, options, show)
            if self._wants_history:
                own = (step for step in reading.transitions(rules) if step.after.code == self._market)
                answer = self._history(own, show)
            else:
                answer = self._explanation(market_named(reading.markets(rules), self._market))
        self._print(*answer)
        reading.summary.show_rejections()
        raise reading.exit()

    def answer_from_broker(self, connection: Connection, as_at: str | None) -> None:
        with progress() as show:
            show("Reading the journal")
            versions, point = Versions(connection), parse_as_at(as_at)
            if self._wants_history:
                answer = self._history(versions.transitions(self._market, self._subject.intervals, point), show)
            else:
                answer = self._explanation(next(versions.markets(point, self._market)))
        self._print(*answer)

    def _explanation(self, market: Market) -> Answer:
        steps = self._subject.explain(market)
        return {"row": self._subject.row(market), "explanation": steps}, tree.as_text(steps)

    def _history(self, transitions: Iterable[history.Transition], show: Callable[[str], None]) -> Answer:
        def shown() -> Iterator[history.Transition]:
            for transition in transitions:
                show(f"Recalculating version {transition.version:,}")
                yield transition

        versions = list(history.history(self._subject, shown()))
        if not versions:
            raise NoSuchRowError(f"{self._subject.code} has never had such a row in {self._market}")
        return {"versions": versions}, history.as_text(versions)

    def _print(self, document: dict[str, object], lines: Iterable[str]) -> None:
        if self._as_json:
            say_json(document)
        else:
            say("\n".join(lines))
