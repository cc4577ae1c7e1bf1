"""Printing for every command: text, JSON, tables, errors and progress. Also the exit codes."""

import codecs
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

INPUT_REJECTED = DIFFERENCES_FOUND = 1
COULD_NOT_DO_IT = 2


def printable(text: str) -> str:
    """Escape control characters, so that text from an input file cannot send commands to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def say_json(document: object) -> None:
    import msgspec

    text = msgspec.json.format(msgspec.json.encode(document)).decode()
    if codecs.lookup(sys.stdout.encoding or "utf-8").name != "utf-8":
        # JSON is UTF-8, and its own escapes read the same in every code page.
        text = re.sub(r"[^\x00-\x7f]+", lambda found: json.dumps(found[0])[1:-1], text)
    print(text, flush=True)


def say_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print plain columns, never wrapped or cut. Columns of numbers are aligned right."""
    lines = [list(map(printable, row)) for row in (headings, *rows)]
    columns = list(zip(*lines, strict=True))
    widths = [max(map(len, column)) for column in columns]
    numeric = [all(re.fullmatch(r"[-+$\d,.%]*", cell) for cell in column[1:]) for column in columns]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        say(
            "  " + "  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells).rstrip()
        )
    say()


def complain(text: str, label: str = "error") -> None:
    print(f"{label}: {printable(text)}", file=sys.stderr, flush=True)


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        complain(note, "note")


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yield a function that updates a progress line. Nothing is shown unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Starting") as status:
        yield lambda text: status.update(Text(printable(text)))
