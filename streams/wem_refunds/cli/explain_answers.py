"""The answers of `explain`: a row's calculation, the same as a run billed it, or the row's history."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from wem_refunds.audit import history
from wem_refunds.audit.subjects import Subject
from wem_refunds.audit.tree import Step, pruned
from wem_refunds.billing.as_billed import AsBilled
from wem_refunds.cli.open_market import OpenedMarket
from wem_refunds.engine.market import Market
from wem_refunds.errors import NoSuchRowError

# A JSON document, and the same as lines of text.
Answer = tuple[dict[str, object], Iterable[str]]
_RUN_FIELDS = ("month", "run", "issued_at", "issued_by", "version", "rules")


@dataclass
class Explainer:
    """Answers about one subject. `market` is the last state that an answer used."""

    subject: Subject
    depth: int | None
    unfold: bool
    market: Market | None = None

    def calculation(self, market: Market, steps: Step | None = None) -> Answer:
        self.market, steps = market, steps or self.subject.explain(market)
        shown = steps if self.depth is None else pruned(steps, self.depth)
        return {"row": self.subject.row(market), "explanation": shown}, [steps.text(self.depth, self.unfold)]

    def as_billed(self, opened: OpenedMarket, number: int, show: Callable[[str], None]) -> Answer:
        books = opened.books
        opened.require_runs()
        show(f"Calculating run {number} again")
        billed = AsBilled(books, self.subject, number)
        opened.market = billed.market
        document, lines = self.calculation(billed.market, billed.explanation())
        return {"run": {name: getattr(billed.run.event, name) for name in _RUN_FIELDS}} | document, lines

    def history(self, opened: OpenedMarket, as_at: str | None, show: Callable[[str], None]) -> Answer:
        def transitions() -> Iterator[history.Transition]:
            for transition in opened.read_history(self.subject.intervals, as_at):
                show(f"Recalculating version {transition.version:,}")
                self.market = transition.after
                yield transition

        versions = list(history.history(self.subject, transitions(), every_cause=self.unfold))
        if not versions:
            if self.market:
                # This raises an error that says why the row is absent.
                self.subject.explain(self.market)
            raise NoSuchRowError(f"{self.subject.code} has never had such a row in {opened.code}")
        return {"versions": versions}, history.as_text(versions, unfold=self.unfold)
