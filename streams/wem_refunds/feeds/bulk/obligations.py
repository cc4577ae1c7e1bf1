"""The fast reader of the operator's obligations file, whose format is in `formats.obligations`.

A facility's day that has a repeated, missing or unusual row is added up by the row-by-row reader.
"""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import pairwise

import numpy as np

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.five_minutes import PARTS
from wem_refunds.engine.store.series import make_key
from wem_refunds.events import DEFAULT_MARKET, MAX_QUANTITY
from wem_refunds.feeds.bulk.plain_rows import ClassifiedBlock
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder, Entry
from wem_refunds.feeds.decoding.equal_rows import equal_rows
from wem_refunds.feeds.formats.obligations import COMPONENT, Part, added_up, component_named, part_in
from wem_refunds.feeds.tables.records import Table
from wem_refunds.rules.arrays import MILLION, Flags, Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY

_REVISION, _FACILITY, _INTERVAL, _LINE, _COMPONENT, _SUM_W = range(6)
_DECIMALS, _NO_SUM = 6, -1


def read_obligations(table: Table, blocks: Iterable[ClassifiedBlock], decoder: Decoder) -> Iterator[Decoded]:
    parts = _Parts(table)
    for block in blocks:
        yield from decoder.in_chunks(parts.gather(block))
    yield from parts.added_up(decoder)


class _Parts:
    """The file's rows as an integer array, with one array column for each row. Names are numbered as they appear."""

    def __init__(self, table: Table) -> None:
        self._table, self._columns = table, [np.empty((_SUM_W + 1, 0), np.int64)]
        self._names: dict[str, int] = {}
        # By line, the sums that are missing, or are not whole watts.
        self._odd_sums: dict[int, str | None] = {}

    def gather(self, block: ClassifiedBlock) -> Iterator[Entry]:
        """Store the block's rows, and yield an entry for each row that is rejected."""
        if (settled := block.settled(self._table)) is None:
            yield from self._gather_others(block, None)
            return
        plain, five_minutes = settled
        plain &= five_minutes % PARTS == 0
        for column in block.numbers:
            plain &= (column.decimals <= _DECIMALS).take(column.shape) & (column.millionths >= 0)
        yield from self._gather_others(block, plain)
        if not len(rows := np.flatnonzero(plain)):
            return
        lines, revisions = block.lines_and_revisions(rows)
        code, (cells, cell) = block.code[rows], block.texts[COMPONENT]
        firsts, pair = equal_rows(code, cell[rows])
        pairs = [(block.codes[block.code[row]], cells[cell[row]]) for row in rows[firsts]]
        names = [(self._number(facility), self._number(component_named(given, facility))) for facility, given in pairs]
        facilities, components = np.array(names)[pair].T
        sums_w = np.sum([column.millionths[rows] for column in block.numbers], axis=0)
        self._columns.append(np.stack([revisions, facilities, five_minutes[rows] // PARTS, lines, components, sums_w]))

    def added_up(self, decoder: Decoder) -> Iterator[Decoded]:
        """Yield the obligations in the row-by-row reader's order: by revision, facility and interval."""
        parts, names = np.concatenate(self._columns, axis=1), sorted(self._names)
        self._columns.clear()
        if not parts.size:
            return
        ranks = np.argsort([self._names[name] for name in names])
        parts[_FACILITY], parts[_COMPONENT] = ranks[parts[_FACILITY]], ranks[parts[_COMPONENT]]
        parts = parts.take(np.lexsort(parts[_LINE::-1]), axis=1)
        day = _numbered_runs(parts[_REVISION], parts[_FACILITY], parts[_INTERVAL] // INTERVALS_PER_DAY)
        is_odd = _is_odd(parts, day)[day]
        for first, after in pairwise([*_starts(is_odd).tolist(), len(day)]):
            run = parts[:, first:after]
            if not is_odd[first] and decoder.admission.admit_all(batches := [self._batch(run, names)]):
                yield Decoded(batches)
            else:
                days = np.split(run, _starts(day[first:after])[1:], axis=1)
                entries = (added_up(self._one_by_one(each, names), self._table.report) for each in days)
                yield from decoder.in_chunks(entry for of_a_day in entries for entry in of_a_day)

    def _gather_others(self, block: ClassifiedBlock, plain: Flags | None) -> Iterator[Entry]:
        rows = []
        for record in block.other_records(self._table, plain):
            if part := (yield from part_in(record)):
                watts = Decimal(part.sum_mw or "0").scaleb(_DECIMALS)
                if is_odd := part.sum_mw is None or watts != int(watts):
                    self._odd_sums[record.row.line] = part.sum_mw
                place = (part.revision, self._number(part.facility), part.interval, record.row.line)
                rows.append((*place, self._number(part.component), _NO_SUM if is_odd else int(watts)))
        self._columns.append(np.array(rows, np.int64).reshape(-1, _SUM_W + 1).T)

    def _number(self, name: str) -> int:
        return self._names.setdefault(name, len(self._names))

    def _batch(self, parts: Ints, names: list[str]) -> Batch:
        starts = _starts(_numbered_runs(*parts[:_LINE]))
        firsts, mean_w = parts[:, starts], _mean_w(parts, starts)
        new, code = equal_rows(firsts[_FACILITY])
        stands = marks.origin_marks(1, firsts[_LINE]) | marks.IN_FORCE
        columns = np.stack([make_key(firsts[_INTERVAL], code), firsts[_REVISION], stands, mean_w])
        codes, origin = [names[number] for number in firsts[_FACILITY, new]], self._table.header.sheet.origin_as_text
        return Batch(DEFAULT_MARKET, codes, {"obligation": columns}, origins=[origin])

    def _one_by_one(self, parts: Ints, names: list[str]) -> Iterator[Part]:
        origin = self._table.header.sheet.origin
        for revision, facility, interval, line, component, sum_w in parts.T.tolist():
            sum_mw = self._odd_sums[line] if sum_w == _NO_SUM else str(Decimal(sum_w).scaleb(-_DECIMALS))
            yield Part(revision, names[facility], interval, names[component], sum_mw, f"{origin} {line}")


def _is_odd(parts: Ints, day: Ints) -> Flags:
    """For each facility's day, whether any interval lacks or repeats a component, or has a sum that is not usable."""
    interval = _numbered_runs(*parts[:_LINE])
    starts, counts = _starts(interval), np.bincount(interval)
    of_day = np.bincount(day[equal_rows(day, parts[_COMPONENT])[0]])
    of_interval = np.bincount(interval[equal_rows(interval, parts[_COMPONENT])[0]])
    faulty = (
        (counts != of_day[day[starts]]) | (counts != of_interval) | (_mean_w(parts, starts) > MAX_QUANTITY * MILLION)
    )
    odd = np.zeros(len(of_day), np.bool_)
    odd[day[starts[faulty]]] = odd[day[parts[_SUM_W] == _NO_SUM]] = True
    return odd


def _mean_w(parts: Ints, starts: Ints) -> Ints:
    """The mean of each interval's six values, summed over the components and rounded half up."""
    mean_w: Ints = (np.add.reduceat(parts[_SUM_W], starts) + PARTS // 2) // PARTS
    return mean_w


def _numbered_runs(*columns: Ints) -> Ints:
    """Number the runs of equal rows from 0. A new run starts wherever any column changes."""
    return np.cumsum(np.append(False, np.any([column[1:] != column[:-1] for column in columns], axis=0)))


def _starts(values: Ints | Flags) -> Ints:
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))
