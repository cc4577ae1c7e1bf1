"""Prints warnings on standard error, and chooses the exit code under `--strict`."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from typer import Exit

from wem_refunds.cli.console import INPUT_REJECTED, complain
from wem_refunds.cli.options import setting
from wem_refunds.data_warnings.finding import Finding, grouped

Warnings = dict[str, list[Finding]]
Strict = Annotated[bool, setting("strict", "Exit 1 if there is any warning.")]


def show_warnings(findings: Iterable[Finding], market: str = "") -> int:
    """Print one line for each code and subject. Returns the number of lines."""
    warnings = grouped(findings)
    for warning in warnings:
        line = f"[{warning.code}] {f'{market}: ' if market else ''}{warning}"
        complain(line.replace("\n", "\\n"), "warning")
    return len(warnings)


def show_by_market(warnings: Mapping[str, Iterable[Finding]]) -> int:
    several = len(warnings) > 1
    return sum(show_warnings(findings, market if several else "") for market, findings in sorted(warnings.items()))


def add_to_first(warnings: Warnings, findings: Iterable[Finding]) -> None:
    """Add warnings about the command itself, which belong to no market, to the first market's."""
    if added := list(findings):
        warnings.setdefault(min(warnings, default="WEM"), []).extend(added)


def exit_for(bad_input: object, strict: bool, warned: object) -> Exit:
    """Exit 1 if input was rejected or set aside, or if there was a warning under `--strict`. Otherwise exit 0."""
    return Exit(INPUT_REJECTED if bad_input or (strict and warned) else 0)
