"""A calculation as a tree of steps."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from wem_refunds.rules.arrays import MILLION, six_decimals
from wem_refunds.rules.cents import to_cents, to_dollars

Value = float | int | bool | str | Decimal | None
DATA, NOTES, ASSUMED = "data", "notes", "assumed"
_DOLLARS_IN_FORMULA = re.compile(r"(?<=\$)\d+(?:,\d{3})*(?:\.\d+)?")


class Step(msgspec.Struct, omit_defaults=True):
    """A step named like a published column has that column's value. `fact` is the event that a leaf rests on."""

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
        """The tree to `depth` levels, with runs of like causes folded unless `unfold` is set."""
        # Folding makes steps, so it imports this module.
        from wem_refunds.audit.folding import folded, pruned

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
    """An amount within a formula. The sign marks it as one that the text tree shows in cents."""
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
