"""A replica: one journal partition's state up to an offset, as kept by workers, standbys and snapshots."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from copy import copy

from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import check_by_month, findings_of
from wem_refunds.engine.store.facts import Facts
from wem_refunds.journal import entries
from wem_refunds.kafka.digests import EMPTY_DIGEST, JournalDigest, extend_digest
from wem_refunds.rules.parameters import Rules
from wem_refunds.state.journal_state import JournalState
from wem_refunds.state.snapshots.store import DayStore
from wem_refunds.state.suspended_markets import CALCULATION_ERRORS

SHED_EVERY_BYTES = 4 << 20


class Replica:
    """The state of a journal partition's messages before `start`, with their digests and the markets' caches.

    To follow a partition, `read` each message from `start` on, and call `warm` now and then. Use a replica from one
    thread at a time. `Snapshots` loads and saves replicas. Old days move to `store` during reading. If they cannot be
    read back, the replica raises `StaleStateError`, is no longer `sound`, and must be dropped.

    A `PartitionTask` that is given a replica works on a copy, and reads on from `PartitionTask.start`. It accepts only
    a replica that is not past the committed offset: `read_proof.offset <= MarketOffsetMetadata.proof.offset`. So a
    standby either stops there, or keeps a `copy` from there, which is cheap. The task checks the replica against the
    journal's chain of digests. With no usable replica, it starts from the snapshot, or else from nothing.
    `PartitionTask.leave` gives a replica back.

    `fold` is the `JournalState`. `version_proof` is the journal's digest at that state's last entry, and `read_proof`
    is the digest of all that was read. `markets` may lag behind `fold`. `checkpoints` has, by market, the digest of a
    checkpoint that the replica passed through.
    """

    def __init__(self, partition: int, partitions: int, store: DayStore | None = None) -> None:
        self.partition, self.partitions = partition, partitions
        self.fold = JournalState(partitions)
        self.read_proof = self.version_proof = EMPTY_DIGEST
        self.markets: Mapping[str, Market] = {}
        self.checkpoints: Mapping[str, JournalDigest] = {}
        self.has_foreign_records = False
        self.store = store or DayStore()
        self.bytes_read = self._shed_at = 0

    @property
    def sound(self) -> bool:
        return self.store.verdict.fault is None

    @property
    def start(self) -> int:
        """The offset to read on from."""
        return self.read_proof.offset + 1

    def read(
        self, offset: int, message: bytes | None, add: Callable[[int, entries.Entry], None] | None = None
    ) -> entries.ForeignRecordError | None:
        """Apply a message, through `add` if given. If the message is not an entry, skip it and return the reason."""
        if entries.looks_like_an_entry(message):
            self.read_proof = extend_digest(self.read_proof, offset, message)
        try:
            entry = entries.decode_in(self.partition, self.partitions, message, offset)
        except entries.ForeignRecordError as error:
            self.has_foreign_records = True
            return error
        (add or self.fold.add)(offset, entry)
        self.version_proof = self.read_proof
        self.bytes_read += len(message or b"")
        if self.bytes_read - self._shed_at > SHED_EVERY_BYTES:
            self.shed()
        return None

    def shed(self, markets: Iterable[Market] = ()) -> None:
        """Move old days out of memory, including the days of `markets`."""
        self._shed_at = self.bytes_read
        self.store.shed(self.fold.ledger.facts().values(), [*self.markets.values(), *markets])
        self.store.verdict.require_sound()

    def check(self, market: Market) -> None:
        """Check every day of a market for warnings, in memory that does not grow with their number."""
        for count, _ in enumerate(check_by_month(market), 1):
            if count % 4 == 0:
                self.store.shed((), [market])

    def market(self, code: str, facts: Facts | None, rules: Rules, held: Collection[int] = ()) -> Market:
        """The market with these facts, reusing whatever is still valid in its caches."""
        if facts and (earlier := self.markets.get(code)):
            if earlier.facts is facts and earlier.rules == rules and earlier.held == frozenset(held):
                return earlier
            with suppress(*CALCULATION_ERRORS):
                return earlier.followed_by(facts, rules, held)[0]
        return Market(code, facts or Facts(), rules, held)

    def catch_up(self) -> None:
        """Bring `markets` up to date with the entries read, without calculating anything."""
        self.markets = {
            code: self.market(code, facts, rules, self.markets[code].held if code in self.markets else ())
            for code, facts in self.fold.ledger.facts().items()
            if (rules := self.fold.rules_of(facts))
        }

    def warm(self) -> None:
        """Fill the caches that a first publication needs. Faults are ignored: the `PartitionTask` reports them."""
        self.catch_up()
        for market in self.markets.values():
            with suppress(*CALCULATION_ERRORS):
                self.check(market)
                findings_of(market)
                market.alert_rows()
        self.store.verdict.require_sound()

    def copy(self) -> "Replica":
        """A copy that stays at the present offset. The two replicas share their facts."""
        twin = copy(self)
        twin.fold = self.fold.copy()
        return twin
