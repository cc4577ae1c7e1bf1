"""One admin client is reused for a burst of requests."""

import pytest

from wem_refunds.kafka.admin_reuse import ReusableAdminClient
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.topics import TopicShape, ensure_topics


def test_a_client_is_reused_only_while_it_is_recent_idle_and_has_not_failed(broker):
    now, connect = 0, Connection(broker).admin
    pool = ReusableAdminClient(lambda: now)
    with pool.lent(connect) as first:
        pass
    now = 1
    with pool.lent(connect) as again, pool.lent(connect) as meanwhile:
        assert again is first is not meanwhile
    now = 2
    with pytest.raises(TimeoutError), pool.lent(connect) as failed:
        raise TimeoutError
    with pool.lent(connect) as last:
        assert first is not failed is not last


def test_a_shared_client_never_gives_a_cached_answer(cluster):
    connection, place = cluster.connection, (cluster.connection.topic("codes"), 0)
    assert place[0] not in connection.partitions()
    ensure_topics(connection, ["codes"], TopicShape())
    assert (connection.partitions()[place[0]], partition_offsets(connection, [place])) == (1, {place: 0})
    producer = connection.producer()
    producer.produce(place[0], b"value", b"key")
    assert producer.flush(30) == 0
    assert partition_offsets(connection, [place]) == {place: 1}
