"""Every code: some input that gives it, and its row in the docs."""

import re

import pytest

from tests.feeds import march
from tests.feeds.march import CLEAN, EVENING, MAP, NMI, STEAM_RUNS, meter, outages, saved_in, scada
from tests.feeds.samples import SHORT_SCADA_HEADER, channel, day, nem12
from tests.feeds.today import CREDITS, FACILITIES, generator_outages
from tests.support import ROOT, at, facility, only, outage, reading
from wem_refunds import calculate
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import warnings_of
from wem_refunds.engine.store.batch import to_batches
from wem_refunds.events import Metering
from wem_refunds.feeds.report import Report

LATER = "2023-04-09 00:00:00"
TURBINE_RUNS = ("JARRAH", "TURBINE", 100)
FARM, SHORT = facility("FARM", 9, kind="non_scheduled"), {"cause": "offer_shortfall", "mw": 1}
LOG, LOGGED = "id,facility,from,to,kind,mw,notes\n", f"TURBINE,{EVENING},{at(2, EVENING)},planned,1"
MONTH = {"month": "2023-03"}
COSTS = {"type": "market_month", **MONTH, "targeted_cost": 0, "shared_cost": 0}


def event(type_name, **fields):
    return {"type": type_name, "interval": EVENING, **fields}


def span(code, start=EVENING, end=None, **more):
    period = {"start": start, "end": end or at(9, start)}
    return {"type": "outage_span", "facility": code, "id": "1", "kind": "forced", **period, "mw": 1, **more}


def both_run(interval):
    return [reading("STEAM", 150, interval), reading("TURBINE", 100, interval)]


def pulse(total_mw):
    return f"TRADING_DAY_INTERVAL,FORECAST_MW,FORECAST_NSG_MW,TOTAL_OUTAGE_MW\n{EVENING},900,10,{total_mw}\n"


def monthly(code):
    return {"type": "participant_month", **MONTH, "participant": code}


# Each is a code, what is added to the clean files (a file of None is taken away), and words of the message.
CASES = [
    ("missing-readings", {"scada.csv": scada(STEAM_RUNS)}, "from TURBINE (JARRAH)"),
    ("no-price", {"prices.csv": None}, "Capacity Year 2022 has no price"),
    ("missing-intervals", both_run(at(3 * 48, EVENING)), "143 intervals within the metered period"),
    ("outside-results", [outage("STEAM", 9, at(-48, EVENING))], "1 outage event of STEAM, at 2023-03-06 18:00, lies"),
    (
        "outside-results",
        [outage("STEAM", 9, at(intervals, EVENING)) for intervals in (-49, -1, 1, 49, 4_000)],
        "2 outage events of STEAM, from 2023-03-06 17:30 to 2023-03-07 17:30, lie",
    ),
    ("no-class-price", [facility("GAS", 9, price_class="DSM")], "2022 has no price for the class dsm, so GAS took"),
    ("no-outage-data", {"outages.csv": None}, "no outage data at all"),
    ("one-participant", {"register.csv": march.REGISTER.replace("JARRAH", "KARRI")}, "has only KARRI"),
    ("outages-over-capacity", [span("STEAM", kind="planned", mw=302)], "500 MW, with 200 MW forced and 302 MW planned"),
    ("outages-over-capacity", [outage("STEAM", 400, EVENING, "consequential")], "add up to more than the facility has"),
    ("outage-mw-differ", [span("TURBINE", mw=100, remaining_mw=950)], "100 MW out and 950 MW left, of 1,000 MW"),
    ("outage-total-differs", {"p.csv": pulse(650.4)}, "too high by 450 MW at 2023-03-07 18:00"),
    ("bad-quality", [reading("STEAM", 0, at(1, EVENING), quality=24)], "whose quality is '24' was not used"),
    (
        "lines-joined",
        {"log.csv": f'{LOG}1,{LOGGED},"Mill B\n2,{LOGGED},crack of 6"\n'},
        "lines 2 to 3 were read as one",
    ),
    ("unknown-word", [span("TURBINE", status="Requested")], "status is 'Requested' was counted"),
    ("outside-results", [outage("STEAM", 9, at(-48, EVENING), "planned")], "The readings are at 2023-03-07 18:00"),
    ("outside-results", [event("position", participant="KARRI", rcoq_mw=1, interval=at(1, EVENING))], "of KARRI"),
    ("unregistered", [reading("STAEM", 1, EVENING)], "STAEM had no record"),
    ("unregistered", [reading("LATE", 1, EVENING), facility("LATE", 9, effective_from="2032-01-01T08:00")], "LATE had"),
    ("unregistered", [event("forecast", load_mw=1, available_mw={"STAEM": 0})], "STAEM had no record"),
    ("unregistered", [{"type": "capacity_credits", "facility": "X", "capacity_year": 2022, "credits_mw": 1}], "X held"),
    ("outside-results", [span("STEAM", at(-50, EVENING), at(-48, EVENING))], "1 outage_span event of STEAM"),
    ("outside-results", [event("deficit", facility="STEAM", **SHORT, interval=at(1, EVENING))], "1 deficit event"),
    ("unregistered", [span("STAEM")], "STAEM had no record"),
    ("unregistered", [event("obligation", facility="STAEM", rcoq_mw=1)], "STAEM had no record"),
    ("pre-reform-rules", both_run("2023-10-01T08:00"), "Give --rules reformed-2023"),
    ("window-assumed", [facility("BESS", 9, kind="storage")], "that of BESS was taken to be from 16:30 to 20:30"),
    ("estimate-ignored", [span("STEAM", revision=1_900_000_000)], "stands over a later span"),
    ("outage-twice", [span("TURBINE"), span("TURBINE", id="2")], "TURBINE forced outages '1' (1 MW) and '2' (1 MW)"),
    ("ignored-fact", [facility("BESS", 9, kind="storage", business_days_only=True)], "has business_days_only"),
    ("oversized", [span("TURBINE", mw=9_000)], "is it in MW?"),
    ("ignored-fact", [event("obligation", facility="STEAM", rcoq_mw=900)], "above the credits in the register"),
    ("ignored-fact", [FARM, event("obligation", facility="FARM", rcoq_mw=1)], "1 obligation of FARM"),
    ("ignored-fact", [FARM, event("deficit", facility="FARM", **SHORT)], "1 deficit of FARM"),
    ("conflict", [span("TURBINE"), span("TURBINE", mw=2)], "TURBINE 1 has mw 2, not 1"),
    ("conflict", {"scada.csv": scada(STEAM_RUNS, ("JARRAH", "TURBINE", 3), TURBINE_RUNS)}, "energy_mwh 100, not 3"),
    ("conflict", {"z.csv": march.PRICES.replace("178560", "1")}, "2022 has price_per_mw_year 1, not 178560"),
    ("conflict", {"map.csv": MAP, "a.csv": meter(1), "b.csv": meter(2)}, f"{NMI} B1 2023-03-07 has other energy_mwh"),
    ("undated-loses", {"fixed.csv": scada(("JARRAH", "TURBINE", 90), issued="")}, "energy_mwh 100, not 90"),
    (
        "undated-loses",
        [outage("TURBINE", 1, EVENING, revision=1_700_000_000), outage("TURBINE", 2, EVENING)],
        "1, not 2",
    ),
    ("correction-overridden", [outage("STEAM", 80, EVENING, revision=1)], "has mw 200, not 80"),
    ("estimate-ignored", {"later.csv": outages(("KARRI", "STEAM", 50, ""), issued=LATER)}, "has mw 200, not 50"),
    ("outage-not-relisted", {"later.csv": outages(("JARRAH", "TURBINE", 5, 5), issued=LATER)}, "1 outage of STEAM"),
    (
        "outage-voided",
        [
            outage("TURBINE", 5, EVENING),
            {"type": "outage_issue", "first_interval": EVENING, "last_interval": EVENING, "revision": 1_600_000_000},
        ],
        "1 outage of TURBINE",
    ),
    ("no-owners-row", {"scada.csv": scada(STEAM_RUNS, ("A", "TURBINE", 1), ("B", "TURBINE", 2))}, "of TURBINE (A, B)"),
    ("awaiting-channels", {"map.csv": MAP, "b1.csv": meter(1, "B1", "B1E1")}, f"wait for {NMI} E1"),
    ("awaiting-channels", {"map.csv": MAP, "b1.csv": meter(1, quality="E52")}, "only a forward estimate"),
    ("unmapped-meter", {"map.csv": f"NMI,facility,to\n{NMI},TURBINE,2023-03-06\n", "b1.csv": meter(1)}, f"of {NMI} B1"),
    ("substituted-readings", {"map.csv": MAP, "b1.csv": meter(1, quality="S14")}, "48 half hours"),
    (
        "incomplete-readings",
        [{"type": "five_minute_metering", "facility": "STEAM", "dispatch_interval": at(1, EVENING), "energy_mwh": 1}],
        "fewer than six",
    ),
    ("oversized", {"scada.csv": scada(STEAM_RUNS, ("JARRAH", "TURBINE", 900))}, "was MW sent as MWh?"),
    ("oversized", [outage("TURBINE", 90_000, EVENING, "planned")], "TURBINE is far above its 1,000.0 MW"),
    (
        "credits-differ",
        {"register.csv": march.REGISTER + "STEAM,2022-10-01 08:00,KARRI,scheduled,450\n", "c.csv": march.credits(480)},
        "450 MW in the register and 480 MW in the list",
    ),
    ("record-assumed", {"c.csv": "Facility,2021-22\nSTEAM,500\n"}, "credits are those of the last year listed"),
    (
        "record-assumed",
        {"register.csv": march.REGISTER.replace("STEAM,2021-12", "STEAM,2023-12"), "c.csv": march.credits(480)},
        "owner and kind are those of a later record",
    ),
    ("ignored-fact", [event("dispatch", facility="STEAM", shortfall_mw=5)], "only a DSP"),
    ("ignored-fact", [event("position", participant="KARI", rcoq_mw=500)], "no scheduled generator"),
    (
        "ignored-fact",
        [
            {
                "type": "special_price",
                **MONTH,
                "facility": "STEAM",
                "participant": "JARRAH",
                "credits_mw": 5,
                "price_per_mw_year": 1,
            }
        ],
        "JARRAH holds 0 MW of STEAM",
    ),
    ("stale-position", [event("position", participant="KARRI", rcoq_mw=500)], "less forced outage than is logged"),
    ("awaiting-inputs", [monthly("KARRI")], "2023-03 awaits the market_month event"),
    ("awaiting-inputs", [COSTS, monthly("KARRI")], "participant_month events of JARRAH"),
    ("imbalance", [COSTS, monthly("KARRI"), monthly("JARRAH")], "out by $22,320,000.00"),
    ("no-wind-forecast", {"s.csv": f"Trading Interval,Load Forecast (MW)\n{EVENING},9\n"}, "counted as 0"),
    ("two-owners", {"outages.csv": outages(("KARRI", "STEAM", 9, 9), ("B", "STEAM", 9, 9))}, "were counted once"),
    ("repeated-row", {"outages.csv": outages(*[("KARRI", "STEAM", 9, 9)] * 2)}, "counted once"),
    ("blank-value", {"later.csv": scada(("JARRAH", "TURBINE", ""), issued=LATER)}, "missing, not 0"),
    ("time-assumed", {"o.csv": generator_outages({"Facility": "STEAM", "EndInterval": ""})}, "no end"),
    (
        "id-assumed",
        {"log.csv": f"facility,from,to,kind,mw\nSTEAM,{EVENING},{LATER},planned,1\n"},
        "Add a column of ids",
    ),
    ("register-guessed", {"f.csv": FACILITIES, "c.csv": CREDITS}, "storage, because the code has ESR or BESS"),
    ("facility-left-out", {"f.csv": FACILITIES, "c.csv": CREDITS}, "In 2023-24: OLD_1 193 MW"),
    ("unknown-word", {"o.csv": generator_outages({"Status": "Submitted"})}, "'Submitted' does not count"),
    ("date-order-guessed", {"s.csv": SHORT_SCADA_HEADER + "07/03/2023 18:00,STEAM,150\n"}, "add --month-first"),
    ("decimal-mark-guessed", {"s.csv": f"facility;interval;kind;mw\nSTEAM;{EVENING};planned;1.250\n"}, "'1.250'"),
    ("maybe-cut-off", {"prices.csv": march.PRICES.rstrip()}, "no line end"),
    ("no-issue-time", {"map.csv": MAP, "b1.csv": meter(1, updated="2.02303E+13")}, "UpdateDateTime cannot be read"),
    ("ignored-column", {"map.csv": f"NMI,facility,until\n{NMI},TURBINE,2020-01-01\n"}, "were ignored: until"),
    ("ignored-column", {"c.csv": "Facility,2022-23,2023\nSTEAM,500,1\n"}, "'2023' is no Capacity Year"),
    ("ignored-column", {"t.csv": f"type,facility,interval,dispatched,mw\ndispatch,STEAM,{EVENING},y,5\n"}, "mw is no"),
    ("ignored-column", [event("dispatch", facility="STEAM", shortfall=5)], "Was shortfall_mw meant?"),
    (
        "ignored-column",
        {"e.jsonl": f'{{"type":"forecast","interval":"{EVENING}","load_mw":1,"revison":2}}\n'},
        "revision",
    ),
    ("ignored-channel", {"map.csv": MAP, "n.csv": nem12(channel("N1", nmi=NMI), day(1))}, "N1 measures energy"),
    ("ignored-file", {"readme.txt": "These are the March files.\n"}, "no known format"),
    ("no-rows", {"empty.csv": SHORT_SCADA_HEADER}, "a header and no rows"),
    ("future-readings", both_run("2098-03-07T18:00"), "have not begun"),
]
ELSEWHERE = {
    "set-aside": "tests/agents/market/test_set_aside.py",
    "lost-input": "tests/verify/test_feeds.py",
    "partial-file": "tests/verify/test_feeds.py",
    "journal-repaired": "tests/verify/test_journal.py",
    "run-conflict": "tests/billing/test_runs.py",
    "run-missing": "tests/billing/test_runs.py",
    "rules-differ": "tests/feeds/test_recorded_rules.py",
    "meter-overridden": "tests/data_warnings/test_codes.py",
    "not-complete": "tests/data_warnings/test_codes.py",
    "span-not-relisted": "tests/connectors/source/test_reissues.py",
    "other": "tests/data_warnings/test_codes.py",
    "unchecked": "tests/feeds/test_sources.py",
    "ignored-option": "tests/data_warnings/test_commands.py",
    "not-compared": "tests/reconcile/test_diff.py",
    "total-differs": "tests/reconcile/test_invoices.py",
    "sign-guessed": "tests/data_warnings/test_commands.py",
    "not-shown": "tests/audit/test_confidential.py",
}


def tables_with(change, folder, **options):
    files, events = (CLEAN | change, []) if isinstance(change, dict) else (CLEAN, [change])
    saved_in(folder, {name: content for name, content in files.items() if content is not None})
    return calculate(folder, *events, **options)


@pytest.mark.parametrize(("code", "change", "words"), CASES, ids=[case[0] for case in CASES])
def test_the_warning_names_its_cause(code, change, words, tmp_path):
    assert words in only(tables_with(change, tmp_path).warnings.to_dicts(), code=code)["message"]


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"a-later.csv": scada(("JARRAH", "TURBINE", 90), issued=LATER)},
        {"z-earlier.csv": scada(("JARRAH", "TURBINE", 90), issued="2023-03-09 00:00:00")},
        {"again.csv": CLEAN["scada.csv"]},
        {"later.csv": outages(("KARRI", "STEAM", 200, 150), issued=LATER)},
        {"ahead.csv": outages(("KARRI", "STEAM", 120, ""), issued="2023-03-06 00:00:00")},
        {"credits.csv": march.credits(480)},
        [outage("STEAM", 80, EVENING, revision=1_790_000_000)],
        [outage("STEAM", 0, EVENING, revision=1_790_000_000, retracted=True)],
        [outage("TURBINE", 2, EVENING, revision=1), outage("TURBINE", 1, EVENING)],
        [outage("TURBINE", 1, EVENING), outage("TURBINE", 2, EVENING, revision=1_790_000_000)],
        [outage("TURBINE", 1, EVENING), outage("TURBINE", 2, EVENING), outage("TURBINE", 3, EVENING, revision=1)],
        [outage("STEAM", 500, at(480, EVENING), "planned")],
        [outage("STEAM", 500, at(1, EVENING)), outage("STEAM", 9, at(480, EVENING)), span("STEAM", at(1, EVENING))],
        [outage("STEAM", 300, EVENING, "planned")],
        [span("TURBINE", mw=100, remaining_mw=900), span("TURBINE", id="2", kind="planned", mw=50, remaining_mw=850)],
        {"pulse.csv": pulse(200.4)},
        {"outages.csv": outages(("KARRI", "STEAM", 0, 0))},
        {"log.csv": f'{LOG}1,{LOGGED},"Mill B,\nthen A, C, D, E, F, G and 2 fans"\n'},
        [span("TURBINE", at(-5, EVENING), at(500, EVENING)), span("STEAM", at(9, EVENING), kind="planned")],
        [FARM, event("obligation", facility="FARM", rcoq_mw=0), event("obligation", facility="STEAM", rcoq_mw=1)],
        [outage("TURBINE", 1, EVENING, source="historian", quality="good", version=3)],
    ],
    ids=str,
)
def test_clean_input_and_ordinary_corrections_have_none(change, tmp_path):
    assert tables_with(change, tmp_path).warnings["message"].to_list() == []


def test_a_conflict_names_both_lines(tmp_path):
    tables = tables_with({"z.csv": scada(STEAM_RUNS, ("JARRAH", "TURBINE", 3))}, tmp_path)
    assert tables.warnings.select("code", "facility", "first_interval", "sources").rows() == [
        ("conflict", "TURBINE", EVENING, [f"{tmp_path}/scada.csv line 3", f"{tmp_path}/z.csv line 3"])
    ]


def test_a_complete_issue_leaves_nothing_to_warn_of_unless_it_cannot_be_applied(tmp_path):
    later = outages(("JARRAH", "TURBINE", 5, 5), issued=LATER)
    assert tables_with({"later.csv": later}, tmp_path, complete=True).warnings.is_empty()
    assert (
        "not-complete" in tables_with({"later.csv": later.replace(LATER, "")}, tmp_path, complete=True).warnings["code"]
    )


def test_a_reading_of_unknown_origin_that_stands_over_a_meter_is_warned_of(tmp_path):
    market = tables_with({"map.csv": MAP, "b1.csv": meter(1)}, tmp_path)._markets["WEM"]
    as_format_1_has_it = to_batches(
        [Metering(facility="TURBINE", interval=EVENING, energy_mwh=9, revision=1_790_000_000)]
    )
    codes = [own.code for own in warnings_of(Market("WEM", market.facts.merged(as_format_1_has_it), market.rules))]
    assert codes == ["missing-readings", "meter-overridden"]


def test_a_programs_own_note_has_a_code():
    report = Report("mine")
    report.note("something")
    assert [own.code for own in report.findings] == ["other"]


def test_every_code_has_a_test_and_the_docs_say_what_to_do_about_it():
    assert {case[0] for case in CASES} | ELSEWHERE.keys() == set(Code)
    assert [code for code, path in ELSEWHERE.items() if code not in (ROOT / path).read_text()] == []
    rows = re.findall(r"^\| `([a-z-]+)` \| [^|]+ \| [^|]+ \|$", (ROOT / "docs/warnings.md").read_text(), re.MULTILINE)
    assert rows == list(Code)
