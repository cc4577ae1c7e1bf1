"""The real worker, with traps that stop it at an exact point.

    python -m tests.faults.worker worker OPTIONS

A trap is armed by writing `POINT SIGNAL` to the file named by TRAP. Firing renames it to end in `.fired`.
"""

import faulthandler
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import msgspec
from confluent_kafka import KafkaException

from wem_refunds.agents.intake import stage as intake
from wem_refunds.agents.market import delivery, partition_task
from wem_refunds.agents.market import stage as markets
from wem_refunds.cli import main
from wem_refunds.cli.commands import worker as worker_command
from wem_refunds.kafka import transactions
from wem_refunds.rules.parameters import make_rules
from wem_refunds.state.snapshots import cache, pages, replica, store

TRAP = Path(os.environ.get("TRAP", "no trap"))
SECONDS_A_ROW = float(os.environ.get("SECONDS_A_ROW", 0))
# Small pieces in short transactions, so that modest data makes restatements of several.
WORK_SECONDS = float(os.environ.get("TRANSACTION_WORK_SECONDS", 0.02))


def armed():
    """The point and the signal, or nothing of either."""
    try:
        return TRAP.read_text().partition(" ")[::2]
    except FileNotFoundError:
        return "", ""


def reach(point, before=lambda: None):
    wanted, name = armed()
    if wanted == point and name in ("SIGKILL", "SIGSTOP", "raise", "hang"):
        before()
        with suppress(FileNotFoundError):
            TRAP.rename(TRAP.with_suffix(".fired"))
            if name == "raise":
                raise ZeroDivisionError("a bug")
            if name == "hang":
                time.sleep(3600)
            os.kill(os.getpid(), getattr(signal, name))


class TrappedProducer:
    """Stands between a writer and its real producer."""

    def __init__(self, connection, settings):
        self._stage = settings["transactional.id"].rpartition(".")[2].split("-")[0]
        self._transactional = not os.environ.get("WITHOUT_TRANSACTIONS")
        self._real = connection.producer(settings if self._transactional else {})
        self._has_output = self._has_rows = False

    def __getattr__(self, name):
        if not self._transactional and name.endswith(("_transaction", "_transactions")):
            return lambda *_: None
        return getattr(self._real, name)

    def produce(self, topic, *arguments, **options):
        if topic.endswith(".checkpoints") and self._has_rows:
            self._has_rows = False
            reach("market-rows-sent", lambda: self._real.flush(10))
        self._has_output = True
        self._has_rows |= topic.endswith((".statements", ".refund-factors"))
        self._real.produce(topic, *arguments, **options)
        if SECONDS_A_ROW:
            time.sleep(SECONDS_A_ROW)

    def send_offsets_to_transaction(self, *arguments):
        if self._has_output:
            reach(f"{self._stage}-output-sent", lambda: self._real.flush(10))
        if self._transactional:
            self._real.send_offsets_to_transaction(*arguments)
        if self._has_output:
            reach(f"{self._stage}-offsets-sent", lambda: self._real.flush(10))
        self._has_output = self._has_rows = False


class TrappedConnection:
    def __init__(self, real):
        self._real, self.topic = real, real.topic

    def producer(self, settings):
        return TrappedProducer(self._real, settings)


def set_traps():
    make, commit = transactions.TransactionalProducer.__init__, transactions.TransactionalProducer.commit
    read, commit_progress = partition_task.PartitionTask.read, partition_task.PartitionTask._commit

    def trapped_writer(self, settings, *rest):
        settings = type(settings)(**{**vars(settings), "connection": TrappedConnection(settings.connection)})
        make(self, settings, *rest)

    def commit_without_a_transaction(self, consumer=None, offsets=()):
        """At least once: the output, and then the offsets."""
        commit(self, consumer, offsets)
        self.flush()
        if offsets:
            with suppress(KafkaException):
                consumer.commit(offsets=list(offsets), asynchronous=False)

    def trapped_read(self, *arguments):
        read(self, *arguments)
        if self.published is None:
            reach("restore")
        # However small the restatement, it must take several transactions for that trap to fire.
        delivery._TRANSACTION_WORK_SECONDS = 0 if armed()[0] == "restatement" else WORK_SECONDS

    def trapped_finish(self, finish=partition_task.PartitionTask._finish_restoring):
        """From a snapshot, there may be nothing to read."""
        reach("restore")
        finish(self)

    def trapped_commit(self, consumer, offset, progress):
        commit_progress(self, consumer, offset, progress)
        if progress.unfinished:
            reach("restatement")

    (
        transactions.TransactionalProducer.__init__,
        partition_task.PartitionTask.read,
        partition_task.PartitionTask._commit,
    ) = (
        trapped_writer,
        trapped_read,
        trapped_commit,
    )
    partition_task.PartitionTask._finish_restoring = trapped_finish
    if os.environ.get("LITTLE_MEMORY"):
        # So that a small market's days are on disk, and are read back whenever they are needed.
        pages.RECENT_BYTES, store.UNWRITTEN_BYTES, store.PACK_BYTES = 0, 0, 1 << 18
        replica.SHED_EVERY_BYTES, cache.SAVE_EVERY_SECONDS = 1 << 12, 0.5
        # And so that a few events are a backlog, whose batches share transactions.
        intake.IntakeStage.batch_messages, intake._BACKLOG_MESSAGES = 20, 10
    if os.environ.get("WITHOUT_TRANSACTIONS"):
        transactions.TransactionalProducer.commit = commit_without_a_transaction
        # Outside a transaction, only a member may commit.
        markets.MarketStage.committer = markets.MarketStage.consumer
    if "FORMULAS" in os.environ:
        rules = msgspec.structs.replace(make_rules(), formulas=int(os.environ["FORMULAS"]))
        worker_command.load_rules = lambda path: rules


if __name__ == "__main__":
    faulthandler.register(signal.SIGUSR1)
    set_traps()
    main()
