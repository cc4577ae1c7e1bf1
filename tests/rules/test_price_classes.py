"""A facility is paid, and refunds at, its own price, else its class's, else the market's."""

import pytest

from tests.feeds.march import saved_in
from tests.feeds.today import CREDITS, FACILITIES
from tests.in_process import call
from tests.support import NOW, PRICE, TIGHT_EVENING, calculate, facility, only, read_csv, replayed, write_events

# Half the market's price, at which COAL_1 refunds $3,125.
CLASS_PRICE = PRICE | {"price_class": "transitional", "price_per_mw_year": 86_400}
IN_CLASS = facility("COAL_1", 400, price_class="Transitional", revision=1)


@pytest.mark.parametrize(
    ("events", "refund", "source"),
    [
        ([CLASS_PRICE], 3125, "$172,800/MW-year  · the market's, for 2022"),
        ([CLASS_PRICE, IN_CLASS], 1562.5, "$86,400/MW-year  · the transitional class's, for 2022"),
        ([CLASS_PRICE, IN_CLASS | {"price_per_mw_year": 17_280}], 312.5, "the record's own"),
        ([CLASS_PRICE | {"capacity_year": 2023}, IN_CLASS], 3125, "as the class transitional has no price for it"),
        ([CLASS_PRICE, IN_CLASS, CLASS_PRICE | {"retracted": True, "revision": 1}], 3125, "has no price for it"),
    ],
)
def test_the_price_that_applies_is_used_and_explained(events, refund, source, tmp_path):
    tables = calculate([*TIGHT_EVENING, *events])
    assert only(tables["factors"], facility="COAL_1")["refund"] == refund
    assert only(tables["statements"], participant="ALPHA")["capacity_payment"] == pytest.approx(refund * 1843.2)
    file = write_events(tmp_path / "events.jsonl", [*TIGHT_EVENING, *events])
    for subject in (["COAL_1", NOW], ["ALPHA", "2022-11"]):
        done = call("explain", *subject, file)
        assert source in done.stdout
        assert ("[no-class-price]" in done.stderr) == ("no price" in source)


def test_a_classs_price_alone_gives_no_money():
    assert calculate([*TIGHT_EVENING[1:], CLASS_PRICE, IN_CLASS])["statements"] == []


def test_a_table_gives_class_prices_beside_the_markets_and_a_statement_names_the_one_used(tmp_path):
    prices = "Capacity Year,Price Class,Price per MW-year\n2022,,172800\n2022,TRANSITIONAL,86400\n2022,dsm,1\n"
    files = [write_events(tmp_path / "e.jsonl", [*TIGHT_EVENING[1:], IN_CLASS]), *saved_in(tmp_path, {"p.csv": prices})]
    assert call("replay", *files, "--out", tmp_path / "out", "--strict").code == 0
    book = ["--book", tmp_path / "book"]
    assert call("close", "2022-11", *files, *book, "--force", "--note", "One interval").code == 0
    assert call("statement", "ALPHA", "2022-11", *files, *book, "--out", tmp_path / "alpha.html").code == 0
    assert (
        "The price of COAL_1 is $86,400.00 a MW-year: the transitional class" in (tmp_path / "alpha.html").read_text()
    )

    raised = write_events(tmp_path / "raised.jsonl", [CLASS_PRICE | {"price_per_mw_year": 90_000, "revision": 1}])
    assert "price 2022 transitional: price_per_mw_year 90,000 (was" in call("unbilled", *files, raised, *book).stdout


def test_a_classs_price_is_corrected_on_kafka_and_kept_in_a_backup(cluster, tmp_path):
    events, correction = (
        [*TIGHT_EVENING, CLASS_PRICE, IN_CLASS],
        CLASS_PRICE | {"price_per_mw_year": 43_200, "revision": 1},
    )
    cluster.publish(events)
    cluster.work()
    cluster.publish([correction])
    cluster.work()
    cluster.run("backup", "--out", tmp_path / "backup.jsonl")
    assert cluster.exported() == replayed(tmp_path, tmp_path / "backup.jsonl")
    assert only(read_csv(tmp_path / "exported/factors.csv"), facility="COAL_1")["refund"] == "781.25"


def test_register_marks_the_facilities_that_it_is_told_are_transitional_from_october_2021(tmp_path):
    credits = "Facility,2020-21,2021-22,2022-23\nGAS_1,90,90,95\nTOWN_BESS1,,,50\nPACK_1,5,5,5\n"
    files, out = saved_in(tmp_path, {"f.csv": FACILITIES, "c.csv": credits}), tmp_path / "register.csv"
    done = call("register", *files, "--out", out, "--transitional", "gas_1, TOWN_BESS1")
    assert "The public files do not tell which facilities have the transitional price" in done.stdout
    rows = [
        (row["facility"], row["effective_from"][:4], row["credits_mw"], row["price_class"]) for row in read_csv(out)
    ]
    assert [row for row in rows if row[0] in ("GAS_1", "PACK_1")] == [
        ("GAS_1", "2020", "90", ""),
        ("GAS_1", "2021", "90", "transitional"),
        ("GAS_1", "2022", "95", "transitional"),
        ("PACK_1", "2020", "5", ""),
    ]
    assert ("TOWN_BESS1", "2022", "50", "transitional") in rows


def test_register_refuses_to_mark_a_facility_that_it_does_not_have(tmp_path):
    files = saved_in(tmp_path, {"f.csv": FACILITIES, "c.csv": CREDITS})
    done = call("register", *files, "--out", tmp_path / "register.csv", "--transitional", "GSA_1")
    assert done.code == 2 and "--transitional names GSA_1" in done.stderr
