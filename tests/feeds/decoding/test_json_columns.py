"""JSON events with the same layout are decoded straight to columns, and give what they would one by one."""

import io
import json
import random

import pytest

from tests.feeds.reading import outcome
from tests.feeds.test_any_input import ODD_VALUES, VALID
from tests.support import at, reading
from wem_refunds.events import EVENT_CLASSES
from wem_refunds.feeds.decoding import json_columns
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder
from wem_refunds.feeds.decoding.lines import Lines
from wem_refunds.feeds.formats import json_lines
from wem_refunds.feeds.limits import Limits

STYLES = [{}, {"separators": (",", ":")}, {"sort_keys": True}, {"indent": 1}, {"ensure_ascii": False}]
OPTIONAL = [{}, {}, {"revision": 7}, {"market": "b"}, {"market": " B"}, {"before_run": 2}, {"retracted": True}]
SLIPS = [
    b'"',
    b",",
    b"1,2",
    b" ",
    b"\0",
    b"\\",
    b"\xff",
    b"}",
    b"]",
    b"[",
    b":",
    b"e9",
    b"0",
    b"-",
    b".",
    b'","',
    b"\n",
]


def source(index):
    return f"line {index + 1}"


def sender(rng):
    """A random producer that writes some types of event, each always in the same layout."""
    kinds = [(rng.choice(VALID) | rng.choice(OPTIONAL), rng.choice(STYLES)) for _ in range(rng.randint(1, 4))]

    def write(changes=()):
        event, style = rng.choice(kinds)
        values = {
            "facility": rng.choice(["A", "a", "LONG_NAME_OF_A_UNIT_1", "B "]),
            "interval": at(rng.randrange(3)),
            **dict.fromkeys(("energy_mwh", "mw", "rcoq_mw"), rng.choice([0, 1.5, 1e-7, rng.uniform(0, 999)])),
            "market": rng.choice(["b", "WEM"]),
            "revision": rng.choice([-1, 3, 2**62 + 1]),
        }
        event = event | {name: values[name] for name in event.keys() & values.keys()}
        names = [*event, *event, "unknown", *EVENT_CLASSES[event["type"]].__struct_fields__]
        return json.dumps(event | {rng.choice(names): change for change in changes}, **style).encode(
            "utf-8", "surrogatepass"
        )

    return write


def slipped(rng, line):
    place = rng.choice([rng.randrange(len(line)), len(line) - rng.randrange(4)])
    return line[:place] + rng.choice([b"", *SLIPS]) + line[place + rng.randrange(2) :]


def test_lines_give_what_they_do_one_by_one_whatever_is_wrong_with_some(monkeypatch):
    monkeypatch.setattr(json_columns, "FEWEST_LINES", 2)
    in_columns = 0
    for seed in range(1_200):
        write = sender(rng := random.Random(seed))
        sent = [write() for _ in range(14)]
        for _ in range(seed % 3):
            sent[rng.randrange(len(sent))] = rng.choice([slipped(rng, write()), write([rng.choice(ODD_VALUES)])])
        assert outcome(Decoder().messages(sent, source)) == outcome(Decoder()._one_by_one(sent, source)), seed
        in_columns += len(sent) - len(json_columns.in_columns(Lines.of(sent))[1])
    assert in_columns > 1_200 * 14 / 3


@pytest.mark.parametrize(
    "values", [("1,2", "3"), ("1,2", " "), (" ", "1,2"), ("1],[2", "3"), ("1\0", "2"), ("01", "2")]
)
def test_text_that_is_not_one_value_is_not_taken_for_one(values):
    line = json.dumps(reading("A", 77))
    sent = [text.encode() for text in (*[line] * 200, *(line.replace("77", value) for value in values))]
    decoded = Decoder().messages(sent, source)
    assert outcome(decoded) == outcome(Decoder()._one_by_one(sent, source))
    assert decoded.rejections[0].source == "line 201"


def test_a_senders_usual_events_are_all_in_columns():
    sent = [json.dumps(event).encode() + b"\r" for _ in range(150) for event in VALID[2:6]]
    groups, left = json_columns.in_columns(Lines.of([*sent, json.dumps(VALID[0]).encode()]))
    assert sorted(group.events.count for group in groups) == [150] * 4
    assert left.tolist() == [600]


@pytest.mark.parametrize("block_bytes", [7, 150, 1 << 20])
def test_a_file_gives_the_same_wherever_its_blocks_end(monkeypatch, block_bytes):
    monkeypatch.setattr(json_lines, "_BLOCK_BYTES", block_bytes)
    good = json.dumps(reading("A", 1)).encode()
    text = b"\n".join([b"\xef\xbb\xbf", good, b" \r", b"x" * 900, b" " + good, b"junk", good])
    decoded = sum(json_lines.read_json_lines("a", io.BytesIO(text), Decoder(Limits(max_message_bytes=300))), Decoded())
    assert [origin for _, _, origins, _ in outcome(decoded)[0] for origin in origins] == [
        f"a line {n}" for n in (2, 5, 7)
    ]
    assert [rejection.source for rejection in decoded.rejections] == ["a line 4", "a line 6"]
