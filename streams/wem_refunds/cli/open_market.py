"""A market's runs and latest results, for a command that is given files or a broker."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from wem_refunds.audit.confidential import warnings_for
from wem_refunds.billing.book import Book
from wem_refunds.billing.books import Books, known_to
from wem_refunds.billing.runs import Run
from wem_refunds.cli.console import INPUT_REJECTED, complain
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import ReadingOptions
from wem_refunds.cli.reading import Reading
from wem_refunds.cli.warning_output import ASK_WITHOUT, mention_rejections, show_warnings
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.market import Market, market_named
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.store.batch import Batch
from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.events import clean_code
from wem_refunds.feeds.rules_file import chosen_rules
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import parse_month

FilesOrBroker = Annotated[list[Path] | None, Argument(metavar="[FILE]...", help="Read these instead of a broker.")]
MarketCode = Annotated[str, Option(help="The market's code.")]
Viewer = Annotated[str | None, Option("--for", help="Show only what this participant may see.", metavar="PARTICIPANT")]
# What a participant is told in place of words that could name another.
SOME_LOST = f"some stored input was lost or passed over. {ASK_WITHOUT}"
SET_ASIDE = Finding(Code.SET_ASIDE, f"the latest input could not be calculated. {ASK_WITHOUT}")


def month_named(text: str) -> int:
    try:
        return parse_month(text)
    except BadValueError as error:
        raise RefundsError(str(error)) from None


def read_book(reading: Reading, folder: Path | None, may_be_new: bool = False) -> Book | None:
    """Its runs join the facts. Call it before the files are read, so that its runs stand over any in them."""
    if folder is None:
        return None
    book = Book(folder)
    if not (book.exists or may_be_new):
        raise RefundsError(f"{folder} is not a book of runs. `wem-refunds close --book {folder}` starts one")
    for batch in book.runs():
        reading.ledger.add(batch)
    return book


def books_of_files(reading: Reading, market: Market, book: Book | None) -> Books:
    """Each file counts as a version. The runs in a backup need a `reading` that `keeps` its batches."""

    def input_of(run: Run) -> Iterable[Batch]:
        if book and run.event.inputs:
            return book.input_of(run)
        return known_to(run, (batch for batches in reading.kept for batch in batches))

    return Books(market, len(reading.paths), input_of)


@dataclass
class Opened:
    """`reading` and `book` are those of files. `findings` and `notes` are what a broker has to add."""

    books: Books
    reading: Reading | None = None
    book: Book | None = None
    findings: list[Finding] = field(default_factory=list)
    notes: Sequence[str] = ()

    def require_runs(self) -> None:
        """Without its book, a closed month would look as if it had never been closed."""
        if self.reading and not (self.book or self.books.runs):
            raise RefundsError("these files hold no runs. Give --book DIR: the folder that `close` keeps them in")

    def finish(self, strict: bool, viewer: str | None = None) -> Exit:
        """Say what was rejected and what to beware of: all of it, or what a participant may see."""
        if viewer:
            return self._finish_for(viewer, strict)
        if self.reading:
            return self.reading.finish(self.reading.warnings([self.books.market]), strict)
        warned = show_warnings([*self.findings, *findings_of(self.books.market)])
        for note in self.notes:
            complain(note, "note")
        return Exit(INPUT_REJECTED if self._is_stale or (strict and warned) else 0)

    @property
    def _is_stale(self) -> bool:
        return any(own.code == Code.SET_ASIDE for own in self.findings)

    def _finish_for(self, viewer: str, strict: bool) -> Exit:
        """Standard error may be sent on with the answer."""
        rejected = mention_rejections(self.reading.summary.rejected if self.reading else 0)
        if self.notes:
            complain(SOME_LOST, "note")
        of_options = [own for own in self.findings if own.code == Code.IGNORED_OPTION]
        warned = show_warnings([*[SET_ASIDE] * self._is_stale, *warnings_for(self.books.market, viewer), *of_options])
        return Exit(INPUT_REJECTED if rejected or self._is_stale or (strict and warned) else 0)


def open_books(
    files: Sequence[Path] | None,
    options: ReadingOptions,
    kafka: KafkaOptions,
    market: str,
    book: Path | None,
    rules: str | None,
    show: Callable[[str], None],
    keeps: bool = True,
) -> Opened:
    """Unless it `keeps` the files' batches, a run in them cannot be calculated again."""
    code = clean_code(market)
    if files:
        return open_files(files, options, code, book, chosen_rules(rules), show, keeps=keeps)
    # Files need no Kafka client.
    from wem_refunds.state.books import published_books

    require_broker(kafka)
    show("Reading the journal")
    books, versions = published_books(kafka.connection(), code)
    findings = [*versions.set_aside.values(), *unused_with_a_broker(options, book, rules, books.market)]
    return Opened(books, findings=findings, notes=versions.notes())


def open_files(
    files: Sequence[Path],
    options: ReadingOptions,
    code: str,
    folder: Path | None,
    rules: Rules | None,
    show: Callable[[str], None],
    may_be_new: bool = False,
    keeps: bool = True,
) -> Opened:
    reading = Reading(files, options, show, keeps=keeps)
    book = read_book(reading, folder, may_be_new)
    return Opened(books_of_files(reading, market_named(reading.markets(rules), code), book), reading, book)


def require_broker(kafka: KafkaOptions) -> None:
    if not kafka.broker:
        raise RefundsError("give the files to read, or --broker")


def unused_with_a_broker(
    options: ReadingOptions, book: Path | None, rules: str | None, market: Market
) -> list[Finding]:
    """The environment and `--config` serve every command, so these are no error."""
    chosen = chosen_rules(rules)
    unused = {
        "--book is for files: a broker keeps its runs in the journal": book,
        "--rules is for files: a broker's results are under the journal's rules": chosen
        and chosen.fingerprint != market.rules.fingerprint,
        "the options for reading files were not used": options.file_options() != ReadingOptions().file_options(),
    }
    return [Finding(Code.IGNORED_OPTION, said) for said, given in unused.items() if given]
