"""Unpack gzip files, zip archives and workbooks into temporary files, within a limit on how far they may expand."""

import gzip
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import NamedTemporaryFile

from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.report import Report

_ALWAYS_ALLOWED_BYTES = 32 << 20
_MAX_LAYERS = 3
_MAX_MEMBERS = 5_000
_OTHER_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook. Save it as .xlsx or CSV",
    b"%PDF": "a PDF",
    b"PAR1": "Parquet",
    b"7z\xbc\xaf": "a 7-Zip archive. Use zip or gzip",
    b"\xfd7zXZ": "an xz archive. Use zip or gzip",
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class UnpackedFile:
    """An unpacked file. A temporary one is deleted as soon as the next file is asked for."""

    name: str
    path: Path
    in_archive: bool = False
    from_workbook: bool = False


def unpack(path: Path, name: str, limits: Limits, report: Report | None = None) -> Iterator[UnpackedFile]:
    with _seekable(path) as seekable:
        yield from _Unpacker(seekable.stat().st_size, limits, report or Report(name)).layers(
            UnpackedFile(name, seekable), 0
        )


@contextmanager
def scratch_file() -> Iterator[Path]:
    with NamedTemporaryFile(prefix="wem-refunds-") as file:
        yield Path(file.name)


@contextmanager
def _seekable(path: Path) -> Iterator[Path]:
    """The path, or a temporary copy if it is a pipe: tables are read twice, which a pipe does not allow."""
    if path.is_file():
        yield path
        return
    with path.open("rb") as pipe, scratch_file() as copy:
        with copy.open("wb") as target:
            shutil.copyfileobj(pipe, target)
        yield copy


class _Unpacker:
    def __init__(self, packed_bytes: int, limits: Limits, report: Report) -> None:
        self._limits, self._report = limits, report
        self._room = max(_ALWAYS_ALLOWED_BYTES, packed_bytes * limits.max_expansion)
        self._members = 0

    def layers(self, file: UnpackedFile, depth: int) -> Iterator[UnpackedFile]:
        with file.path.open("rb") as stream:
            start = stream.read(8)
        for signature, what in _OTHER_SIGNATURES.items():
            if start.startswith(signature):
                raise UnreadableFileError(file.name, f"this is {what}")
        if not start.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
            yield file
        elif depth >= _MAX_LAYERS:
            raise UnreadableFileError(file.name, f"it is packed more than {_MAX_LAYERS} layers deep")
        else:
            for inner in self._unzip(file) if start.startswith(b"PK") else self._gunzip(file):
                yield from [inner] if inner.from_workbook else self.layers(inner, depth + 1)

    def _gunzip(self, file: UnpackedFile) -> Iterator[UnpackedFile]:
        with scratch_file() as target, file.path.open("rb") as packed:
            with _reporting_damage(file), gzip.GzipFile(fileobj=packed) as source, target.open("wb") as sink:
                while block := source.read(1 << 20):
                    sink.write(block)
                    self._spend(file, len(block))
                    # Checked block by block, so that a large decompression bomb is refused as soon as a small one.
                    self._check_ratio(file, sink.tell(), packed.tell())
            yield UnpackedFile(file.name, target, file.in_archive)

    def _unzip(self, file: UnpackedFile) -> Iterator[UnpackedFile]:
        with _reporting_damage(file):
            archive = zipfile.ZipFile(file.path)
        with archive:
            members = [member for member in archive.infolist() if not member.filename.endswith("/")]
            self._members += len(members)
            if self._members > _MAX_MEMBERS:
                raise UnreadableFileError(file.name, f"it holds more than {_MAX_MEMBERS:,} files")
            # zipfile never gives more than the size that a member declares.
            for member in members:
                # Only these two are unpacked in bounded steps.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise UnreadableFileError(file.name, f"{member.filename} is not packed with deflate, as is usual")
                self._spend(file, member.file_size)
                self._check_ratio(file, member.file_size, member.compress_size)
            if "xl/workbook.xml" in archive.namelist():
                yield from self._sheets(file)
                return
            wanted = [member for member in members if not _is_clutter(member.filename)]
            if not wanted:
                raise UnreadableFileError(file.name, "the archive is empty")
            for member in sorted(wanted, key=lambda member: member.filename):
                with scratch_file() as target:
                    with _reporting_damage(file), archive.open(member) as source, target.open("wb") as sink:
                        shutil.copyfileobj(source, sink)
                    yield UnpackedFile(f"{file.name}/{member.filename}", target, in_archive=len(wanted) > 1)

    def _sheets(self, file: UnpackedFile) -> Iterator[UnpackedFile]:
        from wem_refunds.feeds.io.workbook import sheets_as_csv

        with scratch_file() as target:
            for title, one_of_many in sheets_as_csv(file.path, file.name, target, self._room, self._report):
                name = f"{file.name} sheet {title}" if one_of_many else file.name
                yield UnpackedFile(name, target, file.in_archive or one_of_many, from_workbook=True)

    def _spend(self, file: UnpackedFile, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise self._bomb(file)

    def _check_ratio(self, file: UnpackedFile, size: int, packed_size: int) -> None:
        if size > max(_ALWAYS_ALLOWED_BYTES, packed_size * self._limits.max_expansion):
            raise self._bomb(file)

    def _bomb(self, file: UnpackedFile) -> UnreadableFileError:
        return UnreadableFileError(
            file.name, f"it unpacks to over {self._limits.max_expansion} times its size (max_expansion)"
        )


def _is_clutter(name: str) -> bool:
    return name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith(".")


@contextmanager
def _reporting_damage(file: UnpackedFile) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise UnreadableFileError(file.name, f"the archive is cut off, damaged or locked ({error})") from None
