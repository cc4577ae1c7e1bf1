"""Reading the library's sources, which are events, frames, files and folders, into a `FactStore`."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import polars as pl
from msgspec import structs

from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.store.batch import Batch
from wem_refunds.errors import BadInputError, RefundsError
from wem_refunds.feeds.io.frames import PandasFrame as PandasFrame
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.python_sources import AddedSource, PythonSources, opened
from wem_refunds.feeds.rejection import Rejection

FileOrFrame = pl.DataFrame | pl.LazyFrame | PandasFrame | str | PathLike[str]
Source = Iterable[Mapping[str, Any]] | Iterable[FileOrFrame] | FileOrFrame


class RejectedInputError(RefundsError):
    """Some events could not be used. `rejections` has every one."""

    def __init__(self, rejections: list[Rejection]) -> None:
        first = rejections[0]
        super().__init__(f"{len(rejections):,} events were rejected. The first is {first.source}: {first.reason}")
        self.rejections = rejections


class SourceReader:
    """Puts usable events in `store`, and the others in `rejected`. Made by `read_sources`."""

    def __init__(self, sources: PythonSources, allow_rejected: bool) -> None:
        self.store, self.rejected = FactStore(), list[Rejection]()
        self._read_so_far, self._allow_rejected = [sources], allow_rejected
        for batch in self._batches(sources):
            self.store.add(batch)

    def overrule_with(self, source: Source, revision: int) -> list[Batch]:
        """Read one more source at this revision, so that its events replace facts from any other source."""
        with TemporaryDirectory(prefix="wem-refunds-") as scratch:
            self._read_so_far.append(AddedSource(source, self._read_so_far[0], revision, Path(scratch)))
            batches = [batch.unsourced() for batch in self._batches(self._read_so_far[-1])]
        for batch in batches:
            self.store.add(batch)
        return batches

    def notes(self) -> list[str]:
        reports = (report for sources in self._read_so_far for report in sources.reports)
        return [self._by_row(note) for report in reports for note in report.notes]

    def with_row_numbers(self, warnings: Iterable[Finding]) -> list[Finding]:
        """A frame is read through a temporary file. This names the frame's rows in place of that file's lines."""
        return [
            structs.replace(
                warning, message=self._by_row(warning.message), sources=tuple(map(self._by_row, warning.sources))
            )
            for warning in warnings
        ]

    def _by_row(self, text: str) -> str:
        for sources in self._read_so_far:
            text = sources.by_row(text)
        return text

    def _batches(self, sources: PythonSources) -> Iterator[Batch]:
        for decoded in sources.chunks():
            self.rejected += decoded.rejections
            yield from decoded.batches
        if self.rejected and not self._allow_rejected:
            raise RejectedInputError(self.rejected)


@contextmanager
def read_sources(
    sources: tuple[Source, ...],
    allow_rejected: bool,
    complete: bool,
    month_first: bool,
    decimal: Literal["point", "comma"] | None,
    register: FileOrFrame | None,
    nmi_map: FileOrFrame | None,
    end_is_last_interval: int | None,
) -> Iterator[SourceReader]:
    """Read every source. The frames' temporary files last for the `with` block, for an added source to consult."""
    if decimal not in (None, "point", "comma"):
        raise BadInputError(f"decimal must be 'point' or 'comma', not {decimal!r}")
    options = FileOptions(
        complete=complete, decimal=decimal, month_first=month_first, end_is_last_interval=end_is_last_interval
    )
    with opened(sources, {"register": register, "nmi_map": nmi_map}, options) as given:
        yield SourceReader(given, allow_rejected)
