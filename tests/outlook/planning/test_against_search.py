"""Every start's cost equals that of really adding the outage to the facts, and asking the engine."""

import numpy as np
import pytest

from tests.outlook.planning.small_market import SmallMarket
from tests.support import facility
from wem_refunds.outlook.planning import plan
from wem_refunds.outlook.planning.like_days import LikeDays
from wem_refunds.rules.time import parse_interval, stamp

# Rounding to the cent, and floating point.
CENT = 0.0051
LOGGED = {
    ("UNIT", "planned", range(6, 9)): 150,
    ("UNIT", "forced", range(70, 90)): 60,
    ("BIG", "forced", range(1, 7)): 30,
    ("SIBLING", "planned", range(15, 20)): 80,
}
HALF_OUT = {("UNIT", "planned", range(70)): 100}
YEARS_END = parse_interval("2022-10-01T08:00") - 24
SOLD = facility("UNIT", 200, "BETA", effective_from="2022-11-16T22:00")


def on_forecasts(**more):
    return SmallMarket(**{"days": 2, "forecasts": 120, "logged": LOGGED} | more)


@pytest.mark.parametrize(
    ("small", "hours", "mw", "kind"),
    [
        (on_forecasts(), 4, 200, "forced"),
        (on_forecasts(seed=2, offers=True), 10, 70, "forced"),
        (on_forecasts(seed=3), 0.5, 200, "planned"),
        (on_forecasts(seed=4, offers=True), 6, 120, "consequential"),
        (on_forecasts(seed=5, rules={"outage_window": 30}), 20, 90, "forced"),
        (on_forecasts(seed=6, kind="storage"), 3, 200, "forced"),
        (on_forecasts(seed=7, first=YEARS_END), 5, 200, "forced"),
        (on_forecasts(seed=8, rules={"commencement": "2022-11-16"}), 8, 200, "forced"),
        (on_forecasts(seed=9, rules={"change": [{"from": "2022-11-16", "max_factor": 2}]}), 8, 200, "forced"),
        (on_forecasts(seed=10, rules={"benchmark_price": 200000, "rebates": "none"}), 2, 200, "forced"),
        (on_forecasts(seed=11, more=[SOLD]), 6, 200, "forced"),
    ],
    ids=["whole", "offers", "planned", "part", "long", "battery", "new-year", "commences", "rules", "scaled", "sold"],
)
def test_on_forecasts_every_start_costs_what_the_engine_says(small, hours, mw, kind):
    market, starts = small.market(), range(small.first, small.first + 44)
    found = plan(market, "UNIT", hours, starts[0], starts[-1], mw, kind)
    costs = small.costs(market, starts, round(2 * hours), mw, kind)
    assert len(set(np.round(costs))) > 5
    assert [start.cost for start in found.starts] == pytest.approx(costs, abs=CENT)
    assert found.cheapest[0].start == stamp(starts[np.round(costs, 2).argmin()])
    assert {(start.basis, start.like_days, start.cost_p90 - start.cost_p10) for start in found.starts} == {
        ("forecast", 0, 0)
    }


@pytest.mark.parametrize(
    ("small", "hours", "mw", "kind", "parts"),
    [
        (SmallMarket(trips=0.6), 5, 200, "forced", {"refunds", "refunds_later"}),
        (SmallMarket(seed=2, runs=0.04, logged=LOGGED), 28, 200, "planned", {"rebates", "eligibility"}),
        (SmallMarket(seed=3, runs=0.04, logged=LOGGED), 30, 200, "forced", {"refunds_later", "eligibility"}),
        (SmallMarket(seed=4, runs=0.04, logged=LOGGED), 20, 60, "forced", {"refunds", "rebates"}),
        (SmallMarket(seed=3, runs=0.03, logged=HALF_OUT), 45, 100, "forced", {"eligibility"}),
        (SmallMarket(seed=5, forecasts=12, trips=0.6), 4, 120, "forced", {"refunds", "refunds_later"}),
        (SmallMarket(seed=6, first=YEARS_END - 48 * 2 + 24, kind="storage"), 8, 200, "forced", {"refunds"}),
    ],
    ids=["trips", "lapse", "forced-lapse", "partly", "whole-with-logged", "both", "battery"],
)
def test_on_like_days_every_start_has_the_percentiles_of_what_the_engine_says(
    monkeypatch, small, hours, mw, kind, parts
):
    market, starts, runs, choose = small.market(), range(small.first, small.first + 8), [], LikeDays.runs
    monkeypatch.setattr(LikeDays, "runs", lambda self: (runs.append(run) or run for run in choose(self)))
    found = plan(market, "UNIT", hours, starts[0], starts[-1], mw, kind)

    costs = [[] for _ in starts]
    for chosen, places in runs:
        like = dict(enumerate((small.first - 48 * small.days + places).tolist(), small.first))
        run_costs = small.costs(market, [starts[n] for n in chosen], round(2 * hours), mw, kind, like)
        for n, cost in zip(chosen, run_costs, strict=True):
            costs[n].append(cost)
    expected = np.array([np.percentile(run_costs, [10, 50, 90], method="weibull") for run_costs in costs])
    got = np.array([[start.cost_p10, start.cost, start.cost_p90] for start in found.starts])
    assert got == pytest.approx(expected, abs=CENT)
    assert found.cheapest[0].start == stamp(starts[expected[:, 1].argmin()])
    assert [start.like_days for start in found.starts] == list(map(len, costs))
    assert all(any(getattr(start, part) for start in found.starts) for part in parts)
    for start in found.starts:
        assert start.refunds + start.refunds_later + start.rebates + start.eligibility == pytest.approx(
            start.cost, abs=1e-6
        )
