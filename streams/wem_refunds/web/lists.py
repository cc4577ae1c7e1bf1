"""The `warnings`, `approximation` and `refund-ranges` routes. A `viewer` gets only what it may see."""

from datetime import datetime
from typing import Any

import polars as pl

from wem_refunds.audit.approximation import KEY_TO_MARKS, premises
from wem_refunds.audit.confidential import warnings_for
from wem_refunds.audit.visibility import may_see
from wem_refunds.data_warnings.finding import grouped
from wem_refunds.engine import rows
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import findings_of, future_readings
from wem_refunds.engine.tables import WARNINGS
from wem_refunds.rules import time
from wem_refunds.rules.cents import to_dollars


def warnings_view(market: Market, viewer: str | None = None) -> pl.DataFrame:
    """The market's warnings. Those that bear most on money come first."""
    if viewer is None:
        warnings = grouped([*findings_of(market), *future_readings(market.facts, datetime.now().timestamp())])
    else:
        warnings = warnings_for(market, viewer)
    return pl.concat([WARNINGS.empty(), *(rows.warning_rows(market.code, [warning]) for warning in warnings)])


def approximation_view(market: Market) -> dict[str, Any]:
    first, last = market.facts.earliest_metered, market.facts.latest_metered
    found = [] if first is None or last is None else premises(market, range(first, last + 1))
    return {"premises": [premise._asdict() for premise in found], "key": KEY_TO_MARKS}


def refund_ranges_view(market: Market, viewer: str | None = None) -> list[dict[str, Any]]:
    return [
        {
            "month": time.month_name(month),
            "participant": code,
            "refunds": to_dollars(now),
            "highest": to_dollars(highest),
        }
        for month in sorted(set(map(time.month_of, market.facts.metered_days)))
        for code, (now, highest) in market.refund_ranges(month).items()
        if may_see(viewer, code)
    ]
