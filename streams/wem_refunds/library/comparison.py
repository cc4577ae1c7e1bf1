"""`compare`: the same input under two rule sets, or with events added. The `compare` command uses this too."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

import polars as pl

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted, grouped
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.market import Market, market_named
from wem_refunds.engine.market_warnings import DISPUTES, findings_of, future_readings
from wem_refunds.engine.recorded_rules import rules_notes
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.tables import CENTS, NUMBER, TEXT
from wem_refunds.errors import BadInputError
from wem_refunds.events import DEFAULT_MARKET
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.feeds.rules_file import RuleSet, load_rule_set
from wem_refunds.library.arguments import market_code
from wem_refunds.library.sources import FileOrFrame, Source, read_sources
from wem_refunds.rules.cents import to_dollars
from wem_refunds.rules.parameters import make_rules
from wem_refunds.whatif.added import without_effect
from wem_refunds.whatif.comparison import Side, caveats, gains
from wem_refunds.whatif.outcome import outcome_of
from wem_refunds.whatif.report import comparison_report

RulesChoice = Mapping[str, Any] | str | PathLike[str]
# An added outage is meant to count, whatever revision the operator gave that interval.
_ADDED_REVISION = 10**17
# B is meant to overrule some facts, and may well use other rules than a backup records.
_NOT_WARNED_OF_IN_B = (*DISPUTES, Code.RULES_DIFFER)


@dataclass(frozen=True, repr=False)
class Comparison:
    """Two calculations of one market, A and B, side by side. Money is decimal, in dollars."""

    sides: pl.DataFrame
    """A row for A and one for B: `side`, `rules`, `title`, and all `refunds` and `unallocated` rebates."""
    participants: pl.DataFrame
    """Each `participant`'s rebates less its refunds under `a` and `b`, and its `gain` under B, greatest first."""
    exposure_per_mw: pl.DataFrame
    """Each `facility`'s refunds less its rebates under `a` and `b`, for a MW of credits, before the annual caps."""
    warnings: pl.DataFrame
    notes: list[str]
    rejected: list[Rejection]
    _report: Callable[[], str] = field(compare=False)

    def html(self) -> str:
        """The report with charts that the `compare` command writes."""
        return self._report()

    def __repr__(self) -> str:
        changed = counted(int((self.participants["gain"] != 0).sum()), "participant")
        problems = {"rejected event": len(self.rejected), "warning": self.warnings.height}
        also = "".join(f"; {counted(count, what)}" for what, count in problems.items() if count)
        return f"<Comparison of {' and '.join(self.sides['rules'])}: {changed} with a gain or a loss{also}>"


def compare(
    *sources: Source,
    rules: RulesChoice | Sequence[RulesChoice] | None = None,
    add: Source | None = None,
    market: str = DEFAULT_MARKET,
    allow_rejected: bool = False,
    complete: bool = False,
    month_first: bool = False,
    decimal: Literal["point", "comma"] | None = None,
    register: FileOrFrame | None = None,
    nmi_map: FileOrFrame | None = None,
    end_is_last_interval: int | None = None,
) -> Comparison:
    """Calculate one market twice, as A and as B, and give who gains and who loses under B.

    `rules` is a pair, for A and B. Each is a rule set's name, a rules file's path, or that file's keys. `add` is a
    source for B alone, whose events replace any fact that they restate. With `add`, `rules` may be a single choice
    for both sides, or be left out. The other arguments are those of `calculate`.
    """
    choices = list(rules) if isinstance(rules, list | tuple) else [] if rules is None else [rules]
    if len(choices) > 2 or (len(choices) < 2 and add is None):
        raise BadInputError("give a pair of rules, as in rules=('default', 'no-rebates'); or give add")
    code, chosen = market_code(market), list(map(_named_rule_set, choices))
    with read_sources(
        sources, allow_rejected, complete, month_first, decimal, register, nmi_map, end_is_last_interval
    ) as reader:
        a, b, warnings = calculate_sides(
            market_named(reader.store.markets(chosen[0][1].rules if chosen else None), code),
            reader.store,
            chosen,
            lambda revision: [] if add is None else reader.overrule_with(add, revision),
            ["added events"] * (add is not None),
        )
    warnings = reader.with_row_numbers(warnings)
    totals = {"A": side_totals(a), "B": side_totals(b)}
    sides = [
        (label, side.name, side.title, totals[label]["refunds"], totals[label]["unallocated"])
        for label, side in (("A", a), ("B", b))
    ]
    of_a, of_b = (side["exposure_per_mw"] for side in totals.values())
    exposures = [(facility, of_a.get(facility), of_b.get(facility)) for facility in sorted({*of_a, *of_b})]
    return Comparison(
        _frame(sides, side=TEXT, rules=TEXT, title=TEXT, refunds=CENTS, unallocated=CENTS),
        _frame(gains(a.outcome, b.outcome), participant=TEXT, a=CENTS, b=CENTS, gain=CENTS),
        _frame(exposures, facility=TEXT, a=NUMBER, b=NUMBER),
        warning_rows(code, warnings),
        [*reader.notes(), *(() if chosen else rules_notes(reader.store.facts())), *caveats(a, b)],
        reader.rejected,
        lambda: comparison_report(code, a, b, warnings),
    )


def calculate_sides(
    market: Market,
    store: FactStore,
    chosen: Sequence[tuple[str, RuleSet]],
    read_added: Callable[[int], Sequence[Batch]],
    added_names: Sequence[str],
    show: Callable[[str], None] = lambda text: None,
) -> tuple[Side, Side, list[Finding]]:
    """A, B and their warnings. `market` is A, and `chosen` has up to two rule sets, each with its name.

    `read_added` is given a revision. It must add B's events to `store` at that revision, and return them.
    """
    if not chosen:
        default = load_rule_set("default")
        recorded = RuleSet(market.rules, "The rules that the input records", [])
        chosen = [("default", default) if market.rules == default.rules else ("recorded", recorded)]
    (name_a, first), (name_b, second) = chosen[0], chosen[-1]
    show(f"Calculating {name_a}")
    a = Side(name_a, first.title, first.assumed, outcome_of(market))
    warnings = [finding for finding in findings_of(market) if finding.code in DISPUTES]
    added = read_added(_ADDED_REVISION)
    market = market_named(store.markets(second.rules), market.code)
    show(f"Calculating {name_b}")
    extra = "".join(f" with {name}" for name in added_names)
    b = Side(name_b + extra, second.title + extra, second.assumed, outcome_of(market))
    of_b = [*findings_of(market), *future_readings(market.facts, time.time())]
    warnings += [finding for finding in of_b if finding.code not in _NOT_WARNED_OF_IN_B]
    return a, b, grouped([*warnings, *without_effect(added, market)])


def side_totals(side: Side) -> dict[str, Any]:
    """One side's figures, as `compare --json` prints them."""
    outcome = side.outcome
    return {
        "rules": side.name,
        "refunds": to_dollars(outcome.refunds_cents),
        "unallocated": to_dollars(outcome.unallocated_cents),
        "exposure_per_mw": {code: round(dollars, 6) + 0.0 for code, dollars in outcome.exposure_per_mw.items()},
    }


def _named_rule_set(choice: object) -> tuple[str, RuleSet]:
    if isinstance(choice, Mapping):
        keys = ", ".join(f"{key} = {value}" for key, value in choice.items())
        return "custom", RuleSet(make_rules(choice), f"The default rules, with {keys or 'no change'}", [])
    if not isinstance(choice, str | PathLike):
        raise BadInputError(f"rules must be a rule set's name, a path or a dict of keys, not {choice!r:.40}")
    return str(choice), load_rule_set(str(choice))


def _frame(rows: Sequence[Sequence[object]], **columns: pl.DataType) -> pl.DataFrame:
    return pl.DataFrame(list(map(tuple, rows)), columns, orient="row")
