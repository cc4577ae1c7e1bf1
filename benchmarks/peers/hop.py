"""One bare transactional hop: consume a message, produce it, and commit both. It runs until it is killed."""

import sys

from confluent_kafka import TopicPartition

from wem_refunds.kafka.connection import Connection

connection, source, target = Connection(*sys.argv[1:3]), sys.argv[3], sys.argv[4]
consumer = connection.consumer(
    {"group.id": connection.topic(source), "enable.partition.eof": False, "auto.offset.reset": "earliest"}
)
consumer.subscribe([connection.topic(source)])
producer = connection.producer({"transactional.id": connection.topic(source)})
producer.init_transactions(60)
while True:
    if message := consumer.poll(0.1):
        producer.begin_transaction()
        producer.produce(connection.topic(target), message.value())
        offsets = [TopicPartition(message.topic(), message.partition(), message.offset() + 1)]
        producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata(), 60)
        producer.commit_transaction(60)
