"""Telling the kinds of JSON file apart."""

import re
import shutil
from collections.abc import Iterator

from wem_refunds.feeds import jsondocument
from wem_refunds.feeds.decoder import Decoded, Decoder
from wem_refunds.feeds.jsonlines import read_json_lines
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.text import UTF_8, encoding_of, open_text
from wem_refunds.feeds.unpack import Plain, scratch_file

_EVENT_LINE = re.compile(r'^\s*\[?\s*\{\s*"', re.MULTILINE)


def is_json(head: str) -> bool:
    """JSON Lines whose first line is bad is still JSON Lines."""
    return bool(re.match(r"\s*(\{|\[\s*([\[{\]]|$))", head) or _EVENT_LINE.search(head))


def read_json(file: Plain, head: str, decoder: Decoder, report: Report) -> Iterator[Decoded]:
    with file.path.open("rb") as stream:
        start = stream.read(65_536)
    if encoding_of(file.path) == UTF_8 and (b"\n" in start or b"\r" not in start):
        yield from _read_utf_8(file, head, decoder, report)
        return
    with scratch_file() as copy:
        with open_text(file.path) as source, copy.open("w", encoding="utf-8") as target:
            shutil.copyfileobj(source, target)
        yield from _read_utf_8(Plain(file.name, copy), head, decoder, report)


def _read_utf_8(file: Plain, head: str, decoder: Decoder, report: Report) -> Iterator[Decoded]:
    first_line, _, rest = head.lstrip().partition("\n")
    first_line, limits = first_line.strip(), decoder.limits
    is_small = file.path.stat().st_size <= limits.max_message_bytes
    spread_over_lines = first_line in ("[", "{", "[{") or (first_line.startswith("[{") and first_line.endswith(","))
    if f'"{jsondocument.SCADA_KEY}"' in head and not re.search(r'"type"\s*:\s*"', first_line[:200]):
        report.found("five-minute SCADA as JSON")
        yield from decoder.in_chunks(jsondocument.read_scada(file.name, file.path, limits, report))
    elif spread_over_lines and is_small:
        report.found("JSON")
        yield decoder.messages([file.path.read_bytes()], lambda _: file.name)
    elif first_line.startswith("[") and not is_small and (spread_over_lines or not rest):
        report.found("JSON")
        yield from decoder.in_chunks(jsondocument.read_events(file.name, file.path, limits))
    else:
        report.found("JSON Lines")
        with file.path.open("rb") as stream:
            yield from read_json_lines(file.name, stream, decoder)
