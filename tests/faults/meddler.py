"""What someone with an administrator's rights can do to our topics. Each deed returns once it has been seen."""

import time
from contextlib import contextmanager, suppress

from confluent_kafka import KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions, ResourceType

from tests.faults.audit import FOREIGN
from tests.support import wait_for
from wem_refunds.kafka.offsets import offsets_of

# How long the other brokers may take to hear what the controller has decided.
_SPREAD_SECONDS = 0.3


class Meddler:
    def __init__(self, connection):
        self._connection, self._topic = connection, connection.topic

    def partitions(self, name):
        """It waits for a topic that is being made again."""
        return wait_for(lambda: self._connection.partitions().get(self._topic(name)), f"{name} to exist")

    def identity(self, name):
        """What tells a topic from an earlier one of its name. None if there is no such topic."""
        with suppress(KafkaException):
            return str(self._ask("describe_topics", TopicCollection([self._topic(name)])).topic_id)

    def delete(self, name):
        """Gives the identity that it had."""
        old = wait_for(lambda: self.identity(name), f"{name} to exist")
        self._ask("delete_topics", [self._topic(name)])
        wait_for(lambda: self.identity(name) != old, f"{name} to be deleted")
        time.sleep(_SPREAD_SECONDS)
        return old

    def widen(self, name):
        count = self.partitions(name)
        self._ask("create_partitions", [NewPartitions(self._topic(name), count + 1)])
        wait_for(lambda: self.partitions(name) > count, f"{name} to be wider")

    def delete_before(self, name, offsets):
        def deleted(partition):
            with suppress(KafkaException):
                place = TopicPartition(self._topic(name), partition, offsets[partition])
                return self._ask("delete_records", [place]).low_watermark == offsets[partition]

        for partition in offsets:
            wait_for(lambda partition=partition: deleted(partition), f"the start of {name} to be deleted")

    @contextmanager
    def deletable(self, name):
        """Kafka deletes no records of a topic that is only compacted."""
        self._set(name, {"cleanup.policy": "compact,delete", "retention.ms": "-1"})
        yield
        self._set(name, {"cleanup.policy": "compact"})

    def write(self, name, partition, values, key="someone else's", headers=FOREIGN, producer=None):
        """Gives their offsets."""
        producer, reports = producer or self._connection.producer({"linger.ms": 0, "max.in.flight": 1}), []
        for value in values:
            producer.produce(
                self._topic(name), value, key, partition, lambda *report: reports.append(report), headers=headers
            )
        assert producer.flush(120) == 0
        assert not any(error for error, _ in reports), reports
        return [message.offset() for _, message in reports]

    @contextmanager
    def open_transaction(self, name, partition):
        """It is aborted at the end."""
        producer = self._connection.producer({"transactional.id": self._topic("someone-else")})
        producer.init_transactions(120)
        producer.begin_transaction()
        # With no header, so that the audit would stumble on it if it were ever readable.
        (offset,) = self.write(name, partition, [b"never committed"], headers=None, producer=producer)
        admin, place = self._connection.admin(), (self._topic(name), partition)
        assert offsets_of(admin, [place], readable=True)[place] <= offset
        yield
        producer.abort_transaction(120)

    def _set(self, name, settings):
        changes = [ConfigEntry(*own, incremental_operation=AlterConfigOpType.SET) for own in settings.items()]
        resource = ConfigResource(ResourceType.TOPIC, self._topic(name), incremental_configs=changes)
        self._ask("incremental_alter_configs", [resource])

    def _ask(self, call, request):
        """A new client each time, as one never refreshes the leaders that it has cached."""
        admin = self._connection.admin()
        (answer,) = getattr(admin, call)(request, request_timeout=60).values()
        return answer.result(90)
