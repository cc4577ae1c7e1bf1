"""Reading a file in halves, or ahead in a thread, changes nothing but the time."""

import random
import sys

import orjson
import pytest

from tests.support import at, reading
from wem_refunds.engine.ledger import Ledger
from wem_refunds.feeds import jsonlines, second_half
from wem_refunds.feeds.decoder import Decoder
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.read_ahead import read_ahead
from wem_refunds.feeds.report import Report

ODD_LINES = [b"", b" \r", b"{", b"[]", b"\xff", b"x" * 3_000, orjson.dumps(reading("A", 1, revison=2))]


def outcome(chunks):
    ledger, rejections, report = Ledger(), [], Report("")
    for decoded in chunks:
        rejections += decoded.rejections
        report.add(decoded.findings)
        for batch in decoded.batches:
            ledger.add(batch)
    (facts,) = ledger.facts().values()
    days = {day: block.tolist() for day, block in facts.stated.series["metering"].days.items()}
    return facts.codes, facts.stated.origins, days, ledger.collisions, rejections, report.findings


@pytest.mark.parametrize(
    ("most_codes", "program", "is_shared"),
    [(100, sys.executable, True), (9, sys.executable, False), (100, "/bin/false", False), (100, "/absent", False)],
)
def test_halves_give_what_one_process_does_also_over_a_limit_or_if_the_other_fails(
    tmp_path, monkeypatch, most_codes, program, is_shared
):
    rng, path, limits = random.Random(1), tmp_path / "a", Limits(max_facilities=most_codes, max_message_bytes=2_000)
    events = (reading(f"F{n // 50}", rng.randrange(3), at(rng.randrange(60))) for n in range(600))
    path.write_bytes(b"\n".join(rng.choice(ODD_LINES) if rng.random() < 0.05 else orjson.dumps(own) for own in events))
    monkeypatch.setattr(jsonlines, "_BLOCK_BYTES", 2_500)
    with path.open("rb") as stream:
        expected = outcome(jsonlines.read_json_lines("a", stream, Decoder(limits)))

    monkeypatch.setattr(second_half, "LEAST_BYTES", 0)
    monkeypatch.setattr(second_half, "has_second_core", lambda: True)
    monkeypatch.setattr(sys, "executable", program)
    decoder, seen = Decoder(limits), []
    decode = decoder.messages
    decoder.messages = lambda lines, *others: seen.extend(lines) or decode(lines, *others)
    assert outcome(second_half.read_in_halves("a", path, decoder)) == expected
    assert (len(seen) < 400) == is_shared


def test_an_error_in_reading_ahead_comes_in_its_turn():
    taken = []
    with pytest.raises(ZeroDivisionError), read_ahead((6 // n for n in (3, 7, 0, 1)), 5) as items:
        taken.extend(items)
    assert taken == [2, 0]
