"""Read a file that is one JSON document, an item at a time.

The document is an array of any events, or the operator's five-minute SCADA (`data.facilityScadaDispatchIntervals`),
which gives `five_minute_metering` events.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import ijson
import orjson

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.decoding.row_flags import flag_named
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.report import Report

SCADA_KEY = "facilityScadaDispatchIntervals"
_BUFFER_BYTES = 64 * 1024
_STRING_OR_NOT_FINITE = re.compile(r'("(?:[^"\\]++|\\.)*+")|(-?Infinity|NaN)|(".*|[-A-Za-z]{1,9}\Z)', re.DOTALL)


def read_events(name: str, path: Path, limits: Limits) -> Iterator[Entry]:
    return _items(name, path, limits, ())


def read_scada(name: str, path: Path, limits: Limits, report: Report) -> Iterator[Entry]:
    for entry in _items(name, path, limits, ("data", SCADA_KEY)):
        item = entry.fields
        if not isinstance(item, dict):
            yield entry
        elif absent := [key for key in ("dispatchInterval", "code", "quantity") if key not in item]:
            yield entry._replace(fields=BadValueError(f"{absent[0]} is missing. The fields are {', '.join(item)}"))
        elif item["quantity"] in (None, ""):
            report.warn(Code.BLANK_VALUE, "quantity is null, so the reading is missing, not 0", entry.source)
        else:
            fields = {"facility": item["code"], "dispatch_interval": item["dispatchInterval"]}
            fields |= {name: value for name, value in item.items() if flag_named(name[:40])}
            yield entry._replace(fields={"type": "five_minute_metering", **fields, "energy_mwh": item["quantity"]})


class _BoundedStream:
    """A stream that refuses to give the parser much more than one event's worth between items.

    The parser would stop for good at a NaN, so a NaN is put in quotes, and only its item is rejected.
    """

    def __init__(self, name: str, file: TextIO, limits: Limits) -> None:
        self._name, self._file, self._most = name, file, limits.max_event_bytes
        self._unfinished = ""
        self.since_item = 0

    def read(self, size: int) -> bytes:
        while block := self._file.read(size):
            if self.since_item > self._most + _BUFFER_BYTES:
                raise UnreadableFileError(self._name, f"an item is over {self._most:,} bytes (max_event_bytes)")
            self.since_item += len(block)
            text, self._unfinished = self._unfinished + block, ""
            if ready := _STRING_OR_NOT_FINITE.sub(self._quote_not_finite, text):
                return ready.encode()
        rest, self._unfinished = self._unfinished, ""
        return rest.encode()

    def _quote_not_finite(self, match: re.Match[str]) -> str:
        string, not_finite, self._unfinished = match.groups("")
        return f'"{not_finite}"' if not_finite else string


def _items(name: str, path: Path, limits: Limits, keys: tuple[str, ...]) -> Iterator[Entry]:
    """The items of the array that those keys lead to, one at a time."""
    trail: list[str | None] = []
    wanted, builder, count, found = [*keys, None], None, 0, False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        stream = _BoundedStream(name, file, limits)
        try:
            for event, value in ijson.basic_parse(stream, buf_size=_BUFFER_BYTES):
                if builder is None and trail == wanted and event != "end_array":
                    builder = ijson.ObjectBuilder()
                _follow(trail, event, value)
                found = found or trail == wanted
                if len(trail) > limits.max_nesting + len(wanted):
                    raise UnreadableFileError(name, f"it is nested over {limits.max_nesting} levels deep (max_nesting)")
                if builder is None:
                    stream.since_item = 0
                    continue
                builder.event(event, value)
                if trail == wanted:
                    count, stream.since_item = count + 1, 0
                    yield _entry(f"{name} item {count}", builder.value)
                    builder = None
        except (ijson.JSONError, ValueError, ArithmeticError, SystemError) as error:
            problem = "cut off" if "EOF" in str(error) or "ncomplete" in str(error) else "not valid JSON"
            yield Entry(f"{name} item {count + 1}", BadValueError(f"the file is {problem} from here on"), "")
        else:
            if not found:
                raise UnreadableFileError(name, f"it has no array at {'.'.join(keys)}")


def _follow(trail: list[str | None], event: str, value: Any) -> None:
    """Keep `trail` as the keys down to here, with None for each array."""
    if event in ("start_map", "start_array"):
        trail.append("" if event == "start_map" else None)
    elif event in ("end_map", "end_array"):
        trail.pop()
    elif event == "map_key":
        trail[-1] = value


def _entry(source: str, item: object) -> Entry:
    try:
        text = orjson.dumps(item, default=float).decode()
    except orjson.JSONEncodeError:
        text = str(item)
    return Entry(source, BadValueError("the item is not valid UTF-8") if "\ufffd" in text else item, text)
