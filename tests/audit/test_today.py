"""Batteries, obligations, deficits, spans and the year's price, explained and traced."""

import random
import re
from datetime import date

import msgspec
import pytest

from tests.audit.explaining import explained
from tests.audit.today import ACROSS_THE_SALE, EVENING, SALE, WINDOW, deficit, market_of, obligation, span
from tests.random_today import random_today
from tests.support import NOW, TIGHT_EVENING, at
from wem_refunds.audit.confidential import warnings_for
from wem_refunds.audit.restatements import describe_restatement
from wem_refunds.audit.subjects import subject_of
from wem_refunds.billing.causes import causes_between
from wem_refunds.engine.restate import gathered
from wem_refunds.engine.tables import FACTORS, STATEMENTS
from wem_refunds.rules.time import parse_month

BY_YEAR_FROM = [None, date(2000, 1, 1), date(2022, 11, 16), date(2016, 2, 10)]
_WORKED = re.compile(r"Y|deficit_mw|available_mw|obligation|in service|\w+ outage|from \S+ until \S+|refund(_rate)?")
_IN_WORDS = re.compile("revision|the forced outage|a new gen|Required Level|no span|0 for a|not obliged|min.\\$")


def worked_out(formula):
    sums = re.sub(r"(?<=\d),(?=\d{3})", "", formula.partition(";")[0]).replace(" x ", " * ")
    return eval(re.sub(r"\b(?!min\(|max\()[A-Za-z']+", "", sums), {})


def sums_in(tree):
    """Each step whose formula is arithmetic, with that formula."""
    for step in tree.walk():
        if step.name == "spare_mw":
            yield from ((own, own.formula) for own in step.steps if own.formula.startswith("max"))
        elif step.name == "capacity_payment":
            for own in (own for own in step.steps if "special" not in own.formula):
                yield own, own.formula.replace("credits", str(own.steps[0].fact["credits_mw"]))
        elif _WORKED.fullmatch(step.name) and not _IN_WORDS.match(step.formula) and "unknown" not in step.formula:
            yield step, step.formula


def test_every_formula_comes_to_its_value_and_a_marked_step_has_no_clause():
    formulas = []
    for seed in range(12):
        day = BY_YEAR_FROM[seed % len(BY_YEAR_FROM)]
        changes = [{"from": day, "price_spread": "year"}] if day else []
        market = market_of(random_today(random.Random(seed)), change=changes)
        frames = gathered(market.all_rows())
        for table in frames.keys() & {FACTORS, STATEMENTS}:
            for row in frames[table].iter_rows(named=True):
                viewer = row["participant"] if seed % 3 == 2 else None
                tree = subject_of(row[table.key[2]], row[table.key[1]], viewer).explain(market)
                named = [(step.name, step.value) for step in tree.walk() if step.name in table.values]
                assert named == [(name, row[name]) for name, _ in named]
                assert [step.name for step in tree.walk() if step.marks and step.clause] == []
                for step, formula in sums_in(tree):
                    # Each term is printed to six decimals, and a product of two carries that error further.
                    error = 2e-3 if step.name.startswith("refund") else 2e-6
                    assert worked_out(formula) == pytest.approx(step.value, rel=1e-5 * (error > 1e-5), abs=error), step
                    formulas.append(formula)
    wanted = ("left by", "remaining", "charge shortfall", "planned outage deficit", "the operator's figure")
    wanted += ("outside its window", "intervals in its window", "in the Capacity Year", "in the year", "2 x max(0, -")
    assert [words for words in wanted if not any(words in formula for formula in formulas)] == []


def test_a_batterys_interval_shows_each_source_and_mark(tmp_path):
    text = explained(tmp_path, f"CELL_1 {NOW}", EVENING)
    for line in (
        "deficit_mw: 52.25 MW  [assumed]  · min(credits 100, min(obligation 100, forced 40 + charge shortfall 12.25))",
        "obligation: 100 MW  [data]  · credits 100; in its window",
        "window: 17:00 to 19:00  [data]  · the day's storage window, revision 0, ",
        f"forced span FIRE: 60 MW  · remaining from {at(-1)} until {at(1)}, revision 0, {tmp_path}",
        "charge shortfall deficit: 12.25 MW  [notes]",
        "Y: $120/MW  [notes]  · 172,800 / 12 / 1,440 intervals in the month x 48 / 4 intervals in its window",
        "approximation: the rule text after 2015 was not available",
    ):
        assert line in text
    (own_deficit, _) = explained(tmp_path, f"CELL_1 {NOW} --json", EVENING)["explanation"]["steps"][1]["steps"]
    assert (own_deficit["marks"], "clause" in own_deficit) == (["assumed"], False)
    assert "marks" not in str(explained(tmp_path, f"COAL_1 {NOW} --json", TIGHT_EVENING))


def test_a_fact_that_stands_over_a_span_shows_both():
    text = subject_of("GAS_1", at(1)).explain(market_of(EVENING)).text()
    assert re.search(r"forced outage: 20 MW .* it stands over the spans\n.*which is not used: 41.5 MW", text)


def test_a_month_lists_its_spans_deficits_and_windows():
    text = subject_of("CELL_1", "2022-11").explain(market_of([own for own in EVENING if own != WINDOW])).text()
    assert "forced span FIRE: 60 MW" in text
    assert f"charge shortfall deficit from {at(0)} to {at(1)}: 12.25 MW  [notes]" in text
    assert "16:30 to 20:30  [data]  · the usual window" in text


def test_settlement_terms_use_the_months_part_of_the_years_price():
    monthly = [{"type": "market_month", "month": "2022-11", "targeted_cost": 0, "shared_cost": 0}]
    given = {"month": "2022-11", "ircr_mw": 1, "bilateral_credits_mw": 7, "intermittent_load_mw": 900}
    monthly += [{"type": "participant_month", "participant": code, **given} for code in ("KARRI", "JARRAH")]
    market = market_of([*EVENING, *monthly], change=[{"from": date(2022, 11, 11), "price_spread": "year"}])
    steps = {step.name: step for step in subject_of("KARRI", "2022-11").explain(market).walk()}
    for name in ("bilateral_credits", "intermittent_load_refund"):
        formula = steps[name].formula.partition(", and")[0].replace("Y, which is", "")
        assert worked_out(formula) == pytest.approx(float(steps[name].value), abs=0.005)
        assert (steps[name].marks, steps[name].clause) == (["notes", "assumed"], "")


def test_history_names_only_the_corrections_that_reach_the_row(tmp_path):
    corrections = [
        span("CELL_1", "FIRE", at(-1), at(0), remaining_mw=60, revision=1),
        WINDOW | {"end": "20:00", "revision": 1},
        deficit("CELL_1", 3, at(0), revision=1),
        obligation("CELL_1", 90, at(0)),
        # These change nothing until later.
        ACROSS_THE_SALE | {"end": at(9), "revision": 1},
        WINDOW | {"trading_day": "2022-11-16"},
        deficit("CELL_1", 4, at(1), revision=1),
    ]
    causes = explained(tmp_path, f"CELL_1 {NOW} --history --json", EVENING, corrections)["versions"][1]["causes"]
    assert sorted(own["event"]["type"] for own in causes) == ["deficit", "obligation", "outage_span", "storage_window"]
    before, after = market_of(EVENING), market_of([*EVENING, *corrections[:2]])
    restated = describe_restatement(before, after, before.followed_by(after.facts, after.rules)[1])
    assert [own.split(":")[0] for own in restated.causes] == ["outage_span CELL_1 FIRE", "storage_window 2022-11-15"]


def test_each_holder_sees_only_its_own_part_of_a_span(tmp_path):
    changed = [ACROSS_THE_SALE | {"mw": 35, "end": "2022-11-15T19:25", "revision": 1}]
    billed = causes_between(market_of(EVENING), market_of([*EVENING, *changed]), parse_month("2022-11"))
    for viewer, when, own, others in (("KARRI", at(1), "16:35", "18:55|19:25"), ("JARRAH", SALE, "19:25", "16:35")):
        texts = [
            explained(tmp_path, f"MILL_GT {period} --for {viewer} --json {flag}", EVENING, changed)
            for period in (when, "2022-11")
            for flag in ("", "--history")
        ]
        for text in map(str, [*texts, [msgspec.to_builtins(line) for line in billed if line.participant == viewer]]):
            assert own in text and SALE in text
            assert not re.search(f"{others}|jsonl|{'LEAK|77.75|5.35' if viewer == 'KARRI' else 'FIRE|12.25'}", text)


def test_a_participant_is_told_of_an_assumed_window_and_of_a_doubt_about_a_span():
    market = market_of([*(own for own in EVENING if own != WINDOW), span("GAS_1", "HUGE", at(3), at(4), mw=90_000)])
    karri, jarrah = ({own.code for own in warnings_for(market, code)} for code in ("KARRI", "JARRAH"))
    assert "window-assumed" in karri - jarrah
    assert "oversized" in jarrah - karri
