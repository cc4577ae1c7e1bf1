"""The Reserve Capacity Price: clause 4.29.1, and the curves that followed it."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from wem_refunds.calculators.inputs import Fraction, Inputs, Mw, PositiveMw, PricePerMwYear, checked, step
from wem_refunds.errors import BadInputError

CurveName = Literal["flat", "proportional", "rc-2013-20", "steep", "three-point"]
BAND, BAND_YEARS, LOCK_IN_YEARS, BLEND_YEARS = (110_000, 135_000), 10, 5, 3
MAX_AUCTION_SHARE = 1.1


class Curve(NamedTuple):
    """A price curve, as a share of the benchmark price: min(cap, scale / (1 + slope x (surplus + offset)))."""

    scale: float
    slope: float
    offset: float
    cap: float


CURVES: dict[CurveName, Curve] = {
    "flat": Curve(0.85, 0, 0, 0.85),
    "proportional": Curve(0.85, 1, 0, 0.85),
    "rc-2013-20": Curve(1.1, 3.75, 0.03, 1.1),
    "steep": Curve(1.21, 7, 0.03, 1.1),
    # This curve is made of straight lines, not the formula above: see `curve_share`.
    "three-point": Curve(1.3, 8, 0, 1.3),
}


class PriceInputs(Inputs, frozen=True, kw_only=True):
    """The inputs of the Reserve Capacity Price. Give `surplus`, or `credits` and `requirement`.

    `year` counts from 1. It is the year of a blend between curves, of existing facilities' price band, or of a lock-in.
    """

    curve: CurveName | None = None
    benchmark: PricePerMwYear
    surplus: Annotated[float, Meta(gt=-1, le=1)] | None = None
    credits: PositiveMw | None = None
    requirement: PositiveMw | None = None
    scale: Annotated[float, Meta(gt=0, le=5)] | None = None
    slope: Annotated[float, Meta(ge=0, le=100)] | None = None
    offset: Annotated[float, Meta(ge=-1, le=1)] | None = None
    auction_price: Annotated[float, Meta(ge=0)] | None = None
    blend_from: CurveName | None = None
    facility: Literal["existing", "new", "dsp"] | None = None
    year: Annotated[int, Meta(ge=1)] | None = None
    cpi: Annotated[float, Meta(ge=0.5, le=5)] = 1
    locked_price: PricePerMwYear | None = None
    contracted_mw: Mw | None = None
    contracted_share: Fraction | None = None
    contract_price: Annotated[float, Meta(ge=0, le=2)] | None = None

    def __post_init__(self) -> None:
        on_curve = self.auction_price is None
        sizes = [self.surplus, self.credits, self.requirement]
        for broken, message in (
            (on_curve and self.curve is None, f"curve is missing: it is one of {', '.join(CURVES)}"),
            (on_curve and self.surplus is None and None in sizes[1:], "give surplus, or both credits and requirement"),
            (None not in sizes, "give surplus or requirement, not both"),
            (
                (self.auction_price or 0) > MAX_AUCTION_SHARE * self.benchmark,
                "auction_price must be at most 1.1 x benchmark",
            ),
            (self.facility and self.curve != "three-point", "facility prices apply only under the three-point curve"),
            (
                self.locked_price and self.facility != "new",
                "locked_price is only for a new generator: facility must be new",
            ),
            (
                (self.blend_from or self.locked_price or self.facility == "existing") and not self.year,
                "year is missing",
            ),
            (
                (self.contracted_share is None) != (self.contract_price is None),
                "give both contracted_share and contract_price",
            ),
            (self.contracted_share is not None and self.credits is None, "the cost to retailers needs credits"),
            (
                self.contracted_mw is not None and (None in sizes[1:] or not on_curve),
                "contracted_mw needs a curve, credits and requirement",
            ),
            (
                (self.contracted_mw or 0) > min(self.credits or 0, self.requirement or 0),
                "contracted_mw must be at most credits and requirement",
            ),
        ):
            if broken:
                raise BadInputError(message)


@dataclass(frozen=True)
class Price:
    surplus: float | None = step("Surplus", "(credits - requirement) / requirement", ".4%")
    price_per_mw_year: float = step("Price ($/MW-year)", "clause 4.29.1")
    monthly_price: float = step("Monthly price ($/MW)", "price / 12")
    facility_price_per_mw_year: float | None = step(
        "Facility's price ($/MW-year)", "for its record's price_per_mw_year"
    )
    cost_of_excess: float | None = step("Cost of excess capacity ($)", "uncontracted credits, against none in excess")
    cost_to_retailers: float | None = step("Cost to retailers ($)", "contracted and uncontracted credits")


def curve_share(name: CurveName, surplus: float, curve: Curve | None = None) -> float:
    """The price over the benchmark price. `curve` replaces the named curve's parameters."""
    scale, slope, offset, cap = curve or CURVES[name]
    excess = surplus + offset
    if name == "three-point":
        return min(cap, max(scale - slope * excess, 2.5 * (0.3 - excess), 0))
    return cap if excess < 0 else min(cap, scale / (1 + slope * excess))


def curve_of(inputs: PriceInputs, name: CurveName) -> Curve:
    """The named curve with the user's overrides. The cap moves in proportion to the scale."""
    named = CURVES[name]
    scale = inputs.scale or named.scale
    slope, offset = (
        named.slope if inputs.slope is None else inputs.slope,
        named.offset if inputs.offset is None else inputs.offset,
    )
    return Curve(scale, slope, offset, named.cap * (scale / named.scale))


def reserve_capacity_price(inputs: PriceInputs) -> Price:
    """The market's price, and a facility's price and the market's costs where the inputs ask for them.

    >>> inputs = PriceInputs(curve="rc-2013-20", benchmark=163_900, surplus=0.15)
    >>> round(reserve_capacity_price(inputs).price_per_mw_year)
    107636
    """
    inputs = checked(PriceInputs, inputs)
    surplus = inputs.credits / inputs.requirement - 1 if inputs.credits and inputs.requirement else inputs.surplus
    price = _market_price(inputs, surplus or 0)
    excess_cost = retail_cost = None
    if inputs.contracted_mw is not None and inputs.credits and inputs.requirement:
        without_excess = (inputs.requirement - inputs.contracted_mw) * _market_price(inputs, 0)
        excess_cost = (inputs.credits - inputs.contracted_mw) * price - without_excess
    if inputs.contracted_share is not None and inputs.contract_price is not None and inputs.credits:
        contracted = inputs.contracted_share * inputs.contract_price * inputs.benchmark
        retail_cost = inputs.credits * (contracted + (1 - inputs.contracted_share) * price)
    return Price(surplus, price, price / 12, _facility_price(inputs, price), excess_cost, retail_cost)


def _market_price(inputs: PriceInputs, surplus: float) -> float:
    if inputs.auction_price is not None or inputs.curve is None:
        return inputs.auction_price or 0
    share = curve_share(inputs.curve, surplus, curve_of(inputs, inputs.curve))
    if inputs.blend_from and inputs.year:
        moved = min(1, inputs.year / BLEND_YEARS)
        share = moved * share + (1 - moved) * curve_share(inputs.blend_from, surplus)
    return share * inputs.benchmark


def _facility_price(inputs: PriceInputs, price: float) -> float | None:
    """The 2019 report's 5.3: an indexed band for existing facilities, and a lock-in for new generators."""
    if inputs.facility == "existing" and (inputs.year or 0) <= BAND_YEARS:
        return min(max(price, BAND[0] * inputs.cpi), BAND[1] * inputs.cpi)
    if inputs.locked_price and (inputs.year or 0) <= LOCK_IN_YEARS:
        return inputs.locked_price
    return price if inputs.facility else None
