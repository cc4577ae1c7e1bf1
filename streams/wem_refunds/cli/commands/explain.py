"""The `explain` command."""

import dataclasses
from collections.abc import Iterator
from typing import Annotated

from typer import Argument, Context, Option

from wem_refunds.audit.subjects import subject_of
from wem_refunds.cli.console import progress
from wem_refunds.cli.explain_answers import Question
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.open_market import FilesOrBroker, MarketCode, Viewer, open_files, require_broker
from wem_refunds.cli.options import AsAt, BookFolder, Json, ReadingOptions, RulesFile, StateDir, was_typed
from wem_refunds.cli.warning_output import Strict
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.market import Market
from wem_refunds.errors import RefundsError
from wem_refunds.events import clean_code
from wem_refunds.feeds.rules_file import chosen_rules, load_rules

_OWN_RULES = "a broker's rows are explained under the rules that they were published with"
_RUNS_RULES = "a run is explained under the rules that it was issued with"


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
    files: FilesOrBroker = None,
    market: MarketCode = "WEM",
    viewer: Viewer = None,
    run: Annotated[int | None, Option(min=1, help="As this run of the month billed it.", metavar="N")] = None,
    book: BookFolder = None,
    history: Annotated[bool, Option("--history", help="List each version of the row, and what caused it.")] = False,
    depth: Annotated[int | None, Option(min=0, help="Show only this many levels of steps.")] = None,
    unfold: Annotated[bool, Option("--unfold", help="List like causes one by one.")] = False,
    as_at: AsAt = None,
    rules: RulesFile = None,
    as_json: Json = False,
    strict: Strict = False,
    state_dir: StateDir = None,
) -> None:
    subject = subject_of(code, when, None if viewer is None else clean_code(viewer))
    question = Question(subject, clean_code(market), history, as_json, depth, unfold)
    if history and depth is not None:
        raise RefundsError("--depth does not go with --history, which is a list and not a tree")
    if run and (history or as_at):
        raise RefundsError(f"--run does not go with {'--history' if history else '--as-at'}: a run is one version")
    if was_typed(context, "book") and not run:
        raise RefundsError("--book goes with --run N. Without them, the latest figures are explained")
    if files and as_at:
        raise RefundsError("--as-at needs a broker: files have no versions")
    # A book keeps each run's input, so it needs no files.
    if run and (files or (book and (was_typed(context, "book") or not kafka.broker))):
        with progress() as show:
            opened = open_files(files or [], options, question.code, book, chosen_rules(rules), show)
        opened.require_runs()
        question.answer_as_billed(opened.books, run)
        unused = _unused_rules(rules, question.market, _RUNS_RULES)
        raise question.finish(strict, unused, opened.reading)
    if files:
        raise question.finish(strict, reading=question.answer_from_files(files, options, chosen_rules(rules)))
    require_broker(kafka)
    if was_typed(context, "rules"):
        raise RefundsError(f"--rules needs files: {_OWN_RULES}. To try others, run backup and explain its file")
    question.answer_from_broker(kafka.connection(), as_at, run, state_dir)
    raise question.finish(strict, [*_unused_options(context), *_unused_rules(rules, question.market, _OWN_RULES)])


def _unused_options(context: Context) -> Iterator[Finding]:
    for field in dataclasses.fields(ReadingOptions):
        if was_typed(context, field.name):
            yield Finding(Code.IGNORED_OPTION, f"--{field.name.replace('_', '-')} is for files, and was not used")


def _unused_rules(rules_file: str | None, market: Market | None, why: str) -> Iterator[Finding]:
    if rules_file and market and not _are_rules_of(market, rules_file):
        yield Finding(Code.IGNORED_OPTION, f"the rules in {rules_file} were not used: {why}")


def _are_rules_of(market: Market, rules_file: str) -> bool:
    try:
        return load_rules(rules_file).fingerprint == market.rules.fingerprint
    except RefundsError:
        return False
