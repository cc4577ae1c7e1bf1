"""Events as Kafka Connect, Debezium and a historian send them: in envelopes, as deleted rows, and with a quality."""

import base64
import io
import json

import fastavro
import orjson
import polars as pl
import pytest

from tests.feeds.reading import result_of
from tests.feeds.samples import SHORT_SCADA_HEADER
from tests.support import NOW, TIGHT_EVENING, at, only, outage, read_csv, reading, write_events
from wem_refunds import calculate
from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoding.avro import AvroReader
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.limits import Limits

# In the tight evening, COAL_1 refunds $3,125 for this outage.
TRIP, OTHERS = outage("COAL_1", 100), [event for event in TIGHT_EVENING if event["type"] != "outage"]
PLANNED = TRIP | {"kind": "planned"}


def change(op, before=None, after=None):
    return {"before": before, "after": after, "source": {"connector": "postgresql"}, "op": op, "ts_ms": 1}


def wrapped(payload, fields=()):
    return {"schema": {"type": "struct", "fields": list(fields), "optional": False}, "payload": payload}


def decimal_field(**more):
    return {"type": "bytes", "field": "mw", "name": "org.apache.kafka.connect.data.Decimal", **more}


IN_BASE_64 = TRIP | {"mw": base64.b64encode((10_000).to_bytes(2)).decode()}
CHANGES = {
    "not deleted": ([TRIP | {"__deleted": "false"}], 3125),
    **{f"deleted as {mark!r}": ([TRIP, TRIP | {"__deleted": mark}], 0) for mark in ("true", "TRUE", True, 1)},
    "deleted by its op": ([TRIP, TRIP | {"__op": "d"}], 0),
    "deleted, with only its key": ([TRIP, TRIP | {"mw": None, "__deleted": "true"}], 0),
    "deleted and inserted again": ([TRIP | {"__deleted": True}, TRIP | {"__deleted": False}], 3125),
    "cancelled": ([TRIP, TRIP | {"status": "Cancelled"}], 0),
    "in an envelope": ([wrapped(TRIP)], 3125),
    "deleted in an envelope": ([TRIP, wrapped(TRIP | {"__deleted": "true"})], 0),
    "a decimal in base 64": ([wrapped(IN_BASE_64, [decimal_field(parameters={"scale": "2"})])], 3125),
    "created": ([change("c", after=TRIP)], 3125),
    "in a snapshot, as text": ([wrapped(change("r", after=json.dumps(TRIP)))], 3125),
    "updated": ([change("c", after=TRIP | {"mw": 5}), change("u", TRIP | {"mw": 5}, TRIP)], 3125),
    "updated, with no old row": ([change("u", {"row_id": 7}, TRIP)], 3125),
    "updated to another fact": ([change("c", after=TRIP), wrapped(change("u", TRIP, PLANNED))], 0),
    "deleted by Debezium": ([change("c", after=TRIP), wrapped(change("d", before=TRIP))], 0),
    "an event with fields of those names": ([TRIP | {"op": "d", "payload": {}}], 3125),
}


def refund(tables):
    return only(tables.factors.to_dicts(), facility="COAL_1", interval=tables.factors["interval"][0])["refund"]


@pytest.mark.parametrize(("messages", "dollars"), CHANGES.values(), ids=CHANGES)
def test_a_change_gives_one_result_in_the_library_in_lines_and_in_an_array(messages, dollars, tmp_path):
    # Many plain events beside them would otherwise take the quick routes.
    events = [*OTHERS * 40, *messages]
    (tmp_path / "array.json").write_text(json.dumps(events))
    sources = events, write_events(tmp_path / "lines.jsonl", events), tmp_path / "array.json"
    assert [refund(calculate(source)) for source in sources] == [dollars] * 3


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (TRIP | {"__deleted": "perhaps"}, "__deleted must be true or false, not 'perhaps'"),
        (change("d", before={"row_id": 7}), "REPLICA IDENTITY FULL"),
        (change("t"), "op must be c, r, u or d, not 't'"),
        (change("c"), "after is missing"),
        (wrapped(None), "must be a JSON object, not null"),
        (wrapped(TRIP | {"mw": "1234"}, [decimal_field()]), "mw is binary data"),
    ],
)
def test_a_change_that_cannot_be_applied_is_rejected_with_its_cause(message, reason):
    assert result_of([Decoder().messages([orjson.dumps(message)], str)]).rejected("0", reason).events == []


def test_a_table_may_mark_a_row_as_deleted(read):
    rows = "".join(f"COAL_1,{at(n)},forced,5,{mark}\n" for n, mark in enumerate(["false", "true", ""]))
    result = read("facility,interval,kind,mw,__deleted\n" + rows).clean()
    assert (result.values("retracted"), result.notes) == ([None, True, None], "")


@pytest.mark.parametrize(
    ("quality", "counts"),
    [
        *(
            (quality, True)
            for quality in ("good", "GOOD", "Good_LocalOverride", "ok", 192, "216", "Actual", "S14", "", None)
        ),
        *(
            (quality, False)
            for quality in ("BAD", "Bad_CommFailure", "uncertain", "suspect", "N", "E52", 0, 64, False, "?")
        ),
    ],
)
def test_a_reading_of_bad_quality_is_missing_and_a_warning_says_why(quality, counts, tmp_path):
    later, cell = reading("COAL_1", 0, at(1), quality=quality), "" if quality is None else quality
    five_minutes = "".join(f"2022-11-15 17:{n},COAL_1,0,{cell if n == 40 else 'Good'}\n" for n in range(30, 60, 5))
    files = {
        "events.csv": f"facility,interval,energy_mwh,Quality\nCOAL_1,{at(1)},0,{cell}\n",
        "scada.csv": SHORT_SCADA_HEADER.replace("\n", ",Quality Flag\n") + f"{at(1)},COAL_1,0,{cell}\n",
        # Long enough for the bulk reader.
        "five.csv": "Dispatch Interval,Facility Code,Average MWh,Quality\n" + five_minutes * 60,
        "lines.jsonl": json.dumps(later) + "\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    for source in ([later], pl.DataFrame([later]), *(tmp_path / name for name in files)):
        tables = calculate(TIGHT_EVENING, source)
        assert tables.intervals.height == 1 + counts, source
        assert ("bad-quality" in tables.warnings["code"]) != counts
        assert "ignored-column" not in tables.warnings["code"]


def test_a_reading_of_bad_quality_leaves_an_earlier_one_standing_and_warns_only_its_own_market():
    trial = [event | {"market": "TRIAL"} for event in TIGHT_EVENING]
    tables = calculate(trial, [reading("GAS_1", None, market="TRIAL", revision=1, quality="bad")])
    assert refund(tables) == 3125
    assert tables.warnings.select("market", "code").rows() == [("TRIAL", "bad-quality")]


@pytest.mark.parametrize(
    ("field", "kind", "value", "is_rejected"),
    [
        ("energy_mwh", "bytes", b"\x27\x10", True),
        ("energy_mwh", ["null", {"type": "fixed", "name": "Two", "size": 2}], b"\x27\x10", True),
        ("available_mw", {"type": "map", "values": "bytes"}, {"COAL_1": b"\x27\x10"}, True),
        ("facility", "bytes", b"COAL_1", True),
        ("checksum", "bytes", b"\x27\x10", False),
    ],
)
def test_avro_bytes_in_an_events_field_are_rejected_by_name(field, kind, value, is_rejected):
    schema, datum = {"type": "record", "name": "Row", "fields": [{"name": field, "type": kind}]}, io.BytesIO()
    fastavro.schemaless_writer(datum, schema, {field: value})
    reader = AvroReader([json.dumps(schema)], Limits())
    if is_rejected:
        with pytest.raises(BadValueError, match=f"^{field} is binary data"):
            reader.to_json(datum.getvalue())
    else:
        assert field in orjson.loads(reader.to_json(datum.getvalue()))


def test_a_worker_follows_debezium_and_passes_over_only_the_tombstone_of_a_delete(cluster, tmp_path):
    cluster.publish([event | {"participant": "ALPHA"} if "participant" in event else event for event in OTHERS])
    messages = [
        ("1", wrapped(change("c", after=TRIP))),
        ("2", change("c", after=outage("GAS_1", 50))),
        ("1", wrapped(change("d", before=TRIP))),
        ("1", None),
        ("2", None),
        ("3", reading("COAL_1", 0, at(1), quality="BAD")),
    ]
    producer = cluster.connection.producer()
    for key, value in messages:
        producer.produce(cluster.connection.topic("outages"), value and orjson.dumps(value), key, partition=0)
    assert producer.flush(30) == 0
    cluster.work()
    cluster.exported()
    factors = read_csv(tmp_path / "exported/factors.csv")
    deficits = {(row["interval"], row["facility"]): row["deficit_mw"] for row in factors if row["deficit_mw"] != "0"}
    assert deficits == {(NOW, "GAS_1"): "50"} and {row["interval"] for row in factors} == {NOW}
    (rejected,) = cluster.rows("rejected")
    assert rejected["source"].endswith("offset 4") and rejected["reason"] == "the message is empty"
    assert {("WEM", "bad-quality"), ("WEM", "one-participant")} <= cluster.warnings().keys()
