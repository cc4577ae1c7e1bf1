"""Warnings on standard error, and what `--strict` makes of them."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from wem_refunds.cli.console import complain
from wem_refunds.cli.options import setting
from wem_refunds.data_warnings.finding import Finding, counted, grouped

ASK_WITHOUT = "Without --for, this command says more"
Warnings = dict[str, list[Finding]]
Strict = Annotated[bool, setting("strict", "Exit 1 if there is any warning.")]


def show_warnings(findings: Iterable[Finding], market: str = "") -> int:
    """Like ones are grouped. Gives how many lines that made."""
    warnings = grouped(findings)
    for warning in warnings:
        line = f"[{warning.code}] {f'{market}: ' if market else ''}{warning}"
        complain(line.replace("\n", "\\n"), "warning")
    return len(warnings)


def show_by_market(warnings: Mapping[str, Iterable[Finding]]) -> int:
    several = len(warnings) > 1
    return sum(show_warnings(findings, market if several else "") for market, findings in sorted(warnings.items()))


def add_to_first(warnings: Warnings, findings: Iterable[Finding]) -> None:
    """For what is about the command itself, and so of no one market."""
    if own := list(findings):
        warnings.setdefault(min(warnings, default="WEM"), []).extend(own)


def mention_rejections(count: int) -> int:
    """To a participant, who may not see what they were. Gives the count."""
    if count:
        complain(f"{counted(count, 'event')} could not be used. {ASK_WITHOUT}", "rejected")
    return count
