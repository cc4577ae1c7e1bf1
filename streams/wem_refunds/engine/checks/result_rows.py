"""Look in finished result rows for signs of wrong input: unsettled months, and positions that are out of date."""

from dataclasses import dataclass

import polars as pl

from wem_refunds.engine.tables import MONTHS, SHORTFALLS, Table

_HALF_A_WATT_MW = 5e-7


def unsettled_months(table: Table, rows: pl.DataFrame) -> list[str]:
    """Months whose settlement inputs are incomplete, or disagree."""
    found = rows.select("market", "month", "imbalance", "awaiting").rows() if table is MONTHS else []
    return [
        f"{market} {month} awaits the participant_month events of {', '.join(awaiting)}"
        if awaiting
        else f"the monthly inputs of {market} {month} are inconsistent: settlement amounts are out by ${imbalance:,}"
        for market, month, imbalance, awaiting in found
        if imbalance or awaiting
    ]


@dataclass
class StalePositions:
    """Positions that report less forced outage than is logged. The difference may be charged twice."""

    count: int = 0
    first: str = ""

    def look_at(self, table: Table, rows: pl.DataFrame) -> None:
        if table is SHORTFALLS:
            total, net, logged = (
                rows[name].to_numpy() for name in ("shortfall_mw", "net_shortfall_mw", "logged_forced_mw")
            )
            stale = logged > total - net + _HALF_A_WATT_MW
            self.count += int(stale.sum())
            if stale.any() and not self.first:
                self.first = "|".join(rows.row(int(stale.argmax()))[: len(table.key)])

    def __str__(self) -> str:
        return (
            f"{self.count:,} positions, such as {self.first}, report less forced outage than is logged. "
            "They are probably out of date, and the same MW may be charged as a deficit and as a shortfall"
        )
