"""Write and check `backup_lines`, the line count in a backup's first line, which shows if the file was cut short."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.io.unpack import UnpackedFile

_FIELD = "backup_lines"
_STATED = re.compile(rf'\{{"{_FIELD}":(\d{{1,18}}),')


def with_length(events: Iterable[Mapping[str, Any]], lines: int) -> Iterator[Mapping[str, Any]]:
    rest = iter(events)
    for first in rest:
        yield {_FIELD: lines, **first}
        yield from rest


def require_full_length(file: UnpackedFile, head: str) -> None:
    if not (stated := _STATED.match(head)):
        return
    lines, ending = 0, b""
    with file.path.open("rb") as stream:
        while block := stream.read(1 << 20):
            lines, ending = lines + block.count(b"\n"), block[-1:]
    if (lines := lines + (ending == b"}")) < int(stated[1]):
        raise UnreadableFileError(
            file.name,
            f"this backup was written with {int(stated[1]):,} lines and has {lines:,}, so it was cut short or edited. "
            f'To use it as it is, delete "{_FIELD}":{stated[1]}, from its first line',
        )
