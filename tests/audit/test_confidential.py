"""The warnings that a participant may read."""

from tests.data_warnings.test_codes import CASES, tables_with
from tests.support import PRICE, TIGHT_EVENING, at, facility, outage, reading
from wem_refunds import calculate
from wem_refunds.audit.confidential import warnings_for
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.rules.time import parse_interval, parse_month


def market_of(events):
    return calculate(events)._markets["WEM"]


def told(events, participant, month=None):
    return {own.code: own for own in warnings_for(market_of(events), participant, month and parse_month(month))}


def test_no_warning_names_another_or_a_file_and_none_passes_in_silence(tmp_path):
    hidden = {"KARRI": ["JARRAH", "TURBINE", "80020000"], "JARRAH": ["KARRI", "STEAM"]}
    own_codes = set()
    for number, (code, change, _) in enumerate(CASES):
        market = tables_with(change, tmp_path / str(number))._markets["WEM"]
        for participant, others in hidden.items():
            warnings = warnings_for(market, participant)
            assert [word for word in (*others, ".csv", "STAEM") if word in repr(warnings)] == [], warnings
            if code in {own.code for own in findings_of(market)}:
                assert {code, "not-shown"} & {own.code for own in warnings}, (code, participant)
            own_codes |= {own.code for own in warnings if own.facilities}
    assert own_codes >= {"missing-readings", "conflict", "oversized", "awaiting-channels", "credits-differ"}


def test_anothers_missing_reading_is_told_with_ones_own_dollars():
    events = [event for event in TIGHT_EVENING if event not in (reading("GAS_1", 287.5), reading("PEAK_1", 0))]
    warning = told(events, "ALPHA")["missing-readings"]
    assert "from other participants. ALPHA's refunds for 2022-11 are $250.04, and could be as high as $6,000.00" in str(
        warning
    )
    assert (warning.dollars, warning.facilities) == (5749.96, ())
    assert told(events, "BETA")["missing-readings"].facilities == ("GAS_1", "PEAK_1")
    assert told(events, "ALPHA", "2022-11") == told(events, "ALPHA")
    assert told(events, "ALPHA", "2022-12") == told(TIGHT_EVENING, "ALPHA") == {}


def test_a_warning_stays_with_whoever_held_the_facility_then():
    sold = [PRICE, facility("COAL_1", 400), facility("COAL_1", 400, "BETA", effective_from=at(48))]
    events = [*sold, reading("COAL_1", 9_000), reading("COAL_1", 100, at(48)), outage("COAL_1", 5, at(48))]
    seller, buyer = told(events, "ALPHA"), told(events, "BETA")
    assert (seller["oversized"].facilities, seller["oversized"].first) == (("COAL_1",), parse_interval(at(0)))
    assert list(seller) == ["missing-intervals", "oversized"]
    assert list(buyer) == ["missing-intervals", "not-shown"]


def test_free_text_is_never_passed_on_whatever_its_code():
    notes = [
        {"type": "input_warning", "id": code, "code": code, "message": "BETA's GAS_1", "sources": ["beta.csv"]}
        for code in ("imbalance", "lost-input", "conflict")
    ]
    warnings = told([*TIGHT_EVENING, *notes], "ALPHA")
    assert list(warnings) == ["lost-input", "not-shown"]
    assert "beta" not in repr(warnings).lower()
