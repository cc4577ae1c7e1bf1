"""What all calculators share: input types and their validation, and the labels of result fields."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct

from wem_refunds.errors import RefundsError

Fraction = Annotated[float, Meta(ge=0, le=1)]
Rate = Annotated[float, Meta(ge=-0.1, le=0.5)]
Mw = Annotated[float, Meta(ge=0, le=100_000)]
PositiveMw = Annotated[float, Meta(gt=0, le=100_000)]
Dollars = Annotated[float, Meta(ge=0, le=1e12)]
PricePerMwYear = Annotated[float, Meta(gt=0, le=10_000_000)]


class Inputs(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base class of a calculator's inputs. Field limits are enforced by `checked`, which every calculator calls."""


SomeInputs = TypeVar("SomeInputs", bound=Inputs)


def checked(kind: type[SomeInputs], given: SomeInputs | Mapping[str, Any]) -> SomeInputs:
    """Validate inputs. Raises `RefundsError`, naming the field, for one that is missing, unknown or impossible."""
    try:
        return msgspec.convert(msgspec.to_builtins(given), kind)
    except msgspec.ValidationError as error:
        message, _, place = str(error).partition(" - at `$.")
        raise RefundsError(_in_users_words(message, place.rstrip("`"))) from None


def _in_users_words(message: str, place: str) -> str:
    within = f"{place}." if place else ""
    if field := re.fullmatch(r"Object (missing required|contains unknown) field `(.*)`", message):
        return f"{within}{field[2]} is {'missing' if field[1].startswith('missing') else 'not an input here'}"
    if bound := re.fullmatch(r"Expected `\w+` ([<>]=?) (\S+)", message):
        words, limit = {">": "above", ">=": "at least", "<": "below", "<=": "at most"}[bound[1]], float(bound[2])
        hint = ". It is a fraction: write 6% as 0.06" if bound[1].startswith("<") and limit <= 1 else ""
        return f"{place} must be {words} {limit:,.12g}{hint}"
    return f"{place}: {message}".replace("`float`", "a number").replace("`str`", "text") if place else message


def step(label: str, note: str = "", shape: str = ",.2f") -> Any:
    """Declare a field of a result, with the label, note and format spec (`shape`) with which a command shows it."""
    return dataclasses.field(metadata={"label": label, "note": note, "shape": shape})
