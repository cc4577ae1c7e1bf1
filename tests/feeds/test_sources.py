"""Files that give the same fact combine correctly, in every order, from files and through Kafka."""

import json
from decimal import Decimal
from itertools import permutations

import pytest

from tests.feeds import march
from tests.feeds.march import CLEAN, EVENING, FAULTS, MAP, saved_in
from tests.support import only, outage, read_csv, reading, replayed, run, write_events
from wem_refunds import calculate
from wem_refunds.connectors.source.publisher import Publisher, prepare_feeds
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.warning_events import with_warnings
from wem_refunds.topics import TopicShape

# A meter's day has 48 readings, and the other facility has one.
OF_ANY_METER = {"missing-readings"}
NOW_REVISION, SCADA_REVISION = 1_790_000_000, 1_680_449_700


def value_in(tables, right):
    table, where, column, _ = right
    rows = getattr(tables, table).to_dicts()
    rows = [row | {"interval": row["interval"].isoformat()} if "interval" in row else row for row in rows]
    return Decimal(str(only(rows, **where)[column]))


def turbine_mwh(tables):
    return (1000 - float(value_in(tables, ("intervals", {"interval": EVENING}, "spare_mw", None)))) / 2


@pytest.mark.parametrize("name", FAULTS)
def test_every_order_of_the_files_is_right(name, tmp_path):
    fault = FAULTS[name]
    paths = saved_in(tmp_path, fault.files)
    rest = [path for path in paths if path.name not in fault.rivals]
    for number, order in enumerate(permutations(path for path in paths if path.name in fault.rivals)):
        tables = calculate([*rest, *order] if number % 2 else [*order, *rest])
        assert value_in(tables, fault.right) == Decimal(fault.right[3]), order
        assert set(tables.warnings["code"]) - OF_ANY_METER == set(fault.warned), order


@pytest.mark.parametrize("step", [1, -1], ids=["in order", "reversed"])
def test_files_published_one_at_a_time_are_right(cluster, tmp_path, step):
    """Each fault has a market of its own. Each round sends one more of its files, and waits for the results."""
    orders = {f"M{n}": saved_in(tmp_path / str(n), fault.files)[::step] for n, fault in enumerate(FAULTS.values())}
    cluster.start("worker", "--grace", 0)
    prepare_feeds(cluster.connection, TopicShape())
    publisher = Publisher(cluster.connection)
    for place in range(max(map(len, orders.values()))):
        for market, path in ((market, paths[place]) for market, paths in orders.items() if place < len(paths)):
            reader, report = FileReader(Decoder(), FileOptions(for_a_stream=True)), Report(str(path))
            for decoded in with_warnings(reader.read(path, report), report):
                assert decoded.rejections == []
                publisher.send(event | {"market": market} for batch in decoded.batches for event in batch.events())
        publisher.finish()
        cluster.wait_until_settled()
    cluster.exported()
    for market, (name, fault) in zip(orders, FAULTS.items(), strict=True):
        table, where, column, right = fault.right
        assert only(read_csv(tmp_path / f"exported/{table}.csv"), market=market, **where)[column] == right, name
        warned = {row["code"] for row in read_csv(tmp_path / "exported/warnings.csv") if row["market"] == market}
        assert warned - OF_ANY_METER == set(fault.warned), name


def test_publish_sends_a_channel_before_its_map_and_says_that_it_could_not_check_it(cluster, tmp_path):
    paths = saved_in(tmp_path / "in", FAULTS["channels in two files"].files)
    assert "[unchecked] no map of NMIs" in cluster.run("publish", paths[-1]).stderr
    assert "[unmapped-meter]" in cluster.work().stderr
    cluster.run("publish", *paths[:-2])
    assert f"wait for {march.NMI} B1" in cluster.work().stderr
    cluster.run("publish", paths[-2], "--nmi-map", paths[-3])
    assert "[awaiting-channels]" not in cluster.work().stderr
    assert cluster.exported() == replayed(tmp_path, tmp_path / "in")


@pytest.mark.parametrize(
    ("correction", "mwh"),
    [
        ({"revision": NOW_REVISION}, 77),
        # Above the meter's revision, and below that of the SCADA, which the meter already overrides.
        ({"revision": SCADA_REVISION - 1}, 77),
        ({"revision": 1}, 100),
        ({"revision": NOW_REVISION, "source_kind": "scada"}, 100),
        ({"revision": NOW_REVISION, "source_kind": "meter"}, 77),
        ({"revision": NOW_REVISION, "retracted": True}, 0),
        ({"revision": NOW_REVISION, "retracted": True, "source_kind": "meter"}, 30),
    ],
)
def test_a_correction_by_hand_competes_by_revision_with_the_source_that_stands(tmp_path, correction, mwh):
    files = CLEAN | {"scada.csv": march.scada(march.STEAM_RUNS, ("JARRAH", "TURBINE", 30))}
    paths = saved_in(tmp_path, files | {"map.csv": MAP, "meter.csv": march.meter(100_000)})
    by_hand = [reading("TURBINE", 77, EVENING, **correction)]
    assert turbine_mwh(calculate(paths, by_hand)) == turbine_mwh(calculate(by_hand, paths)) == mwh


def test_at_a_tie_the_later_of_a_file_and_a_correction_stands(tmp_path):
    paths = saved_in(
        tmp_path, CLEAN | {"scada.csv": march.scada(march.STEAM_RUNS, ("JARRAH", "TURBINE", 30), issued="")}
    )
    by_hand = [reading("TURBINE", 77, EVENING)]
    assert [turbine_mwh(calculate(*sources)) for sources in ((paths, by_hand), (by_hand, paths))] == [77, 30]


def test_scada_sent_again_lets_a_meter_stand_over_what_an_earlier_release_made_of_it(tmp_path):
    paths = saved_in(tmp_path, CLEAN | {"map.csv": MAP, "meter.csv": march.meter(60_000)})
    as_released = [
        reading(code, mwh, EVENING, revision=SCADA_REVISION) for code, mwh in (("STEAM", 150), ("TURBINE", 100))
    ]
    assert turbine_mwh(calculate(as_released, [path for path in paths if path.name != "scada.csv"])) == 100
    assert turbine_mwh(calculate(as_released, paths)) == 60


def test_two_owners_rows_are_both_named(tmp_path):
    paths = saved_in(tmp_path, FAULTS["a reading under two owners"].files)
    (warning,) = calculate(paths).warnings.to_dicts()
    assert warning["sources"] == [f"{tmp_path}/scada.csv line {line}" for line in (3, 4)]


def test_a_blank_in_the_owners_row_is_not_filled_from_the_former_owners(tmp_path):
    rows = march.scada(march.STEAM_RUNS, ("JARRAH", "TURBINE", ""), ("FORMER", "TURBINE", 0))
    assert calculate(saved_in(tmp_path, CLEAN | {"scada.csv": rows})).intervals["missing"].to_list() == [["TURBINE"]]


def test_a_register_that_is_mended_later_changes_the_years_that_were_listed(tmp_path):
    paths = saved_in(tmp_path, CLEAN | {"credits.csv": march.credits(480)})
    mended = {"type": "facility", "facility": "STEAM", "effective_from": "2021-12-01T08:00", "participant": "TUART"}
    tables = calculate(paths, [mended | {"kind": "scheduled", "credits_mw": 500, "revision": 1}])
    assert tables.statements.select("participant", "capacity_payment").row(1) == ("TUART", Decimal("7142400.00"))


@pytest.mark.parametrize(
    ("cell", "interval", "warned"),
    [
        ("03/04/2024 08:00:00", "2024-04-03", True),
        ("3/4/2024 8:00", "2024-03-04", False),
        ("03/14/2024 08:00:00", "2024-03-14", False),
    ],
)
def test_month_first_leaves_the_operators_own_five_minute_dates_alone(read, cell, interval, warned):
    result = read(f"Dispatch Interval,Facility Code,Average MWh\n{cell},STEAM,1\n", month_first=True).clean()
    assert result.values("dispatch_interval") == [f"{interval}T08:00:00+08:00"]
    assert ("was read day first" in result.notes) == warned


def test_explain_shows_a_readings_source_quality_and_channels(tmp_path):
    meters = {
        "map.csv": MAP,
        "b1.csv": march.meter(100_040, "B1", "B1E1"),
        "e1.csv": march.meter(40, "E1", "B1E1", "S14"),
    }
    text = run("explain", "STEAM", EVENING, *saved_in(tmp_path, CLEAN | meters)).stdout
    assert "100 MWh  · revenue meter, substitute, revision" in text
    assert f"channel {march.NMI} E1: -0.04 MWh  · substitute, revision 1678212000, {tmp_path}/e1.csv line 3" in text
    assert f"150 MWh  · SCADA, revision {SCADA_REVISION}, {tmp_path}/scada.csv line 2" in text
    assert "forced outage: 200 MW  · ex-post" in text


def test_what_compare_adds_overrules_any_source(tmp_path):
    added = saved_in(tmp_path / "added", {"less.csv": march.outages(("KARRI", "STEAM", 0, ""))})
    done = run("compare", *saved_in(tmp_path, CLEAN), "--add", *added, "--out", tmp_path / "r.html", "--json", expect=1)
    assert (json.loads(done.stdout)["b"]["refunds"], done.stderr) == ("0.00", "")


def test_a_backup_keeps_sources_channels_and_warnings(cluster, tmp_path):
    files = FAULTS["channels in two files"].files | FAULTS["an outage under two owners"].rivals
    paths = saved_in(tmp_path / "in", files | {"credits.csv": march.credits(480)})
    cluster.run("publish", *paths, write_events(tmp_path / "fix.jsonl", [outage("TURBINE", 1, EVENING)]))
    cluster.work()
    cluster.run("backup", "--out", tmp_path / "backup.jsonl")
    assert replayed(tmp_path, tmp_path / "backup.jsonl") == cluster.exported()
    assert "outages.csv line 3" in only(read_csv(tmp_path / "replayed/warnings.csv"), code="two-owners")["sources"]
    assert "SCADA" in cluster.run("explain", "STEAM", EVENING).stdout
    assert "first published" in cluster.run("explain", "STEAM", "2023-03-07T09:00", "--history").stdout
