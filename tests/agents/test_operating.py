"""Settings, TLS and SASL, health, metrics, logs, and a broker that goes away."""

import json
import re
from contextlib import closing

import pytest
import yaml

from tests.cluster import Cluster, logged
from tests.kafka.ports import free_ports
from tests.kafka.secured import sasl_broker, self_signed
from tests.support import (
    NOW,
    ROOT,
    TIGHT_EVENING,
    at,
    get,
    metrics,
    outage,
    reading,
    replayed,
    run,
    table_bytes,
    wait_for,
    write_events,
)

PASSWORD = "correct-horse-battery"


def test_a_flag_beats_the_environment_which_beats_the_file(cluster, tmp_path):
    config, events = tmp_path / "wem.toml", write_events(tmp_path / "e.jsonl", TIGHT_EVENING)
    prefix, broker = cluster.connection.prefix, cluster.connection.broker
    config.write_text(f'broker = "{broker}"\nprefix = "{prefix}-file"\ngrace = 1\n[kafka-property]\nclient.id = "me"\n')
    from_environment = {"WEM_REFUNDS_PREFIX": f"{prefix}-env", "WEM_REFUNDS_CONFIG": str(config)}
    assert f"{prefix}-file.*" in run("publish", events, "--config", config).stdout
    assert f"{prefix}-env.*" in run("publish", events, env=from_environment).stdout
    assert f"{prefix}-flag.*" in run("publish", events, "--prefix", f"{prefix}-flag", env=from_environment).stdout
    config.write_text('brocker = "x"\n')
    assert "brocker is not an option" in run("publish", events, "--config", config, expect=2).stderr


def test_health_metrics_and_logs_tell_what_the_worker_did(cluster):
    worker = cluster.serving_worker("--grace", 0)
    port = worker.port
    cluster.publish([*TIGHT_EVENING, reading("COAL_1", 1, at(1))])
    cluster.wait_until_settled()
    cluster.send("outages", [outage("COAL_1", 80, revision=1), b"junk"])
    cluster.wait_until_settled()
    wait_for(
        lambda: (now := metrics(port))["superseded_events_total",] and now.get(("lag_offsets", "market")) == 0,
        "metrics",
    )

    seen = metrics(port)
    assert [seen[name,] for name in ("accepted_events_total", "rejected_events_total", "superseded_events_total")] == [
        12,
        1,
        1,
    ]
    assert seen["provisional_intervals", "WEM"] == 1
    assert seen["restated_rows_total",] >= 5
    assert seen["latency_seconds_count",] >= 2
    assert seen["last_reading_age_seconds", "WEM"] > 365 * 24 * 3600
    assert get(port, "/healthz") == (200, '{"state": "ready"}')
    assert "cannot listen on 127.0.0.1" in cluster.run("worker", "--web-port", port, expect=2).stderr

    lines = [json.loads(line) for line in worker.log.read_text().splitlines()]
    assert any(line["message"] == "published" and line["markets"] == ["WEM"] and line["restated"] for line in lines)
    rules = yaml.safe_load((ROOT / "examples/alerts.yml").read_text())["groups"][0]["rules"]
    assert {name for rule in rules for name in re.findall(r"wem_refunds_(\w+)", rule["expr"])} <= {
        key[0] for key in seen
    }


def test_a_worker_whose_broker_is_away_waits_says_so_and_resumes(own_broker, tmp_path):
    (port,) = free_ports(1)
    with closing(Cluster(own_broker.address, "wem", tmp_path)) as cluster:
        own_broker.kill()
        worker, impatient = cluster.start("worker", "--web-port", port), cluster.start("worker")
        for events in (TIGHT_EVENING[:5], TIGHT_EVENING[5:]):
            wait_for(lambda: get(port, "/readyz") == (503, '{"state": "waiting for the broker"}'), "it to say so")
            assert get(port, "/healthz")[0] == 200
            impatient.terminate()
            assert impatient.wait(60) == 0
            own_broker.start()
            cluster.publish(events)
            cluster.wait_until_settled()
            wait_for(lambda: get(port, "/readyz")[0] == 200, "it to be ready")
            exported = cluster.exported()
            own_broker.kill()
        assert worker.log.read_text().count("the Kafka broker is back") >= 2
        logged(worker, "waiting for the Kafka broker")
        lines = [json.loads(line) for line in worker.log.read_text().splitlines()]
        refusals = [
            entry for entry in lines if entry["logger"] == "wem_refunds.kafka" and "refused" in entry["message"]
        ]
        minutes = {line["time"][:16] for line in lines}
        assert 0 < len(refusals) <= 5 * len(minutes)
        worker.terminate()
        assert worker.wait(60) == 0
    assert exported == replayed(tmp_path, write_events(tmp_path / "e.jsonl", TIGHT_EVENING))


@pytest.fixture
def secure_broker(java, tmp_path):
    """Its only client listener needs TLS and a SASL login."""
    certificate, store = self_signed(tmp_path)
    tls = {f"ssl.{which}.type": "PEM" for which in ("keystore", "truststore")}
    tls |= {"ssl.keystore.location": store, "ssl.truststore.location": certificate}
    trust = {"ssl.ca.location": str(certificate)}
    with sasl_broker(tmp_path / "kafka", "SASL_SSL", {"wem": PASSWORD}, tls, trust) as broker:
        yield broker.address, certificate


def test_every_command_works_over_tls_and_sasl_and_no_secret_is_shown(secure_broker, tmp_path):
    address, certificate = secure_broker
    events, said = write_events(tmp_path / "e.jsonl", TIGHT_EVENING), []

    def secure(*arguments, password=PASSWORD, trust=("--tls-ca", certificate), expect=0):
        login = ("--broker", address, "--sasl-mechanism", "plain", "--sasl-username", "wem", *trust)
        done = run(*arguments, *login, env={"WEM_REFUNDS_SASL_PASSWORD": password}, expect=expect)
        said.append(done.stdout + done.stderr)
        return said[-1]

    secure("publish", events)
    assert "sasl" in secure("worker", "--until-idle", "--log-level", "debug", "--kafka-property", "debug=security,conf")
    secure("export", "--out", tmp_path / "exported")
    assert table_bytes(tmp_path / "exported") == replayed(tmp_path, events)
    assert "first published" in secure("explain", "COAL_1", NOW, "--history")
    secure("rejected")
    secure("worker", "--help")

    assert "Authentication failed" in secure("worker", password=PASSWORD + "-not", expect=2)
    assert "certificate verify failed" in secure("export", "--out", tmp_path, trust=["--tls"], expect=2)
    assert "cannot be used" in secure("publish", events, "--kafka-property", f"ssl.key.pem={PASSWORD}", expect=2)
    assert not any(PASSWORD in text for text in said)
