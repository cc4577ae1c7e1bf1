"""Results that are right for their facts, but suggest that a fact is wrong."""

from dataclasses import dataclass

import polars as pl

from wem_refunds.engine.tables import SHORTFALLS, Table

_HALF_A_WATT_MW = 5e-7


@dataclass
class StalePositions:
    """Positions that report less forced outage than is logged. The difference may be charged twice."""

    count: int = 0
    first: str = ""

    def look_at(self, table: Table, rows: pl.DataFrame) -> None:
        if table is SHORTFALLS:
            reported_mw = pl.col("shortfall_mw") - pl.col("net_shortfall_mw")
            stale = rows.filter(pl.col("logged_forced_mw") > reported_mw + _HALF_A_WATT_MW)
            self.count += stale.height
            if stale.height and not self.first:
                self.first = "|".join(stale.select(table.key).row(0))

    def __str__(self) -> str:
        return (
            f"{self.count:,} positions, such as {self.first}, report less forced outage than is logged. "
            "They are probably out of date, and the same MW may be charged as a deficit and as a shortfall"
        )
