"""Warnings on standard error, and what `--strict` makes of them."""

from collections.abc import Iterable
from typing import Annotated

from wem_refunds.cli.console import complain
from wem_refunds.cli.options import setting
from wem_refunds.warnings.finding import Finding, grouped

Strict = Annotated[bool, setting("strict", "Exit 1 if there is any warning.")]


def show_warnings(findings: Iterable[Finding], market: str = "") -> int:
    """Like ones are grouped. Gives how many lines that made."""
    warnings = grouped(findings)
    for warning in warnings:
        complain(f"[{warning.code}] {f'{market}: ' if market else ''}{warning}", "warning")
    return len(warnings)
