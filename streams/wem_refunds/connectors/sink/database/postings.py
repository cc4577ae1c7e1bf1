"""The `postings` view: runs as double entry from the market's side, with a debit and a credit for each adjustment."""

from typing import NamedTuple

from wem_refunds.connectors.sink.database.connection import DatabaseConnection
from wem_refunds.engine.tables import ADJUSTMENTS

POSTINGS = "postings"
_PARTICIPANTS = "Participant balances"


class _Item(NamedTuple):
    account: str
    paid_to_participant: bool
    in_net: bool = False


# The terms of clause 9.7.1. Cap relief moves no money of its own: the refunds are already after it.
_ITEMS = {
    "generation_refund": _Item("Generation refunds", False, in_net=True),
    "dsp_refund": _Item("DSP refunds", False, in_net=True),
    "rebate": _Item("Rebates", True, in_net=True),
    "capacity_payment": _Item("Capacity payments", True),
    "bilateral_credits": _Item("Credits traded bilaterally", False),
    "intermittent_load_refund": _Item("Intermittent Load refunds", False),
    "supplementary_payment": _Item("Supplementary capacity payments", True),
    "targeted_cost": _Item("Targeted Reserve Capacity Cost", False),
    "shared_cost": _Item("Shared Reserve Capacity Cost", False),
    "load_following_credit": _Item("Load following credits", True),
}


def postings_query(link: DatabaseConnection) -> str:
    """The view's query. Add any new column last: PostgreSQL replaces a view only if its old columns stay."""
    entries = " UNION ALL ".join(
        f"SELECT market, month, run, participant, issued_at, '{name}' AS item, '{item.account}' AS account, "
        f"{item.in_net} AS in_net, {'' if item.paid_to_participant else '-'}{link.amount(ADJUSTMENTS[name])} AS paid "
        "FROM runs"
        for name, item in _ITEMS.items()
    )
    sides = "SELECT 'debit' AS side UNION ALL SELECT 'credit'"
    amounts = ", ".join(
        link.amount_columns(side, f"CASE WHEN side = '{side}' THEN abs(paid) ELSE 0 * paid END")
        for side in ("debit", "credit")
    )
    entry = "market || '|' || month || '|' || run || '|' || participant || '|' || item"
    return (
        f"SELECT {entry} || '|' || side AS posting_key, market, month, run, participant, issued_at, item, in_net, "
        f"CASE WHEN (paid > 0) = (side = 'debit') THEN account ELSE '{_PARTICIPANTS}' END AS account, {amounts} "
        f"FROM ({entries}) AS entries CROSS JOIN ({sides}) AS sides WHERE paid <> 0"
    )
