"""Join the rows of a file that share an outage's id into one `outage_span` event with several steps.

As one event, all the steps are replaced together by a later issue. Both formats of outage spans use this.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from wem_refunds.errors import BadValueError
from wem_refunds.events.outages import OutageSpan, OutageStep
from wem_refunds.feeds.decoding import parsing
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.rules.time import parse_five_minutes

Fields = dict[str, Any]


class _Row(NamedTuple):
    """One step of an outage. `five_minutes` is None for a retraction that gives no times."""

    entry: Entry
    fields: Fields
    five_minutes: range | None

    def overlaps(self, other: "_Row") -> bool:
        one, two = self.five_minutes, other.five_minutes
        return one is None or two is None or max(one.start, two.start) < min(one.stop, two.stop)


def spans_in(table: Table, convert: Callable[[Record], Fields | None]) -> Iterator[Entry]:
    """Yield the table's outages. Only rows that share an id are held in memory until the end of the file."""
    waiting: dict[int, list[_Row]] = defaultdict(list)
    for record in table.records():
        identity = table.survey.identity_of(record.row)
        for entry in table.entries(convert, [record]):
            if identity in table.survey.repeated_identities and (row := _valid_row(entry)):
                waiting[identity].append(row)
            else:
                yield entry
    for rows in waiting.values():
        yield from _joined(rows)


def _valid_row(entry: Entry) -> _Row | None:
    """The row as a step, or None if it is not valid. A bad row is rejected alone, and the other steps still count."""
    with suppress(BadValueError):
        if isinstance(fields := entry.fields, dict) and isinstance(parsing.from_fields(fields), OutageSpan):
            times = [parse_five_minutes(fields[edge]) for edge in ("start", "end") if edge in fields]
            return _Row(entry, fields, range(*times) if times else None)
    return None


def _joined(rows: list[_Row]) -> Iterator[Entry]:
    """Join one outage's rows. A row replaces, or retracts, the earlier rows that it overlaps."""
    steps: list[_Row] = []
    for count, row in enumerate(rows, 1):
        if count > OutageSpan.MAX_STEPS:
            yield row.entry._replace(fields=BadValueError(f"over {OutageSpan.MAX_STEPS:,} rows have this outage's id"))
            continue
        kept = [step for step in steps if not step.overlaps(row)]
        if not row.fields.get("retracted"):
            # The replaced steps are sent first, at the same revision, so that the conflict gets its warning.
            yield from (step.entry for step in steps if step.overlaps(row) and step.fields != row.fields)
            kept.append(row)
        steps = kept
    if not steps:
        yield rows[: OutageSpan.MAX_STEPS][-1].entry
        return
    first, *later = sorted(steps, key=lambda step: step.fields["start"])
    more = [{name: step.fields[name] for name in OutageStep.__struct_fields__ if name in step.fields} for step in later]
    yield first.entry._replace(fields=first.fields | {"later_steps": more})
