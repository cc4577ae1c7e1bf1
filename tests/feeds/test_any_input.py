"""Property tests: the fast and slow decoders agree, and no damaged file crashes a reader."""

import json
import random
from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from msgspec import inspect

from tests.feeds import samples
from tests.feeds.reading import outcome, result_of
from tests.feeds.saving import FORMS, rows_of
from tests.support import NOW, PRICE, TIGHT_EVENING, at, facility, outage, reading
from wem_refunds.errors import RefundsError
from wem_refunds.events import EVENT_CLASSES
from wem_refunds.feeds.decoding.decoder import _DEEPEST_CLASS, Decoder
from wem_refunds.feeds.limits import Limits

VALID = [
    PRICE,
    facility("A", 1),
    reading("B", 1.5),
    outage("C", 2),
    {"type": "five_minute_metering", "facility": "A", "dispatch_interval": NOW, "energy_mwh": 1},
    {"type": "dispatch", "facility": "A", "interval": NOW, "dispatched": True},
    {"type": "forecast", "interval": NOW, "load_mw": 5, "available_mw": {"a": 1, "D": 2}},
    {"type": "position", "participant": "P", "interval": NOW, "rcoq_mw": 1},
    {"type": "outage_issue", "first_interval": NOW, "last_interval": at(1)},
]
PLAIN = [json.dumps(event).encode() for event in VALID]
ODD_VALUES = [
    *(None, True, False, 0, 1, -1, 2.0, 0.1234565, 1e6, 2**63, float("nan"), [], {}, [[[[1]]]], {"a": 1, "A": 2}),
    *("", " ", " a ", "a|b", "é", "\ud800", "x" * 300, "1", " 2.5", "1e3", "nan", "null", "true", "FALSE"),
    *("dsp", "Forced", "new", "24:00", at(1), at(-1), "2022-11-15T17:05", "2022-11-15", "2022-11-15T09:00Z"),
]


@st.composite
def messages(draw):
    event = draw(st.sampled_from(VALID))
    names = st.sampled_from(["type", "unknown", *EVENT_CLASSES[event["type"]].__struct_fields__])
    changes = draw(st.dictionaries(names, st.sampled_from(ODD_VALUES), max_size=2))
    return json.dumps(event | draw(st.sampled_from([{}, {}, {"retracted": True}])) | changes).encode()


SMALL = Limits(max_markets=1, max_facilities=2, max_event_bytes=200, max_nesting=3)


@settings(max_examples=1_500, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(messages(), min_size=1, max_size=3), st.sampled_from([Limits(), SMALL]), st.booleans())
@example([json.dumps(PRICE).encode()], Limits(max_message_bytes=10), False)
def test_messages_decode_the_same_all_at_once_and_one_by_one(sent, limits, timed):
    clock = datetime.fromisoformat(NOW).timestamp if timed else None
    quick, slow = Decoder(limits, clock), Decoder(limits, clock)
    assert result_of([quick.messages(sent, str)]) == result_of([slow._one_by_one(sent, str)])
    assert sorted(quick.admission.take_new_codes()) == sorted(slow.admission.take_new_codes())


@settings(max_examples=200, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.lists(messages() | st.sampled_from(PLAIN), max_size=3), min_size=1, max_size=3))
def test_arrays_decode_the_same_all_at_once_and_one_by_one(arrays):
    sent = [b"[" + b",".join(items) + b"]" for items in arrays] + PLAIN[:1]
    quick, slow = Decoder().messages(sent, "offset {}".format), Decoder()._one_by_one(sent, "offset {}".format)
    assert outcome(quick) == outcome(slow)


def test_no_event_class_nests_deeper_than_the_quick_route_assumes():
    def depth(kind):
        assert not isinstance(kind, inspect.AnyType | inspect.RawType)
        inner = [field.type for field in getattr(kind, "fields", ())] + list(getattr(kind, "item_types", ()))
        inner += [getattr(kind, name) for name in ("item_type", "value_type") if hasattr(kind, name)]
        same = [kind.type] if isinstance(kind, inspect.Metadata) else getattr(kind, "types", ())
        return max([*(1 + depth(child) for child in inner), *map(depth, same)], default=0)

    assert 2 < max(depth(inspect.type_info(event_class)) for event_class in EVENT_CLASSES.values()) <= _DEEPEST_CLASS


def test_plain_events_do_take_the_quick_route():
    assert Decoder()._all_at_once([json.dumps(event).encode() for event in VALID]).events == len(VALID)
    assert Decoder()._arrays_at_once([json.dumps(VALID).encode()], str).events == len(VALID)


SEEDS = {
    **samples.TABLES,
    "NEM12": samples.NEM12,
    "five-minute JSON": samples.five_minute_json(),
    "JSON Lines": "\n".join(map(json.dumps, VALID)),
    "a JSON array": json.dumps(TIGHT_EVENING, indent=1),
    **{form: FORMS[form](rows_of(samples.SCADA)) for form in ("UTF-16", "gzip", "zip", "xlsx")},
}
PIECES = [b"", b",", b";", b'"', b"\n", b"\0", b"\xff", b"-", b"/", b"9" * 30, b"1e999", b"NaN", b"[", b"}", b"\\ud800"]


@pytest.mark.parametrize("name", SEEDS)
def test_a_mutated_file_is_read_or_refused_and_never_crashes(read, name):
    chance = random.Random(name)
    for _ in range(60):
        content = bytearray(SEEDS[name].encode() if isinstance(SEEDS[name], str) else SEEDS[name])
        for _ in range(chance.randint(1, 4)):
            place, piece = chance.randrange(len(content)), chance.choice(PIECES)
            content[place : place + chance.choice([0, 1, len(piece)])] = piece
        with suppress(RefundsError):
            result = read(bytes(content), samples.REGISTER, samples.NMI_MAP, complete=True)
            assert all(rejection.source and rejection.reason for rejection in result.rejections)
