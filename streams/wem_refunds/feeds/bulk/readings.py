"""The fast reader of five-minute SCADA tables, whose format is in `formats.scada_and_forecasts`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import merge
from operator import itemgetter

import numpy as np

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.batch import Batch, renumbered
from wem_refunds.engine.store.five_minutes import PARTS
from wem_refunds.engine.store.series import KEY, STANDS, code_of, make_key
from wem_refunds.events import DEFAULT_MARKET
from wem_refunds.feeds.bulk.plain_rows import ClassifiedBlock
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder, Entry
from wem_refunds.feeds.formats.scada_and_forecasts import five_minute_fields
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.rules.arrays import Ints

_TYPE = "five_minute_metering"


def read_readings(table: Table, blocks: Iterable[ClassifiedBlock], decoder: Decoder) -> Iterator[Decoded]:
    for block in blocks:
        yield from _of_a_block(table, block, decoder)


def _of_a_block(table: Table, block: ClassifiedBlock, decoder: Decoder) -> Iterator[Decoded]:
    if (settled := block.settled(table)) is None:
        yield from decoder.in_chunks(table.entries(five_minute_fields, block.other_records(table, None)))
        return
    plain, five_minutes = settled
    others = [
        (record.row.line, entry)
        for record in block.other_records(table, plain)
        for entry in table.entries(five_minute_fields, [record])
    ]
    rows = np.flatnonzero(plain)
    lines, revisions = block.lines_and_revisions(rows)
    intervals = (five_minutes := five_minutes[rows]) // PARTS
    keys = make_key(intervals, block.code[rows], five_minutes - intervals * PARTS)
    stands, energy_wh = marks.origin_marks(1, lines) | marks.IN_FORCE, block.numbers[0].millionths[rows]
    decoded = _together(block, np.stack([keys, revisions, stands, energy_wh]), [entry for _, entry in others])
    if decoder.admission.admit_all(decoded.batches):
        yield decoded
        return
    # Which rows are over a limit depends on their order.
    one_by_one = (
        (row.line, record.entry({"revision": revision} | (five_minute_fields(record) or {})))
        for row, revision in zip(block.block.rows(block.block.regular[rows]), revisions.tolist(), strict=True)
        for record in [Record(table, row)]
    )
    yield from decoder.in_chunks(entry for _, entry in merge(others, one_by_one, key=itemgetter(0)))


def _together(block: ClassifiedBlock, columns: Ints, entries: list[Entry]) -> Decoded:
    """Merge the plain rows and the others into one batch, in line order, with codes numbered as they first appear."""
    unlimited = Decoder(Limits(max_facilities=len(entries)))
    others, codes = next(unlimited.in_chunks(iter(entries), len(entries)), Decoded()), block.codes
    for batch in others.batches:
        other_columns = renumbered(batch.series[_TYPE], np.arange(len(batch.codes)) + len(codes))
        columns = np.insert(columns, np.searchsorted(columns[STANDS], other_columns[STANDS]), other_columns, axis=1)
        codes = [*codes, *batch.codes]
    if not columns.size:
        return others
    firsts, numbers = np.full(len(codes), columns.shape[1]), dict[str, int]()
    np.minimum.at(firsts, code_of(columns[KEY]), np.arange(columns.shape[1]))
    for place in np.argsort(firsts)[: np.count_nonzero(firsts < columns.shape[1])].tolist():
        numbers.setdefault(codes[place], len(numbers))
    renumbered(columns, np.array([numbers.get(code, 0) for code in codes]))
    origins = [block.header.sheet.origin_as_text]
    return replace(others, batches=[Batch(DEFAULT_MARKET, list(numbers), {_TYPE: columns}, origins=origins)])
