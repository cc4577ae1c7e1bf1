"""Spinning reserve: clause 9.9.2(f), and the margins of the 2015 issues paper."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated

from msgspec import Meta

from wem_refunds.calculators.inputs import Dollars, Fraction, Inputs, Mw, PositiveMw, checked, step
from wem_refunds.errors import BadInputError, RefundsError
from wem_refunds.rules import time

LARGEST_UNIT_SHARE = 0.7
# Peak is the first 14 hours of the Trading Day: 08:00 to 22:00.
PEAK_INTERVALS = 28
Mwh = Annotated[float, Meta(ge=0, le=1e9)]
PricePerMwh = Annotated[float, Meta(ge=-100_000, le=100_000)]


class Modelled(Inputs, frozen=True, kw_only=True):
    """A market model's results, with and without spinning reserve (SR), and beside load rejection reserve (LRR)."""

    generation_cost_with: Dollars
    generation_cost_without: Dollars
    volume_with_mwh: Mwh
    volume_without_mwh: Mwh
    system_marginal_price: PricePerMwh
    cost_given_lrr: Dollars
    average_sr_mw: PositiveMw
    average_lrr_mw: Mw


class Period(Inputs, frozen=True, kw_only=True):
    """The input for peak or for off-peak: a margin to get payments from, or a cost to get the margin from."""

    margin: Fraction | None = None
    availability_cost: Dollars | None = None
    modelled: Modelled | None = None

    def __post_init__(self) -> None:
        if [self.margin, self.availability_cost, self.modelled].count(None) != 2:
            raise BadInputError("give one of margin, availability_cost and modelled")


class ReserveInputs(Inputs, frozen=True, kw_only=True):
    peak: Period
    off_peak: Period
    contract_payments_per_month: Dollars = 0


class ReserveInterval(Inputs, frozen=True, kw_only=True):
    """One interval's inputs. `load_following_up_mw` is the total, whether or not it qualifies as spinning reserve."""

    interval: str
    balancing_price: PricePerMwh
    load_following_up_mw: Mw
    contracted_mw: Mw
    reserve_mw: Mw | None = None
    largest_unit_mw: Mw | None = None
    ramp_mw: Mw | None = None

    def __post_init__(self) -> None:
        if self.reserve_mw is None and None in (self.largest_unit_mw, self.ramp_mw):
            raise BadInputError("give reserve_mw, or both largest_unit_mw and ramp_mw")

    @property
    def requirement_mw(self) -> float:
        return self.derived_mw if self.reserve_mw is None else self.reserve_mw

    @property
    def derived_mw(self) -> float:
        """Clause 3.10.2: the greater of 70% of the largest unit's output and the 15-minute ramp."""
        return max(LARGEST_UNIT_SHARE * (self.largest_unit_mw or 0), self.ramp_mw or 0)


@dataclass(frozen=True)
class SpinningReserve:
    margins: dict[str, float] = step("Margin, {}", shape=".4%")
    payments: dict[str, float] = step("Payments, {} ($)")
    total: float = step("Total ($)", "clause 9.9.2(f)")
    by_interval: dict[str, float] = field(default_factory=dict)


def availability_cost(model: Modelled) -> float:
    """The cost of spinning reserve alone, plus its share of the interaction with load rejection reserve.

    The cost of load rejection reserve itself is already left out of both.
    """
    forgone_mwh = model.volume_without_mwh - model.volume_with_mwh
    alone = model.generation_cost_with - model.generation_cost_without + forgone_mwh * model.system_marginal_price
    interaction = model.cost_given_lrr - alone
    return alone + interaction * model.average_sr_mw / (model.average_sr_mw + model.average_lrr_mw)


def spinning_reserve(inputs: ReserveInputs, intervals: Iterable[ReserveInterval]) -> SpinningReserve:
    valid, rows = checked(ReserveInputs, inputs), dict[int, ReserveInterval]()
    for row in (checked(ReserveInterval, row) for row in intervals):
        if rows.setdefault(time.parse_interval(row.interval), row) is not row:
            raise RefundsError(f"interval: {row.interval} is given twice")
    if not rows:
        raise RefundsError("there are no intervals")
    margins, totals, payments = {}, {}, dict[int, float]()
    for name, period in (("peak", valid.peak), ("off_peak", valid.off_peak)):
        chosen = [t for t in rows if period_of(t) == name]
        at_full_margin = {t: _payment_at_full_margin(rows[t]) for t in chosen}
        months = {t: time.intervals_of_month(time.month_of(t // time.INTERVALS_PER_DAY)) for t in chosen}
        contracts = {t: valid.contract_payments_per_month / len(months[t]) for t in chosen}
        margins[name] = _margin(name, period, sum(at_full_margin.values()), sum(contracts.values()))
        payments |= {t: margins[name] * at_full_margin[t] + contracts[t] for t in chosen}
        totals[name] = sum(payments[t] for t in chosen) + 0.0
    return SpinningReserve(
        margins, totals, sum(totals.values()), {time.stamp(t): payments[t] for t in sorted(payments)}
    )


def period_of(interval: int) -> str:
    return "peak" if interval % time.INTERVALS_PER_DAY < PEAK_INTERVALS else "off_peak"


def _payment_at_full_margin(row: ReserveInterval) -> float:
    return 0.5 * row.balancing_price * max(0, row.requirement_mw - row.load_following_up_mw - row.contracted_mw)


def _margin(name: str, period: Period, at_full_margin: float, contracts: float) -> float:
    if period.margin is not None:
        return period.margin
    cost = availability_cost(period.modelled) if period.modelled else period.availability_cost or 0
    if at_full_margin <= 0:
        raise RefundsError(f"{name}: no margin can recover the cost, since its intervals have no reserve to pay for")
    if cost < contracts:
        raise RefundsError(f"{name}: the availability cost is less than its share of contract_payments_per_month")
    return (cost - contracts) / at_full_margin
