"""Warn of facility records that were assumed, overridden by the list of credits, or have an unused field."""

from collections.abc import Iterator

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.store.documents import UNDATED, to_document
from wem_refunds.engine.store.facts import Facts


def record_causes(facts: Facts) -> Iterator[WarningCause]:
    """Each cause covers a record's whole period, whether that has results or not."""
    yield from facts.derivation.of_records
    register = facts.register
    for number in np.flatnonzero(register.business_days_only & register.holder & ~register.is_dsp).tolist():
        record, period = register.records[number], (int(register.start[number]), int(register.stop[number]) - 1)
        origin = facts.documents["facility"].days[UNDATED][to_document(record).key].origin
        yield WarningCause(
            Code.IGNORED_FACT, 1, *period, frozenset([record.facility]), (), (origin,), "business_days_only"
        )
