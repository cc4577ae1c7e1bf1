"""A result topic's messages reduced to the latest row of each key."""

from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path

import polars as pl

from wem_refunds.engine.tables import WITHDRAWN, Table


class Shelves:
    """Rows wait on disk by market and month, so that memory does not grow with the topic."""

    def __init__(self, table: Table, scratch: Path) -> None:
        self._table = table
        self._paths: dict[tuple[str, str], list[Path]] = {}
        self._new_paths = (scratch / f"{table.name}-{number}" for number in count())

    def add(self, messages: pl.DataFrame) -> None:
        month = pl.col(self._table.key[1]).str.head(len("2022-11")).alias("shelf")
        for (market, shelf), rows in messages.group_by("market", month):
            path = next(self._new_paths)
            rows.write_ipc(path, compression="lz4")
            self._paths.setdefault((market, shelf), []).append(path)

    def latest(self, versions: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        """The table as of each market's version, in the order of its key."""
        table = self._table
        for (market, _), paths in sorted(self._paths.items()):
            rows = pl.concat(pl.read_ipc(path.read_bytes()) for path in paths)
            rows = rows.filter(pl.col("version") <= versions.get(market, -1))
            rows = rows.sort("version", maintain_order=True).unique(table.key, keep="last")
            kept = rows.filter(pl.col("status").ne_missing(WITHDRAWN)).sort(table.key)
            yield kept.select(table.schema.names()).cast(table.schema)
