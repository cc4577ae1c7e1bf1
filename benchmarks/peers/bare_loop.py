"""confluent-kafka alone: parse each event and produce one message, with no state and no transaction."""

import json
import sys
import time

import orjson
from confluent_kafka import TopicPartition

from wem_refunds.kafka.connection import Connection
from wem_refunds.topics import FEEDS

broker, prefix, total = sys.argv[1], sys.argv[2], int(sys.argv[3])
connection = Connection(broker, prefix)
consumer, producer = connection.consumer({"enable.partition.eof": False}), connection.producer()
counts, out = connection.partitions(), connection.topic("peer-rows")
consumer.assign([TopicPartition(t, p, 0) for t in map(connection.topic, FEEDS) for p in range(counts[t])])
seen, started = 0, None
while seen < total:
    for message in consumer.consume(10_000, 0.01):
        started = started or time.monotonic()
        value = orjson.dumps(orjson.loads(message.value()))
        try:
            producer.produce(out, value, message.key())
        except BufferError:
            producer.flush()
            producer.produce(out, value, message.key())
        seen += 1
    producer.poll(0)
producer.flush()
print(json.dumps({"events": seen, "seconds": time.monotonic() - started}))
