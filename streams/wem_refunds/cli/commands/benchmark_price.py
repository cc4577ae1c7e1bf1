"""The `benchmark-price` command."""

from wem_refunds.calculators import benchmark
from wem_refunds.cli.calculating import InputsFile, read_inputs, show_result
from wem_refunds.cli.options import Json


def benchmark_price(inputs: InputsFile, as_json: Json = False) -> None:
    show_result(benchmark.benchmark_price(read_inputs(benchmark.BenchmarkInputs, inputs)), as_json)
