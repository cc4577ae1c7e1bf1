"""The `vcr` command."""

from wem_refunds.calculators.vcr import VcrInputs, value_of_customer_reliability
from wem_refunds.cli.calculating import InputsFile, read_inputs, show_result
from wem_refunds.cli.options import Json


def vcr(inputs: InputsFile, as_json: Json = False) -> None:
    show_result(value_of_customer_reliability(read_inputs(VcrInputs, inputs)), as_json)
