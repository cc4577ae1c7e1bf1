"""Compare two sets of result tables cell by cell, and total the differences as adjustments for each participant."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

import polars as pl

from wem_refunds.data_warnings.finding import Finding, some_of
from wem_refunds.engine.tables import CENTS, COUNT, FACTORS, NUMBER, STATEMENTS, TEXT, Table
from wem_refunds.errors import RefundsError

EXACT = pl.Decimal(38, 6)
WHOLE_ROW = "(row)"
# What each column adds to the amount that a participant is owed, when `net` itself is not given.
_SIGNS = {"rebate": 1, "generation_refund": -1, "dsp_refund": -1, "refund": -1}
_DIFFERENCE_COLUMNS = ("table", "market", "period", "code", "participant", "column", "a", "b", "change")
_AMOUNTS = ("adjustment", "capacity_payment", "settlement_amount")
_ADJUSTMENT_KEY = ("market", "month", "participant")
_IN_BOTH = pl.col("in_a").is_not_null() & pl.col("in_b").is_not_null()


class Likeness(IntEnum):
    """How closely a set of figures resembles this product's output. The side that does so less is the invoice."""

    THEIRS = 0
    OUR_HEADINGS = 1
    OUR_TABLES_EDITED = 2
    OUR_TABLES = 3
    WHOLE = 4


class UnknownColumn(NamedTuple):
    """A column that the result table does not have. `like` is the known column that it seems to be meant for."""

    table: Table
    heading: str
    like: str | None


@dataclass(frozen=True)
class Figures:
    """One side of a comparison: tables with numbers as `EXACT` and all else as text.

    `whole` figures have every table and column, so a row that they lack does not exist. Other figures say nothing about
    the cells that they lack.
    """

    frames: Mapping[Table, pl.DataFrame]
    whole: bool
    path: str = ""
    likeness: Likeness = Likeness.THEIRS
    unread: tuple[UnknownColumn, ...] = ()
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def standing(self) -> Likeness:
        return Likeness.WHOLE if self.whole else self.likeness


@dataclass(frozen=True)
class Comparison:
    """The differences between sides A and B, and counts of what was compared.

    An adjustment is B less A: above 0, the participant is owed that much more. `left_out` has the keys of the rows
    counted in `not_compared`. `blank` has, by table and column, the keys of the rows whose cell was not compared
    because only one side fills it.
    """

    adjustments: pl.DataFrame
    differences: pl.DataFrame
    compared: dict[str, int]
    not_compared: dict[str, int]
    cells_compared: int = 0
    left_out: Mapping[Table, pl.DataFrame] = field(default_factory=dict)
    blank: Mapping[tuple[Table, str], pl.DataFrame] = field(default_factory=dict)


def is_numeric(table: Table, column: str) -> bool:
    return table.schema[column] in (NUMBER, COUNT, CENTS)


def must_be_matched(a: Figures, b: Figures) -> tuple[bool, bool]:
    """For A and for B, whether the other side must have everything that it states. Only an invoice may omit things."""
    a_is_invoice = a.standing < b.standing
    return b.whole or a_is_invoice, not (a_is_invoice and b.standing >= Likeness.OUR_TABLES)


def compare_figures(a: Figures, b: Figures, tolerance: Decimal = Decimal(0)) -> Comparison:
    shared = [table for table in a.frames if table in b.frames]
    if not shared:
        holds = (", ".join(table.name for table in side.frames) for side in (a, b))
        raise RefundsError("the two have no table in common: A has {}, and B has {}".format(*holds))
    differences, compared, not_compared, money, left_out, blank, cells = [], {}, {}, {}, {}, {}, 0
    must_match = must_be_matched(a, b)
    for table in shared:
        columns = _shared_columns(table, a, b)
        left, right = _labelled(a.frames[table], table, "a"), _labelled(b.frames[table], table, "b")
        rows = left.join(right, table.key, how="full", coalesce=True)
        is_skipped = _may_be_omitted("in_a", "in_b", must_match)
        kept = rows.filter(~is_skipped)
        left_out[table] = rows.filter(is_skipped).select(table.key).sort(table.key)
        compared[table.name] = kept.filter(pl.lit(bool(columns)) | ~_IN_BOTH).height
        not_compared[table.name] = left_out[table].height
        differences += _differences(table, kept, columns, tolerance, must_match)
        money[table] = (kept, columns)
        for column in columns:
            pair = kept.select(*table.key, f"a.{column}", f"b.{column}", "in_a", "in_b").filter(_IN_BOTH)
            cells += pair.drop_nulls().height
            if (skipped := pair.filter(_may_be_omitted(f"a.{column}", f"b.{column}", must_match))).height:
                blank[table, column] = skipped.select(table.key).sort(table.key)
    found = pl.concat(differences).sort("table", "market", "period", "code", maintain_order=True)
    return Comparison(_adjustments(money, tolerance), found, compared, not_compared, cells, left_out, blank)


def _shared_columns(table: Table, a: Figures, b: Figures) -> list[str]:
    columns = [name for name in table.values if name in a.frames[table].columns and name in b.frames[table].columns]
    unread = [column for column in a.unread + b.unread if column.table is table]
    if not columns and not any(column.like for column in unread):
        unknown = f". Not known: {some_of([repr(column.heading) for column in unread])}" if unread else ""
        raise RefundsError(f"the two have no column of {table.name} in common, apart from its key{unknown}")
    return columns


def _may_be_omitted(a: str, b: str, must_match: tuple[bool, bool]) -> pl.Expr:
    """True where only one side has a value, and the other side is allowed to omit it."""
    in_a, in_b = pl.col(a).is_not_null(), pl.col(b).is_not_null()
    return in_a & ~in_b & (not must_match[0]) | in_b & ~in_a & (not must_match[1])


def _labelled(frame: pl.DataFrame, table: Table, side: str) -> pl.DataFrame:
    return frame.select(*table.key, pl.exclude(table.key).name.prefix(f"{side}."), pl.lit(True).alias(f"in_{side}"))


def _differences(
    table: Table, rows: pl.DataFrame, columns: list[str], tolerance: Decimal, must_match: tuple[bool, bool]
) -> list[pl.DataFrame]:
    def listed(which: pl.Expr, column: str, a: pl.Expr, b: pl.Expr, change: pl.Expr) -> pl.DataFrame:
        code = pl.col(table.key[2]) if len(table.key) > 2 else pl.lit(None, TEXT)
        values = (pl.lit(table.name), pl.col("market"), pl.col(table.key[1]), code, _participant(rows), pl.lit(column))
        named = zip((*values, a, b, change), _DIFFERENCE_COLUMNS, strict=True)
        return rows.filter(which).select(value.alias(name) for value, name in named)

    no_change = pl.lit(None, EXACT)
    presence = (pl.when(pl.col(side)).then(pl.lit("present")).otherwise(pl.lit("absent")) for side in ("in_a", "in_b"))
    found = [listed(~_IN_BOTH, WHOLE_ROW, next(presence), next(presence), no_change)]
    for column in columns:
        a, b = pl.col(f"a.{column}"), pl.col(f"b.{column}")
        stated = _IN_BOTH & ~_may_be_omitted(f"a.{column}", f"b.{column}", must_match)
        if is_numeric(table, column):
            differs = ((b - a).abs() > pl.lit(tolerance, EXACT)).fill_null(a.is_null() != b.is_null())
            found.append(listed(stated & differs, column, _plain(a), _plain(b), b - a))
        else:
            found.append(listed(stated & a.ne_missing(b), column, a, b, no_change))
    return found


def _adjustments(money: Mapping[Table, tuple[pl.DataFrame, list[str]]], tolerance: Decimal) -> pl.DataFrame:
    """Each participant's adjustment by month, from the statements.

    Without statements, the interval amounts are used, which are before caps and rounding.
    """
    for table in (STATEMENTS, FACTORS):
        rows, columns = money.get(table, (pl.DataFrame(), []))
        signs = {name: sign for name, sign in _SIGNS.items() if name in columns}
        if "net" in columns or signs:
            parts = pl.sum_horizontal([pl.lit(0, EXACT), *(_change(name) * sign for name, sign in signs.items())])
            owed = pl.coalesce(_change("net"), parts) if "net" in columns else parts
            payment = _change("capacity_payment") if "capacity_payment" in columns else pl.lit(None, EXACT)
            month = pl.col("month") if table is STATEMENTS else trading_month(pl.col("interval"))
            settled = _change("settlement_amount") if "settlement_amount" in columns else pl.lit(None, EXACT)
            changes = rows.select(
                "market",
                month=month,
                participant=_participant(rows),
                adjustment=owed.cast(EXACT),
                capacity_payment=payment,
                settlement_amount=settled,
            )
            sums = changes.group_by(_ADJUSTMENT_KEY).sum().sort(_ADJUSTMENT_KEY)
            amounts = pl.col(_AMOUNTS)
            sums = sums.filter(pl.any_horizontal(amounts.abs() > pl.lit(tolerance, EXACT)))
            return sums.with_columns(amounts.round(2, "half_away_from_zero").cast(CENTS))
    return pl.DataFrame(schema={**dict.fromkeys(_ADJUSTMENT_KEY, TEXT), **dict.fromkeys(_AMOUNTS, CENTS)})


def _change(column: str) -> pl.Expr:
    """B less A. A missing row was invoiced as nothing. An empty cell is unknown, and gives no adjustment."""
    a, b = (pl.when(pl.col(f"in_{side}")).then(pl.col(f"{side}.{column}")).otherwise(0) for side in "ab")
    return b - a


def _participant(rows: pl.DataFrame) -> pl.Expr:
    present = [name for name in ("participant", "b.participant", "a.participant") if name in rows.columns]
    return pl.coalesce([*present, pl.lit(None, TEXT)])


def trading_month(interval: pl.Expr) -> pl.Expr:
    return interval.str.to_datetime("%Y-%m-%dT%H:%M:%S%z", time_zone="UTC").dt.strftime("%Y-%m")


def _plain(value: pl.Expr) -> pl.Expr:
    return value.cast(TEXT).str.replace(r"\.?0+$", "")
