"""The events that wem-refunds writes itself: input warnings, acknowledgements, recorded rules and settlement runs.

They are events so that they travel with the facts, through Kafka and through backups.
"""

import sys
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from wem_refunds.errors import BadValueError
from wem_refunds.events.base import Code, Effect, Event, Month, Stamp, VisibleTo, clean_code
from wem_refunds.rules.parameters import Parameters
from wem_refunds.rules.time import parse_interval, parse_moment


class InputWarning(Event, tag="input_warning"):
    """A warning from reading an input file. It is sent with the facts, so that it reaches whoever sees the results."""

    KEY = ("id",)
    TOPIC = "standing"
    EFFECT = Effect.NONE
    VISIBLE_TO = VisibleTo.OPERATOR
    FLAT = False

    id: Code
    code: Annotated[str, Meta(pattern="^[a-z][a-z0-9-]{0,63}$(?!\\n)")]
    message: Annotated[str, Meta(max_length=2_000)]
    sources: Annotated[list[Annotated[str, Meta(max_length=1_000)]], Meta(max_length=10)] = []
    count: Annotated[int, Meta(ge=1, le=2**40)] = 1


class Acknowledgement(Event, tag="acknowledgement"):
    """Someone has seen the warning with this digest. It is not shown again unless what it says changes."""

    KEY = ("id",)
    TOPIC = "standing"
    EFFECT = Effect.NONE
    VISIBLE_TO = VisibleTo.OPERATOR
    FLAT = False

    id: Code
    note: Annotated[str, Meta(max_length=2_000)] = ""


AnyDate = Annotated[str, Meta(pattern="^[0-9]{4}-[0-9]{2}-[0-9]{2}$(?!\\n)", description="Such as 2016-10-01.")]
# Far beyond any regime, and far short of what would overflow an amount.
_STEEPEST_PER_MW, _HIGHEST_FACTOR, _MOST_SPARE_MW = 1e6, 1e6, 1e9


class RecordedParameters(Parameters, frozen=True):
    """The keys of a rules file. JSON has no infinity, so a factor with no cap has the `max_factor` "uncapped"."""

    max_factor: Annotated[float, Meta(ge=0, le=sys.float_info.max)] | Literal["uncapped"]  # type: ignore[assignment]

    @property
    def cap(self) -> float:
        return float("inf") if isinstance(self.max_factor, str) else self.max_factor

    def check(self) -> None:
        curve = self.factor_curve
        slopes = [(right - left) / (right_mw - left_mw) for (left_mw, left), (right_mw, right) in pairwise(curve)]
        if max(map(abs, slopes)) > _STEEPEST_PER_MW:
            raise BadValueError(f"factor_curve moves by over {_STEEPEST_PER_MW:,.0f} in one MW")
        at_ends = curve[0][1] - slopes[0] * curve[0][0], curve[-1][1] + slopes[-1] * _MOST_SPARE_MW
        if min(self.cap, max(at_ends)) > _HIGHEST_FACTOR:
            raise BadValueError(f"factor_curve and max_factor allow a factor of over {_HIGHEST_FACTOR:,.0f}")


class RuleChange(Struct, forbid_unknown_fields=True):
    """All the parameters, as they are from this Trading Day on."""

    first_day: AnyDate = field(name="from")
    parameters: RecordedParameters


class RecordedRules(Event, tag="rules"):
    """The rules that the market was calculated under. `backup` writes it. It applies unless someone gives others."""

    KEY = ()
    TOPIC = "standing"
    EFFECT = Effect.RULES
    VISIBLE_TO = VisibleTo.OPERATOR
    FLAT = False

    commencement: AnyDate
    parameters: RecordedParameters
    holidays: list[AnyDate]
    changes: Annotated[list[RuleChange], Meta(max_length=1_000)] = []
    formulas: Annotated[int, Meta(ge=0, le=2**31, description="Of the release that wrote it.")] = 0

    def check(self) -> None:
        first_days = [change.first_day for change in self.changes]
        for name, texts in (
            ("commencement", [self.commencement]),
            ("changes", first_days),
            ("holidays", self.holidays),
        ):
            for text in texts:
                try:
                    date.fromisoformat(text)
                except ValueError:
                    raise BadValueError(f"{name}: {text} is not a date") from None
        if first_days != sorted(first_days):
            raise BadValueError("changes must be in the order of their dates")
        for parameters in (self.parameters, *(change.parameters for change in self.changes)):
            parameters.check()


Amount = Annotated[str, Meta(pattern="^-?(0|[1-9][0-9]{0,29})\\.[0-9]{2}$(?!\\n)", description="Such as -12.50.")]
Remark = Annotated[str, Meta(max_length=2_000)]


class BilledLine(Struct, omit_defaults=True):
    """One participant's monthly statement, in the order of the run's `columns`. `last` is what earlier runs billed."""

    participant: Code
    now: list[Amount | None]
    last: list[Amount | None] = []


class BilledCause(Struct, omit_defaults=True):
    """A sentence that describes `count` of the corrections behind a settlement run's adjustments.

    Unless it is `public`, only its `participant` and the operator may read it.
    """

    text: Remark
    count: Annotated[int, Meta(ge=1)] = 1
    participant: str = ""
    public: bool = False


class SettlementRun(Event, tag="settlement_run"):
    """What was billed for a month. `close` writes it, and nothing replaces or retracts it."""

    KEY = ("month", "run")
    TOPIC = "standing"
    EFFECT = Effect.NONE
    VISIBLE_TO = VisibleTo.OPERATOR
    FLAT = False
    FINAL = True

    month: Month
    run: Annotated[int, Meta(ge=1, le=2**31)]
    issued_at: str
    issued_by: Remark
    version: Annotated[int, Meta(ge=0, le=2**63 - 1, description="Of the results that it came from.")]
    rules: Annotated[str, Meta(max_length=64, description="Their fingerprint.")]
    status: Literal["complete", "provisional"]
    warm: bool
    columns: list[str]
    lines: list[BilledLine]
    note: Remark = ""
    forced: Annotated[list[Remark], Meta(description="The objections that --force overrode.")] = []
    causes: list[BilledCause] = []
    serial: Annotated[int, Meta(ge=0, le=2**31, description="Its place among all the market's runs.")] = 0
    rule_set: RecordedRules | None = None
    held: Annotated[list[Stamp], Meta(description="Intervals that were held back at that version.")] = []
    inputs: Annotated[list[str], Meta(description="In a book, the digests of the input that it came from.")] = []

    def check(self) -> None:
        parse_moment(self.issued_at)
        for text in self.held:
            parse_interval(text)
        if self.rule_set:
            self.rule_set.check()
        if "net" not in self.columns or len(set(self.columns)) < len(self.columns):
            raise BadValueError("columns must have net, and no name twice")
        if len({clean_code(line.participant) for line in self.lines}) < len(self.lines):
            raise BadValueError("lines has one participant twice")
        for line in self.lines:
            if line.participant != clean_code(line.participant):
                raise BadValueError(f"lines: {line.participant!r} is not a code as `close` writes them")
            if len(line.now) != len(self.columns) or len(line.last) not in (0, len(self.columns)):
                raise BadValueError(f"lines: {line.participant} must have one amount for each of columns")
            if line.now[self.columns.index("net")] is None:
                raise BadValueError(f"lines: {line.participant} has no net")
