"""Encode and decode each kind of day that a snapshot stores. Decoding can create only the types named here."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import msgspec
import numpy as np

from wem_refunds.engine.months.totals import Totals
from wem_refunds.engine.store.days import Cell, Days
from wem_refunds.engine.store.documents import Document, LosingEvents
from wem_refunds.engine.store.facts import Facts
from wem_refunds.state.snapshots.pages import Codec

# Python's memory overhead for each object, beyond its content.
_ARRAY_BYTES, _ACCOUNT_BYTES = 400, 250
# Three times a document's overhead, since the memory that many documents have taken is never given back.
_DOCUMENT_BYTES = 1_200

Cells = Mapping[int, Cell[Any]]


def encode(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_plain_number)


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a snapshot cannot hold a {type(value).__name__}")


@cache
def blocks_of(height: int) -> Codec:
    return Codec(
        lambda block: block.astype("<i8", copy=False).tobytes(),
        lambda content: np.frombuffer(content, "<i8").reshape(height, -1),
        lambda block: block.nbytes + _ARRAY_BYTES,
    )


DOCUMENTS = Codec(
    encode,
    msgspec.msgpack.Decoder(dict[str, Document]).decode,
    lambda documents: sum(len(document.body) + _DOCUMENT_BYTES for document in documents.values()),
)
LOSING_EVENTS = Codec(
    encode,
    msgspec.msgpack.Decoder(dict[str, LosingEvents]).decode,
    lambda losers: sum(len(loser.body) + _DOCUMENT_BYTES for pair in losers.values() for loser in pair if loser),
)
TOTALS = Codec(
    encode, msgspec.msgpack.Decoder(Totals).decode, lambda totals: (len(totals.amounts) + 4) * _ACCOUNT_BYTES
)


def days_of(facts: Facts) -> Iterator[tuple[str, Days[Any], Codec]]:
    """Every `Days` collection in the facts, with a unique name and its codec."""
    for layer, held in (("stated", facts.stated), ("standing", facts)):
        for name, series in held.series.items():
            yield f"{layer} {name}", series.days, blocks_of(series.height)
        for name, documents in held.documents.items():
            yield f"{layer} {name}", documents.days, DOCUMENTS
            yield f"{layer} {name} beaten", documents.beaten, LOSING_EVENTS
