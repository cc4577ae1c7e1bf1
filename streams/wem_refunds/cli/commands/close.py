"""The `close` command."""

import getpass
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

from typer import Argument, Context, Option

from wem_refunds.billing.closing import MOST_REMARK_CHARACTERS, CloseOutcome, CloseRequest, consider, is_due, issue
from wem_refunds.billing.runs import Run
from wem_refunds.cli.console import progress, say, say_json
from wem_refunds.cli.kafka_options import KafkaOptions, TopicOptions
from wem_refunds.cli.open_market import FilesOrBroker, MarketOptions, OpenedMarket, books_of_files, refuse_file_options
from wem_refunds.cli.options import Json, setting
from wem_refunds.cli.run_output import run_document, show_run
from wem_refunds.cli.summary import show_approximations
from wem_refunds.cli.warning_output import Strict
from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine.runs import run_in
from wem_refunds.errors import RefundsError
from wem_refunds.events import clean_code
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_month


def close(
    context: Context,
    month: Annotated[str, Argument(metavar="MONTH", help="A Trading Month, such as 2022-11.")],
    source: MarketOptions,
    topics: TopicOptions,
    files: FilesOrBroker = None,
    note: Annotated[
        str, Option(help="A remark to keep with the run. Participants do not see it.", show_default=False)
    ] = "",
    issued_by: Annotated[
        str | None, setting("issued-by", "The name to record on the run; by default, your login.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the run, and issue nothing.")] = False,
    force: Annotated[
        bool, Option("--force", help="Issue the run despite objections, such as missing readings. Needs --note.")
    ] = False,
    wait_seconds: Annotated[
        float, Option(min=0, help="With a broker: how long to wait for the worker to process pending input.")
    ] = 30,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    code, request = (
        clean_code(source.market),
        CloseRequest(parse_month(month), issued_by or _login(), note, force, dry_run),
    )
    if force and not note.strip():
        raise RefundsError("--force needs --note, to say why. The run records both")
    if len(note) > MOST_REMARK_CHARACTERS:
        raise RefundsError(f"--note may have {MOST_REMARK_CHARACTERS:,} characters, and has {len(note):,}")
    if files and not (source.book or dry_run):
        raise RefundsError("with files, give --book DIR: the folder that keeps the runs")
    with progress() as show:
        opened = OpenedMarket(files, source, show, book_may_be_new=True)
        if files:
            outcome = _close_in_book(opened, request, show)
        else:
            # A run cannot be taken back, so an option that would be ignored must stop it.
            refuse_file_options(context, "A broker closes under its own rules, into its journal")
            outcome = _close_on_kafka(source.kafka, topics, code, request, wait_seconds, show)
            opened.use_published(outcome.books.market)
            opened.notes = outcome.notes
    if as_json:
        said = {"outcome": _word_for(outcome), "objections": outcome.objections}
        say_json(said | run_document(outcome.run))
    elif dry_run or not outcome.refused:
        _show(outcome)
    show_approximations([outcome.books.market])
    ending = opened.finish(strict)
    if outcome.refused:
        raise RefundsError(f"{'; '.join(outcome.objections)}. To issue the run all the same, add --force --note TEXT")
    raise ending


def _close_in_book(opened: OpenedMarket, request: CloseRequest, show: Callable[[str], None]) -> CloseOutcome:
    reading, book, books = opened.reading, opened.book, opened.books
    assert reading is not None
    if rejected := reading.summary.rejected:
        request = replace(
            request, losses=[f"input is known to be lost: {counted(rejected, 'event')} could not be used"]
        )
    while is_due(outcome := consider(books, request), request):
        assert book is not None
        document = issue(outcome, request, "", book.keep_input(reading.kept, show))
        if book.add(books.market.code, document):
            outcome = replace(outcome, run=Run(books.market.code, run_in(document)))
            break
        market = books.market
        books = books_of_files(reading, market.followed_by(market.facts.merged(book.runs()), market.rules)[0], book)
        if books.has_changed(request.month):
            theirs = books.run(request.month)
            raise RefundsError(
                f"{theirs.issued_by} issued {theirs.name} meanwhile, from other input, so nothing was issued here. "
                "`wem-refunds unbilled` shows how these files differ"
            )
    if book and book.exists and not request.dry_run:
        book.write_table()
    return outcome


def _close_on_kafka(
    kafka: KafkaOptions,
    topics: TopicOptions,
    code: str,
    request: CloseRequest,
    seconds: float,
    show: Callable[[str], None],
) -> CloseOutcome:
    # Files need no Kafka client.
    from wem_refunds.admin.close import Closer
    from wem_refunds.cli.logs import start_logging
    from wem_refunds.kafka.client_logs import client_log
    from wem_refunds.settings import WorkerSettings

    settings = WorkerSettings(kafka.connection(), make_rules(), shape=topics.shape(), rules_chosen=False)
    start_logging("text", "error", settings.connection.secrets)
    # Concurrent `close` commands take turns by fencing each other, which librdkafka reports as fatal.
    client_log.addFilter(lambda record: not re.search("fenced|old epoch", record.getMessage()))
    return Closer(settings, code, request, show).close(seconds)


def _word_for(outcome: CloseOutcome) -> str:
    if outcome.refused:
        return "refused"
    return "unchanged" if not outcome.changed else "issued" if outcome.run.issued else "dry-run"


def _show(outcome: CloseOutcome) -> None:
    run = outcome.run
    name = f"run {run.number} of {run.market} {run.event.month}"
    if not outcome.changed:
        say(f"Nothing has changed since {name}, so no run was issued.")
        say(f"That run was issued at {run.issued_at} by {run.issued_by}.")
        return
    kind = "an adjustment" if run.number > 1 else "the first invoice"
    say(f"Issued {name}: {kind}." if run.issued else f"Dry run. This would be {name}: {kind}.")
    say(f"From version {run.version}, under the rules {run.rules}. Amounts are in dollars, and exclude GST.")
    for objection in () if outcome.refused else outcome.objections:
        say(f"Forced, though {objection}")
    say()
    show_run(run)


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        # A container's user may have no name.
        return "unknown"
