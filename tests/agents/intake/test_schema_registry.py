"""Confluent's wire format, from its own serializers, against Apicurio Registry."""

import json
import socket
import ssl
import sys
from datetime import UTC, date, datetime, time
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import SchemaReference
from confluent_kafka.schema_registry.json_schema import JSONSerializer

from tests.cluster import logged
from tests.kafka.secured import self_signed
from tests.registry import Registry, framed, record, running_apicurio
from tests.support import NOW, TIGHT_EVENING, replayed, wait_for, write_events
from wem_refunds.cli.kafka_options import RegistryOptions
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.decoding import schema_registry_client
from wem_refunds.feeds.decoding.parsing import from_json
from wem_refunds.feeds.decoding.schema_registry import WireFormatDecoder
from wem_refunds.feeds.decoding.schema_registry_settings import RegistryAwayError, RegistrySettings
from wem_refunds.feeds.limits import Limits

READING = record(
    "Reading",
    type="string",
    market=["null", "string"],
    facility="string",
    interval={"type": "long", "logicalType": "timestamp-millis"},
    energy_mwh=["null", {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 3}],
)
EVENT = b'{"type":"metering","facility":"A","interval":"2022-11-15T09:00:00+00:00","energy_mwh":-12.345}'
JSON_SCHEMA = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Event", "type": "object"}
DATUM = json.loads(EVENT) | {"interval": datetime(2022, 11, 15, 9, tzinfo=UTC), "energy_mwh": Decimal("-12.345")}


@pytest.fixture(scope="module")
def apicurio(java, tmp_path_factory):
    with running_apicurio(tmp_path_factory.mktemp("apicurio")) as port:
        yield port


@pytest.fixture
def registry(apicurio):
    with Registry(apicurio) as proxy:
        yield proxy


def decoder_for(url, **more):
    return WireFormatDecoder(RegistrySettings(url, **more), Limits())


def test_without_a_registry_json_is_read_and_the_rest_names_the_option(registry):
    decoder, unframed = WireFormatDecoder(None, Limits()), [EVENT, None, b""]
    assert decoder.plain(unframed)[0] is unframed
    avro = registry.serialized(READING, DATUM)
    values, reasons = decoder.plain([*unframed, framed(7, EVENT), avro, b"\0\0"])
    assert values == [*unframed, EVENT, avro, b"\0\0"]
    assert list(reasons) == [4, 5] and "--schema-registry" in reasons[4] and "cut off" in reasons[5]


def test_avro_and_json_become_the_same_event_and_each_schema_is_fetched_once(registry):
    values = [registry.serialized(READING, DATUM), framed(registry.add(JSON_SCHEMA, "JSON"), EVENT), EVENT]
    decoder = decoder_for(registry.url)
    assert decoder.plain(values * 2) == decoder.plain(values * 2) == ([EVENT] * 6, {})
    assert registry.requests == 2
    assert from_json(EVENT, Limits()).energy_mwh == -12.345


def test_dates_times_gaps_unions_of_records_and_references_are_read(registry):
    day = record(
        "Day",
        date={"type": "int", "logicalType": "date"},
        at={"type": "int", "logicalType": "time-millis"},
        local={"type": "long", "logicalType": "local-timestamp-micros"},
        kind={"type": "enum", "name": "Kind", "symbols": ["forced"]},
        energy_mwh={"type": "array", "items": ["null", "double"]},
    )
    datum = {"date": date(2022, 11, 15), "at": time(8), "local": datetime(2022, 11, 15, 8), "kind": "forced"}
    text = {"date": "2022-11-15", "at": "08:00:00", "local": "2022-11-15T08:00:00", "kind": "forced"}
    gaps = {"energy_mwh": [1.5, None]}
    payload = registry.serialized(day, datum | gaps)[5:]
    registry.add(day, subject="day")
    either = registry.add([READING, "Day"], references=[SchemaReference("Day", "day", 1)])
    values, reasons = decoder_for(registry.url).plain([framed(either, b"\2" + payload)])
    assert not reasons and json.loads(values[0]) == text | gaps


def test_only_what_is_definitely_wrong_is_rejected_and_its_neighbours_are_read(registry):
    good = registry.serialized(READING, DATUM)
    nulls = registry.add(record("Nulls", all={"type": "array", "items": "null"}))
    chain = registry.add(record("Chain", next=["null", "Chain"]))
    doubling = record("R0", a="null")
    for level in range(1, 15):
        doubling = record(f"R{level}", a=doubling, **dict.fromkeys("bcdefgh", f"R{level - 1}"))
    huge = b"\xfe" + b"\xff" * 7 + b"\x7f"
    wrong = {
        framed(999, b"x"): "schema 999 cannot be used: the registry at",
        framed(999, b"y"): "no such schema",
        framed(registry.add('syntax = "proto3"; message A {}', "PROTOBUF"), b"x"): "it is PROTOBUF",
        good[:-2]: "does not fit its Avro schema",
        good + b"xy": "2 bytes are left over",
        good[:5] + huge: "does not fit its Avro schema",
        good[:-3] + b"\x0c" + b"\x11" * 6: "a decimal has too many digits",
        good + bytes(300_000): "max_event_bytes",
        registry.serialized(record("Odd", mw=["null", "double"]), {"mw": float("nan")}): "mw must be a finite number",
        framed(nulls, huge): "max_expansion",
        framed(registry.add(doubling), b"x"): "max_expansion",
        framed(chain, b"\2" * 200_000): "recursive",
    }
    decoder = decoder_for(registry.url)
    values, reasons = decoder.plain([*wrong, good])
    assert values == [*wrong, EVENT]
    assert [(part, reasons[index]) for index, part in enumerate(wrong.values()) if part not in reasons[index]] == []

    before = registry.requests
    decoder.plain([framed(999, b"x")] * 50)
    assert registry.requests == before + 1


def test_a_schema_that_is_broken_or_refers_to_a_lost_one_rejects(registry):
    registry.add(record("Lost", a="int"), subject="lost")
    orphan = registry.add(record("Orphan", a="Lost"), references=[SchemaReference("Lost", "lost", 1)])
    registry.client.delete_subject("lost")
    assert "no such version" in decoder_for(registry.url).plain([framed(orphan, b"x")])[1][0]
    for broken in ({"type": "what"}, {"type": "fixed", "name": "F", "size": "x"}):
        registry.answer = 200, {"schema": json.dumps(broken)}
        assert "not valid Avro" in decoder_for(registry.url).plain([framed(1, b"x")])[1][0]


@pytest.mark.parametrize(
    "answer",
    [
        (500, {"error_code": 50001, "message": "Error in the backend data store"}),
        (429, ""),
        (403, {"error_code": 40301, "message": "Denied"}),
        (404, "<html>Not Found</html>"),
        (404, {"error_code": 404, "message": "HTTP 404 Not Found"}),
        (302, ""),
        (200, "<html>Log in</html>"),
        (200, {}),
        (200, ""),
    ],
    ids=str,
)
def test_an_answer_that_is_not_definite_delays(registry, answer):
    decoder, values = decoder_for(registry.url), [registry.serialized(READING, DATUM)]
    registry.answer = answer
    with pytest.raises(RegistryAwayError, match=registry.url):
        decoder.plain(values)
    registry.answer = None
    assert decoder.plain(values) == ([EVENT], {})


def test_a_registry_that_refuses_or_never_answers_delays(monkeypatch):
    monkeypatch.setattr(schema_registry_client, "_ATTEMPT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        decoder = decoder_for(f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(RegistryAwayError, match="refused"):
            decoder.plain([framed(1, b"x")])
        silent.listen()
        with pytest.raises(RegistryAwayError, match="timed out"):
            decoder.plain([framed(1, b"x")])


def test_a_login_is_sent_and_never_shown(registry, tmp_path):
    (tmp_path / "password").write_text("hunter/2@\n")
    registry.login = "wem:hunter/2@"
    values = [registry.serialized(READING, DATUM)]
    in_url = RegistryOptions(registry.url.replace("//", "//wem:hunter%2F2@@"))
    for options in (in_url, RegistryOptions(registry.url, "wem", None, tmp_path / "password")):
        settings = options.settings()
        assert WireFormatDecoder(settings, Limits()).plain(values) == ([EVENT], {})
        assert "hunter" not in f"{options} {settings}" and "hunter/2@" in settings.secrets
    with pytest.raises(RegistryAwayError, match="HTTP 401; check the login") as raised:
        decoder_for(registry.url.replace("//", "//wem:hunter3@")).plain(values)
    assert "hunter" not in str(raised.value)


def test_a_registry_behind_tls_is_trusted_only_with_its_authority(apicurio, tmp_path):
    certificate, store = self_signed(tmp_path)
    context, registry = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Registry(apicurio)
    context.load_cert_chain(store)
    registry.socket = context.wrap_socket(registry.socket, server_side=True)
    with registry:
        url, values = registry.url.replace("http:", "https:"), [registry.serialized(READING, DATUM)]
        with pytest.raises(RegistryAwayError, match="certificate verify failed"):
            decoder_for(url).plain(values)
        assert decoder_for(url, ca=certificate).plain(values) == ([EVENT], {})


def test_settings_that_cannot_work_are_refused_at_the_start(registry, tmp_path, monkeypatch):
    (tmp_path / "ca.pem").write_text("not a certificate")
    assert RegistryOptions().settings() is None
    for options, cause in [
        (RegistryOptions("wem:hunter2@127.0.0.1"), "starts with http"),
        (RegistryOptions(registry.url, "wem"), "needs both"),
        (RegistryOptions(None, "wem", "hunter2"), "need its address"),
        (RegistryOptions(registry.url, schema_registry_ca=tmp_path / "ca.pem"), "authority cannot be used"),
    ]:
        with pytest.raises(RefundsError, match=cause) as raised:
            WireFormatDecoder(options.settings(), Limits())
        assert "hunter" not in str(raised.value)
    for name in ("wem_refunds.feeds.decoding.schema_registry_client", "wem_refunds.feeds.decoding.avro"):
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(RefundsError, match=r"fastavro is missing.*wem-refunds\[schema-registry\]"):
        decoder_for(registry.url)


def test_a_worker_waits_for_its_registry_rejects_nothing_and_gives_the_right_tables(cluster, registry, tmp_path):
    standing, readings = (
        [event for event in TIGHT_EVENING if (event["type"] == "metering") is kind] for kind in (False, True)
    )
    moment = {"interval": datetime.fromisoformat(NOW)}
    avro = [
        registry.serialized(READING, event | moment | {"energy_mwh": Decimal(str(event["energy_mwh"]))})
        for event in readings
    ]
    cluster.send("standing", [registry.serialized(JSON_SCHEMA, event, JSONSerializer) for event in standing])
    cluster.send("metering", avro)

    registry.login, registry.answer = "wem:hunter2", (503, "")
    url = registry.url.replace("//", "//wem:hunter2@")
    worker = cluster.start("worker", "--until-idle", "--schema-registry", url, "--log-level", "debug")
    logged(worker, f"{registry.url}: HTTP 503")
    wait_for(lambda: registry.requests >= 3, "the worker to ask again")
    assert worker.poll() is None and cluster.rows("rejected") == cluster.rows("refund-factors") == []
    registry.answer = None
    assert worker.wait(120) == 0
    assert cluster.rows("rejected") == [] and "hunter2" not in worker.log.read_text()
    assert cluster.exported() == replayed(tmp_path, write_events(tmp_path / "e.jsonl", TIGHT_EVENING))

    cluster.send("metering", [framed(999, b"x")])
    cluster.work("--schema-registry", url)
    (rejection,) = cluster.rows("rejected")
    assert ".metering partition" in rejection["source"] and "no such schema" in rejection["reason"]
