"""Fixtures for the tests that need Apache Kafka, and what makes `make test-fast` fast."""

import gc
import inspect
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path

import pytest

from tests import support
from tests.agents.crowd import Crowd
from tests.cluster import Cluster
from tests.forking import ForkServer
from tests.kafka.broker import Broker
from tests.kafka.trio import Trio
from tests.postgres import Postgres, programs
from wem_refunds.agents import stage

MARK_OF_FIXTURE = {"broker": "broker", "java": "broker", "browser": "browser", "postgres_programs": "postgres"}


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--fork-commands", action="store_true", help="Start commands as forks, which is quicker.")
    parser.addoption("--lowest-versions", action="store_true", help="Install the lowest dependencies allowed.")


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        # These include the fixtures that the test's own fixtures use.
        for fixture in MARK_OF_FIXTURE.keys() & getattr(item, "fixturenames", ()):
            item.add_marker(MARK_OF_FIXTURE[fixture])
        if isinstance(item, pytest.Function) and runs_the_demo(item.function):
            item.add_marker("broker")


def pytest_collection_finish() -> None:
    """Every module and test is loaded by now, and each full collection of garbage would walk them all again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@cache
def runs_the_demo(test: Callable[..., None]) -> bool:
    """The demo brings its own broker, so no fixture tells."""
    return 'run("demo"' in inspect.getsource(test)


@pytest.fixture(scope="session", autouse=True)
def fork_server(request: pytest.FixtureRequest) -> Iterator[None]:
    with ExitStack() as stack:
        if request.config.getoption("--fork-commands"):
            support.fork_server = stack.enter_context(closing(ForkServer(support.environment())))
        yield


@pytest.fixture(scope="session")
def java() -> None:
    """For tests that run Kafka's broker or tools themselves. In CI, a skip would hide that they never ran."""
    missing = [program for program in ("java", "mvn") if not shutil.which(program)]
    if missing:
        reason = (
            f"Apache Kafka needs Java 17+ and Maven; not on PATH: {', '.join(missing)}. "
            "Tests that need only a broker's address can use WEM_REFUNDS_TEST_BROKER=HOST:PORT instead."
        )
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)


@pytest.fixture(scope="session")
def broker(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    """The address of a broker that all tests share, each under its own `prefix`."""
    if address := os.environ.get("WEM_REFUNDS_TEST_BROKER"):
        yield address
        return
    request.getfixturevalue("java")
    with Broker(tmp_path_factory.mktemp("kafka")) as shared:
        yield shared.address


@pytest.fixture
def prefix() -> str:
    """A topic prefix that no other test or run uses."""
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def own_broker(java: None, tmp_path: Path) -> Iterator[Broker]:
    """A running, empty broker that the test may kill and restart."""
    with Broker(tmp_path / "kafka") as own:
        yield own


@pytest.fixture
def cluster(broker: str, prefix: str, tmp_path: Path) -> Iterator[Cluster]:
    with closing(Cluster(broker, prefix, tmp_path)) as own:
        yield own
    # Clients list every topic of the broker, so those left behind would slow each later test.
    admin = own.connection.admin()
    if topics := [topic for topic in own.connection.partitions(admin) if topic.startswith(prefix)]:
        wait(admin.delete_topics(topics).values())


@pytest.fixture
def crowd(cluster: Cluster, monkeypatch: pytest.MonkeyPatch) -> Iterator[Crowd]:
    # The stages take turns on one thread, so each one's wait holds up the others.
    monkeypatch.setattr(stage, "_POLL_SECONDS", 0.01)
    with closing(Crowd(cluster)) as own:
        yield own


@pytest.fixture
def trio(java: None, tmp_path: Path) -> Iterator[Trio]:
    """Three empty brokers that the test starts itself."""
    with Trio(tmp_path / "kafka") as own:
        yield own


@pytest.fixture(scope="session")
def postgres_programs() -> None:
    if not programs():
        reason = "PostgreSQL's server is not installed: initdb is neither on PATH nor under /usr/lib/postgresql"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)


@pytest.fixture(scope="session")
def postgres(postgres_programs: None) -> Iterator[Postgres]:
    """A server that all tests share, each with its own `new_database()`. One that stops it must start it again."""
    with Postgres() as shared:
        yield shared
