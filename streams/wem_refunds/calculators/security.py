"""Reserve Capacity Security: steps 2, 4, 8 and 9 of the 2014 Market Procedure."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, field

from wem_refunds.calculators.inputs import Dollars, Inputs, Mw, PositiveMw, PricePerMwYear, checked, step
from wem_refunds.errors import BadInputError, RefundsError
from wem_refunds.rules import time
from wem_refunds.rules.cents import share_cents, to_cents

SECURITY_SHARE, REFERENCE_CELSIUS, INTERVALS_TO_PASS = 0.25, 41, 2
Celsius = Annotated[float, Meta(ge=-20, le=60)]
NEEDED_BY_KIND = {"scheduled": "temperature_curve", "relevant_level": "required_level_mw", "dsp": "relevant_demand_mw"}


class SecurityInputs(Inputs, frozen=True, kw_only=True):
    """The facility whose security is assessed. `examples/security.toml` explains each field."""

    facility: str
    capacity_year: Annotated[int, Meta(ge=time.FIRST_YEAR, le=time.LAST_YEAR)]
    kind: Literal["scheduled", "relevant_level", "dsp"]
    reason: Literal["new", "upgraded", "credits_cancelled", "dsp_yearly", "none"]
    benchmark_price: PricePerMwYear | None = None
    capacity_price: PricePerMwYear | None = None
    certified_mw: PositiveMw
    credits_mw: Mw
    upgraded_mw: PositiveMw | None = None
    provided_before: bool = False
    temperature_curve: Annotated[list[tuple[Celsius, PositiveMw]], Meta(min_length=2)] | None = None
    required_level_mw: PositiveMw | None = None
    relevant_demand_mw: PositiveMw | None = None
    commercial_operation: bool = False
    expert_report: bool = False
    year_ended: bool = False
    excluded_intervals: list[tuple[str, str]] = field(default_factory=list)
    excluded_loads: dict[str, Mw] = field(default_factory=dict)
    supplementary_cost: Dollars = 0
    ircr_mw: dict[str, Mw] = field(default_factory=dict)

    def __post_init__(self) -> None:
        price = {"dsp_yearly": "capacity_price", "none": "facility"}.get(self.reason, "benchmark_price")
        for name in (NEEDED_BY_KIND[self.kind], price, "upgraded_mw" if self.reason == "upgraded" else "facility"):
            if not getattr(self, name):
                raise BadInputError(f"{name} is missing")
        points = [celsius for celsius, _ in self.temperature_curve or [(0, 0), (REFERENCE_CELSIUS, 0)]]
        dsp_only = self.reason == "dsp_yearly" or self.excluded_intervals or self.excluded_loads
        for broken, message in (
            (self.credits_mw > self.certified_mw, "credits_mw must be at most certified_mw"),
            ((self.upgraded_mw or 0) > self.certified_mw, "upgraded_mw must be at most certified_mw"),
            (any(a >= b for a, b in pairwise(points)), "temperature_curve must list rising temperatures"),
            (not points[0] <= REFERENCE_CELSIUS <= points[-1], "temperature_curve must reach 41 degrees"),
            (dsp_only and self.kind != "dsp", "dsp_yearly and the exclusions are only for the kind dsp"),
            (not all(self.excluded_spans), "excluded_intervals must each have the first interval before the last"),
        ):
            if broken:
                raise BadInputError(message)

    @property
    def excluded_spans(self) -> list[range]:
        return [
            range(time.parse_interval(first), time.parse_interval(last) + 1) for first, last in self.excluded_intervals
        ]


class LeftOut(NamedTuple):
    """The intervals of readings that are not assessed. `unmetered` lack the reading of an excluded load."""

    late: list[int]
    excluded: list[int]
    unmetered: list[int]


@dataclass(frozen=True)
class Security:
    due: bool = step("Security is due", "2.1, 2.2")
    amount: float = step("Amount ($)", "25% of the benchmark price x certified capacity, or of a DSP's payments")
    recalculated_amount: float = step("Recalculated ($)", "4.2: on credits")
    required_level_mw: float = step("Required Level (MW)", "8.3; at 41 degrees, for a scheduled generator", ",.3f")
    required_level_90_mw: float = step("At 90% of credits (MW)", "8.1", ",.3f")
    intervals_assessed: int = step("Intervals assessed", shape=",")
    intervals_without_temperature: int = step("Not assessed", "no temperature within the curve", ",")
    passed_90_at: str | None = step("90% level met twice by", "8.1")
    passed_100_at: str | None = step("100% level met twice by", "8.2")
    second_highest_mwh: float | None = step("Second-highest output (MWh)", "for an unproven record", ",.3f")
    outcome: str = step("Outcome")
    to_supplementary_contracts: float | None = step("Drawn, to supplementary contracts ($)", "9.2.1(a)")
    to_customers: float | None = step("Drawn, to customers ($)", "9.2.1(b)")
    by_customer: dict[str, float] = step("To {} ($)", "by IRCR")


def assess_security(
    inputs: SecurityInputs,
    energy_mwh: Mapping[str, Mapping[int, float]],
    temperatures: Mapping[int, float] | None = None,
) -> Security:
    """Calculate a facility's security, test its readings against its Required Level, and give the outcome.

    `energy_mwh` has readings by code and interval, for the facility and any excluded loads.
    """
    valid, temperatures = checked(SecurityInputs, inputs), temperatures or {}
    readings = _assessable_readings(valid, energy_mwh)
    celsius = {t: temperatures.get(t) if valid.kind == "scheduled" else REFERENCE_CELSIUS for t in readings}
    passed: dict[float, str | None] = {}
    for share in (0.9, 1):
        levels = {t: required_level_mw(valid, share, celsius[t]) for t in readings}
        # Both sides are given to six decimals at most, so a gap smaller than that is float noise.
        margins = {t: round(2 * readings[t] - level, 7) for t, level in levels.items() if level is not None}
        met = [t for t, margin in margins.items() if (margin <= 0 if valid.kind == "dsp" else margin >= 0)]
        passed[share] = time.stamp(met[INTERVALS_TO_PASS - 1]) if len(met) >= INTERVALS_TO_PASS else None
    unassessed = len(readings) - len(margins)

    due = valid.reason != "none" and not (valid.reason == "new" and valid.provided_before)
    amount, held = _amounts(valid) if due else (0.0, 0.0)
    all_assessed = bool(margins) and not unassessed and not left_out(valid, energy_mwh).unmetered
    outcome = _outcome(valid, passed, all_assessed) if due else "no security is due"
    drawn_cents = to_cents(held) if outcome.startswith("drawn") else None
    offset_cents = min(drawn_cents or 0, to_cents(valid.supplementary_cost))
    customers = sorted(valid.ircr_mw) if drawn_cents and any(valid.ircr_mw.values()) else []
    shares = (
        share_cents((drawn_cents or 0) - offset_cents, [valid.ircr_mw[code] for code in customers]) if customers else []
    )
    return Security(
        due,
        amount,
        held,
        required_level_mw(valid, 1) or 0,
        required_level_mw(valid, 0.9) or 0,
        len(margins),
        unassessed,
        passed[0.9],
        passed[1],
        sorted(readings.values())[-2] if len(readings) > 1 and valid.kind != "dsp" else None,
        outcome,
        None if drawn_cents is None else offset_cents / 100,
        None if drawn_cents is None else (drawn_cents - offset_cents) / 100,
        {code: cents / 100 for code, cents in zip(customers, shares, strict=True)},
    )


def required_level_mw(inputs: SecurityInputs, share: float, celsius: float | None = REFERENCE_CELSIUS) -> float | None:
    """Step 8.3, with the credits scaled by `share`. None if the temperature is unknown, or off the curve."""
    credits_mw = share * inputs.credits_mw
    if inputs.kind == "dsp":
        return (inputs.relevant_demand_mw or 0) - sum(inputs.excluded_loads.values()) - credits_mw
    if inputs.kind == "relevant_level":
        return (inputs.required_level_mw or 0) * credits_mw / inputs.certified_mw
    curve = inputs.temperature_curve or []
    if celsius is None or not curve[0][0] <= celsius <= curve[-1][0]:
        return None
    return credits_mw * _on_curve(curve, celsius) / _on_curve(curve, REFERENCE_CELSIUS)


def _on_curve(curve: list[tuple[float, float]], celsius: float) -> float:
    right = max(1, bisect_left(curve, (celsius, 0)))
    (cooler, at_cooler), (warmer, at_warmer) = curve[right - 1 : right + 1]
    return at_cooler + (at_warmer - at_cooler) * (celsius - cooler) / (warmer - cooler)


def _amounts(inputs: SecurityInputs) -> tuple[float, float]:
    """The security as first provided, and as recalculated on credits. Step 2.1.2: an upgrade secures only its part."""
    if inputs.reason == "dsp_yearly":
        payments = (inputs.capacity_price or 0) * inputs.credits_mw
        return SECURITY_SHARE * payments, SECURITY_SHARE * payments
    secured_mw = inputs.upgraded_mw if inputs.reason == "upgraded" and inputs.upgraded_mw else inputs.certified_mw
    per_mw = SECURITY_SHARE * (inputs.benchmark_price or 0)
    return per_mw * secured_mw, per_mw * max(0, secured_mw - (inputs.certified_mw - inputs.credits_mw))


def _assessable_readings(inputs: SecurityInputs, energy_mwh: Mapping[str, Mapping[int, float]]) -> dict[int, float]:
    """The readings in order, to the Capacity Year's end, less the excluded intervals (8.5.4) and loads (8.5.3)."""
    readings = energy_mwh.get(inputs.facility, {})
    if readings and (unmetered := [code for code in inputs.excluded_loads if not energy_mwh.get(code)]):
        raise RefundsError(f"excluded_loads: {unmetered[0]} has no readings to take from the programme's")
    dropped = set().union(*left_out(inputs, energy_mwh))
    loads = [energy_mwh.get(code, {}) for code in inputs.excluded_loads]
    return {t: mwh - sum(load[t] for load in loads) for t, mwh in sorted(readings.items()) if t not in dropped}


def left_out(own: SecurityInputs, energy_mwh: Mapping[str, Mapping[int, float]]) -> LeftOut:
    year_end = time.days_of_year(own.capacity_year).stop * time.INTERVALS_PER_DAY
    spans, found = own.excluded_spans, LeftOut([], [], [])
    for t in energy_mwh.get(own.facility, {}):
        if t >= year_end:
            found.late.append(t)
        elif any(t in span for span in spans):
            found.excluded.append(t)
        elif not all(t in energy_mwh.get(code, {}) for code in own.excluded_loads):
            found.unmetered.append(t)
    return found


def _outcome(inputs: SecurityInputs, passed: Mapping[float, str | None], all_assessed: bool) -> str:
    if inputs.commercial_operation and passed[1]:
        return "returnable now, on application (8.7)"
    if inputs.commercial_operation and (passed[0.9] or inputs.expert_report):
        return "returned after the Capacity Year (8.6)"
    if not inputs.year_ended:
        return "held: no test is passed yet" + (
            "" if inputs.commercial_operation else ", for want of commercial operation"
        )
    # Missing evidence is not a failed test.
    return (
        "drawn (9.1)"
        if all_assessed or not inputs.commercial_operation
        else "undecided: readings or temperatures are missing"
    )
