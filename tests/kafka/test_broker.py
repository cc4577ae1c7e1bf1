"""The test broker hides aborted records and survives a crash, which the other tests rely on."""

import subprocess

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from tests.kafka.broker import CONSOLE_CONSUMER, CONSOLE_PRODUCER, TOOL, Broker


def test_only_committed_records_are_read_after_a_crash(own_broker: Broker) -> None:
    admin = AdminClient({"bootstrap.servers": own_broker.address})
    admin.create_topics([NewTopic("records", 1)])["records"].result(30)
    where = ["--bootstrap-server", own_broker.address, "--topic", "records"]
    subprocess.run([TOOL, CONSOLE_PRODUCER, *where], input=b"console\n", check=True, timeout=60)

    producer = Producer({"bootstrap.servers": own_broker.address, "transactional.id": "writer"})
    producer.init_transactions(30)
    for value, finish in (("aborted", producer.abort_transaction), ("committed", producer.commit_transaction)):
        producer.begin_transaction()
        producer.produce("records", value)
        assert producer.flush(30) == 0
        finish(30)
    del admin, producer, finish

    own_broker.kill()
    own_broker.start()

    reading = ["--from-beginning", "--isolation-level", "read_committed", "--max-messages", "2"]
    read = subprocess.run([TOOL, CONSOLE_CONSUMER, *where, *reading], capture_output=True, check=True, timeout=60)
    assert read.stdout.split() == [b"console", b"committed"]
