"""The topic of the codes that intake has admitted."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import msgspec
from confluent_kafka import Message

from wem_refunds.errors import BadValueError
from wem_refunds.events import clean_code
from wem_refunds.results.frames import UNDECODABLE

_decode = msgspec.json.Decoder(tuple[str, str]).decode


def codes_in(messages: Iterable[Message]) -> Iterator[tuple[str, str]]:
    """Each market and code. Records that someone else wrote there are passed over."""
    for message in messages:
        with suppress(*UNDECODABLE, BadValueError):
            market, code = _decode(message.value() or b"")
            yield clean_code(market), code
