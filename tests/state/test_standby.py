"""A takeover starts from the standby's replica, but only if the replica matches the published journal."""

from contextlib import closing

import pytest

from tests.agents.crowd import MARKET_OF_PARTITION
from wem_refunds.engine import market as market_module
from wem_refunds.engine import market_warnings
from wem_refunds.state.snapshots.replica import Replica
from wem_refunds.state.standby import chosen_partitions


def follow(member):
    for _ in member.standby.round():
        pass


def two_members(crowd):
    """The second worker was never assigned the first's partitions, so it must read them."""
    pair = crowd.join(), crowd.join()
    crowd.settle()
    for number in pair[0].owners:
        pair[1].standby.take(number)
    return pair


def test_a_takeover_reads_only_the_tail_and_checks_no_day_again(crowd, monkeypatch):
    first, second = two_members(crowd)
    published = {number: owner.committed_state[1] for number, owner in first.owners.items()}
    # These reach the journal, but the active worker never publishes them.
    crowd.members.remove(first)
    crowd.correct()
    crowd.turn_until(lambda: (lag := crowd.cluster.lag()) and not lag.feed_messages, "intake")
    follow(second)
    assert second.standby.warm() == published
    assert second.published().keys() == {MARKET_OF_PARTITION[number] for number in second.owners}

    first.close()
    checked = []
    with monkeypatch.context() as patch:
        patch.setattr(market_warnings, "_checked_day", lambda *_: checked.append("facts"))
        patch.setattr(market_module, "check_results", lambda *_: checked.append("results"))
        patch.setattr("wem_refunds.agents.market.partition_task.PartitionTask.step", lambda *_: False)
        crowd.turn_until(crowd.shared_out, "the takeover")
        for number in published:
            market_warnings.findings_of(second.published()[MARKET_OF_PARTITION[number]])
    assert checked == []
    assert {number: second.owners[number].start - 1 for number in published} == published
    assert second.standby.warm() == {}
    assert crowd.findings() == []


def test_a_copy_that_is_not_of_this_journal_is_never_published_from(crowd, caplog):
    first, second = two_members(crowd)
    follow(second)
    for number in first.owners:
        replica = second.standby.take(number)
        replica.read_proof = type(replica.read_proof)(replica.read_proof.offset, "0" * 24, "0" * 24)
        second.standby.keep(replica)
    crowd.correct()
    crowd.settle()
    noticed, unnoticed = first.owners
    wrong = second.standby.take(unnoticed)
    follow(second)
    assert f"the standby drops journal partition {noticed}" in caplog.text
    assert noticed not in second.standby.warm()

    second.standby.keep(wrong)
    crowd.leave(first)
    crowd.correct()
    assert crowd.findings() == []
    assert f"journal partition {unnoticed} is not of this journal" in caplog.text
    assert second.owners[unnoticed].start == 0


@pytest.mark.parametrize(
    ("count", "owned", "market_counts", "chosen"),
    [
        (4, {1: 1}, dict.fromkeys(range(4), 1), [2, 3, 0]),
        (4, {}, dict.fromkeys(range(4), 1), [0, 1, 2, 3]),
        (4, dict.fromkeys(range(4), 1), {}, []),
        (8, {5: 10, 6: 10}, dict.fromkeys(range(8), 10), [7, 0]),
        (4, {0: 1}, {1: 50, 2: 3}, [2, 3]),
    ],
)
def test_a_worker_stands_by_for_no_more_markets_than_it_owns_or_four(count, owned, market_counts, chosen):
    assert chosen_partitions(count, owned, market_counts) == chosen


def test_a_standby_starts_from_a_snapshot_that_the_owner_shares(crowd, tmp_path, monkeypatch):
    monkeypatch.setattr("wem_refunds.state.snapshots.cache.SAVE_EVERY_SECONDS", 0)
    first = crowd.join(state_dir=tmp_path)
    crowd.settle()
    read = []
    with monkeypatch.context() as patch, closing(crowd.outsider(state_dir=tmp_path).standby) as standby:
        patch.setattr(Replica, "read", lambda *message: read.append(message))
        list(standby.round())
        assert standby.warm() == {number: owner.committed_state[1] for number, owner in first.owners.items()}
    assert read == []
