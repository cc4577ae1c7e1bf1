"""An explanation as a tree of `Step`s: how it is printed, and how it is shortened."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from math import fsum
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from wem_refunds.data_warnings.finding import counted, some_of
from wem_refunds.rules.arrays import MILLION, six_decimals
from wem_refunds.rules.cents import to_cents, to_dollars
from wem_refunds.rules.time import parse_interval

Value = float | int | bool | str | Decimal | None
DATA, NOTES, ASSUMED = "data", "notes", "assumed"
_DOLLARS_IN_FORMULA = re.compile(r"(?<=\$)\d+(?:,\d{3})*(?:\.\d+)?")
FEWEST_FOLDED = 4
_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\d\+08:00)?")
_DATED = re.compile(rf"(.+?)(?: at| from)? {_TIME.pattern}(?: to {_TIME.pattern})?")
_NOTHING = "adds nothing"


class Step(msgspec.Struct, omit_defaults=True):
    """One quantity in an explanation, with its formula and the steps that it is calculated from.

    A step named like a published column has that column's value. `fact` is the event that a leaf rests on.
    """

    name: str
    # A `Value`. msgspec cannot describe a union of text and decimals in a schema.
    value: Any
    unit: str = ""
    clause: str = ""
    formula: str = ""
    fact: dict[str, Any] | None = None
    steps: list["Step"] = []
    # How many steps below this one were left out, for lying too deep.
    hidden_steps: int = 0
    # In place of a clause, where the step does not rest on the rule text: `DATA`, `NOTES` or `ASSUMED`.
    marks: list[str] = []

    def marked(self, *marks: str, when: bool = True) -> "Step":
        return msgspec.structs.replace(self, clause="", marks=list(marks)) if when else self

    def __repr__(self) -> str:
        return self.text()

    def text(self, depth: int | None = None, unfold: bool = False) -> str:
        """The tree to `depth` levels. Each group of similar steps takes one line, unless `unfold` is set."""
        tree = self if unfold else folded(self)
        return "\n".join(as_text(tree if depth is None else pruned(tree, depth)))

    def walk(self) -> Iterator["Step"]:
        yield self
        for step in self.steps:
            yield from step.walk()


def number(value: Any) -> float | None:
    """A calculated value as it would be published. None where there is no price."""
    return None if np.isnan(value) else float(six_decimals(np.asarray(value, np.float64)))


def mw(watts: Any) -> float:
    return int(watts) / MILLION


def shown(value: Value) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.6f}".rstrip("0").rstrip(".")
    return value if isinstance(value, str) else f"{value:,}"


def dollars(value: Any) -> str:
    """An amount within a formula. `as_text` finds such amounts by their $ sign, and rounds them to cents."""
    return _with_sign(shown(value if isinstance(value, Decimal) else number(value)))


def amount_text(step: Step) -> str:
    """Dollars are in cents, but rates keep their decimals."""
    if step.value is None or not step.unit:
        return shown(step.value)
    if step.unit == "$":
        return _with_sign(_in_cents(step.value))
    return _with_sign(shown(step.value)) + step.unit[1:] if step.unit[0] == "$" else f"{shown(step.value)} {step.unit}"


def _in_cents(amount: float | Decimal) -> str:
    return shown(amount if isinstance(amount, Decimal) else to_dollars(to_cents(amount)))


def _with_sign(amount: str) -> str:
    return amount if amount == shown(None) else f"${amount}".replace("$-", "-$")


def as_text(step: Step, lead: str = "", indent: str = "") -> Iterator[str]:
    formula = _DOLLARS_IN_FORMULA.sub(lambda found: _in_cents(float(found[0].replace(",", ""))), step.formula)
    yield (
        f"{lead}{step.name}: {amount_text(step)}"
        + f"  [{step.clause}]" * bool(step.clause)
        + "".join(f"  [{mark}]" for mark in step.marks)
        + f"  · {formula}" * bool(formula)
        + f"  ({step.hidden_steps:,} deeper step{'s' * (step.hidden_steps > 1)} hidden)" * bool(step.hidden_steps)
    )
    for child in step.steps:
        last = child is step.steps[-1]
        yield from as_text(child, indent + ("└─ " if last else "├─ "), indent + ("   " if last else "│  "))


def folded(step: Step) -> Step:
    """The tree with each group of similar steps merged into one step, placed where the group's first was."""
    runs: dict[object, list[Step]] = defaultdict(list)
    for place, child in enumerate(step.steps):
        runs[_likeness(child) or place].append(child)
    steps = []
    for place, child in enumerate(step.steps):
        run = runs[_likeness(child) or place]
        if len(run) < FEWEST_FOLDED:
            steps.append(folded(child))
        elif child is run[0]:
            steps.append(_dated_run(run) if _DATED.fullmatch(child.name) else _idle_facilities(run))
    return replace(step, steps=steps)


def pruned(step: Step, depth: int) -> Step:
    """The tree cut to `depth` levels. Each step at the last level counts the steps hidden below it."""
    if depth > 0:
        return replace(step, steps=[pruned(child, depth - 1) for child in step.steps])
    return replace(step, steps=[], hidden_steps=sum(1 + below.hidden_steps for below in step.walk()) - 1)


def _likeness(step: Step) -> tuple[str, str] | None:
    """The key that similar steps share. Facts, unknown amounts and missing readings have none: each must be seen."""
    if step.fact or not isinstance(step.value, float) or "no reading" in step.formula:
        return None
    if (dated := _DATED.fullmatch(step.name)) and (
        step.unit == "$" or dated[1].endswith(("outage", "deficit", "obligation"))
    ):
        return dated[1], step.unit
    is_code = step.name == step.name.upper()
    return (_NOTHING, step.unit) if is_code and step.value == 0 else None


def _dated_run(run: Sequence[Step]) -> Step:
    periods = [_TIME.findall(step.name)[-2:] for step in run]
    noun, largest = _DATED.sub(r"\1", run[0].name), max(run, key=lambda step: step.value)
    name = f"{counted(len(run), noun)} from {min(ends[0] for ends in periods)} to {max(ends[-1] for ends in periods)}"
    notes = [f"the largest is {amount_text(largest)} ({periods[run.index(largest)][0]})"]
    if warned := sum(any(below.name == "warning" for below in step.walk()) for step in run):
        notes.append(f"{warned:,} with a warning")
    if largest.unit == "$":
        total, unit = fsum(step.value for step in run), "$"
    else:
        lengths = [parse_interval(period[-1]) - parse_interval(period[0]) + 1 for period in periods]
        total, unit = fsum(step.value * length for step, length in zip(run, lengths, strict=True)), "MW-intervals"
        notes.insert(0, f"in {counted(sum(lengths), 'interval')}")
    return Step(name, number(total), unit, largest.clause, "; ".join(notes), marks=largest.marks)


def _idle_facilities(run: Sequence[Step]) -> Step:
    return Step(
        f"{len(run):,} facilities that add 0", 0.0, run[0].unit, formula=some_of([step.name for step in run], 3)
    )
