"""Compare the runs topic with the journal, and rebuild from the topic any settlement run that the journal lost."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import polars as pl

from wem_refunds.billing.runs import texts_of
from wem_refunds.engine.runs import billed_by
from wem_refunds.engine.tables import ADJUSTMENTS, AMOUNTS, RUNS
from wem_refunds.events.internal import BilledCause, BilledLine, SettlementRun
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.results.published import PublishedResults, spans_of, superseded
from wem_refunds.results.run_rows import decode_runs
from wem_refunds.verify.report import Report, listed

_CAUSES_LOST = "the corrections cannot be listed: the journal lost this run, and it was put back from its rows"


def compare_runs(
    published: PublishedResults, expected: Mapping[str, pl.DataFrame], report: Report, foreign: ForeignRecords
) -> None:
    """`expected` has each market's rows from the journal. It may include runs issued after the checkpoint."""
    losses = published.row_losses(RUNS, expected)
    for market, loss in losses.items():
        report.add_problems([loss], market)
    records, erased = _on_topic(published, foreign)
    for market in sorted(expected.keys() - losses.keys()):
        wanted, rows = expected[market], _of_market(published, market, records)
        report.rows += wanted.height
        missing = wanted.join(rows.filter(~_erased(erased)), RUNS.key, how="anti", maintain_order="left")
        report.add_differences(market, missing.height, listed("missing", RUNS, missing))
        both = rows.join(wanted, RUNS.key, suffix="_wanted", maintain_order="left")
        for column in RUNS.values:
            unequal = both.filter(pl.col(column).ne_missing(pl.col(f"{column}_wanted")))
            report.add_differences(market, unequal.height, listed("value", RUNS, unequal, column))
        extra = _unexplained(published, market, rows.join(wanted, RUNS.key, how="anti", maintain_order="left"))
        report.add_differences(market, extra.height, listed("extra", RUNS, extra))


def runs_to_put_back(
    published: PublishedResults, kept: Mapping[str, Sequence[SettlementRun]]
) -> dict[str, list[SettlementRun]]:
    """By market, the runs that are on the topic but not in `kept`, in the order in which they were issued."""
    records, _ = _on_topic(published, ForeignRecords())
    starts = partition_offsets(published.connection, published.places(RUNS.topic), start=True)
    # A run whose first rows have gone would seem to have billed fewer participants.
    at_edge = [(pl.col("partition") == place[1]) & (pl.col("offset") == at) for place, at in starts.items() if at]
    whole = records.filter(~pl.any_horizontal(False, *at_edge).any().over("market", "month", "run"))
    markets = whole["market"].unique().sort()
    return {code: list(_rebuilt(_of_market(published, code, whole), kept.get(code, ()))) for code in markets}


def _on_topic(published: PublishedResults, foreign: ForeignRecords) -> tuple[pl.DataFrame, dict[str, int]]:
    """The rows, and the offset of each key's last tombstone."""
    topic, partitions = published.connection.topic(RUNS.topic), [number for _, number in published.places(RUNS.topic)]
    messages = [msg for poll in published.connection.read(topic, partitions, whole=False) for msg in poll]
    erased = {(msg.key() or b"").decode("utf-8", "replace"): msg.offset() or 0 for msg in messages if not msg.value()}
    return decode_runs([msg for msg in messages if msg.value()], foreign), erased


def _erased(tombstones: Mapping[str, int]) -> pl.Expr:
    key = pl.concat_str(RUNS.key, separator="|")
    return pl.col("offset") < key.replace_strict(dict(tombstones), default=-1, return_dtype=pl.Int64)


def _of_market(published: PublishedResults, market: str, records: pl.DataFrame) -> pl.DataFrame:
    rows, topic = records.filter(pl.col("market") == market), published.connection.topic(RUNS.topic)
    return rows.filter(~superseded(published.latest[market], topic)) if market in published.latest else rows


def _unexplained(before: PublishedResults, market: str, rows: pl.DataFrame) -> pl.DataFrame:
    """The `rows` that are really extra. A row past the checkpoint is a new run's if a later checkpoint covers it."""
    if rows.is_empty():
        return rows
    now, topic = PublishedResults(before.connection, before.only), before.connection.topic(RUNS.topic)

    def is_under(published: PublishedResults) -> pl.Expr:
        spans = spans_of(published.latest[market], topic) if market in published.latest else {}
        below = ((pl.col("partition") == number) & (pl.col("offset") < end) for number, (_, end) in spans.items())
        return pl.any_horizontal(False, *below)

    return rows.filter(is_under(before) | ~(is_under(now) | pl.lit(bool(now.hidden))))


def _rebuilt(rows: pl.DataFrame, kept: Sequence[SettlementRun]) -> Iterator[SettlementRun]:
    """Rebuild each run that `kept` lacks from its rows. Only the fingerprint of a run's rules can be recovered."""
    runs, first_rows = list(kept), rows.unique(RUNS.key, keep="first", maintain_order=True)
    in_order = first_rows.sort("issued_at", "month", "run", "participant")
    for (month, number), run_rows in in_order.group_by("month", "run", maintain_order=True):
        earlier = sorted((run for run in runs if run.month == month and run.run <= number), key=lambda run: run.run)
        if earlier and earlier[-1].run == number:
            continue
        first, billed = run_rows.row(0, named=True), {code: line.billed for code, line in billed_by(earlier).items()}
        texts: dict[str, Any] = {name: first[name] or "" for name in ("issued_at", "issued_by", "note", "rules")}
        run = SettlementRun(
            **texts,
            month=month,
            run=number,
            version=first["version"],
            status="provisional" if first["status"] == "provisional" else "complete",
            warm=bool(first["warm"]),
            columns=list(AMOUNTS),
            lines=[_line(row, billed.get(row["participant"], {})) for row in run_rows.iter_rows(named=True)],
            forced=[first["forced"][:2_000]] if first["forced"] else [],
            causes=[BilledCause(_CAUSES_LOST, public=True)] * (number > 1),
            serial=1 + max((run.serial for run in runs), default=0),
        )
        runs.append(run)
        yield run


def _line(row: Mapping[str, Any], billed: Mapping[str, Decimal | None]) -> BilledLine:
    """A row cannot tell an amount that was never billed from an amount of zero, so the earlier runs decide."""
    last = {name: billed.get(name) for name in AMOUNTS}
    for name in (column for column in AMOUNTS if row[column] is not None):
        if (was := row[name] - (row[ADJUSTMENTS[name]] or 0)) or last[name]:
            last[name] = was
    return BilledLine(row["participant"], texts_of(row), texts_of(last) if billed or any(last.values()) else [])
