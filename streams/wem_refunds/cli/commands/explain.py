"""The `explain` command."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.versions import Versions, parse_as_at
from wem_refunds.audit import history
from wem_refunds.audit.folding import pruned
from wem_refunds.audit.subjects import subject_of
from wem_refunds.cli.console import INPUT_REJECTED, complain, progress, say, say_json
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import AsAt, Json, ReadingOptions, RulesFile
from wem_refunds.cli.reading import Reading
from wem_refunds.cli.warnings import Strict, show_warnings
from wem_refunds.engine.checks.review import findings_of
from wem_refunds.engine.events import clean_code
from wem_refunds.engine.market import Market, market_named
from wem_refunds.errors import NoSuchRowError, RefundsError
from wem_refunds.feeds.rules_file import chosen_rules, load_rules
from wem_refunds.warnings.codes import Code
from wem_refunds.warnings.finding import Finding

Answer = tuple[dict[str, object], Iterable[str]]
_OWN_RULES = "a broker's rows are explained under the rules that they were published with"


def explain(
    context: Context,
    code: Annotated[
        str, Argument(metavar="FACILITY|PARTICIPANT", help="If a code is both, facility:CODE asks for the facility.")
    ],
    when: Annotated[
        str,
        Argument(metavar="INTERVAL|MONTH", help="2022-11-15T17:00, or 2022-11 for a facility's month or a statement."),
    ],
    kafka: KafkaOptions,
    options: ReadingOptions,
    files: Annotated[list[Path] | None, Argument(metavar="[FILE]...", help="Read these instead of a broker.")] = None,
    market: Annotated[str, Option(help="The market's code.")] = "WEM",
    history: Annotated[bool, Option("--history", help="List each version of the row, and what caused it.")] = False,
    depth: Annotated[int | None, Option(min=0, help="Show only this many levels of steps.")] = None,
    unfold: Annotated[bool, Option("--unfold", help="List like causes one by one.")] = False,
    as_at: AsAt = None,
    rules: RulesFile = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    question = Question(code, when, market, history, as_json, depth, unfold)
    if history and depth is not None:
        raise RefundsError("--depth does not go with --history, which is a list and not a tree")
    if files and as_at:
        raise RefundsError("--as-at needs a broker: files have no versions")
    if files:
        question.answer_from_files(files, options, rules, strict)
    elif kafka.broker:
        if _was_typed(context, "rules"):
            raise RefundsError(f"--rules needs files: {_OWN_RULES}. To try others, run backup and explain its file")
        question.answer_from_broker(kafka.connection(), as_at)
        # With --history, the last state that was looked at may not be the latest.
        standing = findings_of(question.market) if question.market and not history else []
        warned = show_warnings(
            [*question.set_aside, *standing, *_ignored_with_a_broker(context, rules, question.market)]
        )
        raise Exit(INPUT_REJECTED if strict and warned else 0)
    else:
        raise RefundsError("give the files to read, or --broker")


def _was_typed(context: Context, name: str) -> bool:
    """The environment and `--config` serve every command, so what they hold may be meant for another."""
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def _ignored_with_a_broker(context: Context, rules_file: str | None, market: Market | None) -> Iterator[Finding]:
    for field in dataclasses.fields(ReadingOptions):
        if _was_typed(context, field.name):
            yield Finding(Code.IGNORED_OPTION, f"--{field.name.replace('_', '-')} is for files, and was not used")
    if rules_file and market and not _are_rules_of(market, rules_file):
        yield Finding(Code.IGNORED_OPTION, f"the rules in {rules_file} were not used: {_OWN_RULES}")


def _are_rules_of(market: Market, rules_file: str) -> bool:
    try:
        return load_rules(rules_file).fingerprint == market.rules.fingerprint
    except RefundsError:
        return False


class Question:
    """`market` is the latest state that the answer came from."""

    def __init__(
        self, code: str, when: str, market: str, wants_history: bool, as_json: bool, depth: int | None, unfold: bool
    ) -> None:
        self._subject, self._market = subject_of(code, when), clean_code(market)
        self._wants_history, self._as_json, self._depth, self._unfold = wants_history, as_json, depth, unfold
        self.market: Market | None = None
        self.set_aside: list[Finding] = []

    def answer_from_files(
        self, files: Sequence[Path], options: ReadingOptions, rules_file: str | None, strict: bool
    ) -> None:
        rules = chosen_rules(rules_file)
        with progress() as show:
            reading = Reading(files, options, show)
            if self._wants_history:
                own = (step for step in reading.transitions(rules) if step.after.code == self._market)
                answer = self._history(own, show)
            else:
                answer = self._explanation(market_named(reading.markets(rules), self._market))
            warnings = reading.warnings([self.market] if self.market else [])
        self._print(*answer)
        raise reading.finish(warnings, strict)

    def answer_from_broker(self, connection: Connection, as_at: str | None) -> None:
        with progress() as show:
            show("Reading the journal")
            versions, point = Versions(connection), parse_as_at(as_at)
            try:
                if self._wants_history:
                    answer = self._history(versions.transitions(self._market, self._subject.intervals, point), show)
                else:
                    answer = self._explanation(next(versions.markets(point, self._market)))
            except NoSuchRowError:
                # The row may be among the input that could not be used.
                show_warnings(versions.set_aside.values())
                raise
        self._print(*answer)
        self.set_aside = list(versions.set_aside.values())
        for note in versions.notes():
            complain(note, "note")

    def _explanation(self, market: Market) -> Answer:
        self.market, steps = market, self._subject.explain(market)
        shown = steps if self._depth is None else pruned(steps, self._depth)
        return {"row": self._subject.row(market), "explanation": shown}, [steps.text(self._depth, self._unfold)]

    def _history(self, transitions: Iterable[history.Transition], show: Callable[[str], None]) -> Answer:
        def shown() -> Iterator[history.Transition]:
            for transition in transitions:
                show(f"Recalculating version {transition.version:,}")
                self.market = transition.after
                yield transition

        versions = list(history.history(self._subject, shown(), every_cause=self._unfold))
        if not versions:
            if self.market:
                # This fails, and says why.
                self._subject.explain(self.market)
            raise NoSuchRowError(f"{self._subject.code} has never had such a row in {self._market}")
        return {"versions": versions}, history.as_text(versions, unfold=self._unfold)

    def _print(self, document: dict[str, object], lines: Iterable[str]) -> None:
        if self._as_json:
            say_json(document)
        else:
            say("\n".join(lines))
