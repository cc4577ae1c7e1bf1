"""Explains a figure as a settlement run billed it, for `explain --run`."""

from wem_refunds.audit.subjects import EitherMonth, ParticipantMonth, Subject
from wem_refunds.audit.tree import Step, dollars
from wem_refunds.audit.visibility import may_see
from wem_refunds.billing.books import Books
from wem_refunds.billing.runs import Run
from wem_refunds.engine.market import Market
from wem_refunds.rules import time


class AsBilled:
    """A subject as one run of its month billed it. `market` is the state that the run was calculated from."""

    def __init__(self, books: Books, subject: Subject, number: int) -> None:
        self.run = books.run(time.month_of(subject.intervals.start // time.INTERVALS_PER_DAY), number)
        self.market: Market = books.market_at(self.run)
        self._subject = subject

    def explanation(self) -> Step:
        subject, run = self._subject, self.run
        meant = subject.meant_in(self.market) if isinstance(subject, EitherMonth) else subject
        is_adjusted = isinstance(meant, ParticipantMonth) and run.number > 1 and subject.code in run.lines
        if is_adjusted and may_see(subject.viewer, subject.code) and meant.row(self.market) is None:
            title = f"{subject.code}'s statement for {run.event.month} in {run.market}"
            tree = Step(title, "reversed", formula="it no longer has results in the month")
        else:
            tree = subject.explain(self.market)
        tree.name += f", as run {run.number} billed it"
        tree.steps = [*([_adjustment(run, subject)] if is_adjusted else []), *tree.steps]
        return tree


def _adjustment(run: Run, subject: Subject) -> Step:
    line = run.lines[subject.code]
    formula = f"net {dollars(line.now['net'])} - net last billed {dollars(line.last['net'] or 0.0)}"
    causes = [Step("because", cause) for cause in run.causes_for(subject.viewer)]
    return Step("adjustment", line.adjustment["net"], "$", formula=formula, steps=causes)
