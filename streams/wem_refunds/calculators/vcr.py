"""The value of customer reliability: Appendix A of the 2019 pricing report."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta, field

from wem_refunds.calculators.inputs import Fraction, Inputs, checked, step
from wem_refunds.errors import BadInputError

NotNegative = Annotated[float, Meta(ge=0, le=1e9)]
_WEIGHT_ROUNDING = 0.005


class Segment(Inputs, frozen=True, kw_only=True):
    """A class of customers. `weight` is its share of consumption.

    Give its `values` by period and outage duration, in $/kWh, or its one `value`.
    """

    weight: Fraction
    values: dict[str, list[NotNegative]] | None = None
    value: NotNegative | None = None


class VcrInputs(Inputs, frozen=True, kw_only=True):
    """The customer segments, and the outages by which their values are weighted.

    `outages` are counts by period, with one for each band of duration. `price_index` brings values up to date.
    """

    segments: dict[str, Segment]
    outages: dict[str, list[NotNegative]] = field(default_factory=dict)
    price_index: Annotated[float, Meta(ge=0.1, le=10)] = 1

    def __post_init__(self) -> None:
        weights = sum(segment.weight for segment in self.segments.values())
        if abs(weights - 1) > _WEIGHT_ROUNDING:
            raise BadInputError(f"the segments' weights add up to {weights:g}, not 1")
        for name, segment in self.segments.items():
            if (segment.values is None) == (segment.value is None):
                raise BadInputError(f"segments.{name} needs either values or value")
            if segment.values is not None and not any(map(any, self.outages.values())):
                raise BadInputError("outages is missing, or all 0")
            for period, counts in self.outages.items() if segment.values is not None else ():
                if len((segment.values or {}).get(period, ())) != len(counts):
                    raise BadInputError(f"segments.{name}.values.{period} needs {len(counts)} values, as outages has")


@dataclass(frozen=True)
class Vcr:
    by_segment: dict[str, float] = step("{} ($/kWh)", "weighted by outages")
    indexed_by_segment: dict[str, float] = step("{}, indexed ($/kWh)")
    value_per_kwh: float = step("Value of customer reliability ($/kWh)", "weighted by consumption")


def value_of_customer_reliability(inputs: VcrInputs) -> Vcr:
    inputs = checked(VcrInputs, inputs)
    by_segment = {name: _outage_weighted(segment, inputs.outages) for name, segment in inputs.segments.items()}
    indexed = {name: value * inputs.price_index for name, value in by_segment.items()}
    return Vcr(by_segment, indexed, sum(inputs.segments[name].weight * value for name, value in indexed.items()))


def _outage_weighted(segment: Segment, outages: dict[str, list[float]]) -> float:
    if segment.values is None:
        return segment.value or 0
    pairs = [pair for period, counts in outages.items() for pair in zip(counts, segment.values[period], strict=True)]
    return sum(count * value for count, value in pairs) / sum(count for count, _ in pairs)
