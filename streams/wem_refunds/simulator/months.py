"""Invent a month's inputs to clause 9.7.1. Customers pay for just the untraded credits, so the month balances."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wem_refunds.rules.cents import to_cents
from wem_refunds.rules.settlement import bilateral_credits

# The first few participants also sell to customers.
_RETAILERS = 4
_TOTAL_IRCR_MW = 4400
_TARGETED_SHARE = 0.15


def monthly_events(
    rng: np.random.Generator, month: str, credits_mw: Mapping[str, float], price_per_mw_year: float
) -> list[dict[str, Any]]:
    """`credits_mw` is each participant's, averaged over the month."""
    events: list[dict[str, Any]] = []
    untraded_cents = 0
    for participant, held_mw in credits_mw.items():
        traded_mw = round(held_mw * rng.uniform(0.5, 0.8), 3)
        untraded_cents += to_cents(held_mw * price_per_mw_year / 12)
        untraded_cents -= bilateral_credits(traded_mw, price_per_mw_year, ())
        events.append(
            {"type": "participant_month", "participant": participant, "month": month, "bilateral_credits_mw": traded_mw}
        )
    for event, share in zip(events, rng.dirichlet([20] * _RETAILERS).tolist(), strict=False):
        event |= {"ircr_mw": round(_TOTAL_IRCR_MW * share, 3), "shortfall_share": round(share, 6)}
    targeted_cents = round(_TARGETED_SHARE * untraded_cents)
    costs = {"targeted_cost": targeted_cents / 100, "shared_cost": (untraded_cents - targeted_cents) / 100}
    return [*events, {"type": "market_month", "month": month, **costs}]
