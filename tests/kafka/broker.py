"""A real Apache Kafka broker that a test can start, kill and restart."""

import os
import socket
import subprocess
import time
from pathlib import Path
from typing import Self

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.kafka.ports import free_ports

HERE = Path(__file__).resolve().parent
TOOL = HERE / "tool"
CONSOLE_PRODUCER = "org.apache.kafka.tools.ConsoleProducer"
CONSOLE_CONSUMER = "org.apache.kafka.tools.consumer.ConsoleConsumer"
REASSIGN_PARTITIONS = "org.apache.kafka.tools.reassign.ReassignPartitionsCommand"


class Broker:
    """Keeps its address and data across restarts. `properties` override the defaults of `tests/kafka/start`."""

    def __init__(
        self,
        data_dir: Path,
        port: int | None = None,
        properties: dict[str, str] | None = None,
        client_settings: dict[str, str] | None = None,
    ) -> None:
        self.data_dir = data_dir
        self.port = port or free_ports(1)[0]
        self.address = f"127.0.0.1:{self.port}"
        self.properties = properties or {}
        self.client_settings = client_settings or {}
        self.log = data_dir / "broker.log"
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, timeout_s: float = 120) -> None:
        """Returns once the broker serves clients."""
        if self._process:
            raise RuntimeError(f"the broker at {self.address} is already running")
        # Fetched first, so that a slow download does not count against the timeout.
        subprocess.run([HERE / "classpath"], check=True, stdout=subprocess.DEVNULL)
        self.data_dir.mkdir(parents=True, exist_ok=True)
        env = dict(os.environ)
        if self.properties:
            extra = self.data_dir / "extra.properties"
            extra.write_text("".join(f"{name}={value}\n" for name, value in self.properties.items()))
            env["KAFKA_EXTRA_PROPERTIES"] = str(extra)
        with self.log.open("ab") as log:
            command = [HERE / "start", str(self.port), self.data_dir]
            self._process = subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            deadline = time.monotonic() + timeout_s
            while not self._answers():
                if self._process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"Kafka did not start at {self.address}:\n{self.log.read_text()[-4000:]}")
                time.sleep(0.1)
        except BaseException:
            self.kill()
            raise

    def kill(self) -> None:
        """SIGKILL, as in a crash."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def stop(self, timeout_s: float = 30) -> None:
        """SIGTERM, for a clean shutdown."""
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(timeout_s)
            finally:
                self.kill()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def _answers(self) -> bool:
        try:
            # A plain connection first, because librdkafka logs every refusal.
            socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
            return bool(
                AdminClient({"bootstrap.servers": self.address, **self.client_settings}).list_topics(timeout=2).brokers
            )
        except (OSError, KafkaException):
            return False
