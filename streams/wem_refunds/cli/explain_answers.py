"""What `explain` was asked: its answer from files, a broker or a run, and the warnings that go with it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from typer import Exit

from wem_refunds.audit import history
from wem_refunds.audit.confidential import warnings_for
from wem_refunds.audit.subjects import Subject
from wem_refunds.audit.tree import Step, pruned
from wem_refunds.billing.as_billed import AsBilled
from wem_refunds.billing.books import Books
from wem_refunds.cli.console import INPUT_REJECTED, complain, progress, say, say_json
from wem_refunds.cli.open_market import SET_ASIDE, SOME_LOST
from wem_refunds.cli.options import ReadingOptions
from wem_refunds.cli.reading import Reading
from wem_refunds.cli.warning_output import add_to_first, mention_rejections, show_warnings
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.market import Market, market_named
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.errors import NoSuchRowError
from wem_refunds.kafka.connection import Connection
from wem_refunds.rules.parameters import Rules
from wem_refunds.state.books import published_books
from wem_refunds.state.versions import Versions, parse_as_at

Answer = tuple[dict[str, object], Iterable[str]]
_RUN_FIELDS = ("month", "run", "issued_at", "issued_by", "version", "rules")


class Question:
    """`code` is the market's. `market` is the latest state that the answer came from."""

    def __init__(
        self, subject: Subject, code: str, wants_history: bool, as_json: bool, depth: int | None, unfold: bool
    ) -> None:
        self._subject, self.code = subject, code
        self._wants_history, self._as_json, self._depth, self._unfold = wants_history, as_json, depth, unfold
        self.market: Market | None = None
        self._versions: Versions | None = None

    def answer_from_files(self, files: Sequence[Path], options: ReadingOptions, rules: Rules | None) -> Reading:
        with progress() as show:
            reading = Reading(files, options, show)
            if self._wants_history:
                answer = self._history((own for own in reading.transitions(rules) if own.after.code == self.code), show)
            else:
                answer = self._explanation(market_named(reading.markets(rules), self.code))
        self._print(*answer)
        return reading

    def answer_from_broker(
        self, connection: Connection, as_at: str | None, run: int | None, state_dir: Path | None = None
    ) -> None:
        with progress() as show:
            show("Reading the journal")
            self._versions, point = Versions(connection, state_dir), parse_as_at(as_at)
            try:
                if run:
                    books, self._versions = published_books(connection, self.code, state_dir)
                    answer = self._as_billed(books, run, show)
                elif self._wants_history:
                    answer = self._history(self._versions.transitions(self.code, self._subject.intervals, point), show)
                else:
                    answer = self._explanation(next(self._versions.markets(point, self.code)))
            except NoSuchRowError:
                # The row may be among the input that could not be used.
                show_warnings(self._set_aside())
                raise
        self._print(*answer)
        notes = self._versions.notes()
        if notes and self._subject.viewer:
            notes = [SOME_LOST]
        for note in [*notes, *self._versions.snapshots.notes]:
            complain(note, "note")

    def answer_as_billed(self, books: Books, run: int) -> None:
        with progress() as show:
            answer = self._as_billed(books, run, show)
        self._print(*answer)

    def finish(self, strict: bool, also: Iterable[Finding] = (), reading: Reading | None = None) -> Exit:
        """Standard error may be sent on with the answer, so it too keeps to what a participant may see."""
        viewer, standing = self._subject.viewer, []
        if reading and not viewer:
            warnings = reading.warnings([self.market] if self.market else [])
            add_to_first(warnings, also)
            return reading.finish(warnings, strict)
        rejected = mention_rejections(reading.summary.rejected if reading else 0)
        # In a broker's history, the last state that was looked at may not be the latest.
        if self.market and (reading or not self._wants_history):
            standing = warnings_for(self.market, viewer) if viewer else list(findings_of(self.market))
        warned = show_warnings([*self._set_aside(), *standing, *also])
        return Exit(INPUT_REJECTED if rejected or self._set_aside() or (strict and warned) else 0)

    def _set_aside(self) -> list[Finding]:
        found = list(self._versions.set_aside.values()) if self._versions else []
        if found and self._subject.viewer:
            return [SET_ASIDE]
        return found

    def _explanation(self, market: Market, steps: Step | None = None) -> Answer:
        self.market, steps = market, steps or self._subject.explain(market)
        shown = steps if self._depth is None else pruned(steps, self._depth)
        return {"row": self._subject.row(market), "explanation": shown}, [steps.text(self._depth, self._unfold)]

    def _as_billed(self, books: Books, number: int, show: Callable[[str], None]) -> Answer:
        show(f"Calculating run {number} again")
        billed = AsBilled(books, self._subject, number)
        document, lines = self._explanation(billed.market, billed.explanation())
        return {"run": {name: getattr(billed.run.event, name) for name in _RUN_FIELDS}} | document, lines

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
            raise NoSuchRowError(f"{self._subject.code} has never had such a row in {self.code}")
        return {"versions": versions}, history.as_text(versions, unfold=self._unfold)

    def _print(self, document: dict[str, object], lines: Iterable[str]) -> None:
        if self._as_json:
            say_json(document)
        else:
            say("\n".join(lines))
