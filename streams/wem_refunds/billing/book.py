"""A book: the folder in which `close --book` stores settlement runs, with the input of each run."""

import hashlib
import os
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import msgspec
import orjson
import polars as pl

from wem_refunds.billing.books import NoDetailError
from wem_refunds.billing.runs import Run
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.runs import run_in, run_rows, runs_of
from wem_refunds.engine.store.batch import Batch, to_batches
from wem_refunds.engine.store.documents import Document
from wem_refunds.engine.tables import RUNS
from wem_refunds.errors import BadValueError, RefundsError, UnreadableFileError
from wem_refunds.events.internal import SettlementRun
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.decoding.parsing import from_fields
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.io.result_files import BOOK_LABEL
from wem_refunds.feeds.io.text import open_text
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.report import Report
from wem_refunds.outputs.csv_text import write_csv
from wem_refunds.outputs.events import write_events
from wem_refunds.outputs.folder import staged
from wem_refunds.outputs.typed import scan_table

_LABEL_TEXT = """A book of settlement runs, kept by `wem-refunds close --book`. Back it up whole, and edit nothing.
runs/ has what was billed, inputs/ has what it was calculated from, and runs.csv is a copy of the runs to read.
"""
_RESTORE = "Restore the book from a backup"
_CHECKSUM = "checksum"
# Stored input passed the limits that applied when it was read. It may also compress better than its source file did.
_NO_LIMITS = Limits(max_facilities=1_000_000, max_event_bytes=500_000, max_nesting=200, max_expansion=100_000)


class Book:
    """Reads and writes a book's folder. A run is one file, which appears whole or not at all, and is never replaced."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @property
    def exists(self) -> bool:
        return (self.folder / BOOK_LABEL).is_file() or (self.folder / "runs").is_dir()

    def runs(self) -> list[Batch]:
        """The runs of every market. Fails if any run is damaged, or is listed in runs.csv but missing."""
        # Read the list first, so that a run which is closed meanwhile is not taken for a lost run.
        listed = self._listed()
        paths = sorted(path for path in (self.folder / "runs").glob("*.json") if not path.name.startswith("."))
        batches = list(map(_read_run, paths))
        found = {(batch.market, run.month, run.run) for batch in batches for run in map(run_in, batch.documents)}
        if lost := sorted(listed - found):
            market, month, number = lost[0]
            raise RefundsError(f"{self._run_path(market, month, number)} is gone, though runs.csv lists it. {_RESTORE}")
        return batches

    def keep_input(self, files: Sequence[Sequence[Batch]], show: Callable[[str], None]) -> list[str]:
        """Store each file's events, and return their digests. Events that an earlier run stored are not rewritten."""
        self._create()
        digests = list(map(_digest, files))
        for digest, batches in zip(digests, files, strict=True):
            if not (path := self._input_path(digest)).exists():
                # A unique name, since two people may be closing at once.
                written = path.with_name(f".{uuid.uuid4().hex}.gz")
                write_events((event for batch in batches for event in batch.events()), written, show)
                written.replace(path)
        return digests

    def input_of(self, run: Run) -> Iterator[Batch]:
        for digest in run.event.inputs:
            path = self._input_path(digest)
            try:
                for decoded in FileReader(Decoder(_NO_LIMITS)).read(path, Report(path.name)):
                    yield from decoded.batches
            except UnreadableFileError as error:
                raise NoDetailError(f"the book has lost input of {run.name}: {error}. {_RESTORE}") from None

    def add(self, market: str, document: Document) -> bool:
        """Store a run. Returns False if someone else issued that run first."""
        run, (fields,) = run_in(document), Batch(market, documents=[document]).events()
        path = self._run_path(market, run.month, run.run)
        draft = path.with_name(f".{uuid.uuid4().hex}")
        try:
            with draft.open("xb") as file:
                file.write(orjson.dumps(fields | {_CHECKSUM: _checksum(fields)}, option=orjson.OPT_APPEND_NEWLINE))
                file.flush()
                os.fsync(file.fileno())
            # Unlike a rename, a link never replaces a file.
            os.link(draft, path)
        except FileExistsError:
            return False
        except OSError as error:
            raise RefundsError(
                f"{path} cannot be written: {error.strerror}. A book needs a disk with hard links"
            ) from None
        finally:
            draft.unlink(missing_ok=True)
        return True

    def write_table(self) -> None:
        """Write runs.csv. Repeats if a run was added meanwhile, since this write may have replaced a newer table."""
        written = None
        while written != (batches := self.runs()):
            store, written = FactStore(), batches
            for batch in batches:
                store.add(batch)
            rows = [run_rows(code, runs_of(facts)) for code, facts in sorted(store.facts().items())]
            with staged(self.folder) as staging, (staging / "runs.csv").open("wb") as file:
                write_csv(pl.concat([RUNS.empty(), *rows]), file)

    def _create(self) -> None:
        try:
            # A folder with the label is passed over as input, so it must hold nothing else.
            if not self.exists and self.folder.is_dir() and any(self.folder.glob("[!.]*")) and not self.exists:
                raise RefundsError(
                    f"{self.folder} is not a book, and holds other files. Give --book a folder of its own"
                )
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / BOOK_LABEL).write_text(_LABEL_TEXT, "utf-8")
            for name in ("runs", "inputs"):
                (self.folder / name).mkdir(exist_ok=True)
        except OSError as error:
            raise RefundsError(f"the book {self.folder} cannot be written: {error.strerror}") from None

    def _listed(self) -> set[tuple[str, str, int]]:
        try:
            rows = scan_table(self.folder / "runs.csv", RUNS).select("market", "month", "run").collect()
        except (OSError, pl.exceptions.PolarsError):
            return set()
        # runs.csv is only a copy, and a spreadsheet may have saved it with the months reformatted.
        return set(rows.drop_nulls().filter(pl.col("month").str.contains(r"^\d{4}-\d\d$")).rows())

    def _run_path(self, market: str, month: str, number: int) -> Path:
        return self.folder / "runs" / f"{month}-run-{number}-{quote(market, safe='')}.json"

    def _input_path(self, digest: str) -> Path:
        return self.folder / "inputs" / f"{re.sub('[^0-9a-f]', '', digest)}.jsonl.gz"


def _read_run(path: Path) -> Batch:
    try:
        with open_text(path) as text:
            fields = orjson.loads(text.read())
        if not isinstance(fields, dict) or fields.pop(_CHECKSUM, None) != _checksum(fields):
            raise BadValueError("it is not as `close` wrote it")
        if not isinstance(event := from_fields(fields), SettlementRun):
            raise BadValueError("it is not a run")
    except (OSError, ValueError) as error:
        raise RefundsError(f"{path} is damaged: {error}. {_RESTORE}") from None
    (batch,) = to_batches([event])
    return Batch(batch.market, documents=[msgspec.structs.replace(batch.documents[0], origin=str(path))])


def _checksum(fields: dict[str, Any]) -> str:
    """A hash of the values, which does not depend on the JSON's layout."""
    return hashlib.sha256(orjson.dumps(fields, option=orjson.OPT_SORT_KEYS)).hexdigest()


def _digest(batches: Sequence[Batch]) -> str:
    digest = hashlib.sha256()
    for batch in batches:
        series = {name: columns.tobytes() for name, columns in batch.series.items()}
        documents = [msgspec.structs.replace(document, origin="") for document in batch.documents]
        digest.update(msgspec.msgpack.encode((batch.market, batch.codes, series, documents)))
    return digest.hexdigest()[:24]
