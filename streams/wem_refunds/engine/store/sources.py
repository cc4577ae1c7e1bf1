"""Choose between sources that give the same fact, such as a revenue meter over SCADA, or ex-post over ex-ante."""

import numpy as np

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.series import KEY, REVISION, STANDS, VALUES, Slots, find, has_one_column_a_fact
from wem_refunds.rules.arrays import Flags, Ints


class SourceRanking:
    """Picks the winning event for each fact, among one day's events of one type.

    The stronger source wins over the weaker whatever their revisions. An event that names no source, such as a
    correction by hand, competes with that winner by revision, and at a tie the later event wins.

    `statements` has one column for each event. The other arrays give, by fact, an index into it, or -1 for none.
    """

    def __init__(self, statements: Ints, void: Flags | None = None) -> None:
        self.statements, self.slots = statements, Slots(statements)
        self.latest = self.slots.last(None if void is None else ~void)
        self.unnamed = self.latest[:, marks.UNNAMED]
        self.weak, self.strong = (
            self._unless_retracted(self.latest[:, source]) for source in (marks.WEAK, marks.STRONG)
        )
        best = np.where(self.strong >= 0, self.strong, self.weak)
        displaced = (self.slots.last(self.slots.displacing(statements, self.unnamed)) >= 0).any(axis=1)
        outranks = (best < 0) | (statements[REVISION, self.unnamed] >= statements[REVISION, best])
        self.chosen: Ints = np.where((self.unnamed >= 0) & outranks & ~displaced, self.unnamed, best)

    def outcome(self) -> Ints:
        """A block with the winner of each fact, or a retraction where there is none."""
        block = self.statements[:, np.where(self.chosen >= 0, self.chosen, self.slots.last().max(axis=1))]
        block[STANDS:, self.chosen < 0] = 0
        return np.ascontiguousarray(block)

    def _unless_retracted(self, columns: Ints) -> Ints:
        return np.where(marks.in_force(self.statements[STANDS, columns]), columns, -1)


def together(stated: Ints, derived: Ints) -> Ints:
    """Join two blocks in the order that `SourceRanking` needs. At a tie, a derived column counts as the later."""
    if not derived.size:
        return stated
    statements = np.concatenate([stated, derived], axis=1)
    return statements.take(np.lexsort((statements[REVISION], statements[KEY])), axis=1)


def resolved(statements: Ints, void: Flags | None, earlier: Ints | None) -> Ints:
    """A block with one column for each fact. A fact that `earlier` had, and that is now gone, becomes a retraction."""
    block = statements if has_one_column_a_fact(statements) else SourceRanking(statements, void).outcome()
    if earlier is None:
        return block
    gone = earlier[:, ~find(block[KEY], earlier[KEY])[1]]
    gone[STANDS], gone[VALUES:] = 0, 0
    block = together(block, gone)
    return earlier if np.array_equal(block, earlier) else block
