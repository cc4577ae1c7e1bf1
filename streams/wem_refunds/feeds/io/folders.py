"""List the input files in a folder, skipping hidden files, unfinished downloads and this product's results."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.io.result_files import BOOK_LABEL, REJECTED, holds_tables, is_own_result
from wem_refunds.feeds.report import Report

# The subfolder to which a drop folder's connector moves the files that it cannot read.
SET_ASIDE = "set-aside"
# The names of files that are still being written or downloaded.
UNFINISHED_ENDINGS = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp", "~")

_SYSTEM_NAMES = ("thumbs.db", "desktop.ini", "__macosx", "$recycle.bin", "lost+found", "icon\r")


def files_in(paths: Sequence[Path], report: Report, leave_out: Path | None = None) -> list[Path]:
    """The paths, with each folder replaced by its files and its subfolders' files, in the natural order of names.

    `leave_out` is where the command writes. It is read only if it is itself one of `paths`.
    """
    files = []
    for path in paths:
        if (path / BOOK_LABEL).is_file():
            raise UnreadableFileError(str(path), "it is a book of settlement runs, and no input. Give it with --book")
        found = list(_Walk(path, report, leave_out).files(path)) if path.is_dir() else [path]
        if not found:
            raise UnreadableFileError(
                str(path), "the folder holds no input (hidden files, unfinished downloads and results do not count)"
            )
        files += found
    return files


class _Walk:
    def __init__(self, top: Path, report: Report, leave_out: Path | None) -> None:
        self._report, self._leave_out = report, leave_out.resolve() if leave_out else None
        # A link to a folder above is a loop too.
        self._entered = {top.resolve(), *top.resolve().parents}

    def files(self, folder: Path) -> Iterator[Path]:
        for path in _listed(folder):
            if path.name.lower().endswith(UNFINISHED_ENDINGS):
                self._pass_over(path, "its name is that of an unfinished download or an editor's backup")
            elif path.is_dir():
                yield from self._subfolder(path)
            elif is_own_result(path):
                if path.name == REJECTED and not holds_tables(folder):
                    self._pass_over(path, "it lists rejected input. If you have mended it, name the file itself")
            elif path.exists() and not path.is_file():
                self._pass_over(path, "it is a pipe or a device")
            else:
                # A broken link is kept, so that reading it fails.
                yield path

    def _subfolder(self, folder: Path) -> Iterator[Path]:
        real = folder.resolve()
        # A book's input is that of earlier runs, and would bring back facts that have since been taken out.
        if real in self._entered or (folder / BOOK_LABEL).is_file():
            return
        self._entered.add(real)
        if real == self._leave_out:
            for path in _listed(folder):
                if not is_own_result(path):
                    self._pass_over(path, "it is in the folder that results are written to")
        elif folder.name == SET_ASIDE:
            # A drop folder sets aside copies, and keeps the originals.
            originals = [path.name for path in _listed(folder.parent)]
            for path in _listed(folder):
                if path.name not in originals and not path.name.endswith((".reason.txt", ".rejected.csv")):
                    self._pass_over(path, "it has been set aside")
        else:
            yield from self.files(folder)

    def _pass_over(self, path: Path, why: str) -> None:
        self._report.warn(Code.IGNORED_FILE, f"passed over, because {why}", str(path))


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted((path for path in folder.iterdir() if not _is_clutter(path.name)), key=natural_order)
    except OSError as error:
        raise UnreadableFileError(str(folder), error.strerror or str(error)) from None


def _is_clutter(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in _SYSTEM_NAMES or name.endswith(":Zone.Identifier")


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """scada-9 comes before scada-10, and scada.csv before its second download, scada (1).csv."""
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], path.name
