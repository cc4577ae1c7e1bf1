"""A real Apache Kafka cluster of three brokers, any one of which can be down."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from tests.kafka.broker import Broker
from tests.kafka.ports import free_ports

_PROPERTIES = {
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
}


class Trio:
    """Each broker is a controller too. Entering starts none of them, and leaving kills them all."""

    def __init__(self, data_dir: Path) -> None:
        ports = free_ports(6)
        nodes = list(enumerate(zip(ports[:3], ports[3:], strict=True), 1))
        voters = ",".join(f"{node}@127.0.0.1:{controller}" for node, (_, controller) in nodes)
        self.brokers = [
            Broker(
                data_dir / f"broker-{node}",
                port,
                {
                    **_PROPERTIES,
                    "node.id": str(node),
                    "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
                    "controller.quorum.voters": voters,
                },
            )
            for node, (port, controller) in nodes
        ]
        self.address = ",".join(broker.address for broker in self.brokers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for broker in self.brokers:
            broker.kill()


def start_together(brokers: list[Broker]) -> None:
    """A broker serves only once most of the controllers are up."""
    with ThreadPoolExecutor(len(brokers)) as pool:
        list(pool.map(Broker.start, brokers))
