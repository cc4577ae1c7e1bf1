"""The Python library, which `wem_refunds` exports: `calculate`, `compare`, `simulate` and `rule_sets`.

Each module is imported on first use, so that a command which shares one of them does not pay to import the rest.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wem_refunds.library.calculation import Tables as Tables
    from wem_refunds.library.calculation import When as When
    from wem_refunds.library.calculation import calculate as calculate
    from wem_refunds.library.comparison import Comparison as Comparison
    from wem_refunds.library.comparison import compare as compare
    from wem_refunds.library.named_rules import rule_sets as rule_sets
    from wem_refunds.library.simulation import simulate as simulate
    from wem_refunds.library.sources import FileOrFrame as FileOrFrame
    from wem_refunds.library.sources import PandasFrame as PandasFrame
    from wem_refunds.library.sources import RejectedInputError as RejectedInputError
    from wem_refunds.library.sources import Source as Source

_NAMES_BY_MODULE = {
    "calculation": ("Tables", "When", "calculate"),
    "comparison": ("Comparison", "compare"),
    "named_rules": ("rule_sets",),
    "simulation": ("simulate",),
    "sources": ("FileOrFrame", "PandasFrame", "RejectedInputError", "Source"),
}
__all__ = [name for names in _NAMES_BY_MODULE.values() for name in names]


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
