"""Refunds, caps and statements, on figures worked by hand."""

import random
from collections import defaultdict
from decimal import Decimal

import pytest

from tests.random_events import random_events, without_conflicts
from tests.support import (
    NOW,
    PRICE,
    TIGHT_EVENING,
    at,
    batches_of,
    calculate,
    facility,
    only,
    outage,
    read_csv,
    reading,
    run,
    write_events,
)
from wem_refunds.engine.market import Market
from wem_refunds.engine.months import statements
from wem_refunds.engine.restate import UnbalancedError, changes
from wem_refunds.engine.store.facts import Facts
from wem_refunds.rules import time
from wem_refunds.rules.cents import share_cents, to_cents
from wem_refunds.rules.parameters import make_rules

OCTOBER = "2022-10-01T08:00:00+08:00"


def test_one_outage_is_refunded_and_shared_among_the_eligible():
    tables = calculate(TIGHT_EVENING)
    assert [(row["participant"], str(row["net"])) for row in tables["statements"]] == [
        ("ALPHA", "-2500.00"),
        ("BETA", "2500.00"),
        ("GAMMA", "0.00"),
    ]
    assert only(tables["statements"], participant="ALPHA")["capacity_payment"] == 400 * 172800 // 12


def test_without_a_price_money_is_null_and_there_is_no_statement():
    tables = calculate(TIGHT_EVENING[1:])
    coal = only(tables["factors"], facility="COAL_1")
    assert (coal["refund_factor"], coal["deficit_mw"], coal["refund"], coal["rebate"]) == (3.125, 100, None, None)
    assert tables["statements"] == tables["months"] == []


def test_a_unit_out_for_three_months_at_six_times_repays_its_year_and_no_more():
    # $14,400 a month is paid, and 6 x that refunded: the year's $172,800 is gone after two months.
    quarter = [at(n, OCTOBER) for n in range(92 * 48)]
    events = [PRICE, facility("UNIT", 1), *(e for t in quarter for e in (reading("UNIT", 0, t), outage("UNIT", 1, t)))]
    tables = calculate(events)
    assert [(row["generation_refund"], row["cap_relief"]) for row in tables["statements"]] == [
        (86400, 0),
        (86400, 0),
        (0, 86400),
    ]
    assert [row["status"] for row in tables["months"]] == ["complete"] * 3
    assert [row["status"] for row in calculate(events[:-2])["months"]] == ["complete", "complete", "provisional"]


def test_a_stale_position_is_charged_and_warned_of(tmp_path):
    position = {"type": "position", "participant": "ALPHA", "interval": NOW, "rcoq_mw": 400, "stem_mwh": 150}
    (row,) = calculate([*TIGHT_EVENING, position])["shortfalls"]
    assert (row["net_shortfall_mw"], row["logged_forced_mw"], row["refund"]) == (100, 100, 3125)
    for reported_mw, warned in ((99.999999, True), (100, False)):
        events = write_events(tmp_path / "e.jsonl", [*TIGHT_EVENING, position | {"forced_outage_mw": reported_mw}])
        assert ("probably out of date" in run("replay", events, "--out", tmp_path).stderr) is warned


@pytest.mark.parametrize(("dollars", "cents"), [(0.004999, 0), (0.0049996, 1), (0.005, 1), (2.675, 268)])
def test_cents_are_rounded_from_six_decimals_half_up(dollars, cents):
    assert to_cents(dollars) == cents


def test_remainders_that_tie_on_paper_tie_in_spite_of_float_noise():
    assert share_cents(1, [0.3, 0.1 + 0.2]) == [1, 0]
    assert share_cents(2, [1, 3]) == [1, 1]


def test_a_month_that_does_not_balance_is_never_published(monkeypatch):
    monkeypatch.setattr(statements, "share_cents", lambda cents, weights: [1] * len(weights))
    old = Market("WEM", Facts(), make_rules())
    with pytest.raises(UnbalancedError, match="2022-11"):
        list(changes(old, *old.followed_by(Facts().merged(batches_of(TIGHT_EVENING)), old.rules)))


def test_no_facility_or_participant_is_charged_more_than_it_is_paid_in_a_year():
    caps_met = 0
    for seed in range(150):
        for batch in batches_of(random_events(random.Random(seed))):
            market, charged = Market(batch.market, Facts().merged([batch]), make_rules()), defaultdict(float)
            months = sorted({time.month_of(day) for day in market.facts.metered_days})
            for settled in filter(None, map(market.settled, months)):
                year = time.capacity_year_of(settled.month)
                for participant, statement in settled.statements.items():
                    for name, group in statement.groups.items():
                        for code, capped in [("", group.capped), *group.facilities.items()]:
                            charged[year, participant, name, code] += capped.charge
                            caps_met += capped.charge < capped.amount
            for (year, *payee), total in charged.items():
                assert total <= market.payments(year).yearly.get(tuple(payee), 0) + 1e-6
    assert caps_met > 20


def test_any_order_or_split_of_the_same_facts_gives_byte_identical_files(tmp_path):
    rng = random.Random(7)
    events = without_conflicts([event for seed in range(6) for event in random_events(random.Random(seed))])
    written = []
    for parts in (1, 7):
        rng.shuffle(events)
        files = [write_events(tmp_path / f"{part}.jsonl", events[part::parts]) for part in range(parts)]
        run("replay", *files, "--out", tmp_path / f"in-{parts}", "--format", "parquet", "--format", "xlsx")
        written.append({path.name: path.read_bytes() for path in (tmp_path / f"in-{parts}").iterdir()})
        # Only a warning's sources, which name files and lines, may differ.
        written[-1]["warnings.csv"] = [row | {"sources": ""} for row in read_csv(tmp_path / f"in-{parts}/warnings.csv")]
    assert len(written[0]) == 21
    assert written[0] == written[1]
    assert any(Decimal(row["refunds"]) for row in calculate(events)["months"])
