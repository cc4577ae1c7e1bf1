"""Capacity refunds for Western Australia's Wholesale Electricity Market. `__all__` is the Python library."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from wem_refunds import old_imports
from wem_refunds.errors import RefundsError

if TYPE_CHECKING:
    from wem_refunds.library import Comparison, RejectedInputError, Tables, calculate, compare, rule_sets, simulate

__all__ = [
    "Comparison",
    "RefundsError",
    "RejectedInputError",
    "Tables",
    "calculate",
    "compare",
    "rule_sets",
    "simulate",
]
old_imports.install()


def __getattr__(name: str) -> object:
    # The library is imported on first use, so that commands which need no engine do not pay to import it.
    if name in __all__:
        return getattr(import_module("wem_refunds.library"), name)
    return old_imports.old_attribute(sys.modules[__name__], name)
