"""The Benchmark Reserve Capacity Price: steps 2.4, 2.9 and 2.10 of the 2014 Market Procedure."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from wem_refunds.calculators.inputs import Dollars, Fraction, Inputs, PositiveMw, Rate, checked, step
from wem_refunds.errors import RefundsError

YEARLY_WEIGHTS, FORECAST_ALLOWANCE, ANNUITY_YEARS = (7, 5, 3, 1, 1), 1.15, 15


class BenchmarkInputs(Inputs, frozen=True, kw_only=True):
    """The costs and rates from which the benchmark price is calculated.

    `connection_costs_per_mw` has five years' costs, latest first. The latest is escalated over
    `connection_escalation_years`, and each earlier one over a year more.
    """

    power_station_cost_per_mw: Dollars
    margin: Fraction
    credits_mw: PositiveMw
    fixed_fuel_cost: Dollars
    land_cost: Dollars
    fixed_om_per_mw_year: Dollars
    connection_costs_per_mw: Annotated[list[Dollars], Meta(min_length=5, max_length=5)]
    connection_escalation_rate: Rate = 0
    connection_escalation_years: Annotated[float, Meta(ge=-10, le=10)] = 0
    risk_free_rate: Rate
    inflation: Rate
    debt_risk_premium: Rate
    tax_rate: Annotated[float, Meta(ge=0, lt=1)]
    market_risk_premium: Rate = 0.06
    equity_beta: Annotated[float, Meta(ge=0, le=5)] = 0.83
    debt_issuance_cost: Annotated[float, Meta(ge=0, le=0.05)] = 0.00125
    franking_credit_value: Fraction = 0.25
    debt_share: Fraction = 0.4


@dataclass(frozen=True)
class BenchmarkPrice:
    transmission_cost_per_mw: float = step(
        "Transmission cost TC ($/MW)", "2.4.1: 1.15 x the 7, 5, 3, 1, 1 weighted mean"
    )
    return_on_equity: float = step("Return on equity", "2.9.7: Rf + beta x MRP", ".4%")
    return_on_debt: float = step("Return on debt", "2.9.7: Rf + DRP + issuance", ".4%")
    nominal_wacc: float = step("Nominal WACC", "2.9.7: Re x E/V / (1 - tax x (1 - gamma)) + Rd x D/V", ".4%")
    real_wacc: float = step("Real WACC", "2.9.7: (1 + nominal) / (1 + inflation) - 1", ".4%")
    capital_cost: float = step("Capital cost ($)", "2.10.1: ((PC x (1 + M) + TC) x CC + FFC + LC) x (1 + WACC) ^ 0.5")
    annualised_capital_cost: float = step("Annualised ($/year)", "2.10.1: a 15-year annuity at the real WACC")
    price_per_mw_year: float = step("Benchmark price ($/MW-year)", "2.10.1: fixed O&M + annualised / CC")


def benchmark_price(inputs: BenchmarkInputs) -> BenchmarkPrice:
    inputs = checked(BenchmarkInputs, inputs)
    escalated = (
        cost * (1 + inputs.connection_escalation_rate) ** (inputs.connection_escalation_years + age)
        for age, cost in enumerate(inputs.connection_costs_per_mw)
    )
    weighted = sum(weight * cost for weight, cost in zip(YEARLY_WEIGHTS, escalated, strict=True))
    transmission = FORECAST_ALLOWANCE * weighted / sum(YEARLY_WEIGHTS)

    on_equity = inputs.risk_free_rate + inputs.equity_beta * inputs.market_risk_premium
    on_debt = inputs.risk_free_rate + inputs.debt_risk_premium + inputs.debt_issuance_cost
    after_tax = 1 - inputs.tax_rate * (1 - inputs.franking_credit_value)
    nominal = on_equity * (1 - inputs.debt_share) / after_tax + on_debt * inputs.debt_share
    real = (1 + nominal) / (1 + inputs.inflation) - 1
    if real <= -1:
        raise RefundsError("risk_free_rate, market_risk_premium and tax_rate give a WACC of -100% or less")

    per_mw = inputs.power_station_cost_per_mw * (1 + inputs.margin) + transmission
    capital = (per_mw * inputs.credits_mw + inputs.fixed_fuel_cost + inputs.land_cost) * (1 + real) ** 0.5
    annualised = capital / sum((1 + real) ** -year for year in range(1, ANNUITY_YEARS + 1))
    price = inputs.fixed_om_per_mw_year + annualised / inputs.credits_mw
    return BenchmarkPrice(transmission, on_equity, on_debt, nominal, real, capital, annualised, price)
