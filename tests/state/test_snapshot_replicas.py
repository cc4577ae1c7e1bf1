"""A replica whose days are on disk gives the same results as a replica that keeps them in memory."""

import errno
import logging
import os
import random
import shutil
import stat

import pytest

from tests.faults.harm import HARMS, files_in
from tests.random_events import random_events
from tests.random_sources import random_sources
from tests.random_today import random_today
from tests.support import batches_of
from wem_refunds.audit.restatements import describe_restatement
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.restate import changes, gathered
from wem_refunds.engine.store.facts import Facts
from wem_refunds.journal import entries
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import StaleStateError
from wem_refunds.rules.parameters import make_rules
from wem_refunds.simulator import Simulator
from wem_refunds.state.snapshots import folder, pages, store
from wem_refunds.state.snapshots.cache import Snapshots
from wem_refunds.state.snapshots.replica import Replica

RULES = make_rules()
# Nothing here connects to it.
CONNECTION = Connection("127.0.0.1:1", "wem")


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(pages, "RECENT_BYTES", 0)
    monkeypatch.setattr(store, "UNWRITTEN_BYTES", 0)
    monkeypatch.setattr(folder, "_refused", set())


@pytest.fixture
def snapshots(tmp_path):
    return Snapshots(CONNECTION, tmp_path / "state")


@pytest.fixture(scope="module")
def events():
    return list(Simulator(facilities=8, days=4).events())


@pytest.fixture(scope="module")
def expected(events):
    return results(fed(Replica(0, 1), events))


def fed(replica, events):
    if not replica.start:
        replica.read(0, entries.encode(entries.RulesEntry(RULES.fingerprint, RULES)))
    for batch in batches_of(events):
        for message in entries.encode_facts(batch, 1, 1, more=False):
            replica.read(replica.start, message)
    return replica


def results(replica):
    replica.catch_up()
    return {
        code: ({table.name: rows.rows() for table, rows in gathered(market.all_rows()).items()}, findings_of(market))
        for code, market in replica.markets.items()
    }


def published(replica, events):
    """What a worker would publish for these markets."""
    before, sent = replica.markets, {}
    replica.markets = {}
    for code, facts in fed(replica, events).fold.ledger.facts().items():
        old = before.get(code) or Market(code, Facts(), RULES)
        new, reach = old.followed_by(facts, RULES)
        replica.markets[code] = new
        rows = [(c.table.name, c.rows.rows(), c.withdrawn.rows()) for _, own in changes(old, new, reach) for c in own]
        sent[code] = rows, findings_of(new), describe_restatement(old, new, reach), new.provisional_intervals()
    return sent


def saved(snapshots, events):
    replica = fed(snapshots.empty(0, 1), events)
    replica.warm()
    snapshots.save(replica)
    return replica


def in_memory(replica):
    return [
        day
        for day, cell in replica.fold.ledger.facts()["WEM"].series["metering"].days.cells.items()
        if cell.value is not None
    ]


@pytest.mark.parametrize("generate", [random_events, random_sources, random_today])
@pytest.mark.parametrize("seed", range(2))
def test_what_is_published_is_the_same_through_any_saving_and_loading(snapshots, seed, generate, caplog, monkeypatch):
    monkeypatch.setattr(store, "PACK_BYTES", 4_000)
    rng = random.Random(seed)
    events = generate(rng)
    rng.shuffle(events)
    plain, stored, size = Replica(0, 1), snapshots.empty(0, 1), len(events) // 4 + 1
    for number, start in enumerate(range(0, len(events), size)):
        with monkeypatch.context() as patch:
            patch.setattr(store, "UNWRITTEN_BYTES", 1 << 40)
            wanted = published(plain, events[start : start + size])
        assert published(stored, events[start : start + size]) == wanted
        if (number + seed) % 3:
            snapshots.save(stored)
            stored = snapshots.load(0, 1)
        else:
            stored.shed()
        assert (stored.read_proof, stored.fold.standing()) == (plain.read_proof, plain.fold.standing())
    assert results(stored) == results(plain)
    assert not caplog.records


def test_a_loaded_market_gives_its_warnings_and_metrics_without_reading_its_days(snapshots, events, monkeypatch):
    market = saved(snapshots, events).markets["WEM"]
    wanted, loaded = (findings_of(market), market.provisional_intervals()), snapshots.load(0, 1).markets["WEM"]
    monkeypatch.delattr(pages.Pack, "content_of")
    assert (findings_of(loaded), loaded.provisional_intervals()) == wanted


def test_with_no_folder_old_days_leave_memory_for_a_file_with_no_name(events, expected, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    replica = fed(Replica(0, 1), events)
    assert len(in_memory(replica)) == 4
    replica.shed()
    assert (in_memory(replica), list(tmp_path.iterdir())) == ([], [])
    assert results(replica) == expected


@pytest.mark.parametrize("harm", HARMS)
def test_a_command_passes_over_a_harmed_snapshot_says_so_and_deletes_nothing(snapshots, events, tmp_path, harm):
    saved(snapshots, events)
    assert HARMS[harm](files_in([tmp_path / "state"]), random.Random(1))
    left, reader = files_in([tmp_path / "state"]), Snapshots(CONNECTION, tmp_path / "state", read_only=True)
    assert reader.load(0, 1).start == 0
    assert "the journal is read from its start" in reader.notes[0]
    assert files_in([tmp_path / "state"]) == left


def test_any_one_flipped_bit_is_found(snapshots, events, tmp_path):
    saved(snapshots, events)
    rng = random.Random(1)
    for path in files_in([tmp_path / "state"]):
        whole = path.read_bytes()
        for place in (0, 5, 40, len(whole) - 1, *rng.sample(range(len(whole)), 10)):
            path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
            assert Snapshots(CONNECTION, tmp_path / "state", read_only=True).load(0, 1).start == 0
            folder._refused.clear()
        path.write_bytes(whole)
    assert snapshots.load(0, 1).start


@pytest.mark.parametrize("harm", ["cut short", "flip bytes in the days of"])
def test_damage_under_a_replica_is_an_error_and_ends_its_snapshot(snapshots, events, tmp_path, harm, caplog):
    replica = saved(snapshots, events)
    HARMS[harm](files_in([tmp_path / "state"]), random.Random(1))
    with pytest.raises(StaleStateError, match="is damaged at byte"):
        results(replica)
    snapshots.save(replica)
    assert (replica.sound, files_in([tmp_path / "state"])) == (False, [])
    assert "is damaged" in caplog.text


def test_deleting_the_folder_under_a_replica_loses_nothing_and_the_next_save_mends_it(
    snapshots, events, expected, tmp_path
):
    replica = saved(snapshots, events)
    shutil.rmtree(tmp_path / "state")
    assert results(replica) == expected
    snapshots.save(replica)
    assert results(snapshots.load(0, 1)) == expected


def test_a_snapshot_of_another_release_prefix_or_width_is_passed_over(snapshots, events, tmp_path, caplog, monkeypatch):
    saved(snapshots, events)
    shutil.copytree(tmp_path / "state/wem.journal-0", tmp_path / "state/other.journal-0")
    assert Snapshots(Connection(CONNECTION.broker, "other"), tmp_path / "state").load(0, 1).start == 0
    assert snapshots.load(0, 2).start == 0
    assert caplog.text.count("it is of wem.journal partition 0 of 1") == 2
    monkeypatch.setattr(folder, "release_digest", lambda: bytes(32))
    assert snapshots.load(0, 1).start == 0
    assert "another release wrote it" in caplog.text


def test_a_full_disk_keeps_the_last_snapshot_and_the_days_in_memory(snapshots, events, expected, caplog, monkeypatch):
    replica = saved(snapshots, events[: len(events) // 2])
    start = replica.start

    def write_a_little(descriptor, content, offset, write=os.pwrite):
        write(descriptor, content[:10], offset)
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", write_a_little)
        fed(replica, events[len(events) // 2 :]).shed()
        snapshots.save(replica)
    assert "No space left on device. Old days stay in memory" in caplog.text
    assert "cannot save a snapshot" in caplog.text
    assert (results(replica), snapshots.load(0, 1).start) == (expected, start)
    snapshots.save(replica)
    assert results(snapshots.load(0, 1)) == expected


def test_a_folder_that_cannot_be_made_sends_old_days_to_a_temporary_file(snapshots, events, expected, tmp_path, caplog):
    (tmp_path / "state").write_text("a file")
    replica = fed(snapshots.load(0, 1), events)
    replica.shed()
    snapshots.save(replica)
    assert (in_memory(replica), results(replica)) == ([], expected)
    assert "Old days go to a temporary file" in caplog.text


def test_two_that_share_a_folder_keep_each_others_days_and_what_nobody_uses_goes(
    snapshots, events, expected, tmp_path, caplog
):
    caplog.set_level(logging.WARNING)
    one, other = saved(snapshots, events), saved(snapshots, events)
    (tmp_path / "state/wem.journal-0/killed.draft").write_text("half")
    for replica in (one, other, one):
        snapshots.save(replica)
        assert results(snapshots.load(0, 1)) == results(replica) == expected
    assert [path.suffix for path in files_in([tmp_path / "state"])].count(".days") == 2
    del other
    snapshots.save(one)
    assert sorted(path.suffix for path in files_in([tmp_path / "state"])) == ["", ".days"]
    assert not caplog.records


def test_the_folder_does_not_grow_with_saves(snapshots, events, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "PACK_BYTES", 100_000)
    replica, reading = saved(snapshots, events), next(own for own in reversed(events) if own["type"] == "metering")
    at_first = sum(path.stat().st_size for path in files_in([tmp_path / "state"]))
    for revision in range(1, 80):
        snapshots.save(fed(replica, [reading | {"revision": revision}]))
    assert sum(path.stat().st_size for path in files_in([tmp_path / "state"])) < 2 * at_first + 200_000


def test_an_owner_starts_from_the_furthest_that_it_can_prove(snapshots, events):
    behind = fed(Replica(0, 1), events[:50])
    snapshot = saved(snapshots, events[:50])
    snapshots.save(fed(snapshot, events[50:100]))
    ahead = fed(snapshot.copy(), events[100:])

    def start(offered, proved):
        return snapshots.for_owner(0, 1, offered, lambda own: own.start <= proved.start).start

    assert 0 < behind.start < snapshot.start < ahead.start
    assert [start(own, ahead) for own in (None, behind, ahead)] == [snapshot.start, snapshot.start, ahead.start]
    assert [start(ahead, snapshot), start(behind, behind), start(None, behind)] == [snapshot.start, behind.start, 0]


def test_the_files_are_the_users_alone(snapshots, events, tmp_path):
    mask = os.umask(0)
    try:
        saved(snapshots, events)
    finally:
        os.umask(mask)
    paths = [tmp_path / "state", *(tmp_path / "state").rglob("*")]
    assert sorted(stat.S_IMODE(path.stat().st_mode) for path in paths) == [0o600, 0o600, 0o700, 0o700]
