"""A rebalance moves only the partitions that must move, and the other partitions' tasks carry on."""

from tests.support import wait_for
from wem_refunds.agents.market import delivery
from wem_refunds.kafka.connection import CONSUMER_SETTINGS
from wem_refunds.kafka.membership import RANGE, Membership
from wem_refunds.kafka.transactions import TransactionalProducer


def test_only_what_must_move_is_restored_though_publications_are_half_done(crowd, monkeypatch):
    first = crowd.join()
    crowd.settle()

    def restores_after(change):
        before = crowd.owners()
        crowd.correct()
        with monkeypatch.context() as patch:
            patch.setattr(delivery, "_TRANSACTION_WORK_SECONDS", 0)
            crowd.turn_until(lambda: all(task.busy for task in before.values()), "publications to be under way")
        change()
        wait_for(crowd.heard_of_a_move, "partitions to move")
        crowd.correct()
        crowd.settle()
        return sum(task is not before[number] for number, task in crowd.owners().items())

    assert restores_after(crowd.join) == 2
    assert restores_after(crowd.join) == 1
    held = len(first.owners)
    assert restores_after(lambda: crowd.leave(first)) == held
    assert crowd.tally.restarts == 0
    assert crowd.findings() == []


def test_a_rebalance_does_not_refuse_the_commit_of_a_partition_that_stays(crowd, monkeypatch):
    first = crowd.join()
    crowd.settle()
    before, commit, newcomers = crowd.owners(), TransactionalProducer.commit, []

    class Overtaken:
        """A consumer whose group starts a new generation just after a commit has read the old generation's id."""

        def __init__(self, consumer):
            self._metadata = consumer.consumer_group_metadata()

        def consumer_group_metadata(self):
            newcomers.append(membership := crowd.join().membership)
            wait_for(lambda: membership.listen(0.05) or membership.known, "a new generation")
            return self._metadata

    def overtaken_commit(writer, consumer=None, offsets=()):
        due = consumer is not None and not newcomers and writer is before[0].writer
        commit(writer, Overtaken(consumer) if due else consumer, offsets)

    monkeypatch.setattr(TransactionalProducer, "commit", overtaken_commit)
    crowd.correct()
    assert crowd.findings() == []
    assert newcomers
    assert list(first.owners.values()) == [before[number] for number in first.owners]


def test_nothing_is_kept_of_partitions_that_were_lost_even_if_they_come_back(crowd, monkeypatch):
    """A member that stops polling is evicted from the group, as a frozen process would be."""
    sleeper = crowd.join(session_seconds=2)
    with monkeypatch.context() as patch:
        patch.setitem(CONSUMER_SETTINGS, "max.poll.interval.ms", 3000)
        sleeper.membership.listen()
    crowd.settle()
    before = crowd.owners()
    crowd.members.remove(sleeper)
    stand_in = crowd.join()
    crowd.correct()
    crowd.settle()
    crowd.leave(stand_in)
    crowd.members.append(sleeper)
    crowd.correct()
    assert crowd.findings() == []
    assert not set(before.values()) & set(sleeper.owners.values())


def test_a_worker_waits_for_one_of_an_earlier_release_to_stop_and_says_so(crowd, cluster, caplog):
    earlier = Membership(crowd.settings, "market", [cluster.connection.topic("journal")], RANGE)
    wait_for(lambda: earlier.listen(0.05) or earlier.places, "the earlier release to have the journal")
    later = crowd.join()
    crowd.turn_until(lambda: "every worker of an earlier release" in caplog.text, "the reason")
    assert not later.assigned
    earlier.leave()
    assert crowd.findings() == []
    assert crowd.tally.restarts == 0
