"""The result topics read back into tables, as of each market's last checkpoint."""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.shelves import Shelves
from wem_refunds.agents.topics import CHECKPOINTS, REJECTED
from wem_refunds.agents.wire import Checkpoint, decode_rows
from wem_refunds.engine.tables import TABLES, Frames
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.rejection import Rejection


class Results:
    """What the workers have committed under one prefix."""

    def __init__(self, connection: Connection, needs: str = CHECKPOINTS) -> None:
        self._connection = connection
        self._partitions = connection.partitions()
        if connection.topic(needs) not in self._partitions:
            raise RefundsError(
                f"{connection.broker} has no topic {connection.topic(needs)}: no worker has run there with "
                f"the prefix {connection.prefix}"
            )

    def checkpoints(self) -> Iterator[Checkpoint]:
        """Every checkpoint; those of one market are in order."""
        decode = msgspec.json.Decoder(Checkpoint).decode
        for values in self._read(CHECKPOINTS):
            yield from map(decode, values)

    def rejections(self, since_seconds: float = 0) -> Iterator[list[Rejection]]:
        decode = msgspec.json.Decoder(Rejection).decode
        return (list(map(decode, values)) for values in self._read(REJECTED, since_seconds=since_seconds))

    def latest_rows(self, on_read: Callable[[int], None] = lambda rows: None) -> Iterator[Frames]:
        """Each table's pieces come in the order of its key."""
        latest = {checkpoint.market: checkpoint for checkpoint in self.checkpoints()}
        versions = {market: checkpoint.version for market, checkpoint in latest.items()}
        for table in TABLES.values():
            ends = (c.offsets.get(self._connection.topic(table.topic), {}).items() for c in latest.values())
            at_least = dict(sorted(chain.from_iterable(ends)))
            with TemporaryDirectory(prefix="wem-refunds-") as scratch:
                shelves = Shelves(table, Path(scratch))
                for values in self._read(table.topic, at_least):
                    shelves.add(decode_rows(table, values))
                    on_read(len(values))
                yield from ({table: frame} for frame in shelves.latest(versions))

    def _read(
        self, name: str, at_least: Mapping[int, int] | None = None, since_seconds: float = 0
    ) -> Iterator[list[bytes]]:
        topic = self._connection.topic(name)
        for messages in self._connection.read(topic, range(self._partitions.get(topic, 0)), at_least):
            wanted = [m for m in messages if m.timestamp()[1] >= since_seconds * 1000] if since_seconds else messages
            if values := [value for message in wanted if (value := message.value())]:
                yield values
