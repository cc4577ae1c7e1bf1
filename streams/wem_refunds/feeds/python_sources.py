"""Read the input of the Python library: events, data frames, files, folders, and lists of those."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, time
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadInputError, UnreadableFileError
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder, Entry
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.io import frames
from wem_refunds.feeds.io.folders import files_in
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.warning_events import with_warnings


class _File(NamedTuple):
    name: str
    path: Path
    in_folder: bool = False


class _Events(NamedTuple):
    name: str
    events: Iterable[Any]


class PythonSources:
    """The sources of one library call, read as chunks of events.

    Frames are written as files in `scratch`. `reports` is filled as `chunks` is read.
    """

    def __init__(
        self, sources: Sequence[Any], references: Mapping[str, Any], options: FileOptions, scratch: Path
    ) -> None:
        self.reports: list[Report] = []
        self._scratch, self._options = scratch, options
        self._frames: dict[str, Path] = {}
        self._event_frames: list[Any] = []
        self._of_folders = Report("")
        self._parts = [part for n, source in enumerate(sources, 1) for part in self._parts_of(source, f"source {n}")]
        paths = tuple(self._reference(source, name) for name, source in references.items() if source is not None)
        self._options = replace(options, references=paths)

    def chunks(self) -> Iterator[Decoded]:
        decoder = Decoder()
        reader = FileReader(decoder, self._options, self._neighbours())
        for part in self._parts:
            report = self._report(part.name)
            try:
                for decoded in with_warnings(self._read(part, report, decoder, reader), report):
                    named = (
                        replace(rejection, source=self.by_row(rejection.source)) for rejection in decoded.rejections
                    )
                    yield replace(decoded, rejections=list(named))
            except UnreadableFileError as error:
                raise type(error)(self.by_row(error.source), self.by_row(error.reason)) from None

    def _read(self, part: _File | _Events, report: Report, decoder: Decoder, reader: FileReader) -> Iterator[Decoded]:
        report.add(self._of_folders.findings)
        self._of_folders = Report("")
        if isinstance(part, _File):
            yield from (reader.read_if_known if part.in_folder else reader.read)(part.path, report)
            return
        for decoded in decoder.in_chunks(_entries(part, report)):
            report.add(decoded.findings)
            yield decoded

    def by_row(self, text: str) -> str:
        """Reword a message about a frame's scratch file to name the frame and its row, counted from 1."""
        for name, path in self._frames.items():
            text = re.sub(
                rf"\b({re.escape(name)}) line (\d+)",
                lambda found: f"{found[1]} row {int(found[2]) - 1}",
                text.replace(str(path), name),
            )
        return text

    def _parts_of(self, source: Any, name: str) -> Iterator[_File | _Events]:
        source = source.collect() if isinstance(source, pl.LazyFrame) else source
        if isinstance(source, str | PathLike):
            path = Path(source)
            files = files_in([path], self._of_folders)
            yield from (_File(str(file), file, True) if path.is_dir() else _File(str(source), file) for file in files)
        elif frames.is_frame(source) and frames.holds_events(source):
            self._event_frames.append(source)
            yield _Events(name, frames.events_in(source))
        elif frames.is_frame(source):
            yield _File(name, self._written(source, name))
        elif isinstance(source, Iterable):
            yield from self._parts_of_list([source] if isinstance(source, Mapping) else source, name)
        else:
            raise BadInputError(f"{name} must be events, a frame, a path or a list of them, not {source!r:.40}")

    def _parts_of_list(self, source: Iterable[Any], name: str) -> Iterator[_File | _Events]:
        # Only the first item is looked at, so that a generator of events is never held whole.
        items = iter(sorted(source, key=str) if isinstance(source, Set) else source)
        first = list(islice(items, 1))
        if not any(isinstance(item, str | PathLike) or frames.is_frame(item) for item in first):
            yield _Events(name, chain(first, items))
            return
        for place, item in enumerate(chain(first, items), 1):
            yield from self._parts_of(item, f"{name}.{place}")

    def _neighbours(self) -> list[Path]:
        """The files to search for a register. The facility records in frames of events are written out as one more."""
        paths = [part.path for part in self._parts if isinstance(part, _File)]
        if not (paths and self._event_frames):
            return paths
        events = chain.from_iterable(map(frames.events_in, self._event_frames))
        records = (_plain(event) for event in events if str(event.get("type")).strip().lower() == "facility")
        register = self._scratch / "records.jsonl"
        register.write_text("".join(json.dumps(record, default=str) + "\n" for record in records))
        return [*paths, register]

    def _reference(self, source: Any, name: str) -> Path:
        source = source.collect() if isinstance(source, pl.LazyFrame) else source
        if isinstance(source, str | PathLike):
            return Path(source)
        if not frames.is_frame(source):
            raise BadInputError(f"{name} must be a path or a frame, not {source!r:.40}")
        return self._written(source, name)

    def _written(self, frame: Any, name: str) -> Path:
        path = self._frames[name] = self._scratch / f"{len(self._frames)}.csv"
        frames.write_frame(frame, path, self._options.decimal == "comma")
        return path

    def _report(self, name: str) -> Report:
        self.reports.append(Report(name))
        return self.reports[-1]


class AddedSource(PythonSources):
    """A source called `add`, all at one revision. Its files may consult a register or a map of NMIs in `earlier`."""

    def __init__(self, source: Any, earlier: PythonSources, revision: int, scratch: Path) -> None:
        super().__init__((), {}, earlier._options, scratch)
        self._earlier, self._revision = earlier, revision
        self._options = replace(earlier._options, revision=revision)
        self._parts = list(self._parts_of(source, "add"))

    def _neighbours(self) -> list[Path]:
        return [*self._earlier._neighbours(), *super()._neighbours()]

    def _read(self, part: Any, *readers: Any) -> Iterator[Decoded]:
        for decoded in super()._read(part, *readers):
            # A file's reader sets the revision itself, and leaves alone the records that the file only consults.
            batches = decoded.batches if isinstance(part, _File) else [b.at(self._revision) for b in decoded.batches]
            yield replace(decoded, batches=batches)


@contextmanager
def opened(sources: Sequence[Any], references: Mapping[str, Any], options: FileOptions) -> Iterator[PythonSources]:
    with TemporaryDirectory(prefix="wem-refunds-") as scratch:
        yield PythonSources(sources, references, options, Path(scratch))


def _entries(part: _Events, report: Report) -> Iterator[Entry]:
    place = 0
    for place, event in enumerate(part.events, 1):
        yield Entry(f"{part.name}, event {place}", _plain(event), str(event))
    if not place:
        report.warn(Code.NO_ROWS, "it is empty")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(inner) for name, inner in value.items()}
    if isinstance(value, date | time):
        return value.isoformat()
    return value.item() if isinstance(value, np.generic) else value
