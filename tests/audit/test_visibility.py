"""Who may read a correction in a row's history and in a settlement run, and which tables are closed."""

import pytest

from tests.support import TIGHT_EVENING, batches_of, facility, reading
from wem_refunds.audit.corrections import Correction, standing_corrections
from wem_refunds.audit.visibility import CorrectionReaders, Holdings, visible_rows
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.tables import WARNINGS


@pytest.fixture
def reassigned():
    """The facts before and after a correction which says that COAL_1 was BETA's all along, and not ALPHA's."""
    before = Facts().merged(batches_of(TIGHT_EVENING))
    return before, before.merged(batches_of([facility("COAL_1", 400, "BETA") | {"revision": 1}]))


def test_a_history_shows_the_new_holder_its_corrections_without_the_record_that_was_replaced(reassigned):
    before, after = reassigned
    (record,), metering = standing_corrections(before, after), Correction(reading("COAL_1", 1), None)
    readers = CorrectionReaders(after.register)
    assert list(readers.split(record)) == [("BETA", Correction(record.event, None))]
    assert list(readers.split(metering)) == [("BETA", metering)]


def test_a_run_shows_neither_holder_the_corrections_of_a_reassigned_facility(reassigned):
    before, after = reassigned
    readers = CorrectionReaders(after.register, before=before.register)
    for correction in (*standing_corrections(before, after), Correction(reading("COAL_1", 1), None)):
        assert list(readers.split(correction)) == [(None, correction)]


def test_a_table_that_is_not_opened_to_participants_is_refused(reassigned):
    with pytest.raises(KeyError):
        visible_rows(WARNINGS, WARNINGS.empty(), Holdings(reassigned[1].register, "BETA"))
