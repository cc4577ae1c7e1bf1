"""Split an outage that was logged in several steps into a plain span for each step."""

from collections.abc import Iterable
from itertools import count, takewhile

import msgspec
import orjson

from wem_refunds.engine.store.documents import Document, DocumentsByKey, json_to_keep, replacing
from wem_refunds.events.outages import OutageSpan


def with_plain_spans(standing: DocumentsByKey, changed: Iterable[Document]) -> DocumentsByKey:
    """`standing` with these outages' new steps. A step that an outage no longer has is left as a retraction."""
    spans = dict(standing)
    for outage in changed:
        keys = takewhile(standing.__contains__, (_key_of_step(outage, number) for number in count()))
        spans |= replacing(_steps_of(outage), {key: standing[key] for key in keys}, OutageSpan.KEY)
    return spans


def _steps_of(outage: Document) -> DocumentsByKey:
    if b'"later_steps"' not in outage.body and not (b'"mw"' in outage.body and b'"remaining_mw"' in outage.body):
        return {outage.key: outage}
    first = orjson.loads(outage.body)
    identity, steps = {name: first[name] for name in ("type", *OutageSpan.KEY)}, {}
    for number, step in enumerate([first, *first.pop("later_steps", ())]):
        # The MW out count, and what remains is kept only to check them.
        if "mw" in step and "remaining_mw" in step:
            step["checked_remaining_mw"] = step.pop("remaining_mw")
        key = _key_of_step(outage, number)
        steps[key] = msgspec.structs.replace(outage, key=key, body=json_to_keep(identity | step))
    return steps


def _key_of_step(outage: Document, number: int) -> str:
    """The key of an outage's step. It cannot clash with another outage's key, since no id holds a semicolon."""
    return f"{outage.key};{number}" if number else outage.key
