"""Warn of a settlement run that arrived twice with different amounts, or does not follow from the runs before it."""

from collections.abc import Iterator

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.runs import NEVER_BILLED, Amounts, lines_of, run_in
from wem_refunds.engine.store.facts import Facts


def settlement_run_causes(facts: Facts, day: int) -> Iterator[WarningCause]:
    documents = facts.documents["settlement_run"]
    by_key, billed, expected = documents.days.get(day, {}), dict[str, Amounts](), 1
    for document in sorted(by_key.values(), key=lambda stored: run_in(stored).run):
        run, beaten = run_in(document), documents.beaten.get(day, {}).get(document.key)
        name, lines = f"run {run.run} of {run.month}", lines_of(run)
        if beaten and beaten.rival and lines_of(rival := run_in(beaten.rival)) != lines:
            detail = f"{name} stands as issued at {run.issued_at}, and not as issued at {rival.issued_at}"
            yield WarningCause(Code.RUN_CONFLICT, 1, details=(detail,), sources=(document.origin, beaten.rival.origin))
        if run.run != expected:
            yield WarningCause(Code.RUN_MISSING, 1, details=(f"{name} comes without run {expected}",))
        elif any(line.last != billed.get(code, NEVER_BILLED) for code, line in lines.items()):
            yield WarningCause(
                Code.RUN_MISSING, 1, details=(f"{name} adjusts other amounts than the earlier runs here",)
            )
        billed |= {code: line.billed for code, line in lines.items()}
        expected = run.run + 1
