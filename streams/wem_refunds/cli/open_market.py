"""How a command opens a market, from files, a book of runs or a broker, and how the command then ends.

    with progress() as show:
        opened = OpenedMarket(files, source, show)
        ...  # Answer from `opened.books`.
    raise opened.finish(strict, viewer)

Kafka's client is imported only when a broker is read, so that commands on files start quickly.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

from wem_refunds.audit.confidential import warnings_for
from wem_refunds.audit.history import Transition
from wem_refunds.billing.book import Book
from wem_refunds.billing.books import Books, known_to
from wem_refunds.billing.runs import Run
from wem_refunds.cli.console import complain, show_notes
from wem_refunds.cli.input_files import InputFiles
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.option_groups import OptionGroup
from wem_refunds.cli.options import BookFolder, MarketCode, ReadingOptions, RulesFile, was_typed
from wem_refunds.cli.warning_output import add_to_first, exit_for, show_warnings
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted
from wem_refunds.engine.market import Market, market_named
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.store.batch import Batch
from wem_refunds.errors import RefundsError
from wem_refunds.events import clean_code
from wem_refunds.feeds.rules_file import chosen_rules

if TYPE_CHECKING:
    from wem_refunds.state.versions import AsAt, Versions

FilesOrBroker = Annotated[
    list[Path] | None, Argument(metavar="[FILE]...", help="Input files or folders. With none, the broker is read.")
]
Viewer = Annotated[str | None, Option("--for", help="Show only what this participant may see.", metavar="PARTICIPANT")]
# What a participant is told in place of messages that could name another participant.
_ASK_WITHOUT = "Without --for, this command says more"
_SOME_LOST = f"some stored input was lost or passed over. {_ASK_WITHOUT}"
_SET_ASIDE = Finding(Code.SET_ASIDE, f"the latest input could not be calculated. {_ASK_WITHOUT}")


@dataclass(frozen=True)
class MarketOptions(OptionGroup):
    """The options that say which market to open, and from where."""

    kafka: KafkaOptions
    reading: ReadingOptions
    market: MarketCode = "WEM"
    book: BookFolder = None
    rules: RulesFile = None
    # A field that is not in `__init__` is no flag, unless a subclass declares it again.
    state_dir: Path | None = field(default=None, init=False)


class OpenedMarket:
    """One market, from `files` and any book, or from the broker if `files` is empty and `book_only` is not set.

    Its input is read by `books`, `read_market` or `read_history`. `finish` then shows the warnings of `market`, and
    `findings`, which are about the command. `keeps` holds the files' events, so that a run can be calculated again.
    """

    def __init__(
        self,
        files: Sequence[Path] | None,
        source: MarketOptions,
        show: Callable[[str], None],
        keeps: bool = True,
        book_only: bool = False,
        book_may_be_new: bool = False,
    ) -> None:
        self.code, self._source, self._show = clean_code(source.market), source, show
        self.market: Market | None = None
        self.findings: list[Finding] = []
        self.notes: Sequence[str] = ()
        self.reading: InputFiles | None = None
        self.book: Book | None = None
        self._versions: Versions | None = None
        if files or book_only:
            self._rules = chosen_rules(source.rules)
            self.reading = InputFiles(files or [], source.reading, show, keeps=keeps)
            self.book = read_book(self.reading, source.book, book_may_be_new)
        else:
            require_broker(source.kafka)

    @cached_property
    def books(self) -> Books:
        """The market's settlement runs and its latest results."""
        if self.reading:
            return books_of_files(self.reading, self.read_market(), self.book)
        from wem_refunds.state.books import published_books

        self._show("Reading the journal")
        books, self._versions = published_books(self._source.kafka.connection(), self.code, self._source.state_dir)
        self.use_published(books.market)
        return books

    def read_market(self, as_at: str | None = None) -> Market:
        """The latest state, or on a broker the state at a version or time."""
        if self.reading:
            self.market = market_named(self.reading.markets(self._rules), self.code)
        else:
            versions, point = self._open_journal(as_at)
            self.market = next(versions.markets(point, self.code))
        return self.market

    def read_history(self, intervals: range, as_at: str | None = None) -> Iterator[Transition]:
        """The versions that could have changed a row about these intervals. Each file counts as a version."""
        if not self.reading:
            # These may end before the latest state, so `market` stays unset and none of its warnings is shown.
            versions, point = self._open_journal(as_at)
            yield from versions.transitions(self.code, intervals, point)
            return
        for transition in self.reading.transitions(self._rules):
            if transition.after.code == self.code:
                self.market = transition.after
                yield transition

    def use_published(self, market: Market) -> None:
        """Take a market from the broker, and warn of options for files: `--config` may hold them for other commands."""
        source, chosen = self._source, chosen_rules(self._source.rules)
        unused = {
            "--book is for files: a broker keeps its runs in the journal": source.book,
            "--rules is for files: a broker's results are under the journal's rules": chosen
            and chosen.fingerprint != market.rules.fingerprint,
            "the options for reading files were not used": source.reading.file_options()
            != ReadingOptions().file_options(),
        }
        self.market = market
        self.findings += [Finding(Code.IGNORED_OPTION, said) for said, given in unused.items() if given]

    def require_runs(self) -> None:
        """Refuse files that come without their book, since a closed month would look as if it were still open."""
        if self.reading and not (self.books.runs or self.book):
            raise RefundsError("these files hold no runs. Give --book DIR: the folder that `close` keeps them in")

    def set_aside(self, viewer: str | None) -> list[Finding]:
        """The warning that the broker's latest input could not be calculated, if that is so."""
        found = list(self._versions.set_aside.values()) if self._versions else []
        return [_SET_ASIDE] if found and viewer else found

    def finish(
        self, strict: bool, viewer: str | None = None, also: Iterable[Finding] = (), notes_first: bool = False
    ) -> Exit:
        """Show what was rejected, the warnings, `also` and the notes, and give the exit code.

        Standard error may be forwarded with the answer, so a `viewer` gets only what that participant may see.
        """
        if self.reading and not viewer:
            warnings = self.reading.warnings([self.market] if self.market else [])
            add_to_first(warnings, also)
            return self.reading.finish(warnings, strict)
        if rejected := self.reading.summary.rejected if self.reading else 0:
            complain(f"{counted(rejected, 'event')} could not be used. {_ASK_WITHOUT}", "rejected")
        notes, shown = self._versions.notes() if self._versions else self.notes, self.set_aside(viewer)
        notes = [
            *([_SOME_LOST] if notes and viewer else notes),
            *(self._versions.snapshots.notes if self._versions else ()),
        ]
        if viewer:
            shown += warnings_for(self.market, viewer) if self.market else ()
            shown += (finding for finding in self.findings if finding.code == Code.IGNORED_OPTION)
        else:
            shown += [*self.findings, *(findings_of(self.market) if self.market else ())]
        show_notes(notes if viewer or notes_first else ())
        warned = show_warnings([*shown, *also])
        show_notes(() if viewer or notes_first else notes)
        return exit_for(rejected or self.set_aside(viewer), strict, warned)

    def _open_journal(self, as_at: str | None) -> tuple["Versions", "AsAt"]:
        from wem_refunds.state.versions import Versions, parse_as_at

        self._show("Reading the journal")
        self._versions = Versions(self._source.kafka.connection(), self._source.state_dir)
        return self._versions, parse_as_at(as_at)


def require_broker(kafka: KafkaOptions) -> None:
    if not kafka.broker:
        raise RefundsError("give the files to read, or --broker")


def refuse_file_options(context: Context, why: str) -> None:
    """For a command that writes from a broker, where ignoring a typed `--rules` or `--book` would mislead."""
    if typed := [name for name in ("rules", "book") if was_typed(context, name)]:
        raise RefundsError(f"--{typed[0]} is for files. {why}")


def read_book(reading: InputFiles, folder: Path | None, may_be_new: bool = False) -> Book | None:
    """Add a book's runs to the facts. Call this before the files are read, so that these runs win over any in them."""
    if folder is None:
        return None
    book = Book(folder)
    if not (book.exists or may_be_new):
        raise RefundsError(f"{folder} is not a book of runs. `wem-refunds close --book {folder}` starts one")
    for batch in book.runs():
        reading.store.add(batch)
    return book


def books_of_files(reading: InputFiles, market: Market, book: Book | None) -> Books:
    """A run in a backup can be calculated again only if `reading` keeps its batches."""

    def input_of(run: Run) -> Iterable[Batch]:
        if book and run.event.inputs:
            return book.input_of(run)
        return known_to(run, (batch for batches in reading.kept for batch in batches))

    return Books(market, len(reading.paths), input_of)
