"""The calculators' commands."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from wem_refunds.calculators.inputs import checked
from wem_refunds.calculators.price import CurveName, PriceInputs, reserve_capacity_price
from wem_refunds.cli import calculating
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import Json, ReadingOptions, SpellingOptions

InputsFile = Annotated[
    Path, Argument(metavar="INPUTS.toml", help="There is an example in the project's examples folder.")
]
_CURVE, _FACILITY, _COSTS = "Changing the curve", "A facility's own price, under three-point", "Costs"


def _option(help: str, panel: str | None = None) -> Any:
    return Option(help=help, rich_help_panel=panel)


def price(
    kafka: KafkaOptions,
    benchmark: Annotated[float, _option("The Benchmark Reserve Capacity Price, in $/MW-year.")],
    curve: Annotated[CurveName | None, _option("The price curve.")] = None,
    surplus: Annotated[float | None, _option("Excess capacity as a fraction, such as 0.06.")] = None,
    credits: Annotated[float | None, _option("All Capacity Credits, in MW.")] = None,
    requirement: Annotated[float | None, _option("The Reserve Capacity Requirement, in MW.")] = None,
    auction_price: Annotated[float | None, _option("Stands in for the curve.")] = None,
    scale: Annotated[float | None, _option("Its multiple of the benchmark price.", _CURVE)] = None,
    slope: Annotated[float | None, _option("How fast it falls.", _CURVE)] = None,
    offset: Annotated[float | None, _option("The shortfall at which it starts to fall.", _CURVE)] = None,
    blend_from: Annotated[CurveName | None, _option("Move from this curve in three yearly steps.", _CURVE)] = None,
    year: Annotated[int | None, _option("The year of the blend, the band or the lock-in, from 1.")] = None,
    facility: Annotated[Literal["existing", "new", "dsp"] | None, _option("Whose price.", _FACILITY)] = None,
    cpi: Annotated[float, _option("The band's index, such as 1.05.", _FACILITY)] = 1,
    locked_price: Annotated[float | None, _option("The price in a new generator's first year.", _FACILITY)] = None,
    contracted_mw: Annotated[float | None, _option("Bilateral cover, for the cost of excess capacity.", _COSTS)] = None,
    contracted_share: Annotated[float | None, _option("Of credits, for the cost to retailers.", _COSTS)] = None,
    contract_price: Annotated[float | None, _option("As a fraction of the benchmark price.", _COSTS)] = None,
    plot: Annotated[Path | None, Option(help="Write a chart of the curves.", metavar="FILE.html")] = None,
    publish: Annotated[bool, Option("--publish", help="Send the price event, for --capacity-year.")] = False,
    capacity_year: Annotated[int | None, _option("With --publish: 2022 is 2022/23.")] = None,
    market: Annotated[str, _option("With --publish: the market's code.")] = "WEM",
    as_json: Json = False,
) -> None:
    """Work out the Reserve Capacity Price."""
    given = locals()
    inputs = checked(PriceInputs, {name: given[name] for name in PriceInputs.__struct_fields__})
    result = reserve_capacity_price(inputs)
    if plot:
        calculating.plot_curves(inputs, result, plot)
    if publish:
        calculating.publish_price(kafka, market, capacity_year, result.price_per_mw_year)
    calculating.show_result(result, as_json)


def benchmark_price(inputs: InputsFile, as_json: Json = False) -> None:
    """Work out the Benchmark Reserve Capacity Price, step by step."""
    from wem_refunds.calculators import benchmark

    calculating.show_result(
        benchmark.benchmark_price(calculating.read_inputs(benchmark.BenchmarkInputs, inputs)), as_json
    )


def security(
    inputs: InputsFile,
    options: ReadingOptions,
    files: Annotated[list[Path] | None, Argument(metavar="[METERING]...", help="Any files with readings.")] = None,
    temperatures: Annotated[Path | None, _option("A table of interval and temperature_c.")] = None,
    market: Annotated[str, _option("The market's code.")] = "WEM",
    as_json: Json = False,
) -> None:
    """Work out a facility's Reserve Capacity Security, its tests, and whether it is returned or drawn."""
    from wem_refunds.cli.securing import show_security

    show_security(inputs, files or [], options, temperatures, market, as_json)


def spinning_reserve(
    inputs: InputsFile,
    intervals: Annotated[Path, Argument(metavar="INTERVALS", help="A table of prices and reserves.")],
    spelling: SpellingOptions,
    as_json: Json = False,
) -> None:
    """Work out spinning reserve payments from margins, or margins from a cost."""
    from wem_refunds.calculators import spinning_reserve as reserve

    own = calculating.read_inputs(reserve.ReserveInputs, inputs)
    rows = calculating.read_rows(reserve.ReserveInterval, intervals, spelling.file_options())
    calculating.show_result(reserve.spinning_reserve(own, rows), as_json)


def vcr(inputs: InputsFile, as_json: Json = False) -> None:
    """Work out the value of customer reliability."""
    from wem_refunds.calculators.vcr import VcrInputs, value_of_customer_reliability

    calculating.show_result(value_of_customer_reliability(calculating.read_inputs(VcrInputs, inputs)), as_json)
