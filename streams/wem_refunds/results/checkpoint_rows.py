"""Which of a result topic's records make up a market's table at a checkpoint, for `export`, `verify` and the sink."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.tables import WARNINGS, Table
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.results.latest_rows import standing
from wem_refunds.results.messages import Checkpoint
from wem_refunds.results.published import REPUBLISH, backdated, spans_of, superseded
from wem_refunds.results.topic_rows import latest_records


class TableAtCheckpoint(NamedTuple):
    """One market's table as of a checkpoint. The methods take that market's records, as `decode_records` gives them."""

    table: Table
    topic: str
    checkpoint: Checkpoint

    def in_scope(self, records: pl.DataFrame) -> pl.DataFrame:
        """The records without set-aside warnings, and without those that a republication has replaced."""
        return without_set_aside(self.table, records).filter(~superseded(self.checkpoint, self.topic))

    def without_strays(
        self, records: pl.DataFrame, note: Callable[[str], None], also_stray: pl.Expr | bool = False
    ) -> pl.DataFrame:
        """Drop the rows that no worker can have written, and tell `note` if there were any."""
        stray = backdated(self.checkpoint, self.topic) | also_stray
        if not records.select(stray.any()).item():
            return records
        note(strays_note(self.checkpoint.market, self.topic))
        return records.filter(~stray)

    def latest(self, records: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Each key's latest record, and the rows that a tombstone has deleted though they were never withdrawn."""
        latest = latest_records(self.table, records, self.checkpoint.version)
        in_checkpoint = pl.col("partition").is_in(list(spans_of(self.checkpoint, self.topic)))
        return latest, standing(self.table, latest.filter("deleted", in_checkpoint))


def without_set_aside(table: Table, records: pl.DataFrame) -> pl.DataFrame:
    """Drop set-aside warnings. They are sent without a checkpoint, and `PublishedResults.set_aside` reads them."""
    return records.filter(pl.col("code") != Code.SET_ASIDE.value) if table is WARNINGS else records


def strays_note(market: str, topic: str) -> str:
    return f"passed over rows of {market} on {topic} that no worker wrote: run `wem-refunds verify`"


def tombstone_error(table: Table, topic: str, keys: pl.DataFrame) -> LostDataError:
    """A tombstone has deleted at least one of these keys. The message names the key only if there is just one."""
    what = "|".join(keys.select(table.key).row(0)) if keys.height == 1 else "a row"
    return LostDataError(f"a tombstone on {topic} has deleted {what}, which was never withdrawn. {REPUBLISH}")
