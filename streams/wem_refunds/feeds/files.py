"""Detect an input file's format, and read it into batches and rejections.

The format is detected from the content, never the name. A new table format must be added to `_FORMATS`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.store.documents import Document
from wem_refunds.errors import UnknownFormatError, UnreadableFileError
from wem_refunds.feeds.bulk.reader import header_as_published, read_in_bulk
from wem_refunds.feeds.bulk.sorted_ahead import BlockPrefetcher
from wem_refunds.feeds.consulted_files import (
    REGISTER,
    REGISTER_WITHOUT_CREDITS,
    ROW_NOT_USED,
    add_reference,
    documents_in,
    records_in,
)
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder, Entry
from wem_refunds.feeds.formats import (
    credits,
    event_tables,
    facilities,
    generator_outages,
    nmi_map,
    obligations,
    outage_file,
    outage_log,
    scada_and_forecasts,
    storage_windows,
)
from wem_refunds.feeds.formats.json_files import is_json, read_json
from wem_refunds.feeds.formats.nem12 import is_nem12
from wem_refunds.feeds.formats.nem12_readings import Nem12Readings
from wem_refunds.feeds.formats.references import Meter, References
from wem_refunds.feeds.io.text import open_text
from wem_refunds.feeds.io.unpack import UnpackedFile, unpack
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.public_files import PublicFiles
from wem_refunds.feeds.rejection import CUT_MARK, reject
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Format, Header, find_header, first_rows, unknown_format
from wem_refunds.feeds.tables.records import Table
from wem_refunds.feeds.tables.sheet import Sheet

_HEAD_CHARACTERS = 65_536
_METER_DAYS_AT_ONCE = 200
_ROWS_THAT_SHOW_A_TYPE = 50
_REJECTED: Format[Any] = Format("rejected events", None, ("source", "reason", "input"))
_FORMATS = [
    *scada_and_forecasts.FORMATS,
    outage_file.FORMAT,
    generator_outages.FORMAT,
    obligations.FORMAT,
    storage_windows.FORMAT,
    facilities.FORMAT,
    *(event_tables.FORMATS | {"outage_span": outage_log.FORMAT}).values(),
    event_tables.MIXED,
    credits.FORMAT,
    nmi_map.FORMAT,
    _REJECTED,
]


class FileReader:
    """Reads input files of any supported format.

    `neighbours` are the files that were given together. They are searched for a register or a map of NMIs, but only if
    a file needs one.
    """

    def __init__(self, decoder: Decoder, options: FileOptions | None = None, neighbours: Sequence[Path] = ()) -> None:
        self._decoder, self._options, self._neighbours = decoder, options or FileOptions(), neighbours
        self._ahead = BlockPrefetcher(neighbours, partial(_header_as_published, decoder.limits))
        self._map_given: dict[str, object] = {}
        self._reference_findings: list[Finding] = []

    @property
    def guesses(self) -> Mapping[str, Sequence[str]]:
        """What was guessed about each facility, if a register was made from the operator's files."""
        return self._public.guesses

    def read(self, path: Path, report: Report) -> Iterator[Decoded]:
        """Yield the file's events in chunks. Raises `UnreadableFileError` if the file as a whole cannot be used."""
        unknown: list[UnknownFormatError] = []
        for file in self._unpacked(path, report):
            try:
                for decoded in self._read_plain(file, report):
                    findings, self._reference_findings = [*self._reference_findings, *decoded.findings], []
                    report.add(findings)
                    yield decoded
            except UnknownFormatError as error:
                unknown.append(error)
            except OSError as error:
                raise UnreadableFileError(file.name, error.strerror or str(error)) from None
        if not report.formats:
            raise unknown[0] if unknown else UnreadableFileError(report.name, "it is empty")
        # An archive or a workbook may hold a cover note beside its data.
        for error_ in unknown:
            report.warn(Code.IGNORED_FILE, f"passed over, because {error_.reason}", error_.source)

    def read_if_known(self, path: Path, report: Report) -> Iterator[Decoded]:
        """As `read`, but an unknown format is only a warning, since a folder may hold a cover note beside its data."""
        try:
            yield from self.read(path, report)
        except UnknownFormatError as error:
            report.warn(Code.IGNORED_FILE, f"passed over, because {error.reason}", error.source)

    def _unpacked(self, path: Path, report: Report) -> Iterator[UnpackedFile]:
        try:
            yield from unpack(path, report.name, self._decoder.limits, report)
        except OSError as error:
            raise UnreadableFileError(report.name, error.strerror or str(error)) from None

    def _read_plain(self, file: UnpackedFile, report: Report) -> Iterator[Decoded]:
        kind = self._recognise(file, _FORMATS)
        if kind is None:
            report.found("an empty file")
            yield Decoded(rejections=[reject(file.name, "the file is empty: missing is not zero", "")])
        elif isinstance(kind, str):
            yield from self._revised(read_json(file, kind, self._decoder, report))
        elif isinstance(kind, Sheet):
            report.found("NEM12")
            if fault := self._references.map_fault:
                raise UnreadableFileError(file.name, f"it needs the map of NMIs, and {fault}")
            readings = Nem12Readings(kind, self._references, report, self._options.decimal, self._options.for_a_stream)
            yield from self._decoder.in_chunks(self._map_entries(self._references.meters, None))
            yield from self._revised(self._decoder.in_chunks(readings.entries(), _METER_DAYS_AT_ONCE))
        else:
            report.found(kind.format.title)
            chunks = read_in_bulk(kind, self._options, report, self._decoder, self._ahead)
            yield from self._revised(chunks) if chunks else self._read_table(Table(kind, self._options, report))

    def _recognise(self, file: UnpackedFile, formats: Sequence[Format[Any]]) -> str | Sheet | Header[Any] | None:
        """The head of a JSON file, the sheet of a NEM12 file, a table's header, or None for an empty file."""
        head = _head_of(file.path)
        if is_json(head) and not file.from_workbook:
            return head
        if published := header_as_published(file, head, self._decoder.limits):
            return published
        tops = first_rows(file, self._decoder.limits)
        if not all(rows for _, rows in tops):
            return None
        if nem12 := next((sheet for sheet, rows in tops if is_nem12(rows)), None):
            return nem12
        header = find_header(tops, formats)
        if header.format is event_tables.MIXED and event_tables.is_of_something_else(
            header, islice(header.body(), _ROWS_THAT_SHOW_A_TYPE)
        ):
            raise unknown_format(tops)
        return header

    def _read_table(self, table: Table) -> Iterator[Decoded]:
        form = table.header.format
        if form is nmi_map.FORMAT:
            entries = self._map_entries(nmi_map.read_meters(table), self._options.revision)
            yield from self._revised(self._decoder.in_chunks(entries))
        elif form is credits.FORMAT:
            for decoded in self._revised(self._decoder.in_chunks(self._public.read_credits(table))):
                yield decoded
                yield from self._decoder.in_chunks(self._consulted_records(decoded))
            yield from self._decoder.in_chunks(self._public.lent_records())
        elif form is facilities.FORMAT:
            # Not revised, since a guess must never replace a user's record.
            yield from self._decoder.in_chunks(self._public.read_facilities(table))
        elif form is _REJECTED:
            yield from self._revised(self._read_corrected_rejections(table))
        else:
            yield from self._revised(self._decoder.in_chunks(form.meaning(table)))

    def _revised(self, chunks: Iterator[Decoded]) -> Iterator[Decoded]:
        """Apply `--revision`. It is for the file's own events, not for those copied from a register or a map."""
        revision = self._options.revision
        for decoded in chunks:
            yield decoded if revision is None else replace(decoded, batches=[b.at(revision) for b in decoded.batches])

    def _map_entries(self, mapped: Mapping[str, Meter], revision: int | None) -> Iterator[Entry]:
        """The `meter` events of the map of NMIs. They go with the first file that needs them: Kafka may lack them."""
        for nmi, meter in mapped.items():
            if self._map_given.get(nmi) != meter.spans or revision is not None:
                self._map_given[nmi] = meter.spans
                yield Entry(meter.source, nmi_map.meter_event(nmi, meter), nmi)

    def _consulted_records(self, listed: Decoded) -> Iterator[Entry]:
        """The records, from a `--register` that is not itself input, of the facilities that `listed` names."""
        for code in sorted({code for batch in listed.batches for code in batch.named_codes()}):
            yield from (Entry(source, event, code) for source, event in self._references.lent.pop(code, ()))

    def _read_corrected_rejections(self, table: Table) -> Iterator[Decoded]:
        """Read a `rejected.csv` whose `input` column a user has corrected."""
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
    def _public(self) -> PublicFiles:
        def headers_in(path: Path) -> Iterator[Header[Any]]:
            return (kind for _, kind in self._known_in(path, Report(str(path))) if isinstance(kind, Header))

        return PublicFiles(self._references, headers_in)

    @cached_property
    def _references(self) -> References:
        references = References()
        for path in self._neighbours:
            try:
                if path.is_file():
                    self._add_references(path, references, only_consulted=False)
            except UnreadableFileError as error:
                # It is reported when the file is read for itself, unless a file that needed it fails first.
                references.register_fault = references.register_fault or error
        for path in self._options.references:
            if not self._add_references(path, references, only_consulted=path not in self._neighbours):
                raise UnreadableFileError(str(path), "this is neither a register nor a map of NMIs")
        return references

    def _known_in(self, path: Path, report: Report) -> Iterator[tuple[UnpackedFile, str | Sheet | Header[Any] | None]]:
        for file in self._unpacked(path, report):
            with suppress(UnknownFormatError):
                yield (
                    file,
                    self._recognise(
                        file, [REGISTER_WITHOUT_CREDITS if form is REGISTER else form for form in _FORMATS]
                    ),
                )

    def _add_references(self, path: Path, references: References, only_consulted: bool) -> bool:
        """Add what the file offers to `references`. Returns whether it held a register or a map of NMIs."""
        report, found = Report(str(path)), False
        for file, kind in self._known_in(path, report):
            documents: Iterable[Document] = ()
            if isinstance(kind, str):
                chunks = read_json(file, kind, Decoder(self._decoder.limits), report)
                documents = chain.from_iterable(map(documents_in, chunks))
            elif isinstance(kind, Header) and kind.format is nmi_map.FORMAT:
                try:
                    references.meters |= nmi_map.read_meters(Table(kind, self._options, report))
                except UnreadableFileError as error:
                    references.map_fault = error
                    raise
                found = True
            elif isinstance(kind, Header) and kind.format in (REGISTER_WITHOUT_CREDITS, event_tables.MIXED):
                documents, found = records_in(Table(kind, self._options, report)), True
            elif isinstance(kind, Header) and kind.format is facilities.FORMAT:
                for entry in facilities.read_facilities(Table(kind, self._options, report), references.facilities):
                    report.warn(Code.IGNORED_FILE, f"{ROW_NOT_USED}: {entry.fields}", entry.source)
                references.facilities_source, found = file.name, True
                references.facilities_are_lent |= only_consulted
            elif isinstance(kind, Header) and kind.format is credits.FORMAT:
                references.credits |= credits.credits_held(Table(kind, self._options, report))
            elif isinstance(kind, Header) and kind.format is obligations.FORMAT:
                references.with_obligations.append(path)
            for document in documents:
                add_reference(document, references, only_consulted)
                found = True
        for unused in (finding for finding in report.findings if finding.message.startswith(ROW_NOT_USED)):
            fault = UnreadableFileError(unused.sources[0], unused.message.partition(": ")[2])
            references.register_fault = references.register_fault or fault
        self._reference_findings += report.findings if only_consulted else ()
        return found


def _head_of(path: Path) -> str:
    with open_text(path) as text:
        return text.read(_HEAD_CHARACTERS)


def _header_as_published(limits: Limits, path: Path) -> Header[Any] | None:
    return header_as_published(UnpackedFile(str(path), path), _head_of(path), limits)
