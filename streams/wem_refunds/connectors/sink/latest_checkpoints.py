"""Follow the checkpoints topic for the sink, reading only the new messages each time."""

import time
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, TopicCollection

from wem_refunds.connectors.sink.database.layout import STORED
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.tables import WARNINGS
from wem_refunds.errors import RefundsError
from wem_refunds.kafka.connection import Admin, Connection
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.kafka.offsets import REQUEST_SECONDS, PartitionKey, answer_to, offsets_at
from wem_refunds.results.checkpoints import decode_checkpoint, replaces
from wem_refunds.results.messages import Checkpoint
from wem_refunds.results.published import PublishedResults
from wem_refunds.results.reader import require_topic
from wem_refunds.topics import CHECKPOINTS, JOURNAL

_FOLLOWED = (CHECKPOINTS, WARNINGS.topic)
_SET_ASIDE_KEY = f"|{Code.SET_ASIDE.value}|".encode()


class Topic(NamedTuple):
    """A topic's identity and size. Kafka gives a topic a new `id` when it is deleted and created again."""

    id: str
    partitions: int


class TopicsChangedError(Exception):
    """A topic was created, deleted, truncated or given partitions, so the sink must read the checkpoints again."""


class LatestCheckpoints:
    """Each market's latest checkpoint, and in `aside` its set-aside warning. Valid until `TopicsChangedError`.

    `known` has the checkpoints that the database is at. `unseen` are the markets whose known checkpoint is not on the
    topic, so that later checkpoints may not follow from it.
    """

    def __init__(self, connection: Connection, only: str | None, known: Mapping[str, Checkpoint]) -> None:
        require_topic(connection, CHECKPOINTS)
        self._connection, self._admin, self.foreign = connection, connection.admin(), ForeignRecords()
        self.topics = _topics_of(connection, self._admin)
        self._read = self._ends()
        self.unseen = set(known)

        def note(read: Checkpoint) -> None:
            if (stored := known.get(read.market)) and (stored.version, stored.time) == (read.version, read.time):
                self.unseen.discard(read.market)

        self.published = PublishedResults(connection, only, on_checkpoint=note)
        self.published.require_checkpoints()
        self.published.require_visible_warnings()
        self.aside = self.published.set_aside()

    @property
    def latest(self) -> dict[str, Checkpoint]:
        return {market: last for market, last in self.published.latest.items() if self.published.concerns(market)}

    def version_of(self, market: str) -> int | None:
        return last.version if (last := self.published.latest.get(market)) else None

    def losses(self) -> dict[str, str]:
        """By market, the lost rows that would make `export` fail.

        They count even if the database has those rows, because the workers will send every row again.
        """
        found = (self.published.row_losses(table, self.latest) for table in reversed(STORED))
        return {market: cause for losses in found for market, cause in losses.items()}

    def require_same_topics(self) -> None:
        if _topics_of(self._connection, self._admin) != self.topics:
            raise TopicsChangedError

    def wait(self, seconds: float) -> bool:
        """Sleep, read any new checkpoints, and say whether there may be anything new."""
        time.sleep(seconds)
        self._admin.poll(0)
        self.require_same_topics()
        ends = self._ends()
        if ends == self._read:
            return False
        if any(ends[place] < offset for place, offset in self._read.items()):
            raise TopicsChangedError
        latest = self.published.latest
        for message in self._since(CHECKPOINTS, ends):
            checkpoint = decode_checkpoint(message, self.foreign)
            if checkpoint and (checkpoint.market not in latest or replaces(checkpoint, latest[checkpoint.market])):
                latest[checkpoint.market] = checkpoint
        # No checkpoint comes with the warning that a market is set aside.
        keys = [message.key() or b"" for message in self._since(WARNINGS.topic, ends)]
        if any(_SET_ASIDE_KEY in key for key in keys):
            self.aside = self.published.set_aside()
        self._read = ends
        return True

    def _ends(self) -> dict[PartitionKey, int]:
        topics = map(self._connection.topic, _FOLLOWED)
        return offsets_at(self._admin, {name: self.topics[name].partitions for name in topics if name in self.topics})

    def _since(self, name: str, ends: Mapping[PartitionKey, int]) -> Iterator[Message]:
        """The topic's new messages. Waits for an open transaction, and fails if that stays open."""
        topic = self._connection.topic(name)
        starts = {place[1]: at for place, at in self._read.items() if place[0] == topic and ends[place] > at}
        return chain.from_iterable(self._connection.read(topic, list(starts), starts=starts) if starts else ())


def source_of(connection: Connection) -> str:
    """Name the sink's source by the cluster's id: a cluster has many addresses, and an address can be reused."""
    admin = connection.admin()
    connection.partitions(admin)
    cluster = admin.list_topics(timeout=REQUEST_SECONDS).cluster_id
    return f"the prefix {connection.prefix} of the Kafka cluster {cluster}"


def _topics_of(connection: Connection, admin: Admin) -> dict[str, Topic]:
    names = [connection.topic(name) for name in (JOURNAL, CHECKPOINTS, *(table.topic for table in STORED))]
    found = {}
    for name, answer in admin.describe_topics(TopicCollection(names), request_timeout=REQUEST_SECONDS).items():
        try:
            described = answer_to(answer)
        except KafkaException as error:
            if (cause := error.args[0]).code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise RefundsError(f"{name} cannot be read: {cause.str()}") from None
            if cause.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise
        else:
            found[name] = Topic(str(described.topic_id), len(described.partitions))
    return found
