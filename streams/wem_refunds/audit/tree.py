"""A calculation as a tree of steps."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from wem_refunds.rules.arrays import MILLION, six_decimals

Value = float | int | bool | str | Decimal | None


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


def as_text(step: Step, lead: str = "", indent: str = "") -> Iterator[str]:
    amount = shown(step.value)
    if step.unit and step.value is not None:
        amount = f"${amount}{step.unit[1:]}".replace("$-", "-$") if step.unit[0] == "$" else f"{amount} {step.unit}"
    clause = f"  [{step.clause}]" if step.clause else ""
    yield f"{lead}{step.name}: {amount}{clause}" + (f"  · {step.formula}" if step.formula else "")
    for child in step.steps:
        last = child is step.steps[-1]
        yield from as_text(child, indent + ("└─ " if last else "├─ "), indent + ("   " if last else "│  "))
