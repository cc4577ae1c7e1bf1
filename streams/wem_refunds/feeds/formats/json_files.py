"""Recognise a JSON file, and choose its reader: JSON Lines, one array of events, or five-minute SCADA."""

import re
import shutil
from collections.abc import Iterator

from wem_refunds.feeds.decoding.decoder import Decoded, Decoder
from wem_refunds.feeds.formats import json_document
from wem_refunds.feeds.formats.backup_length import require_full_length
from wem_refunds.feeds.formats.json_lines import read_json_lines
from wem_refunds.feeds.io.text import UTF_8, encoding_of, open_text
from wem_refunds.feeds.io.unpack import UnpackedFile, scratch_file
from wem_refunds.feeds.report import Report

_EVENT_LINE = re.compile(r'^[ \t]*+\[?[ \t]*+\{[ \t]*+"\w', re.MULTILINE)


def is_json(head: str) -> bool:
    """Whether a file that starts with `head` is JSON. JSON Lines with a bad first line still counts."""
    return bool(re.match(r"\s*(\{|\[\s*([\[{\]]|$))", head) or ("{" in head and _EVENT_LINE.search(head)))


def read_json(file: UnpackedFile, head: str, decoder: Decoder, report: Report) -> Iterator[Decoded]:
    with file.path.open("rb") as stream:
        start = stream.read(65_536)
    if encoding_of(file.path) == UTF_8 and (b"\n" in start or b"\r" not in start):
        yield from _read_utf_8(file, head, decoder, report)
        return
    with scratch_file() as copy:
        with open_text(file.path) as source, copy.open("w", encoding="utf-8") as target:
            shutil.copyfileobj(source, target)
        yield from _read_utf_8(UnpackedFile(file.name, copy), head, decoder, report)


def _is_one_array(file: UnpackedFile, most_bytes: int) -> bool:
    """Whether a file that starts with `[` is one array, and not JSON Lines whose first message is an array."""
    with file.path.open("rb") as stream:
        lines = filter(bytes.strip, iter(lambda: stream.readline(most_bytes + 1), b""))
        first, second = next(lines, b""), next(lines, b"")
    if len(first) > most_bytes:
        return True
    # A first message that is cut off must not get the lines below it rejected.
    runs_on = first.rstrip().endswith((b"[", b"{", b",")) or second.lstrip().startswith((b",", b"]"))
    return bool(second) and runs_on


def _read_utf_8(file: UnpackedFile, head: str, decoder: Decoder, report: Report) -> Iterator[Decoded]:
    first_line, limits = head.lstrip().partition("\n")[0].strip(), decoder.limits
    is_small = file.path.stat().st_size <= limits.max_message_bytes
    is_one_array = first_line.startswith("[") and _is_one_array(file, limits.max_message_bytes)
    if f'"{json_document.SCADA_KEY}"' in head and not re.search(r'"type"\s*:\s*"', first_line[:200]):
        report.found("five-minute SCADA as JSON")
        yield from decoder.in_chunks(json_document.read_scada(file.name, file.path, limits, report))
    elif is_small and (is_one_array or first_line == "{"):
        report.found("JSON")
        yield decoder.messages([file.path.read_bytes()], lambda _: file.name)
    elif is_one_array:
        report.found("JSON")
        yield from decoder.in_chunks(json_document.read_events(file.name, file.path, limits))
    else:
        report.found("JSON Lines")
        require_full_length(file, head)
        with file.path.open("rb") as stream:
            yield from read_json_lines(file.name, stream, decoder)
