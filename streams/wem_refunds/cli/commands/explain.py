"""The `explain` command."""

import dataclasses
from collections.abc import Iterator
from typing import Annotated

from typer import Argument, Context, Option

from wem_refunds.audit.subjects import subject_of
from wem_refunds.cli.console import progress, say, say_json
from wem_refunds.cli.explain_answers import Explainer
from wem_refunds.cli.open_market import FilesOrBroker, MarketOptions, OpenedMarket, Viewer
from wem_refunds.cli.options import AsAt, Json, ReadingOptions, StateDir, was_typed
from wem_refunds.cli.warning_output import Strict, show_warnings
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.market import Market
from wem_refunds.errors import NoSuchRowError, RefundsError
from wem_refunds.events import clean_code
from wem_refunds.feeds.rules_file import load_rules

_BROKERS_RULES = "a broker's rows are explained under the rules that they were published with"
_RUNS_RULES = "a run is explained under the rules that it was issued with"


@dataclasses.dataclass(frozen=True)
class _Source(MarketOptions):
    state_dir: StateDir = None


def explain(
    context: Context,
    code: Annotated[
        str,
        Argument(
            metavar="FACILITY|PARTICIPANT",
            help="A facility's or participant's code. If a code is both, facility:CODE means the facility.",
        ),
    ],
    when: Annotated[
        str,
        Argument(
            metavar="INTERVAL|MONTH",
            help="An interval (2022-11-15T17:00), or a month (2022-11) for a total or a statement.",
        ),
    ],
    source: _Source,
    files: FilesOrBroker = None,
    viewer: Viewer = None,
    run: Annotated[
        int | None, Option(min=1, help="Explain the figure as this settlement run of the month billed it.", metavar="N")
    ] = None,
    history: Annotated[bool, Option("--history", help="List each version of the row, and what caused it.")] = False,
    depth: Annotated[int | None, Option(min=0, help="Show only this many levels of steps.")] = None,
    unfold: Annotated[
        bool, Option("--unfold", help="List similar causes one by one, instead of grouping them.")
    ] = False,
    as_at: AsAt = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    subject = subject_of(code, when, None if viewer is None else clean_code(viewer))
    if history and depth is not None:
        raise RefundsError("--depth does not go with --history, which is a list and not a tree")
    if run and (history or as_at):
        raise RefundsError(f"--run does not go with {'--history' if history else '--as-at'}: a run is one version")
    if was_typed(context, "book") and not run:
        raise RefundsError("--book goes with --run N. Without them, the latest figures are explained")
    if files and as_at:
        raise RefundsError("--as-at needs a broker: files have no versions")
    # A book keeps each run's input, so it needs no files.
    book_only = bool(run and source.book and (was_typed(context, "book") or not source.kafka.broker))
    from_broker, rules, explainer = not (files or book_only), source.rules, Explainer(subject, depth, unfold)
    if from_broker:
        # This command warns of the unused options itself, and names each.
        source = dataclasses.replace(source, reading=ReadingOptions(), book=None, rules=None)
    with progress() as show:
        opened = OpenedMarket(
            files, source if run else dataclasses.replace(source, book=None), show, bool(run), book_only
        )
        if from_broker and was_typed(context, "rules"):
            raise RefundsError(f"--rules needs files: {_BROKERS_RULES}. To try others, run backup and explain its file")
        try:
            if run:
                document, lines = explainer.as_billed(opened, run, show)
            elif history:
                document, lines = explainer.history(opened, as_at, show)
            else:
                document, lines = explainer.calculation(opened.read_market(as_at))
        except NoSuchRowError:
            # The row may be among the input that could not be used.
            show_warnings(opened.set_aside(subject.viewer))
            raise
    if as_json:
        say_json(document)
    else:
        say("\n".join(lines))
    unused = list(_unused_options(context)) if from_broker else []
    if from_broker or run:
        unused += _unused_rules(rules, explainer.market, _BROKERS_RULES if from_broker else _RUNS_RULES)
    raise opened.finish(strict, subject.viewer, unused, notes_first=True)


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
