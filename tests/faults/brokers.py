"""The faults that are done to the brokers themselves."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from confluent_kafka import KafkaException

from tests.kafka.trio import start_together
from tests.support import wait_for


class Brokers:
    def __init__(self, brokers, connection, rng):
        self._brokers, self._connection, self._rng = brokers, connection, rng
        self._background, self._restart = ThreadPoolExecutor(1), None

    def kill_one(self):
        """If there are others, they take over, and it comes back while the run goes on."""
        self.wait_until_whole()
        victim = self._rng.choice(self._brokers)
        victim.kill()
        if len(self._brokers) == 1:
            time.sleep(self._rng.uniform(0, 3))
            victim.start()
        else:
            wait_for(lambda: self._all_led_by(len(self._brokers) - 1), "the other brokers to take over")
            self._restart = self._background.submit(victim.start)

    def wait_until_whole(self):
        if self._restart:
            self._restart.result()
            wait_for(lambda: self._all_led_by(len(self._brokers), in_sync=True), "every copy to be in sync")

    def sizes(self, topic):
        """Of each file that holds a copy of the topic's messages."""
        return {
            path: path.stat().st_size for own in self._brokers for path in own.data_dir.glob(f"log/{topic}-?/*.log")
        }

    def lose_all_since(self, sizes):
        """A power cut: every broker dies, and comes back without what it had not yet flushed to these files."""
        for broker in self._brokers:
            broker.kill()
        assert any(path.stat().st_size > size for path, size in sizes.items()), "there is nothing to lose"
        for path, size in sizes.items():
            os.truncate(path, size)
        self._restart = self._background.submit(start_together, self._brokers)
        self.wait_until_whole()

    def close(self):
        self._background.shutdown()

    def _all_led_by(self, count, in_sync=False):
        with suppress(KafkaException):
            cluster = self._connection.admin().list_topics(timeout=2)
            return len(cluster.brokers) == count and all(
                own.leader in cluster.brokers and (len(own.isrs) == len(own.replicas) or not in_sync)
                for topic in cluster.topics.values()
                for own in topic.partitions.values()
            )
