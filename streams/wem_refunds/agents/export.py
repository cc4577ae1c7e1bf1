"""The result topics read back into tables, as of each market's last checkpoint."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import polars as pl

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.shelves import Shelves
from wem_refunds.agents.topics import CHECKPOINTS, REJECTED
from wem_refunds.agents.wire import Checkpoint, decode_rows
from wem_refunds.engine.rows import warnings_in
from wem_refunds.engine.tables import TABLES, WARNINGS, Frames, Table
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.warnings.codes import Code
from wem_refunds.warnings.finding import Finding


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

    @cached_property
    def latest(self) -> dict[str, Checkpoint]:
        """Each market's last checkpoint. It is read once, so that all that this gives is of one moment."""
        return {checkpoint.market: checkpoint for checkpoint in self.checkpoints()}

    def latest_rows(self, on_read: Callable[[int], None] = lambda rows: None) -> Iterator[Frames]:
        """Each table's pieces come in the order of its key."""
        vars(self).pop("latest", None)
        for table in TABLES.values():
            yield from ({table: frame} for frame in self._rows(table, on_read))

    def warnings(self) -> dict[str, list[Finding]]:
        """By market, as of the same checkpoints as the last `latest_rows`."""
        if self._connection.topic(WARNINGS.topic) not in self._partitions:
            said = "no warnings are known: only an earlier release's worker has run here"
            return {market: [Finding(Code.UNCHECKED, said)] for market in self.latest}
        return {market: [] for market in self.latest} | warnings_in(
            pl.concat([WARNINGS.empty(), *self._rows(WARNINGS)])
        )

    def _rows(self, table: Table, on_read: Callable[[int], None] = lambda rows: None) -> Iterator[pl.DataFrame]:
        topic = self._connection.topic(table.topic)
        ends = ((own.offsets | own.more_offsets).get(topic, {}).items() for own in self.latest.values())
        with TemporaryDirectory(prefix="wem-refunds-") as scratch:
            shelves = Shelves(table, Path(scratch))
            for values in self._read(table.topic, dict(sorted(chain.from_iterable(ends)))):
                shelves.add(decode_rows(table, values))
                on_read(len(values))
            yield from shelves.latest({market: checkpoint.version for market, checkpoint in self.latest.items()})

    def _read(
        self, name: str, at_least: Mapping[int, int] | None = None, since_seconds: float = 0
    ) -> Iterator[list[bytes]]:
        topic = self._connection.topic(name)
        for messages in self._connection.read(topic, range(self._partitions.get(topic, 0)), at_least):
            wanted = [m for m in messages if m.timestamp()[1] >= since_seconds * 1000] if since_seconds else messages
            if values := [value for message in wanted if (value := message.value())]:
                yield values
