"""Build the cause of a warning from the columns of a series that a check has picked out."""

from collections.abc import Iterator

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.engine.store.series import KEY, STANDS, code_of, interval_of
from wem_refunds.rules.arrays import Ints

MOST_ORIGINS = 3


def in_name_order(facts: Facts, columns: Ints) -> Ints:
    """The order of the columns by interval and code. Codes' numbers depend on batching, and examples must not."""
    return np.lexsort((facts.code_ranks[code_of(columns[KEY])], interval_of(columns[KEY])))


def cause_from_columns(
    facts: Facts, name: str, columns: Ints, code: Code, subject: str = "", detail: str = "", against: Ints | None = None
) -> Iterator[WarningCause]:
    """One cause for all these columns of the series `name`, or none if there are no columns.

    `against` has the column that each was compared with, whose origin the warning names too.
    """
    if not columns.size:
        return
    first, last = interval_of(columns[KEY, [0, -1]]).tolist()
    numbers, examples = np.unique(code_of(columns[KEY]), return_index=True)
    examples = examples[in_name_order(facts, columns[:, examples])[:MOST_ORIGINS]]
    pairs = np.stack([block[STANDS, examples] for block in (columns, against) if block is not None], axis=1)
    sources = tuple(map(facts.stated.origin, pairs.ravel().tolist()))
    names, none = frozenset(facts.codes[number] for number in numbers.tolist()), frozenset[str]()
    facilities, participants = (names, none) if LAYOUTS[name].code == "facility" else (none, names)
    yield WarningCause(code, columns.shape[1], first, last, facilities, (detail,), sources, subject, participants)
