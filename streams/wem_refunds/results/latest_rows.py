"""Hold a result topic's records in temporary files, and reduce them to the latest row of each key."""

from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path

import polars as pl

from wem_refunds.engine.tables import WITHDRAWN, Table


class LatestRows:
    """One table's records on disk, so that memory does not grow with the topic.

    The records are grouped by market and by bucket. A bucket, the `shelf` of `read`, is named by the first nine
    characters of the second key column. For a date, that makes a bucket of about ten days.
    """

    def __init__(self, table: Table, scratch: Path) -> None:
        self._table = table
        self._paths: dict[tuple[str, str], list[Path]] = {}
        self._new_paths = (scratch / f"{table.name}-{number}" for number in count())

    def add(self, messages: pl.DataFrame) -> None:
        ten_days = pl.col(self._table.key[1]).str.head(len("2022-11-1")).alias("bucket")
        for (market, bucket), rows in messages.group_by("market", ten_days):
            path = next(self._new_paths)
            rows.write_ipc(path, compression="lz4")
            self._paths.setdefault((market, bucket), []).append(path)

    @property
    def markets(self) -> list[str]:
        return sorted({market for market, _ in self._paths})

    def of_market(self, market: str) -> Iterator[tuple[str, pl.DataFrame]]:
        """Each bucket's name and records. The records are in the order in which they were added."""
        return ((bucket, self.read(market, bucket)) for bucket in self.names(market))

    def names(self, market: str) -> list[str]:
        return sorted(bucket for code, bucket in self._paths if code == market)

    def read(self, market: str, shelf: str) -> pl.DataFrame:
        return pl.concat(pl.read_ipc(path.read_bytes()) for path in self._paths[market, shelf])

    def latest(self, versions: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        """The table as of each market's version, in the order of its key."""
        table = self._table
        for market in self.markets:
            for _, messages in self.of_market(market):
                rows = messages.filter(pl.col("version") <= versions.get(market, -1))
                rows = rows.sort("version", maintain_order=True).unique(table.key, keep="last")
                yield standing(table, rows.sort(table.key))


def standing(table: Table, latest: pl.DataFrame) -> pl.DataFrame:
    """The rows that are not withdrawn, with only the table's columns."""
    return latest.filter(pl.col("status").ne_missing(WITHDRAWN)).select(table.schema.names()).cast(table.schema)
