"""The facts of several markets, built up from batches."""

from collections import defaultdict

from wem_refunds.engine.batch import Batch
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.market import Market
from wem_refunds.engine.series import Collisions
from wem_refunds.rules.parameters import Rules

_MAX_WAITING_EVENTS = 200_000


class Ledger:
    """Batches wait and are merged in bulk, since many small merges would each rewrite a whole day."""

    def __init__(self) -> None:
        self.collisions = Collisions()
        self._facts: dict[str, Facts] = {}
        self._waiting: dict[str, list[Batch]] = defaultdict(list)
        self._waiting_events = 0

    def add(self, batch: Batch) -> None:
        self._waiting[batch.market].append(batch)
        # A batch costs about as much memory as ten events do.
        self._waiting_events += len(batch) + 10
        if self._waiting_events > _MAX_WAITING_EVENTS:
            self.facts()

    def facts(self) -> dict[str, Facts]:
        """What stands now, by market, in the order in which the markets first appeared."""
        for market, batches in self._waiting.items():
            self._facts[market] = (self._facts.get(market) or Facts()).merged(batches, self.collisions)
        self._waiting.clear()
        self._waiting_events = 0
        return dict(self._facts)

    def markets(self, rules: Rules) -> dict[str, Market]:
        """In the order of their codes."""
        return {code: Market(code, facts, rules) for code, facts in sorted(self.facts().items())}
