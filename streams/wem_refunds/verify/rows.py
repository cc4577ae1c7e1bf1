"""Compare the result topics, row by row, with markets that are recalculated from their facts."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from polars.exceptions import PanicException

from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import warnings_of
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.runs import run_rows, runs_of
from wem_refunds.engine.tables import CALCULATED_TABLES, CODES, WARNINGS, WITHDRAWN, Frames, Table
from wem_refunds.errors import RefundsError
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.results.checkpoint_rows import TableAtCheckpoint, without_set_aside
from wem_refunds.results.latest_rows import LatestRows, standing
from wem_refunds.results.published import PublishedResults, backdated, spans_of
from wem_refunds.results.topic_rows import Pause, latest_records, records_on_disk, under_tombstones
from wem_refunds.rules.parameters import FORMULAS_VERSION
from wem_refunds.verify.report import MOST_LISTED, Difference, Report, listed
from wem_refunds.verify.runs import compare_runs


@dataclass
class _LaterRows:
    """Rows of a version above the one compared. A live worker writes such rows too."""

    count: int
    first: list[Difference]


class RowCheck:
    """Compares published rows with recalculated rows. Call `expect` for each market, and then `compare`.

    Both sides are kept on disk, and are compared about ten days at a time, so that memory stays bounded.
    """

    def __init__(
        self, published: PublishedResults, scratch: Path, report: Report, show: Callable[[str], None], pause: Pause
    ) -> None:
        self._published, self._report, self._show, self._pause = published, report, show, pause
        self._expected = {table: LatestRows(table, scratch) for table in CALCULATED_TABLES}
        self._later: dict[tuple[str, int], _LaterRows] = {}
        self._runs: dict[str, pl.DataFrame] = {}

    def expect(self, market: Market, version: int) -> None:
        self._runs[market.code] = run_rows(market.code, runs_of(market.facts))
        if market.rules.formulas != FORMULAS_VERSION:
            self._report.notes.append(f"{market.code} is not compared: another release's formulas gave its rows")
            return
        count = 0
        for frames in _calculated(market):
            for table, rows in frames.items():
                self._expected[table].add(rows.cast(table.schema))
                count += rows.height
            self._show(f"Recalculating {market.code}: {count:,} rows so far")
            self._pause()
        self._report.versions[market.code] = version

    def compare(self, markets: Collection[str] | None, foreign: ForeignRecords) -> None:
        """Compare the rows of `markets`, or of all if None. Rows of a market with no checkpoint are checked too."""
        for table in CALCULATED_TABLES:
            with self._report.despite_failure():
                self._compare_table(table, markets, foreign)
        with self._report.despite_failure():
            compare_runs(self._published, self._runs, self._report, foreign)
        if self._later:
            self._judge_later_rows()

    def _compare_table(self, table: Table, markets: Collection[str] | None, foreign: ForeignRecords) -> None:
        published, topic, read = self._published, self._published.connection.topic(table.topic), 0

        def on_read(rows: int) -> None:
            nonlocal read
            read += rows
            self._show(f"Reading {topic}: {read:,} rows so far")
            self._pause()

        losses = published.row_losses(table, published.latest if markets is None else markets)
        for market, loss in losses.items():
            self._report.add_problems([loss], market)
        count, ends = published.count(table.topic), published.ends(table, self._report.versions.keys() - losses.keys())
        with records_on_disk(published.connection, table, count, markets, on_read, foreign, ends, whole=False) as found:
            for market in sorted(self._report.versions):
                # The first release published no warnings.
                if market in published.latest and spans_of(published.latest[market], topic):
                    self._compare_market(table, market, found)
            for market in (code for code in found.markets if code not in published.latest):
                for _, records in found.of_market(market):
                    self._note_later(table, market, _last_written(table, without_set_aside(table, records)))

    def _compare_market(self, table: Table, market: str, found: LatestRows) -> None:
        expected, on_topic = self._expected[table], found.names(market)
        for bucket in sorted({*on_topic, *expected.names(market)}):
            wanted = expected.read(market, bucket) if bucket in expected.names(market) else table.empty()
            if bucket in on_topic:
                self._compare_bucket(table, market, wanted, found.read(market, bucket))
            else:
                self._report.add_differences(market, wanted.height, listed("missing", table, wanted))
            self._report.rows += wanted.height
            self._show(f"Comparing: {self._report.rows:,} rows so far")
            self._pause()

    def _compare_bucket(self, table: Table, market: str, wanted: pl.DataFrame, records: pl.DataFrame) -> None:
        checkpoint, version = self._published.latest[market], self._report.versions[market]
        topic, add = self._published.connection.topic(table.topic), self._report.add_differences
        records = TableAtCheckpoint(table, topic, checkpoint).in_scope(records)
        # Other readers skip a stray row and fail on a deleted row. Here each is a difference, so the strays are kept.
        latest = latest_records(table, records.filter(~backdated(checkpoint, topic)), version)
        rows = latest.filter(~pl.col("deleted"), pl.col("status").ne_missing(WITHDRAWN))
        if not standing(table, rows).equals(wanted):
            missing = wanted.join(rows, table.key, how="anti", maintain_order="left")
            extra = rows.join(wanted, table.key, how="anti", maintain_order="left")
            add(market, missing.height, listed("missing", table, missing))
            add(market, extra.height, listed("extra", table, extra))
            both = rows.join(wanted, table.key, suffix="_wanted", maintain_order="left")
            for column, dtype in table.values.items():
                # A list that an earlier release's rows lack is empty.
                theirs = pl.col(column).fill_null(pl.lit([], CODES)) if dtype == CODES else pl.col(column)
                unequal = both.filter(theirs.ne_missing(pl.col(f"{column}_wanted")))
                add(market, unequal.height, listed("value", table, unequal, column))
        last = _last_written(table, records)
        strays = _written_after(table, last.filter(pl.col("version") <= version), latest)
        add(market, strays.height, listed("stray", table, strays))
        self._note_later(table, market, last.filter(pl.col("version") > version))

    def _note_later(self, table: Table, market: str, rows: pl.DataFrame) -> None:
        for (version,), group in rows.group_by("version"):
            later = self._later.setdefault((market, version), _LaterRows(0, []))
            later.count += group.height
            later.first += listed(
                "stray", table, group.head(max(0, 1 + MOST_LISTED // len(self._later) - len(later.first)))
            )

    def _judge_later_rows(self) -> None:
        """Report later rows as strays, unless by now a checkpoint or an unfinished publication has their version."""
        checkpointed = set[tuple[str, int]]()

        def note(market: str, version: int) -> None:
            if (market, version) in self._later:
                checkpointed.add((market, version))

        before = self._published
        now = PublishedResults(before.connection, before.only, self._pause, lambda at: note(at.market, at.version))
        set_aside = now.set_aside()
        for (market, version), later in sorted(self._later.items()):
            if (
                (market, version) in checkpointed
                or now.is_under_way(market, version)
                or market in set_aside
                or now.hidden
            ):
                continue
            # Without the group's offsets, or while a market waits to be republished, a worker may have sent them.
            if (now.committed(market) is None or now.is_waiting(market)) and version < now.journal_end(market):
                self._report.notes.append(f"{market} has rows of version {version}, which has no checkpoint yet")
            else:
                self._report.add_differences(market, later.count, later.first)


def _calculated(market: Market) -> Iterator[Frames]:
    try:
        yield from market.all_rows()
        yield {WARNINGS: warning_rows(market.code, warnings_of(market))}
    except (Exception, PanicException) as error:
        raise RefundsError(f"{market.code} cannot be calculated, so its rows are not compared: {error!r}") from error


def _last_written(table: Table, records: pl.DataFrame) -> pl.DataFrame:
    """What compaction would leave: in each partition, the last row of each key."""
    last = under_tombstones(table, records).unique([*table.key, "partition"], keep="last", maintain_order=True)
    return last.filter(~pl.col("deleted"))


def _written_after(table: Table, rows: pl.DataFrame, latest: pl.DataFrame) -> pl.DataFrame:
    """The `rows` that were written after their key's row in `latest`, or whose key has no row there."""
    true_rows = latest.select(*table.key, "partition", "offset", "timestamp")
    same_partition = pl.col("partition") == pl.col("partition_true")
    after = (
        pl.when(same_partition)
        .then(pl.col("offset") > pl.col("offset_true"))
        .otherwise(pl.col("timestamp") > pl.col("timestamp_true"))
    )
    return rows.join(true_rows, table.key, how="left", suffix="_true", maintain_order="left").filter(
        after.fill_null(True)
    )
