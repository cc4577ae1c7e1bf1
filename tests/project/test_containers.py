"""Checks the container files without Docker: by reading them, and by running their settings and commands natively."""

import csv
import os
import re
import subprocess
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from tests.kafka.broker import TOOL, Broker
from tests.kafka.ports import free_ports

ROOT = Path(__file__).resolve().parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
KAFKA, WORKER, FEED = SERVICES["kafka"], SERVICES["worker"], SERVICES["feed"]
POSTGRES, SINK = SERVICES["postgres"], SERVICES["sink"]
ADDRESS = re.compile(r"[\w.]*:(\d+)\b")


def test_ports_are_published_only_on_loopback() -> None:
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert published
    assert [port for port in published if not port.startswith("127.0.0.1:")] == []
    assert [name for name, service in SERVICES.items() if "network_mode" in service] == []


def test_clients_are_told_addresses_that_they_can_reach() -> None:
    advertised = dict(item.split("://") for item in KAFKA["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(","))
    listeners = dict(item.split("://") for item in KAFKA["environment"]["KAFKA_LISTENERS"].split(","))
    assert KAFKA["ports"] == [f"{advertised['HOST']}:{listeners['HOST'].split(':')[1]}"]
    assert advertised["INTERNAL"].startswith("kafka:")
    for service in (WORKER, FEED, SINK):
        assert service["environment"]["WEM_REFUNDS_BROKER"] == advertised["INTERNAL"]


def test_our_services_do_not_run_as_root() -> None:
    users = re.findall(r"^USER (\d+)$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    assert int(users[-1]) != 0
    for service in (WORKER, FEED, SINK):
        assert service["build"] == "."
        assert "user" not in service


def test_the_build_can_see_every_file_that_it_copies() -> None:
    copies = re.findall(r"^COPY (.+) \S+$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    let_through = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert sorted(" ".join(copies).split()) == sorted(let_through)
    assert [name for name in let_through if not (ROOT / name).exists()] == []


def test_the_image_installs_the_versions_that_are_tested() -> None:
    (install,) = re.findall(r"pip install .*", (ROOT / "Dockerfile").read_text())
    assert "--constraint /src/constraints.txt" in install


def test_kafka_keeps_its_data_on_a_named_volume() -> None:
    volumes = {target: name for name, target in (volume.split(":") for volume in KAFKA["volumes"])}
    assert volumes[KAFKA["environment"]["KAFKA_LOG_DIRS"]] in COMPOSE["volumes"]


def test_our_services_wait_for_a_healthy_broker() -> None:
    assert KAFKA["healthcheck"]["test"][0] == "CMD"
    for service in (WORKER, FEED, SINK):
        assert service["depends_on"]["kafka"]["condition"] == "service_healthy"


def test_simulated_events_and_the_database_come_only_on_request() -> None:
    profiles = {name: service.get("profiles") for name, service in SERVICES.items()}
    assert profiles == {"kafka": None, "worker": None, "feed": ["feed"], "postgres": ["database"], "sink": ["database"]}


def test_the_sink_is_given_the_database_and_has_its_driver() -> None:
    server, client = POSTGRES["environment"], SINK["environment"]
    place = f"{POSTGRES['hostname']}:{POSTGRES['ports'][0].split(':')[-1]}"
    assert client["WEM_REFUNDS_DATABASE"] == f"postgresql://{server['POSTGRES_USER']}@{place}/{server['POSTGRES_DB']}"
    assert client["PGPASSWORD"] == server["POSTGRES_PASSWORD"] == "${POSTGRES_PASSWORD:-}"
    assert SINK["depends_on"]["postgres"]["condition"] == "service_healthy"
    assert POSTGRES["volumes"][0].split(":")[0] in COMPOSE["volumes"]
    assert re.search(r"pip install .*\[.*\bpostgres\b", (ROOT / "Dockerfile").read_text())


def test_the_image_is_the_version_of_kafka_that_is_tested() -> None:
    version = ElementTree.parse(ROOT / "tests/kafka/pom.xml").findtext("properties/kafka.version")
    assert KAFKA["image"] == f"apache/kafka:{version}"


@pytest.fixture(scope="module")
def ports() -> dict[str, int]:
    """A free local port for each that the broker's container listens on."""
    inside = ADDRESS.findall(KAFKA["environment"]["KAFKA_LISTENERS"])
    return dict(zip(inside, free_ports(len(inside)), strict=True))


def on_loopback(text: str, ports: dict[str, int]) -> str:
    return ADDRESS.sub(lambda address: f"127.0.0.1:{ports[address[1]]}", text)


@pytest.fixture(scope="module")
def compose_broker(java: None, ports: dict[str, int], tmp_path_factory: pytest.TempPathFactory) -> Iterator[Broker]:
    """A native broker with the container's settings, named as the image names them."""
    data = tmp_path_factory.mktemp("compose-kafka")
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): on_loopback(value, ports)
        for name, value in KAFKA["environment"].items()
        if name.startswith("KAFKA_")
    }
    properties["log.dirs"] = str(data / "log")
    published = KAFKA["ports"][0].split(":")[-1]
    with Broker(data, ports[published], properties) as broker:
        yield broker


@pytest.mark.usefixtures("compose_broker")
def test_the_health_check_passes_on_a_running_broker(ports: dict[str, int]) -> None:
    _, script, *arguments = KAFKA["healthcheck"]["test"]
    assert Path(script).name == "kafka-topics.sh"
    command = [TOOL, "org.apache.kafka.tools.TopicCommand", *(on_loopback(word, ports) for word in arguments)]
    check = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert check.returncode == 0, check.stdout + check.stderr


def test_the_feed_and_worker_commands_yield_factors(
    compose_broker: Broker, ports: dict[str, int], tmp_path: Path
) -> None:
    host = {name: value for name, value in os.environ.items() if not name.startswith("WEM_REFUNDS_")}
    host["PATH"] = sysconfig.get_path("scripts") + os.pathsep + host["PATH"]

    def environment(service: dict) -> dict[str, str]:
        own = {name: on_loopback(value, ports) for name, value in service["environment"].items()}
        return host | own | {"WEM_REFUNDS_WEB_HOST": "127.0.0.1", "WEM_REFUNDS_WEB_PORT": str(free_ports(1)[0])}

    def run(command: list[str], env: dict[str, str]) -> subprocess.CompletedProcess[str]:
        return subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    def has_factors() -> bool:
        with (tmp_path / "out/factors.csv").open(newline="") as file:
            return any(row["refund_factor"] for row in csv.DictReader(file))

    feed = [re.sub(r"--days \d+", "--days 2", word).replace("/tmp/", "./") for word in FEED["command"]]
    export = ["wem-refunds", "export", "--broker", compose_broker.address, "--out", "out"]
    log = tmp_path / "worker.log"
    with log.open("wb") as output:
        worker = subprocess.Popen(
            WORKER["command"], env=environment(WORKER), cwd=tmp_path, stdout=output, stderr=output
        )
    try:
        # As under Compose, the feed does not wait for the worker to be ready.
        fed = run(feed, environment(FEED))
        assert fed.returncode == 0, fed.stdout + fed.stderr

        deadline = time.monotonic() + 120
        while (exported := run(export, host)).returncode or not has_factors():
            assert worker.poll() is None, log.read_text()
            assert time.monotonic() < deadline, f"no factors were exported\n{exported.stderr}\n{log.read_text()}"
            time.sleep(1)

        worker.terminate()
        assert worker.wait(int(WORKER["stop_grace_period"].removesuffix("s"))) == 0, log.read_text()
    finally:
        worker.kill()
        worker.wait()
