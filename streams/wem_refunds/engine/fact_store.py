"""`FactStore`, which collects batches of events and merges them into the facts of each market."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import copy

from wem_refunds.engine.market import Market
from wem_refunds.engine.recorded_rules import rules_for
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.series import Collisions
from wem_refunds.rules.parameters import Rules

_MAX_WAITING_EVENTS = 200_000


class FactStore:
    """The facts of several markets, built up from batches of events.

    Batches are buffered and merged in bulk, since many small merges would each rewrite a whole day. With
    `keeps_faults`, the error of a market whose batches cannot be merged goes in `faults`, and the other markets carry
    on. `codes` are the facility and participant codes that get the first numbers in each market's series keys.
    """

    def __init__(self, keeps_faults: bool = False, codes: Sequence[str] = ()) -> None:
        self.collisions = Collisions()
        self.faults: dict[str, Exception] = {}
        self._keeps_faults, self._codes = keeps_faults, codes
        self._facts: dict[str, Facts] = {}
        self._waiting: dict[str, list[Batch]] = defaultdict(list)
        self._waiting_events = 0

    def add(self, batch: Batch) -> None:
        self._waiting[batch.market].append(batch)
        # A batch, or a document, costs about as much memory as ten readings do.
        self._waiting_events += len(batch) + 10 * (1 + len(batch.documents))
        if self._waiting_events > _MAX_WAITING_EVENTS:
            self.facts()

    def facts(self) -> dict[str, Facts]:
        """Merge the buffered batches, and return the facts by market, in the order in which the markets appeared."""
        for market, batches in self._waiting.items():
            try:
                self._facts[market] = (self._facts.get(market) or Facts(self._codes)).merged(batches, self.collisions)
            except Exception as error:
                if not self._keeps_faults:
                    raise
                self.faults.setdefault(market, error)
        self._waiting.clear()
        self._waiting_events = 0
        return {market: facts for market, facts in self._facts.items() if market not in self.faults}

    def resume(self, facts: Mapping[str, Facts]) -> None:
        """Start from the facts of another store, such as one that was saved in a snapshot."""
        self._facts = dict(facts)

    def copy(self) -> "FactStore":
        """An independent store with the same facts. Its count of collisions starts at zero."""
        self.facts()
        duplicate = copy(self)
        duplicate.collisions, duplicate.faults = Collisions(), self.faults.copy()
        duplicate._facts, duplicate._waiting = self._facts.copy(), defaultdict(list)
        return duplicate

    def markets(self, rules: Rules | None) -> dict[str, Market]:
        """Every market, by code. With no `rules`, each uses the rules that its facts record, or else the defaults."""
        return {code: Market(code, facts, rules_for(facts, rules)) for code, facts in sorted(self.facts().items())}
