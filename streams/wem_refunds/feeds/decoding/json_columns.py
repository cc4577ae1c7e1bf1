"""The fast path that decodes JSON events straight to columns, when many have the same layout.

One sender's events differ only in their values. So the text around the values is taken from one event, and compared
with the others'. Each field's values then go to msgspec as one array, with that field's type: nothing is parsed here.
"""

import re
from collections.abc import Callable
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from wem_refunds.engine.store.batch import Group
from wem_refunds.engine.store.event_columns import EventColumns, fields_of, quantities_of
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.events import EVENT_CLASSES, Event
from wem_refunds.feeds.decoding.equal_rows import equal_rows
from wem_refunds.feeds.decoding.lines import Lines
from wem_refunds.feeds.decoding.parsing import STRICT_ERRORS, decode_strictly
from wem_refunds.rules.arrays import Flags, Ints

# With fewer, an object for each event is quicker.
FEWEST_LINES = 100
_SAMPLES, _ROUNDS, _WIDEST = 12, 4, 96
_FIELD = re.compile(rb'"(\w+)"\s*:\s*("[^"]*"|[-+.\w]+)')
_SPACE, _WORD = ord(" "), 8

_Texts = NDArray[np.uint8]


class Shape(NamedTuple):
    """The layout of a JSON event: the `fixed` texts between which the values of its `fields` lie.

    `quotes` is the count of quotation marks in each value.
    """

    event_class: type[Event]
    fields: tuple[str, ...]
    fixed: tuple[bytes, ...]
    quotes: tuple[int, ...]


def in_columns(lines: Lines) -> tuple[list[Group], Ints]:
    """Groups of valid events with no unknown field, and the places of the lines that are in none."""
    groups, left = list[Group](), np.arange(len(lines))
    # Values are located by counting quotes, which an escaped quote would upset.
    if len(lines) < FEWEST_LINES or b"\\" in lines.data:
        return groups, left
    scan, tried = _Scan(lines), set[Shape | None]([None])
    for _ in range(_ROUNDS):
        samples = left[:: len(left) // _SAMPLES + 1].tolist() if len(left) >= FEWEST_LINES else []
        if not (new := [shape for shape in dict.fromkeys(_shape_of(lines[n]) for n in samples) if shape not in tried]):
            break
        tried.update(new)
        for shape in filter(None, new):
            if group := scan.group(shape, left):
                groups.append(group)
                left = np.delete(left, np.searchsorted(left, group.places))
    return groups, left


def _shape_of(line: bytes) -> Shape | None:
    """The line's layout, if it is a valid per-interval event with no repeated or unknown field."""
    found = list(_FIELD.finditer(line[: _WIDEST * 32]))
    names = [match[1].decode() for match in found]
    kind = found[names.index("type")][2].strip(b'"').decode("latin-1") if "type" in names else ""
    if (
        kind not in LAYOUTS
        or len(set(names)) < len(names)
        or line.count(b'"') != sum(match[0].count(b'"') for match in found)
    ):
        return None
    values = {name: match for name, match in zip(names, found, strict=True) if name != "type"}
    edges = [0, *(edge for match in values.values() for edge in match.span(2)), len(line)]
    fixed = tuple(line[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))
    if not values.keys() <= fields_of(EVENT_CLASSES[kind]).keys() or max(map(len, fixed)) > _WIDEST:
        return None
    try:
        decode_strictly(line)
    except STRICT_ERRORS:
        return None
    return Shape(EVENT_CLASSES[kind], tuple(values), fixed, tuple(match[2].count(b'"') for match in values.values()))


class _Scan:
    """Finds the lines that have a given `Shape`, and cuts out their values.

    Fixed texts are located by counting quotes, so a line that has them has the same count of quotes in each value too.
    The data is padded with quotes, so that no search runs past its end.
    """

    def __init__(self, lines: Lines) -> None:
        self._lines, self._data = lines, lines.data + b'"' * (_WIDEST + _WORD)
        self._quotes = np.flatnonzero(np.frombuffer(self._data, np.uint8) == ord('"'))
        self._first_quote = np.searchsorted(self._quotes, lines.starts)

    def group(self, shape: Shape, places: Ints) -> Group | None:
        """The lines among `places` that have the shape, as columns. None if they are few, or any value is invalid."""
        quotes = (text.count(b'"') + more for text, more in zip(shape.fixed, (*shape.quotes, 0), strict=True))
        *quotes_before, all_quotes = accumulate(quotes)
        after, ends = self._first_quote[places] + all_quotes, self._lines.ends[places]
        places = places[
            (self._quotes.take(after - 1, mode="clip") < ends) & (self._quotes.take(after, mode="clip") >= ends)
        ]
        if len(places) < FEWEST_LINES:
            return None
        first, at = self._first_quote[places], self._lines.starts[places]
        fits, spans = self._holds(at, shape.fixed[0]), []
        for number, text in enumerate(shape.fixed[1:]):
            start = at + len(shape.fixed[number])
            if number + 1 == len(shape.fields):
                at = self._lines.ends[places] - len(text)
            else:
                at = self._quotes[first + quotes_before[number]] - text.index(b'"')
            fits &= self._holds(at, text) & (at > start) & (at < start + _WIDEST)
            spans.append((start, at - start))
        if not fits.all():
            places, spans = places[fits], [(start[fits], length[fits]) for start, length in spans]
        if len(places) < FEWEST_LINES:
            return None
        events = EventColumns(shape.event_class, len(places), {}, {})
        try:
            for name, span in zip(shape.fields, spans, strict=True):
                _add_field(events, name, self._padded(*span))
        except (*STRICT_ERRORS, ValueError):
            return None
        return Group(places, events)

    def _texts(self, starts: Ints, width: int) -> _Texts:
        """An array with a row of `width` bytes from each start."""
        windows = np.ndarray(len(self._data) - width + 1, f"V{width}", self._data, strides=(1,))
        texts: _Texts = windows[starts].view(np.uint8).reshape(-1, width)
        return texts

    def _holds(self, starts: Ints, text: bytes) -> Flags:
        texts = self._texts(starts, len(text))
        if texts.tobytes() == text * len(starts):
            return np.ones(len(starts), np.bool_)
        found: Flags = texts.view(f"S{len(text)}")[:, 0] == text
        return found

    def _padded(self, starts: Ints, lengths: Ints) -> _Texts:
        """The texts, each padded with at least one space to a multiple of eight bytes."""
        width = (int(lengths.max()) // _WORD + 1) * _WORD
        texts = self._texts(starts, width)
        texts -= _SPACE
        texts *= np.tri(width, width, -1, np.uint8).take(lengths, axis=0)
        texts += _SPACE
        return texts


def _add_field(events: EventColumns, name: str, texts: _Texts) -> None:
    decode = _array_decoder(events.event_class, name)
    texts[:, -1] = ord(",")
    if name in quantities_of(events.event_class):
        events.quantities[name] = np.fromiter(_decoded(decode, texts.tobytes(), len(texts)), np.float64, len(texts))
        return
    firsts, places = equal_rows(*texts.view(np.int64).T)
    events.others[name] = _decoded(decode, texts[firsts].tobytes(), len(firsts)), places


def _decoded(decode: Callable[[bytes], list[Any]], texts: bytes, count: int) -> list[Any]:
    """Decode `count` JSON values, each of which is followed by a comma."""
    values = decode(b"[" + texts[:-1] + b"]")
    if len(values) != count:
        raise ValueError("one of the texts is several values")
    return values


@cache
def _array_decoder(event_class: type[Event], name: str) -> Callable[[bytes], list[Any]]:
    kind = fields_of(event_class)[name].type
    return msgspec.json.Decoder(list[kind], strict=False).decode  # type: ignore[valid-type]
