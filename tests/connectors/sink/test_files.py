"""The sink's database when it is filled from files: column types, postings, and the loads that it refuses."""

from collections import Counter
from decimal import Decimal

import pytest

from tests.billing.months import SECOND_TRIP, november
from tests.databases import assert_equals_folder, connected, query, tables_in
from tests.in_process import call
from tests.kafka.ports import free_ports
from tests.support import ROOT, TIGHT_EVENING, facility, outage, reading, write_events
from wem_refunds.connectors.sink.database.errors import OtherSinkError
from wem_refunds.connectors.sink.database.markets import FILES
from wem_refunds.connectors.sink.database.store import open_store

FORCED = ("--force", "--note", "the monthly inputs are another market's")


def done(*arguments, expect=0):
    outcome = call(*arguments)
    assert outcome.code == expect, outcome
    return outcome.stdout + outcome.stderr


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    """The arguments for a month that was closed twice, and what `replay` makes of them."""
    folder = tmp_path_factory.mktemp("billed")
    arguments = [write_events(folder / "month.jsonl", november()), ROOT / "examples/settlement.jsonl"]
    arguments += ["--book", folder / "book"]
    done("close", "2022-11", *FORCED, *arguments)
    arguments.append(write_events(folder / "correction.jsonl", [SECOND_TRIP]))
    done("close", "2022-11", *FORCED, *arguments)
    done("replay", *arguments, "--out", folder / "tables")
    return arguments, folder / "tables"


@pytest.fixture
def evening(tmp_path):
    return write_events(tmp_path / "evening.jsonl", TIGHT_EVENING)


def test_alerts_are_kept_with_their_times_and_go_when_they_clear(url, tmp_path):
    tonight = [ROOT / "examples/evening.jsonl", ROOT / "examples/tonight.jsonl"]
    for files, count in ((tonight, 2), ([*tonight, write_events(tmp_path / "ran.jsonl", [reading("PEAK_1", 1)])], 1)):
        done("sink", url, *files)
        done("replay", *files, "--out", tmp_path / "tables")
        assert len(assert_equals_folder(url, tmp_path / "tables")["alerts"]) == count


def test_postings_balance_and_add_up_to_what_was_billed(url, billed):
    done("sink", url, *billed[0])
    runs = assert_equals_folder(url, billed[1])["runs"]
    exact = "debit_cents, credit_cents" if url.startswith("sqlite") else "debit * 100, credit * 100"
    postings = query(url, f"SELECT posting_key, run, participant, item, account, in_net, {exact} FROM postings")
    assert len({key for key, *_ in postings}) == len(postings)
    entries, owed, net = Counter(), Counter(), Counter()
    for _, run, participant, item, account, in_net, debit, credit in postings:
        assert min(debit, credit) == 0 < max(debit, credit)
        entries[run, participant, item] += debit - credit
        if account == "Participant balances":
            owed[run, participant] += credit - debit
            net[run, participant] += (credit - debit) * in_net
    assert set(entries.values()) == {0} and {run for run, _ in owed} == {1, 2}
    for row in runs:
        assert owed[row["run"], row["participant"]] == row["settlement_amount_adjustment"] * 100
        assert net[row["run"], row["participant"]] == row["adjustment"] * 100
    # The trip costs ALPHA $3,125, which the market earns.
    earned = query(url, "SELECT credit FROM postings WHERE run = 2 AND account = 'Generation refunds'")
    assert earned == [(Decimal("3125.00"),)]

    # Files without their book leave the runs alone, and a book that lacks one is refused.
    done("sink", url, billed[0][0])
    before = tables_in(url)
    assert before["runs"] == runs
    other = [billed[0][0], billed[0][-1], "--book", billed[1].parent / f"other-{url[:6]}"]
    done("close", "2022-11", *FORCED, *other)
    assert "disagree on run 1 of 2022-11" in done("sink", url, *other, "--reload", expect=2)
    assert tables_in(url) == before


def test_postgresql_has_real_decimals_times_lists_and_keys(postgres, evening):
    done("sink", url := postgres.new_database(), evening)
    described = "SELECT table_name || '.' || column_name, data_type FROM information_schema.columns"
    types = dict(query(url, f"{described} WHERE table_schema = 'public'"))
    assert types["statements.net"] == types["factors.refund"] == types["postings.debit"] == "numeric"
    assert types["factors.interval"] == types["runs.issued_at"] == "timestamp with time zone"
    assert types["intervals.missing"] == "ARRAY" and "double precision" not in types.values()
    key = "SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = 'runs'::regclass AND contype = 'p'"
    assert query(url, key) == [("PRIMARY KEY (market, month, run, participant)",)]


def test_awkward_text_stays_text(url, tmp_path):
    source = tmp_path / """a "b", {c}\\'; %s ? é.jsonl"""
    write_events(source, [*TIGHT_EVENING, facility("NULL", 5, "NULL"), reading("NOBODY", 1)])
    done("sink", url, source)
    done("replay", source, "--out", tmp_path / "tables")
    tables = assert_equals_folder(url, tmp_path / "tables")
    assert tables["intervals"][0]["missing"] == "NULL"
    assert any(source.name in row["sources"] for row in tables["warnings"])


def test_loading_again_replaces_the_rows_and_keeps_what_users_added(url, evening, tmp_path):
    trial = write_events(tmp_path / "trial.jsonl", [event | {"market": "TRIAL"} for event in TIGHT_EVENING])
    done("sink", url, evening, trial)
    query(url, "ALTER TABLE statements ADD COLUMN checked_by text")
    query(url, "UPDATE statements SET checked_by = 'finance'")
    # As if an earlier release had made it.
    query(url, "ALTER TABLE factors DROP COLUMN eligible")
    fewer = [event for event in TIGHT_EVENING if event.get("facility") != "WIND_1"]
    later = write_events(tmp_path / "later.jsonl", [*fewer, outage("COAL_1", 80, revision=1)])
    assert "would be empty for TRIAL" in done("sink", url, later, expect=2)
    assert "TRIAL, whose tables in the database were removed" in done("sink", url, later, "--reload")
    done("replay", later, "--out", tmp_path / "tables")
    assert len(assert_equals_folder(url, tmp_path / "tables")["statements"]) == 2
    assert query(url, "SELECT DISTINCT checked_by FROM statements") == [("finance",)]


def test_it_touches_no_table_that_it_did_not_make_nor_one_from_a_later_release(url, evening):
    query(url, "CREATE TABLE months (name text)")
    assert "has a table months that no sink made" in done("sink", url, evening, expect=2)
    query(url, "DROP TABLE months")
    done("sink", url, evening)
    query(url, "ALTER TABLE months ADD COLUMN newer text")
    query(url, """UPDATE sink_state SET value = replace(value, '"awaiting"', '"awaiting", "newer"')""")
    assert "a later release made the column months.newer" in done("sink", url, evening, expect=2)


def test_a_sink_that_lost_its_lock_does_not_write_over_another(postgres, evening):
    with open_store(url := postgres.new_database(), FILES) as store:
        store.link.query("SELECT pg_advisory_unlock_all()")
        done("sink", url, evening)
        with pytest.raises(OtherSinkError, match="another sink has written"), store.transaction():
            pass


def test_each_schema_is_a_database_of_its_own(postgres, evening):
    url = postgres.new_database()
    own = f"{url}?options=-csearch_path%3Drefunds"
    assert "no schema" in done("sink", own, evening, expect=2)
    query(url, "CREATE SCHEMA refunds")
    with open_store(url, "elsewhere"):
        done("sink", own, evening)
    assert query(url, "SELECT count(*) FROM refunds.statements UNION ALL SELECT count(*) FROM statements") == [
        (3,),
        (0,),
    ]


def test_it_needs_only_the_rights_that_the_docs_list(postgres, evening):
    url = postgres.new_database()
    name = url.rpartition("/")[2]
    query(url, f"CREATE ROLE {name} LOGIN PASSWORD '{postgres.password}'; REVOKE ALL ON DATABASE {name} FROM PUBLIC")
    query(url, f"REVOKE ALL ON SCHEMA public FROM PUBLIC; GRANT CONNECT, TEMPORARY ON DATABASE {name} TO {name}")
    query(url, f"GRANT USAGE ON SCHEMA public TO {name}")
    humble = url.replace("//wem:", f"//{name}:")
    assert "permission denied for schema public" in done("sink", humble, evening, expect=2)
    query(url, f"GRANT CREATE ON SCHEMA public TO {name}")
    for _ in range(2):
        assert "3 statements" in done("sink", humble, evening)


def test_a_reader_of_sqlite_keeps_its_moment_and_holds_up_no_load(evening, tmp_path):
    done("sink", url := f"sqlite:///{tmp_path}/results.db", evening)
    total = "SELECT sum(generation_refund_cents) FROM statements"
    with connected(url) as reader:
        reader.execute("BEGIN")
        assert reader.execute(total).fetchall() == [(312_500,)]
        done("sink", url, evening, write_events(tmp_path / "later.jsonl", [outage("COAL_1", 80, revision=1)]))
        assert reader.execute(total).fetchall() == [(312_500,)] != query(url, total)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("postgresql://wem:hunter2@127.0.0.1:{port}/postgres", "password authentication failed"),
        ("postgresql://wem@127.0.0.1:{port}/postgres?password=hunter2", "password authentication failed"),
        ("postgresql://wem:{password}@127.0.0.1:{port}/absent", "does not exist"),
        ("postgresql://wem:hunter2@127.0.0.1:{closed}/postgres", "no answer from"),
        ("postgresql://wem:hunter2%@127.0.0.1:{port}/postgres", "% as %25"),
        ("postgresql://wem:x@hunter2@127.0.0.1:{port}/postgres", "@ as %40"),
        ("postgresql://127.0.0.1:{port}/hunter2@127.0.0.1/postgres", "/ as %2F"),
        ("postgresql://127.0.0.1:hunter2/postgres", "the URL is not like"),
        ("postgresql://wem:hunter2@127.0.0.1:{port}/postgres?colour=red", "libpq's names"),
        ("mysql://wem:hunter2@127.0.0.1:{closed}/results", "give the database first"),
        ("sqlite:///{folder}/absent/results.db", "there is no folder"),
        ("sqlite:///{folder}/evening.jsonl", "not a database"),
        ("sqlite:///{folder}/results.db postgresql://wem:hunter2@127.0.0.1:{port}/postgres", "give one database"),
    ],
)
def test_a_bad_address_gets_its_cause_and_never_its_password(postgres, evening, given, cause):
    before, (closed,) = evening.read_bytes(), free_ports(1)
    words = given.format(port=postgres.port, closed=closed, password=postgres.password, folder=evening.parent).split()
    said = done("sink", *words, evening, expect=2)
    assert cause in said and "hunter2" not in said and postgres.password not in said
    assert evening.read_bytes() == before
