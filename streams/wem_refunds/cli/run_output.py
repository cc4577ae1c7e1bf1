"""Settlement runs and unbilled amounts, as `close` and `unbilled` print them."""

from decimal import Decimal
from typing import Any

from wem_refunds.billing.runs import Run
from wem_refunds.cli.console import say, say_table
from wem_refunds.engine.runs import run_rows

_MOST_CAUSES = 20
_ALSO_SHOWN = {"capacity_payment": "Capacity payment", "settlement_amount": "Settlement amount"}


def show_run(run: Run) -> None:
    """Print a run's amounts. An adjustment lists only the participants whose amounts it changes."""
    adjusts, headings, rows = run.number > 1, ["Participant", "Owes", "Is owed"], []
    lines = {code: line for code, line in run.lines.items() if not adjusts or any(line.adjustment.values())}
    also = [name for name in _ALSO_SHOWN if any(line.adjustment[name] for line in lines.values())]
    for code, line in lines.items():
        net = line.adjustment["net"] or Decimal("0.00")
        row = [code, _money(-net if net < 0 else None), _money(net if net >= 0 else None)]
        row += [_money(line.last["net"]), _money(line.now["net"])] * adjusts
        rows.append([*row, *(_money(line.adjustment[name], signed=adjusts) for name in also)])
    headings += ["Net last billed", "Net now"] * adjusts + [_ALSO_SHOWN[name] + " change" * adjusts for name in also]
    if rows:
        say_table(headings, rows)
    else:
        say("  No amount is adjusted: only whether the settlement amounts are known has changed.\n")
    if adjusts:
        causes = run.causes_for(None)
        say(
            f"Changed since run {run.number - 1}:" if causes else f"No correction since run {run.number - 1} was found."
        )
        for cause in causes[:_MOST_CAUSES]:
            say(f"  {cause}")
        if len(causes) > _MOST_CAUSES:
            say(f"  and {len(causes) - _MOST_CAUSES:,} more lines, which --json gives")


def run_document(run: Run) -> dict[str, Any]:
    """A draft's rows have no `issued_at` or `issued_by`."""
    unissued = {} if run.issued else {"issued_at": None, "issued_by": None}
    return {
        "market": run.market,
        "month": run.event.month,
        "run": run.number,
        "causes": run.causes_for(None),
        "rows": [row | unissued for row in run_rows(run.market, [run.event]).to_dicts()],
    }


def _money(amount: Decimal | None, signed: bool = False) -> str:
    return "" if amount is None else f"{amount:+,}" if signed and amount else f"{amount:,}"
