"""Load and save snapshots. Neither ever fails: a problem is logged, and the journal is read instead."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

import msgspec

from wem_refunds.journal.entries import RulesEntry
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import StaleStateError
from wem_refunds.state.journal_check import SnapshotClaim
from wem_refunds.state.snapshots import contents
from wem_refunds.state.snapshots.codecs import encode
from wem_refunds.state.snapshots.contents import Summary
from wem_refunds.state.snapshots.folder import PACK, Folder, UnusableError, release_digest
from wem_refunds.state.snapshots.pages import Pack
from wem_refunds.state.snapshots.replica import Replica
from wem_refunds.state.snapshots.store import DayStore, SnapshotValidity
from wem_refunds.topics import JOURNAL

log = logging.getLogger(__name__)
SAVE_EVERY_SECONDS = 300.0
_SAVE_EVERY_BYTES = 32 << 20
# The time, the replica's `start` and its `bytes_read` when each store was last loaded or saved.
_last_saved: WeakKeyDictionary[DayStore, tuple[float, int, int]] = WeakKeyDictionary()


class Snapshots:
    """The snapshots of one journal. With no `state_dir` there are none. Commands open them `read_only`.

    A snapshot that loads is undamaged, and was written by this release. Only the journal's chain of digests can show
    that the snapshot is of this journal.
    """

    def __init__(self, connection: Connection, state_dir: Path | None, read_only: bool = False) -> None:
        self._topic, self._state_dir, self._read_only = connection.topic(JOURNAL), state_dir, read_only
        self.notes: list[str] = []
        if state_dir:
            # Compute the digest now, since an upgrade may replace the code's files under a running worker.
            release_digest()

    def empty(self, partition: int, partitions: int) -> Replica:
        return Replica(partition, partitions, DayStore(self._folder(partition), self._read_only))

    def load(self, partition: int, partitions: int) -> Replica:
        """The snapshot, or else an empty replica. A worker checks each page on first use; a command checks all now."""
        if folder := self._folder(partition):
            with self._reporting_failure(folder):
                summary = self._summary(folder, partition, partitions)
                replica = Replica(partition, partitions, DayStore(folder, self._read_only))
                packs = [Pack(*folder.open_pack(name), replica.store.verdict.condemn) for name in summary.packs]
                facts, replica.markets = contents.decoded(summary.body, packs, check_pages=self._read_only)
                replica.fold.resume(summary.fold, facts)
                replica.read_proof, replica.version_proof = summary.read_proof, summary.version_proof
                replica.checkpoints, replica.has_foreign_records = summary.checkpoints, summary.has_foreign_records
                _last_saved[replica.store] = time.monotonic(), replica.start, 0
                return replica
        return self.empty(partition, partitions)

    def for_owner(
        self, partition: int, partitions: int, offered: Replica | None, can_prove: Callable[[Replica], bool]
    ) -> Replica:
        """The replica that a `PartitionTask` starts from: the snapshot or a copy of `offered`, whichever is further on.

        A replica counts only if `can_prove` says that its digest can be checked. If neither counts, the replica is
        empty.
        """
        if offered and offered.sound and offered.partitions == partitions and can_prove(offered):
            saved = self.known(partition, partitions)
            if saved and saved.proof.offset >= offered.start:
                loaded = self.load(partition, partitions)
                if loaded.start > offered.start and can_prove(loaded):
                    return loaded
            offered.store.attach(self._folder(partition))
            return offered.copy()
        loaded = self.load(partition, partitions)
        if not loaded.start or can_prove(loaded):
            return loaded
        self.tell(f"nothing that was published vouches for the snapshot of {self._topic} partition {partition}")
        return self.empty(partition, partitions)

    def known(self, partition: int, partitions: int) -> SnapshotClaim | None:
        """What the snapshot claims, for the journal's check at startup. If it is unusable, `load` reports why later."""
        if folder := self._folder(partition):
            with suppress(OSError, UnusableError, msgspec.DecodeError):
                summary = self._summary(folder, partition, partitions)
                rules, chosen = summary.fold.rules, summary.fold.rules_chosen
                entry = RulesEntry(rules.fingerprint, rules, not chosen) if rules else None
                refute = partial(
                    SnapshotValidity(folder, True).condemn, f"the snapshot in {folder.path} is not of this journal"
                )
                return SnapshotClaim(summary.read_proof, entry, summary.fold.last_touched, refute)
        return None

    def save(self, replica: Replica) -> None:
        """The replica must not be past the committed offset, or the snapshot would be unusable until a later commit."""
        store = replica.store
        _last_saved[store] = time.monotonic(), replica.start, replica.bytes_read
        # A fault shows only once the batches are merged.
        replica.fold.ledger.facts()
        if not (store.folder and replica.start and replica.sound) or replica.fold.ledger.faults:
            return
        try:
            with store.lock:
                self._write(replica, store.folder)
        except StaleStateError:
            return
        except Exception as error:
            cause = error.strerror if isinstance(error, OSError) else repr(error)
            store.complain(f"cannot save a snapshot in {store.folder.path}: {cause}. The next start will be slower")
        else:
            log.debug("saved a snapshot", extra={"fields": {"folder": str(store.folder.path), "upto": replica.start}})

    def save_if_due(self, replica: Replica) -> None:
        """Save if there is no snapshot yet, or enough time or input has passed. It is cheap to call often."""
        at, start, bytes_read = _last_saved.get(replica.store, (-SAVE_EVERY_SECONDS, 0, 0))
        is_due = time.monotonic() - at >= SAVE_EVERY_SECONDS or replica.bytes_read - bytes_read > _SAVE_EVERY_BYTES
        if (is_due or not start) and replica.start != start:
            replica.shed()
            self.save(replica)

    def _write(self, replica: Replica, folder: Folder) -> None:
        replica.catch_up()
        facts, totals = (
            replica.fold.ledger.facts(),
            {code: market.summed_days() for code, market in replica.markets.items()},
        )
        replica.store.settle(facts.values(), totals.values())
        body, packs = contents.encoded(facts, replica.markets, totals)
        paths = [pack.path for pack in packs if pack.path]
        assert len(paths) == len(packs)
        place = self._topic, replica.partition, replica.partitions
        digests = replica.read_proof, replica.version_proof, dict(replica.checkpoints)
        summary = Summary(
            *place, *digests, replica.has_foreign_records, replica.fold.standing(), [path.name for path in paths], body
        )
        replica.store.verdict.require_sound()
        folder.write(encode(summary), paths)

    def _folder(self, partition: int) -> Folder | None:
        return Folder(self._state_dir, self._topic, partition) if self._state_dir else None

    def _summary(self, folder: Folder, partition: int, partitions: int) -> Summary:
        summary = msgspec.msgpack.decode(folder.read(), type=Summary)
        if (summary.topic, summary.partition, summary.partitions) != (self._topic, partition, partitions):
            raise UnusableError(f"it is of {summary.topic} partition {summary.partition} of {summary.partitions}")
        return summary

    @contextmanager
    def _reporting_failure(self, folder: Folder) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, FileNotFoundError) and Path(error.filename).suffix != PACK:
                self.tell(f"there is no snapshot in {folder.path}", logging.INFO)
            elif self._read_only or not isinstance(error, StaleStateError):
                self.tell(f"the snapshot in {folder.path} cannot be used: {error}")

    def tell(self, why: str, level: int = logging.WARNING) -> None:
        """Report why the journal is read from its start: in a worker's log, or in `notes` for a command to show."""
        said = f"{why}, so the journal is read from its start"
        if self._read_only:
            self.notes.append(said)
        else:
            log.log(level, "%s", said)
