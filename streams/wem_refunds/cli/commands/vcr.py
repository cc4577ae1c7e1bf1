"""The `vcr` command."""

from wem_refunds.calculators.input_warnings import vcr_warnings
from wem_refunds.calculators.vcr import VcrInputs, value_of_customer_reliability
from wem_refunds.cli.calculators import InputsFile, finish, read_inputs
from wem_refunds.cli.options import Json
from wem_refunds.cli.warning_output import Strict


def vcr(inputs: InputsFile, as_json: Json = False, strict: Strict = False) -> None:
    given = read_inputs(VcrInputs, inputs)
    finish(value_of_customer_reliability(given), vcr_warnings(given), as_json, strict)
