"""A settlement run, and the draft of the next run that a month's results would give."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import groupby
from math import fsum, nan
from operator import attrgetter

from wem_refunds.audit.visibility import visible_causes
from wem_refunds.engine.market import Market
from wem_refunds.engine.runs import NEVER_BILLED, Amounts, Line, billed_by, lines_of, runs_of
from wem_refunds.engine.tables import AMOUNTS, STATEMENTS
from wem_refunds.errors import NoSuchRowError
from wem_refunds.events.internal import BilledLine, SettlementRun
from wem_refunds.rules import time
from wem_refunds.rules.cents import to_dollars

ZEROS: Amounts = dict.fromkeys(AMOUNTS, Decimal("0.00"))


@dataclass(frozen=True)
class Run:
    """The amounts billed for one month, to every participant.

    A draft is not `issued`, and has no `issued_at` or `issued_by`. `origin` is where the run's event came from.
    """

    market: str
    event: SettlementRun
    issued: bool = True
    origin: str = ""

    @property
    def month(self) -> int:
        return time.parse_month(self.event.month)

    @property
    def number(self) -> int:
        return self.event.run

    @property
    def name(self) -> str:
        return f"run {self.number} of {self.event.month}"

    @property
    def issued_at(self) -> str:
        return self.event.issued_at

    @property
    def issued_by(self) -> str:
        return self.event.issued_by

    @property
    def note(self) -> str:
        return self.event.note

    @property
    def version(self) -> int:
        return self.event.version

    @property
    def rules(self) -> str:
        return self.event.rules

    @property
    def forced(self) -> list[str]:
        """The objections that `--force` overrode. Like the note, they may name any participant."""
        return self.event.forced

    @cached_property
    def lines(self) -> dict[str, Line]:
        return lines_of(self.event)

    def causes_for(self, participant: str | None) -> list[str]:
        """The corrections since the previous run, as this participant may read them. None stands for an operator."""
        return visible_causes(self.event.causes, participant)


def statements_of(market: Market, month: int) -> dict[str, Amounts]:
    """The month's amounts by participant. Empty if the month has no statements."""
    rows = market.month_rows([month])[STATEMENTS].iter_rows(named=True)
    return {row["participant"]: {name: row[name] for name in AMOUNTS} for row in rows}


def next_run(market: Market, month: int, earlier: Sequence[Run], version: int) -> Run:
    """A draft of the month's next run, without its causes. `earlier` are the month's runs, in order."""
    statements, billed = statements_of(market, month), billed_by(run.event for run in earlier)
    if not statements:
        raise NoSuchRowError(why_no_statements(market, month))
    # A participant that has lost its statement gets a line of zeros, until a run has reversed its amounts.
    dropped = {code: ZEROS for code, line in billed.items() if any(line.billed.values())}
    lines = [
        BilledLine(code, texts_of(now), texts_of(billed[code].billed) if code in billed else [])
        for code, now in sorted((dropped | statements).items())
    ]
    status, warm = market.month_rows([month])[STATEMENTS].select("status", "warm").row(0)
    event = SettlementRun(
        month=time.month_name(month),
        run=earlier[-1].number + 1 if earlier else 1,
        issued_at="",
        issued_by="",
        version=version,
        rules=market.rules.fingerprint,
        status=status,
        warm=warm,
        columns=list(AMOUNTS),
        lines=lines,
    )
    return Run(market.code, event, issued=False)


def differs(draft: Run, earlier: Sequence[Run]) -> bool:
    """Whether any amount differs from the last run's. A new status or new rules alone bill nothing."""
    billed = billed_by(run.event for run in earlier)
    return any(line.now != billed.get(code, Line(NEVER_BILLED)).now for code, line in draft.lines.items())


def unbilled_dollars(market: Market) -> dict[str, tuple[float, float]]:
    """For each closed month, the net amounts that participants would owe, and those that they would be owed."""
    found = {}
    for name, runs in groupby(runs_of(market.facts), attrgetter("month")):
        settled, billed = market.settled(time.parse_month(name)), billed_by(runs)
        now = (
            {code: to_dollars(statement.net_cents) for code, statement in settled.statements.items()} if settled else {}
        )
        last = {code: line.billed["net"] or 0 for code, line in billed.items()}
        changes = [float(now.get(code, 0) - last.get(code, 0)) for code in now.keys() | last.keys()]
        by, to = (round(fsum(max(0, sign * change) for change in changes), 2) for sign in (-1, 1))
        found[name] = (by, to) if settled else (nan, nan)
    return found


def why_no_statements(market: Market, month: int) -> str:
    name, year = f"{market.code} has no statements for {time.month_name(month)}", time.capacity_year_of(month)
    if market.totals(market.metered_days_in(time.days_of_month(month))).intervals:
        return f"{name}, because Capacity Year {year} has no price"
    return f"{name}, because no interval of it has a reading"


def texts_of(amounts: Amounts) -> list[str | None]:
    return [None if (amount := amounts[name]) is None else f"{amount:.2f}" for name in AMOUNTS]
