"""The `benchmark-price` command."""

from wem_refunds.calculators import benchmark
from wem_refunds.calculators.input_warnings import benchmark_warnings
from wem_refunds.cli.calculators import InputsFile, finish, read_inputs
from wem_refunds.cli.options import Json
from wem_refunds.cli.warning_output import Strict


def benchmark_price(inputs: InputsFile, as_json: Json = False, strict: Strict = False) -> None:
    given = read_inputs(benchmark.BenchmarkInputs, inputs)
    finish(benchmark.benchmark_price(given), benchmark_warnings(given), as_json, strict)
