"""Any supported file to batches and rejections. The format is told from the content, never the name."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from wem_refunds.engine.documents import to_document
from wem_refunds.engine.events import DEFAULT_MARKET
from wem_refunds.errors import BadValueError, UnknownFormatError, UnreadableFileError
from wem_refunds.feeds import parsing
from wem_refunds.feeds.decoder import Decoded, Decoder
from wem_refunds.feeds.jsonfiles import is_json, read_json
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.references import References
from wem_refunds.feeds.rejection import CUT_MARK, reject
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables import credits, events, meters, operator, outages
from wem_refunds.feeds.tables.header import Format, Header, find_header, first_rows
from wem_refunds.feeds.tables.nem12 import is_nem12
from wem_refunds.feeds.tables.nem12_readings import Nem12Readings
from wem_refunds.feeds.tables.records import Table
from wem_refunds.feeds.tables.sheet import Sheet
from wem_refunds.feeds.text import open_text
from wem_refunds.feeds.unpack import Plain, unpack
from wem_refunds.warnings.codes import Code

_HEAD_CHARACTERS = 65_536
_REJECTED: Format[Any] = Format("rejected events", None, ("source", "reason", "input"))
_REGISTER = events.FORMATS["facility"]
_FORMATS = [
    *operator.FORMATS,
    outages.FORMAT,
    *events.FORMATS.values(),
    events.MIXED,
    credits.FORMAT,
    meters.FORMAT,
    _REJECTED,
]
# A register that only lends its kinds to a capacity credits file needs no credits of its own.
_LENDING_REGISTER = replace(
    _REGISTER,
    required=tuple(name for name in _REGISTER.required if name != "credits_mw"),
    optional=("credits_mw", *_REGISTER.optional),
)


class FileReader:
    """`neighbours` are searched for a register or a map of NMIs, but only if a file needs one."""

    def __init__(self, decoder: Decoder, options: FileOptions | None = None, neighbours: Sequence[Path] = ()) -> None:
        self._decoder, self._options, self._neighbours = decoder, options or FileOptions(), neighbours

    def read(self, path: Path, report: Report) -> Iterator[Decoded]:
        """Raises `UnreadableFileError` if the file as a whole cannot be used."""
        unknown: list[UnknownFormatError] = []
        for file in self._unpacked(path, report.name):
            try:
                for decoded in self._read_plain(file, report):
                    revision = self._options.revision
                    yield (
                        decoded
                        if revision is None
                        else replace(decoded, batches=[b.at(revision) for b in decoded.batches])
                    )
            except UnknownFormatError as error:
                unknown.append(error)
            except OSError as error:
                raise UnreadableFileError(file.name, error.strerror or str(error)) from None
        if not report.formats:
            raise unknown[0] if unknown else UnreadableFileError(report.name, "it is empty")
        # An archive or a workbook may hold a cover note beside its data.
        for error_ in unknown:
            report.warn(Code.IGNORED_FILE, f"passed over, because {error_.reason}", error_.source)

    def _unpacked(self, path: Path, name: str) -> Iterator[Plain]:
        try:
            yield from unpack(path, name, self._decoder.limits)
        except OSError as error:
            raise UnreadableFileError(name, error.strerror or str(error)) from None

    def _read_plain(self, file: Plain, report: Report) -> Iterator[Decoded]:
        kind = self._recognise(file, _FORMATS)
        if kind is None:
            report.found("an empty file")
            yield Decoded(rejections=[reject(file.name, "the file is empty: missing is not zero", "")])
        elif isinstance(kind, str):
            yield from read_json(file, kind, self._decoder, report)
        elif isinstance(kind, Sheet):
            report.found("NEM12")
            readings = Nem12Readings(kind, self._references, report, self._options.decimal)
            yield from self._decoder.in_chunks(readings.entries())
        else:
            report.found(kind.format.title)
            yield from self._read_table(Table(kind, self._options, report))

    def _recognise(self, file: Plain, formats: Sequence[Format[Any]]) -> str | Sheet | Header[Any] | None:
        """The head of a JSON file, the sheet of a NEM12 file, a table's header, or None for an empty file."""
        with open_text(file.path) as text:
            head = text.read(_HEAD_CHARACTERS)
        if is_json(head) and not file.from_workbook:
            return head
        tops = first_rows(file, self._decoder.limits)
        if not all(rows for _, rows in tops):
            return None
        return next((sheet for sheet, rows in tops if is_nem12(rows)), None) or find_header(tops, formats)

    def _read_table(self, table: Table) -> Iterator[Decoded]:
        form = table.header.format
        if form is meters.FORMAT:
            meters.read_meters(table)
        elif form is credits.FORMAT:
            yield from self._decoder.in_chunks(credits.read_credits(table, self._references))
        elif form is _REJECTED:
            yield from self._mended(table)
        else:
            yield from self._decoder.in_chunks(form.meaning(table))

    def _mended(self, table: Table) -> Iterator[Decoded]:
        """A list of rejections, whose `input` a user has put right."""
        for record in table.records():
            text = (record.text("input") or "").removeprefix("'")
            if record.damage or text.endswith(CUT_MARK) or not text.startswith(("{", "[")):
                reason = (
                    record.damage
                    or "input must be a whole JSON event. Mend a file's row in that file, and send it again"
                )
                yield Decoded(rejections=[reject(record.source, reason, text)])
            else:
                yield self._decoder.messages([text.encode()], [record.source].__getitem__)

    @cached_property
    def _references(self) -> References:
        references = References()
        for path in self._neighbours:
            # A neighbour's faults are reported when it is read for itself.
            with suppress(UnreadableFileError):
                if path.is_file():
                    self._borrow_from(path, references)
        for path in self._options.references:
            if not self._borrow_from(path, references):
                raise UnreadableFileError(str(path), "this is neither a register nor a map of NMIs")
        return references

    def _borrow_from(self, path: Path, references: References) -> bool:
        report, lent = Report(str(path)), False
        for file in self._unpacked(path, report.name):
            try:
                kind = self._recognise(file, [_LENDING_REGISTER if form is _REGISTER else form for form in _FORMATS])
            except UnknownFormatError:
                continue
            if isinstance(kind, str):
                for decoded in read_json(file, kind, Decoder(self._decoder.limits), report):
                    own = (d for batch in decoded.batches if batch.market == DEFAULT_MARKET for d in batch.documents)
                    for document in (document for document in own if document.type == "facility"):
                        references.add_record(document.fields())
                        lent = True
            elif isinstance(kind, Header) and kind.format is meters.FORMAT:
                references.meters |= meters.read_meters(Table(kind, self._options, report))
                lent = True
            elif isinstance(kind, Header) and kind.format in (_LENDING_REGISTER, events.MIXED):
                _borrow_records(Table(kind, self._options, report), references)
                lent = True
        return lent


def _borrow_records(table: Table, references: References) -> None:
    for record in table.records():
        with suppress(BadValueError):
            fields = {"credits_mw": 0} | events.fields_of(record.whole(), "facility")
            if fields["type"] == "facility" and str(fields.get("market", DEFAULT_MARKET)).upper() == DEFAULT_MARKET:
                references.add_record(to_document(parsing.from_fields(fields)).fields())
