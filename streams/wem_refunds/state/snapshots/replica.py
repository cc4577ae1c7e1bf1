"""One journal partition, folded up to an offset, apart from whoever publishes it."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from copy import copy

from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import check_by_month, findings_of
from wem_refunds.engine.store.facts import Facts
from wem_refunds.journal import entries
from wem_refunds.kafka.digests import NOTHING, JournalDigest, followed_by
from wem_refunds.rules.parameters import Rules
from wem_refunds.state.journal_state import JournalState
from wem_refunds.state.snapshots.store import Store
from wem_refunds.state.suspended_markets import CALCULATION_ERRORS

SHED_EVERY_BYTES = 4 << 20


class Replica:
    """The fold of a partition's messages before `start`, its proofs, and markets whose caches are warm.

    To follow a partition, `read` each message from `start` on, and `warm` now and then. It is for one thread at a time.
    `Snapshots` loads and saves one. Old days go to its `store` as it reads. If they cannot be read back, it raises
    `StaleStateError`, is no longer `sound`, and must be dropped.

    An `Owner` that is given one works on a copy, and reads on from `Owner.start`. It takes only one that is not past
    what was committed, which is `read_proof.offset <= Progress.proof.offset`. So a follower either stops there, or
    keeps a `copy` from there, which is cheap. The owner proves it by the journal's chain of digests. Given none that
    will do, it starts from the snapshot, or else from nothing. `Owner.leave` gives one back.

    `version_proof` is the proof at the fold's last entry, and `read_proof` that of all that was read. `markets` may be
    of an earlier state of the fold. `checkpoints` has, by market, the proof of a checkpoint that this passed through.
    """

    def __init__(self, partition: int, partitions: int, store: Store | None = None) -> None:
        self.partition, self.partitions = partition, partitions
        self.fold = JournalState(partitions)
        self.read_proof = self.version_proof = NOTHING
        self.markets: Mapping[str, Market] = {}
        self.checkpoints: Mapping[str, JournalDigest] = {}
        self.has_foreign_records = False
        self.store = store or Store()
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
        """Fold a message, through `add` if that is given. If it is no entry, this says why it was passed over."""
        if entries.looks_like_an_entry(message):
            self.read_proof = followed_by(self.read_proof, offset, message)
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
        """Move old days out of memory, with those of `markets`."""
        self._shed_at = self.bytes_read
        self.store.shed(self.fold.ledger.facts().values(), [*self.markets.values(), *markets])
        self.store.verdict.require_sound()

    def check(self, market: Market) -> None:
        """Check every day of a market for warnings, in memory that does not grow with their number."""
        for count, _ in enumerate(check_by_month(market), 1):
            if count % 4 == 0:
                self.store.shed((), [market])

    def market(self, code: str, facts: Facts | None, rules: Rules, held: Collection[int] = ()) -> Market:
        """The market with the fold's `facts`, and with whatever still holds of the caches."""
        if facts and (earlier := self.markets.get(code)):
            if earlier.facts is facts and earlier.rules == rules and earlier.held == frozenset(held):
                return earlier
            with suppress(*CALCULATION_ERRORS):
                return earlier.followed_by(facts, rules, held)[0]
        return Market(code, facts or Facts(), rules, held)

    def catch_up(self) -> None:
        """Bring `markets` up to the fold, and calculate nothing."""
        self.markets = {
            code: self.market(code, facts, rules, self.markets[code].held if code in self.markets else ())
            for code, facts in self.fold.ledger.facts().items()
            if (rules := self.fold.rules_of(facts))
        }

    def warm(self) -> None:
        """Work out now what an owner would before its first publication. A fault is for the owner to tell of."""
        self.catch_up()
        for market in self.markets.values():
            with suppress(*CALCULATION_ERRORS):
                self.check(market)
                findings_of(market)
                market.alert_rows()
        self.store.verdict.require_sound()

    def copy(self) -> "Replica":
        """One that stays where this is now. The two share their facts."""
        twin = copy(self)
        twin.fold = self.fold.copy()
        return twin
