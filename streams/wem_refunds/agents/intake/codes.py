"""Read the codes topic, which records the market, facility and participant codes that intake has accepted.

The topic lets the limits on the number of codes hold across restarts.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import msgspec
from confluent_kafka import Message

from wem_refunds.errors import BadValueError
from wem_refunds.events import clean_code
from wem_refunds.results.frames import UNDECODABLE

_decode = msgspec.json.Decoder(tuple[str, str]).decode


def codes_in(messages: Iterable[Message]) -> Iterator[tuple[str, str]]:
    """Yield each (market, code) pair. Records that another program wrote are skipped."""
    for message in messages:
        with suppress(*UNDECODABLE, BadValueError):
            market, code = _decode(message.value() or b"")
            yield clean_code(market), code
